"""The unknowns of a HiMod space, ordered along the fiber."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import PARAMETER, STATE, ZERO
from himod_rbnics.algebra.programs import Values
from himod_rbnics.fields.modal import Component, Fiber, ModalLayout
from himod_rbnics.fields.rotations import Rotation, to_cartesian
from himod_rbnics.forms.charts import PullBack
from himod_rbnics.forms.formulation import Dirichlet, Formulation, Variable
from himod_rbnics.forms.slanted import end_frame, rotated, slanted_ends
from himod_rbnics.forms.terms import Form, Terms, tabulate
from himod_rbnics.linalg.frontal import solver_along
from himod_rbnics.reference.disc import Disc, Meridian
from himod_rbnics.reference.sections import ENDS
from himod_rbnics.reference.shapes import Shape
from himod_rbnics.spaces.discretization import Assemble, Space, data_of
from himod_rbnics.spaces.himod.assembly import Assembler
from himod_rbnics.spaces.himod.dirichlet import fit_ends, fit_walls
from himod_rbnics.spaces.himod.modes.basis import Basis, ModeSet, Side, build_modes
from himod_rbnics.spaces.himod.modes.disc import Wave, disc_modes
from himod_rbnics.spaces.himod.pressure_modes import check_pressure_modes
from himod_rbnics.spaces.himod.symmetry import Symmetry, find_symmetry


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

    precomputes = True
    layout: ModalLayout
    _symmetry: Symmetry | None

    def __init__(
        self, formulation: Formulation, recipes: Sequence[Recipe], axisymmetric: bool = False
    ) -> None:
        self._formulation, self._map = formulation, formulation.map
        self._chart, self._slanted = PullBack(self._map), slanted_ends(formulation)
        self._dirichlet, self._symmetry = formulation.dirichlet, None
        if axisymmetric:
            forms = {f.name: self.tabulate(f) for f in (formulation.operator, formulation.load)}
            self._symmetry = find_symmetry(formulation, forms)
        self._sets = list(map(self._modes, formulation.variables, recipes))
        variables = self._enumerate([recipe.fiber for recipe in recipes])
        self.blocks = {
            name: np.unique(np.hstack([part.unknowns for part in parts]))
            for name, parts in variables.items()
        }
        self._components = [part for parts in variables.values() for part in parts]
        self._is_lifting = [each.is_lifting for parts in self._sets for each in parts]
        self.layout = ModalLayout(self._map, variables, tuple(map(self._rotation, self._slanted)))

        self._unused = self.beyond([recipe.counts for recipe in recipes])
        self.fixed = self._unused.copy()
        for index, component in enumerate(self._components):
            self.fixed[component.unknowns[:, self._is_lifting[index]]] = True
            for end, node in zip(ENDS, (0, -1), strict=True):
                self.fixed[component.unknowns[node]] |= (end, index) in self._dirichlet
        places, owners = np.zeros((2, len(self.fixed)), dtype=int)
        for index, component in enumerate(self._components):
            places[component.unknowns] = _places(component.fiber)[:, None]
            owners[component.unknowns] = index
        self.solver = solver_along(places, owners)
        if "pressure" in variables:
            check_pressure_modes(self._components, self._is_lifting)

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
            for part, (_, least_counts) in zip(parts, sets, strict=True):
                outside[part.unknowns] = (least_counts > nodes[:, None]).any(axis=-1)
        return outside

    def tabulate(self, form: Form) -> Terms:
        terms = tabulate(form, self._map, self._chart)
        if self._symmetry and form.arity:
            self._symmetry.require(self._formulation, form.name, terms)
        return terms

    def assembler(self, terms: Terms, arity: int) -> Assemble:
        size, section = len(self.fixed), self._map.section
        is_repeated = any(tree.kinds & (PARAMETER | STATE) for tree in terms.values())
        if self._symmetry and is_repeated and self._symmetry.holds(self._formulation, terms):
            section = Meridian()
        return rotated(
            Assembler(self._components, section, size, terms, arity), self.layout.rotations, size
        )

    def boundary_values(self, data: Dirichlet, values: Values) -> np.ndarray:
        vector = np.zeros(len(self.fixed))
        for index, component in enumerate(self._components):
            own = dict.fromkeys(data_of(self._dirichlet, index), ZERO) | data_of(data, index)
            own |= dict.fromkeys(self._slanted, ZERO)
            nodal = fit_walls(component, self._is_lifting[index], own, values)
            vector[component.unknowns] = fit_ends(
                component, self._is_lifting[index], own, values, nodal
            )
        vector = to_cartesian(self.layout.rotations, vector, inverse=True)
        return np.where(self.fixed & ~self._unused, vector, 0)

    def unit_pressure(self) -> np.ndarray:
        vector, pressure = np.zeros(len(self.fixed)), self._components[-1]
        eta, weights = self._map.section.exact_rule(pressure.modes.degrees)
        vector[pressure.unknowns] = weights @ pressure.modes.tabulate(eta)
        return vector

    def _modes(self, variable: Variable, recipe: Recipe) -> list[ModeSet]:
        """The modes of each component. Components with the same conditions share one object."""
        section, sizes = self._map.section, _mean_sizes(self._formulation)

        @cache
        def build(conditions: frozenset, waves: tuple[Wave, ...] | None) -> ModeSet:
            walls = dict(conditions)
            if not isinstance(section, Disc):
                return build_modes(recipe.basis, section, recipe.largest, sizes, walls)
            side = Side("wall", "wall" in walls, float(np.mean(sizes)))
            return disc_modes(recipe.basis, recipe.largest[0], side, any(walls.values()), waves)

        symmetry = self._symmetry
        return [
            build(frozenset(self._walls(c).items()), symmetry.waves(c) if symmetry else None)
            for c in variable.components
        ]

    def _walls(self, component: int) -> dict[str, bool]:
        """The walls with data, and whether these differ from zero here or in a linked component."""
        linked = range(self._map.dimension) if self._slanted else range(1, 3 * self._is_paired)
        partners = linked if component in linked else [component]
        return {
            wall: any(self._dirichlet.get((wall, c), ZERO) is not ZERO for c in partners)
            for wall in self._map.section.walls
            if (wall, component) in self._dirichlet
        }

    @property
    def _is_paired(self) -> bool:
        """Whether the components 1 and 2 are made from the same radial unknowns."""
        return bool(self._symmetry and self._symmetry.vector)

    def _enumerate(self, fibers: Sequence[Fiber]) -> dict[str, tuple[Component, ...]]:
        widths = [[len(each.modes) for each in parts] for parts in self._sets]
        if self._is_paired:
            del widths[0][2]
        numbers = _number(fibers, list(map(sum, widths)))
        columns = [
            np.split(n, np.cumsum(w)[:-1], axis=1) for n, w in zip(numbers, widths, strict=True)
        ]
        if self._is_paired:
            columns[0].append(columns[0][1])
        return {
            variable.name: tuple(
                Component(fiber, m, c) for (m, _), c in zip(sets, own, strict=True)
            )
            for variable, fiber, sets, own in zip(
                self._formulation.variables, fibers, self._sets, columns, strict=True
            )
        }

    def _rotation(self, end: str) -> Rotation:
        frame, node = end_frame(self._formulation, end), -ENDS.index(end)
        unknowns = [part.unknowns[node] for part in self._components[: len(frame)]]
        return Rotation(np.column_stack(unknowns)[~self._is_lifting[0]], frame)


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
    places = list(map(_places, fibers))
    keys = np.concatenate([np.repeat(place, w) for place, w in zip(places, widths, strict=True)])
    numbers = np.empty(len(keys), dtype=np.int32)
    numbers[np.argsort(keys, kind="stable")] = np.arange(len(keys))
    ends = np.cumsum([f.size * w for f, w in zip(fibers, widths, strict=True)])
    return [n.reshape(-1, w) for n, w in zip(np.split(numbers, ends[:-1]), widths, strict=True)]


def _places(fiber: Fiber) -> np.ndarray:
    """For each node, 2 c if it is the vertex c, and 2 c + 1 if it lies inside the cell c."""
    cells, within = np.divmod(np.arange(fiber.size), fiber.degree)
    return 2 * cells + (within > 0)
