"""The unknowns of a dolfinx function space, and the assembly of forms on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
from scipy import sparse

from himod_rbnics.algebra.expressions import ZERO
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.errors import FormError
from himod_rbnics.fields.field import Field
from himod_rbnics.fields.rotations import Rotation, to_cartesian
from himod_rbnics.forms.formulation import Dirichlet, Formulation
from himod_rbnics.forms.slanted import end_frame, rotated, slanted_ends
from himod_rbnics.forms.terms import Form, Terms, tabulate
from himod_rbnics.linalg.mumps import MumpsSolver
from himod_rbnics.reference.sections import ENDS
from himod_rbnics.reference.shapes import Shape
from himod_rbnics.spaces.discretization import Assemble, Space
from himod_rbnics.spaces.fullorder.binding import Binding
from himod_rbnics.spaces.fullorder.field import MeshField
from himod_rbnics.spaces.fullorder.mesh import CurvedMesh
from himod_rbnics.spaces.fullorder.physical import PhysicalChart


class MeshSpace(Space):
    """Lagrange elements for each variable, in one mixed dolfinx space."""

    solver = MumpsSolver
    precomputes = False

    def __init__(self, formulation: Formulation, mesh: CurvedMesh, degrees: Sequence[int]) -> None:
        self._formulation, self._mesh = formulation, mesh
        variables = formulation.variables
        elements = [
            basix.ufl.element("Lagrange", mesh.cell_type, degree, shape=variable.shape or None)
            for variable, degree in zip(variables, degrees, strict=True)
        ]
        is_mixed = len(elements) > 1
        element = basix.ufl.mixed_element(elements) if is_mixed else elements[0]
        self._space = dolfinx.fem.functionspace(mesh.mesh, element)
        self._elements = [element.basix_element for element in elements]
        self._binding = Binding(formulation, mesh, self._space)
        self._chart = PhysicalChart(formulation)

        self._components, self._unknowns = [], []  # scalar subspaces; (cell, i, component)
        for index, variable in enumerate(variables):
            space = self._space.sub(index) if is_mixed else self._space
            parts = [space.sub(c) for c in range(variable.shape[0])] if variable.shape else [space]
            self._components += parts
            self._unknowns.append(np.stack([part.dofmap.list for part in parts], axis=-1))
        self.blocks = {v.name: np.unique(u) for v, u in zip(variables, self._unknowns, strict=True)}
        self.layout = self._fields

        self.fixed = np.zeros(sum(map(len, self.blocks.values())), dtype=bool)
        self._reference = np.zeros((len(self.fixed), formulation.map.dimension))
        self._reference[self._unknowns[0]] = mesh.reference_points(self._elements[0].points)[
            :, :, None
        ]
        # The walls come last, so that their data win at a corner.
        keys = sorted(formulation.dirichlet, key=lambda key: key[0] not in ENDS)
        self._on_boundary = {key: self._locate(*key) for key in keys}
        for unknowns in self._on_boundary.values():
            self.fixed[unknowns] = True
        self._rotations = [self._rotation(end) for end in slanted_ends(formulation)]

    def tabulate(self, form: Form) -> Terms:
        return tabulate(self._binding.with_degrees(form), self._formulation.map, self._chart)

    def assembler(self, terms: Terms, arity: int) -> Assemble:
        return self._compile(self._chart.to_form(terms, arity))

    def compile(self, form: Form) -> Assemble:
        has_terms = bool(self.tabulate(form))  # this also refuses what HiMod would refuse
        return self._compile(form if has_terms else form._replace(integrals=()))

    def boundary_values(self, data: Dirichlet, values: Values) -> np.ndarray:
        vector, shape = np.zeros(len(self.fixed)), Shape(self._formulation.map, values)
        for key, unknowns in self._on_boundary.items():
            points, program = self._reference[unknowns], Program([data.get(key, ZERO)])
            vector[unknowns] = shape.evaluate(program, points[:, 0], points[:, 1:])[:, 0]
        return vector

    def unit_pressure(self) -> np.ndarray:
        return np.bincount(self.blocks["pressure"], minlength=len(self.fixed)).astype(float)

    def _compile(self, form: Form) -> Assemble:
        compiled, update = self._binding.compile(form)

        def assemble(values: Values, state: np.ndarray | None = None) -> Any:
            shape = (len(self.fixed),) * form.arity
            if compiled is None:
                return sparse.csr_array(shape) if form.arity == 2 else np.zeros(shape)[()]
            update(values, state)
            if form.arity == 0:
                return float(dolfinx.fem.assemble_scalar(compiled))
            if form.arity == 1:
                result = entries = dolfinx.fem.assemble_vector(compiled).array.copy()
            else:
                result = sparse.csr_array(dolfinx.fem.assemble_matrix(compiled).to_scipy()).copy()
                entries = result.data
            if state is None and not np.isfinite(entries).all():
                raise FormError("A coefficient of a form is NaN or infinite somewhere.")
            return result

        return rotated(assemble, self._rotations, len(self.fixed))

    def _rotation(self, end: str) -> Rotation:
        frame, nodes = end_frame(self._formulation, end), self._unknowns[0]
        walls = [u for (boundary, _), u in self._on_boundary.items() if boundary not in ENDS]
        inside = np.setdiff1d(self._on_boundary[end, 1], np.concatenate([[], *walls]))
        return Rotation(np.unique(nodes[np.isin(nodes[..., 1], inside)], axis=0), frame)

    def _locate(self, boundary: str, component: int) -> np.ndarray:
        tags = self._mesh.tags
        facets = tags.find(self._formulation.map.boundaries.index(boundary) + 1)
        return dolfinx.fem.locate_dofs_topological(self._components[component], tags.dim, facets)

    def _fields(self, vector: np.ndarray, values: Values) -> dict[str, Field]:
        shape, vector = Shape(self._formulation.map, values), to_cartesian(self._rotations, vector)
        parts = zip(self.blocks, self._elements, self._unknowns, strict=True)
        return {name: MeshField(shape, self._mesh, e, vector[u]) for name, e, u in parts}
