"""The unknowns of a HiMod space, ordered along the fiber."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from himod_rbnics.discretization import Assemble, Space, data_of
from himod_rbnics.fields.expressions import ZERO
from himod_rbnics.fields.maps import Shape
from himod_rbnics.fields.modal import Component, Fiber, ModalLayout
from himod_rbnics.fields.programs import Values
from himod_rbnics.fields.sections import ENDS
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.formulation import Dirichlet, Formulation
from himod_rbnics.forms.terms import Form, Terms, tabulate
from himod_rbnics.himod.assembly import Assembler
from himod_rbnics.himod.dirichlet import fit_ends, fit_walls
from himod_rbnics.himod.stability import check_pressure_modes
from himod_rbnics.linalg.banded import BandedSolver
from himod_rbnics.modes.basis import Basis, build_modes


class Recipe(NamedTuple):
    """The elements, the family of modes and their counts (c, counts), for one variable."""

    fiber: Fiber
    basis: Basis
    counts: np.ndarray

    @property
    def largest(self) -> tuple[int, ...]:
        """The counts that cover every cell."""
        return tuple(self.counts.max(axis=0).tolist())


class ModalSpace(Space):
    """A HiMod space, in which each component has the modes that suit its own walls.

    Every node has unknowns for all modes. Those that its cells do not use are fixed at zero.
    """

    solver = BandedSolver
    precomputes = True
    layout: ModalLayout

    def __init__(self, formulation: Formulation, recipes: Sequence[Recipe]) -> None:
        self._map, self._dirichlet = formulation.map, formulation.dirichlet
        self._chart = PullBack(self._map)
        section, sizes = self._map.section, _mean_sizes(formulation)
        modes = [
            [build_modes(r.basis, section, r.largest, sizes, self._walls(c)) for c in v.components]
            for v, r in zip(formulation.variables, recipes, strict=True)
        ]
        widths = [[len(each) for each, _ in parts] for parts in modes]
        numbers = _number([r.fiber for r in recipes], list(map(sum, widths)))

        variables, self.blocks = {}, {}
        for index, variable in enumerate(formulation.variables):
            columns = np.split(numbers[index], np.cumsum(widths[index])[:-1], axis=1)
            pairs = zip(modes[index], columns, strict=True)
            fiber = recipes[index].fiber
            variables[variable.name] = tuple(Component(fiber, m, c) for (m, _), c in pairs)
            self.blocks[variable.name] = np.sort(numbers[index], axis=None)
        self.layout = ModalLayout(self._map, variables)
        self._components = [part for parts in variables.values() for part in parts]
        self._sets = modes
        self._carriers = [each.carriers for parts in modes for each in parts]

        self._unused = self.beyond([recipe.counts for recipe in recipes])
        self.fixed = self._unused.copy()
        for index, component in enumerate(self._components):
            self.fixed[component.unknowns[:, self._carriers[index]]] = True
            for end, node in zip(ENDS, (0, -1), strict=True):
                self.fixed[component.unknowns[node]] |= (end, index) in self._dirichlet
        if "pressure" in variables:
            check_pressure_modes(self._components, self._carriers)

    def beyond(self, counts: Sequence[np.ndarray]) -> np.ndarray:
        """Whether each unknown lies outside the space with these counts (c, counts) by variable.

        A vertex has the modes of both its cells. The velocity has them inside those cells too,
        so that it covers the whole support of each pressure function and stays inf-sup stable.
        """
        outside = np.zeros(sum(map(len, self.blocks.values())), dtype=bool)
        for (name, parts), sets, own in zip(
            self.layout.variables.items(), self._sets, counts, strict=True
        ):
            vertices = np.maximum(own[[0, *range(len(own))]], own[[*range(len(own)), -1]])
            inside = np.maximum(vertices[:-1], vertices[1:]) if name == "velocity" else own
            degree = parts[0].fiber.degree
            nodes = np.vstack([np.repeat(inside, degree, axis=0), vertices[-1]])
            nodes[::degree] = vertices
            for part, (_, levels) in zip(parts, sets, strict=True):
                outside[part.unknowns] = (levels > nodes[:, None]).any(axis=-1)
        return outside

    def tabulate(self, form: Form) -> Terms:
        return tabulate(form, self._map, self._chart)

    def assembler(self, terms: Terms, arity: int) -> Assemble:
        return Assembler(self._components, len(self.fixed), terms, arity)

    def boundary_values(self, data: Dirichlet, values: Values) -> np.ndarray:
        vector = np.zeros(len(self.fixed))
        for index, component in enumerate(self._components):
            own = dict.fromkeys(data_of(self._dirichlet, index), ZERO) | data_of(data, index)
            nodal = fit_walls(component, self._carriers[index], own, values)
            vector[component.unknowns] = fit_ends(
                component, self._carriers[index], own, values, nodal
            )
        return np.where(self._unused, 0, vector)

    def unit_pressure(self) -> np.ndarray:
        vector, pressure = np.zeros(len(self.fixed)), self._components[-1]
        eta, weights = self._map.section.exact_rule(pressure.modes.degrees)
        vector[pressure.unknowns] = weights @ pressure.modes.tabulate(eta)
        return vector

    def _walls(self, component: int) -> dict[str, bool]:
        data = data_of(self._dirichlet, component)
        return {name: tree is not ZERO for name, tree in data.items() if name not in ENDS}


def _mean_sizes(formulation: Formulation) -> tuple[float, ...]:
    """How much the map stretches each axis of the section, on average."""
    parameters, section = formulation.parameters, formulation.map.section
    shape = Shape(formulation.map, parameters.values(parameters.center))
    jacobian = shape.jacobian((np.arange(512) + 0.5) / 512, np.zeros((1, section.dimension)))
    return tuple(np.linalg.norm(jacobian, axis=1).mean(axis=0)[1:])


def _number(fibers: Sequence[Fiber], widths: Sequence[int]) -> list[np.ndarray]:
    """The unknowns (node, width) of each variable.

    The unknowns of a vertex come first, then those inside the next cell, and so on. A cell then
    couples one contiguous range, which is the narrowest band that these elements can have.
    """
    places = [
        2 * (np.arange(f.size) // f.degree) + (np.arange(f.size) % f.degree > 0) for f in fibers
    ]
    keys = np.concatenate([np.repeat(place, w) for place, w in zip(places, widths, strict=True)])
    numbers = np.empty(len(keys), dtype=np.int32)
    numbers[np.argsort(keys, kind="stable")] = np.arange(len(keys))
    ends = np.cumsum([f.size * w for f, w in zip(fibers, widths, strict=True)])
    return [n.reshape(-1, w) for n, w in zip(np.split(numbers, ends[:-1]), widths, strict=True)]
