"""The balance of mass in a flow whose normal velocity is prescribed all round."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from himod_rbnics.algebra.expressions import ZERO
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.errors import FormError, warn
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.formulation import Dirichlet, Formulation
from himod_rbnics.forms.grids import Region
from himod_rbnics.forms.slanted import slanted_ends
from himod_rbnics.reference.shapes import Shape

_TOLERANCE = 1e-7  # of the net flux, relative to the integral of the speed on the boundary
_DISCRETE_TOLERANCE = 1e-3  # the same, for the data as the discretization holds them
_PIECES = np.linspace(0, 1, 33)


def is_enclosed(formulation: Formulation) -> bool:
    """Whether every velocity component that can cross the boundary has Dirichlet data."""
    mapping, parameters = formulation.map, formulation.parameters
    chart, shape = PullBack(mapping), Shape(mapping, parameters.values(parameters.center))
    if slanted_ends(formulation):
        return False
    for boundary in mapping.boundaries:
        free = [(boundary, c) not in formulation.dirichlet for c in range(mapping.dimension)]
        if any(free):
            (grid,) = Region(mapping.section, _PIECES, boundary).grids([], {}, [0] * len(free), 6)
            area = shape.evaluate(
                Program(chart.area_vector(boundary)), grid.xi[..., None], grid.eta
            )
            if np.abs(area[..., free]).max() > 1e-12 * np.abs(area).max():
                return False
    return True


def flux_integrator(formulation: Formulation) -> Callable[[Dirichlet, Values], np.ndarray]:
    """A function that gives the net outflow of Dirichlet data, and the integral of their size."""
    mapping, chart = formulation.map, PullBack(formulation.map)

    def integrate(data: Dirichlet, values: Values) -> np.ndarray:
        totals = np.zeros(2)
        for (boundary, component), datum in data.items():
            if datum is ZERO:
                continue
            trees = [
                datum * chart.area_vector(boundary)[component],
                datum * chart.measure(boundary),
            ]
            region = Region(mapping.section, _PIECES, boundary)
            for grid in region.grids(trees, values, [2] * mapping.dimension):
                flux, speed = Program(trees)({**values, **grid.coordinates})
                weights = grid.along[..., None] * grid.across
                totals += (weights * flux).sum(), (weights * np.abs(speed)).sum()
        return totals

    return integrate


def check_balance(weights: np.ndarray, totals: np.ndarray, where: str) -> None:
    """Refuse a combination of Dirichlet data, given by their `totals`, that creates mass."""
    net, size = weights @ totals[:, 0], np.abs(weights) @ totals[:, 1]
    if abs(net) > _TOLERANCE * size:
        raise FormError(
            f"The Dirichlet data do not conserve mass: the net outflow is {net:.6g}{where}. "
            "Balance them, or leave the normal velocity free on the outlet."
        )


def check_projection(share: float) -> None:
    """Warn if the projection of balanced data loses too large a `share` of their flux."""
    if share > _DISCRETE_TOLERANCE:
        warn(
            f"The Dirichlet data conserve mass, but lose {share:.1%} of their flux "
            "to the modes, as a plug flow between no-slip walls does. Raise modes."
        )
