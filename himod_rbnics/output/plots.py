"""Pictures of fields. Plane ones are drawn here."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from himod_rbnics.errors import ArgumentError, whole_number
from himod_rbnics.fields.field import Field
from himod_rbnics.output.colours import colour_bar, colour_levels
from himod_rbnics.output.figures import Figure, new_figure, save_figure
from himod_rbnics.output.grid import grid_points, grid_values
from himod_rbnics.output.quantities import component_label
from himod_rbnics.output.spatial import plot_spatial

_SLENDER = 8  # a domain with a larger ratio of its sides is stretched to this one


class Panel(NamedTuple):
    """One scalar on a grid (along, across, 2). Its colours also cover the values in `scale`."""

    points: np.ndarray
    values: np.ndarray
    label: str
    title: str = ""
    scale: np.ndarray | None = None

    def minus(self, other: Panel) -> Panel:
        """The difference from a panel on the same grid, with colours that centre on zero."""
        difference = self.values - other.values
        return Panel(self.points, difference, rf"$\Delta${self.label}", scale=-difference)

    @property
    def aspect(self) -> float:
        """The height of the picture over its width."""
        width, height = np.ptp(self.points, axis=(0, 1))
        return float(np.clip(height / width, 1 / _SLENDER, 1))

    def draw(self, ax: Any) -> None:
        """Draw filled contours, the outline and a colour bar."""
        both = np.append(self.values, self.values if self.scale is None else self.scale)
        levels, colours = colour_levels(both.min(), both.max())
        x, y = np.moveaxis(self.points, -1, 0)
        filled = ax.contourf(x, y, self.values.clip(*levels[[0, -1]]), levels, cmap=colours)
        filled.set_edgecolor("face")  # or vector formats show seams between the bands
        filled.set_linewidth(0.1)
        outline = np.concatenate([self.points[:, 0], self.points[::-1, -1], self.points[:1, 0]])
        ax.plot(*outline.T, color="0.15", linewidth=0.7, clip_on=False)
        ax.set(xlabel="$x$", ylabel="$y$", aspect=self.aspect * np.ptp(x) / np.ptp(y))
        ax.set_title(self.title, fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_position(("outward", 4))
        colour_bar(ax, filled, self.label)


def plot_fields(
    fields: Mapping[str, Field],
    path: str | os.PathLike[str] | None = None,
    /,
    *,
    title: str | None = None,
    ax: Any = None,
    component: int | None = None,
    view: str | None = None,
    at: Any = None,
    **unknown: Any,
) -> Any:
    """Draw every component of every field, or a single picture, and return the figure.

    Args:
        fields: What to draw, by name. A single picture shows the first.
        path: A picture file to write, if any.
        title: The heading.
        ax: Axes to draw a single picture into: of a vector, its magnitude.
        component: The one component to draw.
        view: In 3D, the single picture: "cut" (the default), "wall", "section" or "profile".
        at: In 3D, the positions of the sections along the fiber.
        **unknown: Refused.
    """
    if unknown:
        name = next(iter(unknown))
        raise ArgumentError(f"plot() has no option {name!r}: use title, ax, component, view or at.")
    if ax is not None and not isinstance(ax, Axes):
        raise ArgumentError(f"ax must be one matplotlib Axes, not {ax!r:.80}.")
    first, *_ = fields.values()
    width = first.width
    index = None if component is None else whole_number(component, "component", 0)
    if index is not None and index >= width:
        raise ArgumentError(f"component must be below {width} for this field, not {index}.")
    if first.shape.map.dimension == 3:
        return save_figure(plot_spatial(fields, title or "", ax, index, view, at), path)
    if view is not None or at is not None:
        raise ArgumentError("The options view and at are for pipes and ducts.")
    shown = panels(fields)
    if index is not None:
        shown = [shown[index]]
    elif ax is not None and width > 1:
        magnitude = np.linalg.norm([panel.values for panel in shown[:width]], axis=0)
        shown = [Panel(shown[0].points, magnitude, "$|u|$")]
    shown[0] = shown[0]._replace(title=title or "")
    if ax is None:
        return save_figure(panel_figure([[panel] for panel in shown]), path)
    shown[0].draw(ax)
    return save_figure(ax.figure.figure, path)  # the whole figure, also of a subfigure's axes


def panels(fields: Mapping[str, Field], points: np.ndarray | None = None) -> list[Panel]:
    """One panel for each component of each field, by default on the first field's grid."""
    if points is None:
        first, *_ = fields.values()
        points = grid_points(first)
    found = []
    for name, field in fields.items():
        values = grid_values(field, points)
        for index in range(field.width):
            found.append(Panel(points, values[..., index], component_label(name, field, index)))
    return found


def panel_figure(rows: Sequence[Sequence[Panel]]) -> Figure:
    """Panels of one domain in rows and columns."""
    columns, aspect = len(rows[0]), rows[0][0].aspect
    width = min(5.2 if columns == 1 else 3.9, 3 / aspect)
    figure = new_figure(columns * (width + 1.3) + 0.4, len(rows) * (width * aspect + 0.5) + 0.5)
    figure.get_layout_engine().set(w_pad=0.1)  # type: ignore[union-attr, call-arg]
    for axes, row in zip(figure.subplots(len(rows), columns, squeeze=False), rows, strict=True):
        for ax, panel in zip(axes, row, strict=True):
            panel.draw(ax)
            ax.label_outer()
    return figure
