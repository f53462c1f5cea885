"""The colour scale of a field."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, ScalarFormatter


def colour_levels(lower: float, upper: float) -> tuple[np.ndarray, str]:
    """The contour levels and the colour map: a diverging one if both signs matter."""
    largest = max(-lower, upper)
    if min(-lower, upper) > 0.25 * largest:
        return np.linspace(-largest, largest, 32), "RdBu_r"  # zero is inside the white band
    if upper - lower <= 1e-12 * largest:
        margin = 0.1 * largest or 1.0
        lower, upper = lower - margin, upper + margin
    return np.linspace(lower, upper, 32), "viridis"


def colour_bar(
    ax: Any, colours: Any, label: str, width: float = 0.025, below: bool = False
) -> None:
    """Put the scale of a mappable beside axes. Its `width` is a share of theirs."""
    numbers = ScalarFormatter(useMathText=True)
    numbers.set_powerlimits((-2, 3))
    if below:
        place, orientation = ax.inset_axes((0.1, -2 * width, 0.8, width)), "horizontal"
    else:
        place, orientation = ax.inset_axes((1 + width, 0, width, 1)), "vertical"
    ticks = MaxNLocator(4 if below or width > 0.02 else 3)  # a thin bar may be a short one
    bar = ax.figure.colorbar(
        colours, cax=place, ticks=ticks, format=numbers, orientation=orientation
    )
    if below:
        bar.set_label(label)
    else:
        if "$" not in label:
            label = label.replace(" ", "\n")
        bar.set_label(label, rotation=0, ha="left", va="center")
    bar.ax.yaxis.get_offset_text().set(horizontalalignment="left", fontsize="small")
