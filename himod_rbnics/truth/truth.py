"""A formulation on a discretization: its assembled system, its solutions and its outputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.expressions import ONE, PARAMETER, STATE, TIME, Expr, symbols
from himod_rbnics.algebra.programs import Values
from himod_rbnics.algebra.separation import separate
from himod_rbnics.errors import ReductionError
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.slanted import slanted_ends
from himod_rbnics.forms.terminals import component_of
from himod_rbnics.forms.terms import Form, Terms, decompose, has_jumps, polarize
from himod_rbnics.linalg.affine import Affine, Remainder
from himod_rbnics.linalg.saddle import FlowUnknowns
from himod_rbnics.linalg.solver import singular
from himod_rbnics.linalg.system import System, Unknowns
from himod_rbnics.parallel import each, share, team_size
from himod_rbnics.solutions.solution import Solution
from himod_rbnics.spaces.discretization import Discretization
from himod_rbnics.truth.flux_balance import (
    check_balance,
    check_projection,
    flux_integrator,
    is_enclosed,
)


class Truth:
    """Assembles what a solve or a reduction needs, each part once and only when it is needed."""

    def __init__(self, discretization: Discretization, formulation: Formulation) -> None:
        self.formulation, self.parameters = formulation, formulation.parameters
        self.geometry = discretization.geometry
        self._nominal = self.values(self.parameters.center)
        self.space = discretization._space(formulation)
        is_flow = "pressure" in self.space.blocks
        self._enclosed = is_flow and is_enclosed(formulation)
        self._projection_checked = False
        self._received: dict[frozenset, sparse.csr_array] = {}
        self._tables: dict[int, tuple[Form, Terms]] = {}
        self.unknowns = (FlowUnknowns if is_flow else Unknowns)(
            self.space.blocks,
            self.space.fixed,
            self.space.solver,
            self._nominal_inner_product,
            self.space.unit_pressure() if self._enclosed else None,
        )

    def solve(self, point: np.ndarray) -> Solution:
        """The solution at one parameter."""
        return self.solution(self.system.solve(point), point)

    @property
    def is_compiled(self) -> bool:
        """Whether a solve and its outputs assemble nothing, and are left to the kernel."""
        return bool(self.space.precomputes and self.system.kernel) and all(
            isinstance(output, _Linear) for output in self._outputs.values()
        )

    def solution(self, vector: np.ndarray, point: np.ndarray) -> Solution:
        """A vector of unknowns as fields, with their outputs."""
        values = self.parameters.values(point)
        fields = self.space.layout(vector, values)
        return Solution(fields, self.parameters.named(point), self.outputs(vector, values))

    def values(self, point: np.ndarray, t: float = 0.0) -> Values:
        """What the symbols of the parameters and of time stand for."""
        values = self.parameters.values(point)
        return values | {TIME: np.float64(t)} if t else values

    def outputs(self, vector: np.ndarray, values: Values) -> dict[str, float]:
        """The outputs of a vector of unknowns."""
        return {name: float(output(values, vector)) for name, output in self._outputs.items()}

    def stability_factor(self, point: np.ndarray) -> float:
        """The inf-sup constant, in the norms of the shape at that parameter."""
        from himod_rbnics.linalg.infsup import inf_sup_constant

        self.check_shape(point)
        values = self.values(point)
        operator = self.system.operator(values)
        return inf_sup_constant(operator, self.inner_product(values, None), self.unknowns)

    @cached_property
    def inner_product(self) -> Callable[[Values, None], sparse.csr_array]:
        """The assembly of the H1 x L2 inner product."""
        return self.space.compile(self.formulation.inner_product)

    def assemble_together(self) -> None:
        """Deal the inner product and the terms of the operator out to the ranks, if it is new."""
        is_new = "separated_system" not in vars(self) and self.space.precomputes
        if team_size() == 1 or not all(each(lambda: is_new)):
            return
        groups = decompose(self.tabulate(self.formulation.operator))
        tables = [{}, *sorted((g.table for g in groups if not g.inseparable), key=len)[::-1]]

        def assemble(table: Terms) -> sparse.csr_array:
            if not table:
                return self._nominal_inner_product()
            return self.space.assembler(table, 2)({}, None)

        keys = [frozenset(table.items()) for table in tables]
        self._received = dict(zip(keys, share(assemble, tables, rounds=False), strict=True))

    @cached_property
    def system(self) -> System:
        """The system that solves use."""
        if self.space.precomputes:
            return self.separated_system
        return self._system(self.parametrize)

    def parametrize(self, form: Form) -> Affine:
        """A form as solves use it: separated if the space precomputes, and else whole."""
        if self.space.precomputes:
            return self.separate(form)
        return _unseparated(form.name, self.space.compile(form))

    @cached_property
    def separated_system(self) -> System:
        """The system as sums of thetas times operators, as far as it separates."""
        if self.formulation.map.parameters and not self.space.precomputes:
            raise ReductionError("A shape that depends on the parameters is reduced on HiMod only.")
        return self._system(self.separate)

    def affine_system(self) -> System:
        """The separated system, if nothing in it has to be assembled again."""
        system = self.separated_system
        for part in (system.operator, system.load, system.boundary):
            self.require_affine(part)
        return system

    def require_affine(self, affine: Affine) -> Affine:
        """The same sum, unless it has a term that does not separate."""
        for remainder in affine.remainders:
            factor = self.formulation.map.describe(remainder.inseparable[0][1])
            raise ReductionError(
                f"{affine.name} is not affine in the parameters: the factor {factor} does not "
                "separate into a function of mu times a function of position. On HiMod, "
                "@hm.EIM() interpolates it."
            )
        return affine

    def check_shape(self, point: np.ndarray) -> None:
        """Refuse parameters at which the shape degenerates."""
        if names := self.formulation.map.parameters:
            where = ", ".join(
                f"{n}={x:.6g}" for n, x in self.parameters.named(point).items() if n in names
            )
            self.geometry._check(self.parameters.values(point), f" for {where}")

    def check_mass(self, point: np.ndarray, t: float = 0.0) -> None:
        """Refuse Dirichlet data that enclose a flow and do not conserve its mass."""
        if self._enclosed:
            values = self.values(point, t)
            where = f" for {self.parameters.describe(point)}" * bool(len(point))
            totals = np.reshape(self._fluxes.parts(values), (-1, 2))
            weights = self._fluxes.weights(values)
            check_balance(weights, totals, where + f" at t={t:g}" * bool(t))
            size = np.abs(weights) @ totals[:, 1]
            if size and not self._projection_checked:
                self._projection_checked = True
                data = self.system.operator(values) @ self.system.boundary(values)
                check_projection(abs(self.unknowns.level @ data) / size)

    def tabulate(self, form: Form) -> Terms:
        """The coefficients of a form, which are worked out once."""
        if id(form) not in self._tables:
            self._tables[id(form)] = form, self.space.tabulate(form)  # the form keeps its id alive
        return self._tables[id(form)][1]

    def separate(self, form: Form, terms: Terms | None = None) -> Affine:
        """The affine decomposition of a form, or of some terms of its kind."""

        def assembler(table: Terms) -> Callable[[Values], Any]:
            if (matrix := self._received.pop(frozenset(table.items()), None)) is not None:
                return lambda values: matrix
            assemble = self.space.assembler(table, form.arity)
            return lambda values: assemble(values, None)

        terms = self.tabulate(form) if terms is None else terms
        return _separate(form.name, terms, assembler)

    @cached_property
    def separated_outputs(self) -> dict[str, list[Affine]]:
        """The constant, linear and quadratic part of each output."""
        outputs = {}
        for name, form in self.formulation.outputs.items():
            if (parts := polarize(self.tabulate(form))) is None:
                raise ReductionError(
                    f"{form.name} is not linear or quadratic in the solution, so a reduced model "
                    "cannot compute it. Remove it, or compute it from a reconstructed solution."
                )
            outputs[name] = [self.separate(form._replace(arity=a), p) for a, p in enumerate(parts)]
        return outputs

    def _nominal_inner_product(self) -> sparse.csr_array:
        matrix = self._received.pop(frozenset(), None)
        return self.inner_product(self._nominal, None) if matrix is None else matrix

    def _system(self, parametrize: Callable[[Form], Affine]) -> System:
        operator, load = map(parametrize, (self.formulation.operator, self.formulation.load))
        boundary = self._separate_dirichlet(self.space.boundary_values)
        return System(self.parameters, self.unknowns, operator, load, boundary, self._check)

    def _separate_dirichlet(self, assemble: Callable[[Any, Values], np.ndarray]) -> Affine:
        data = self.formulation.dirichlet
        return _separate("The Dirichlet data", data, lambda table: partial(assemble, table))

    @cached_property
    def _outputs(self) -> dict[str, Callable[[Values, np.ndarray], float]]:
        return {name: self._output(form) for name, form in self.formulation.outputs.items()}

    def _output(self, form: Form) -> Callable[[Values, np.ndarray], float]:
        terms = self.tabulate(form) if self.space.precomputes else {}
        parts = polarize(terms) if terms else None
        if not parts or (parts[2] and not has_jumps(terms.values())):
            # Multiplying a square out would lose half the digits of a small one.
            return self.space.compile(form)
        offset, slope, square = (self.separate(form._replace(arity=a), parts[a]) for a in range(3))
        if not parts[2]:
            return _Linear(offset, slope)
        whole = self.space.compile(form)

        def output(values: Values, u: np.ndarray) -> float:
            # The quadrature of a jump is inexact. A model's bounds are for the sum of the parts.
            pieces = np.array([offset(values), (slope(values) * u).sum(), u @ (square(values) @ u)])
            value = whole(values, u)
            return value if abs(value - pieces.sum()) <= 1e-10 * abs(pieces).sum() else pieces.sum()

        return output

    @cached_property
    def _fluxes(self) -> Affine:
        integrate = flux_integrator(self.formulation)
        if self.formulation.map.parameters:
            return _unseparated("", lambda values, _: integrate(self.formulation.dirichlet, values))
        return self._separate_dirichlet(integrate)

    def _check(self, point: np.ndarray) -> None:
        self.check_shape(point)
        self.check_mass(point)
        if self._ignores_constants:
            raise singular()

    @cached_property
    def _ignores_constants(self) -> bool:
        return self.ignores_constants([self.formulation.operator])

    def ignores_constants(self, forms: Sequence[Form]) -> bool:
        """Whether a steady equation is blind to a constant in some component of u or of v.

        It is singular then, but not in Robin modes, which lack the constant.
        """
        formulation = self.formulation
        loose = set(formulation.variables[0].components) - {c for _, c in formulation.dirichlet}
        if not loose or not self.space.precomputes or slanted_ends(formulation):
            return False  # data on a slanted end are not for Cartesian components
        tests, trials = [], []
        for slot, coefficient in (pair for form in forms for pair in self.tabulate(form).items()):
            if unknowns := [*slot.arguments[1:], *symbols([coefficient], STATE)]:
                tests.append(slot.arguments[0])
                trials += unknowns
        return any(
            loose - {component_of(jet) for jet in jets if not any(jet.data.orders)}
            for jets in (tests, trials)
        )


@dataclass(frozen=True)
class _Linear:
    """An output that is linear in the solution."""

    offset: Affine
    slope: Affine

    def __call__(self, values: Values, u: np.ndarray) -> float:
        offset, slope = self.offset(values), self.slope(values)
        return offset if isinstance(slope, float) else offset + u.dot(slope)


def _separate(
    name: str,
    table: Mapping[Any, Expr],
    assembler: Callable[[Any], Callable[[Values], Any]],
) -> Affine:
    groups = decompose(table)
    exact = {group.theta: assembler(group.table)({}) for group in groups if not group.inseparable}
    remainders = [
        Remainder(group.theta, assembler(group.table), _inseparable(group.table))
        for group in groups
        if group.inseparable
    ]
    return Affine(name, tuple(exact), tuple(exact.values()), tuple(remainders))


def _inseparable(table: Mapping[Any, Expr]) -> tuple[tuple[str | None, Expr], ...]:
    """The mixed factors of a table whose keys start with a boundary, each with that boundary."""
    pairs = [(key[0], f) for key, tree in table.items() for f in separate(tree, PARAMETER)]
    return tuple(sorted(dict.fromkeys(pairs), key=lambda pair: (pair[0] or "", pair[1].rank)))


def _unseparated(name: str, assemble: Callable[[Values, None], Any]) -> Affine:
    return Affine(name, (), (), (Remainder(ONE, lambda values: assemble(values, None), ()),))
