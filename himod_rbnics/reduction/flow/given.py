"""The coordinates of a reduced flow that follow from its data alone, with their equations."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from himod_rbnics.algebra.expressions import ONE, Expr
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.forms.terms import polarize
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.reduction.exploration import explore
from himod_rbnics.reduction.terms import AffineTerms, MakeAffine
from himod_rbnics.truth.assembly import separate_form
from himod_rbnics.truth.truth import Truth

_SHAPES, _RANK = 8, 1e-7  # on which the inlet's profiles are sampled, and what of them counts

#: A sum, as pairs of a theta and a term.
Sum = list[tuple[Expr, np.ndarray]]


class Rows(NamedTuple):
    """The terms of equations: (rows, coordinates) of the matrices, and (rows,) of the load."""

    mass: Sum
    operator: Sum
    load: Sum


class Given:
    """Three groups of coordinates, in this order.

    1. One for each term of the Dirichlet data, with the equation z = theta.
    2. The profiles of the inlet, and its pressure gradient. They have the equations of
       truth/inflow.py, projected on those profiles.
    3. One for each term of the initial value, with z = theta at t = 0, and z = 0 afterwards.

    Args:
        truth: The flow.
        terms: Its terms.
        make_affine: Interpolates what does not separate.
        extend: Continues Dirichlet data (n, unknowns) into the domain.

    Attributes:
        vectors: The function of each coordinate, as rows. That of the pressure gradient is zero.
        initial: The thetas of the third group.
    """

    def __init__(
        self,
        truth: Truth,
        terms: AffineTerms,
        make_affine: MakeAffine,
        extend: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._truth, size = truth, truth.unknowns.size
        self._inlet = truth.inlet.unknowns if truth.inlet else np.zeros(0, dtype=int)
        data = np.reshape(terms.dirichlet.terms, (-1, size)).copy()
        data[:, self._inlet] = 0
        (used,) = np.nonzero(data.any(axis=1))
        self._thetas = Program(terms.dirichlet.thetas[q] for q in used)
        self._profiles = self._find_profiles()
        profiles = np.zeros((len(self._profiles) + bool(truth.inlet), size))
        profiles[: len(self._profiles), self._inlet] = self._profiles
        start = self._start(terms.initial, make_affine)
        vectors = np.vstack([extend(np.vstack([data[used], profiles])), *(x for _, x in start)])
        squares = np.einsum("ij,ji->i", vectors, truth.unknowns.inner_product @ vectors.T)
        self._norms = np.sqrt(np.where(squares > 0, squares, 1))
        self.vectors = vectors / self._norms[:, None]
        norms = self._norms[len(vectors) - len(start) :].tolist()
        self.initial = tuple(theta * norm for (theta, _), norm in zip(start, norms, strict=True))
        forms = truth.inlet.forms if truth.inlet else []
        self._forms = [
            make_affine(separate_form(truth.space, x, truth.space.tabulate(x))) for x in forms
        ]

    def weights(self, values: Values, solution: np.ndarray) -> np.ndarray:
        """The coordinates of a solution after t = 0, with none for the pressure gradient."""
        found = np.append(self._thetas.stack(values), self._profiles @ solution[self._inlet])
        return np.pad(found, (0, len(self._norms) - len(found))) * self._norms

    def rows(self) -> Rows:
        """The equations, whose largest entries are about 1."""
        count, first = len(self.vectors), len(self._thetas.exprs)
        unit, is_direct = np.eye(count), np.ones(count)
        is_direct[first : count - len(self.initial)] = 0
        load = [(theta, unit[k] * self._norms) for k, theta in enumerate(self._thetas.exprs)]
        direct = Rows([], [(ONE, unit * is_direct)], load)
        if not self._truth.inlet:
            return direct
        return Rows(*(a + b for a, b in zip(direct, self._inlet_rows(first), strict=True)))

    def _inlet_rows(self, first: int) -> Rows:
        truth, inflow, inlet = self._truth, self._truth.formulation.flow.inflow, self._inlet
        assert inflow
        laplacian, mass, flux = self._forms
        traces, center = self.vectors[:, inlet], truth.parameters.values(truth.parameters.center)
        count, last = len(traces), first + len(self._profiles)
        tests, gradient = np.zeros(traces.shape), np.eye(count)[last]
        tests[first:last] = traces[first:last]

        def projected(form: Affine) -> Sum:
            pairs = zip(form.thetas, form.terms, strict=True)
            return [(theta, tests @ (x[inlet][:, inlet] @ traces.T)) for theta, x in pairs]

        stiffness = mass if inflow.profile == "plug" else laplacian
        scale = 1 / np.abs(tests @ (stiffness(center)[inlet][:, inlet] @ traces.T)).max()
        per_flux = 1 / np.abs(tests @ flux(center)[inlet]).max()
        operator = [(theta, scale * term) for theta, term in projected(stiffness)]
        for theta, f in zip(flux.thetas, flux.terms, strict=True):
            coupling = np.outer(gradient, traces @ f[inlet]) - np.outer(tests @ f[inlet], gradient)
            operator.append((theta, per_flux * coupling))
        inertia = [(inflow.slowness * theta, scale * term) for theta, term in projected(mass)]
        has_inertia = truth.scheme and inflow.profile == "womersley"
        return Rows(inertia if has_inertia else [], operator, [(inflow.rate, per_flux * gradient)])

    def _find_profiles(self) -> np.ndarray:
        """Orthonormal rows on the inlet's unknowns, whose span holds all of its profiles."""
        truth, parameters = self._truth, self._truth.parameters
        if not truth.inlet:
            return np.zeros((0, 0))
        is_shaped = truth.formulation.domain.map.parameters
        points = explore(parameters, _SHAPES)[:_SHAPES] if is_shaped else [parameters.center]
        family = np.vstack(
            [truth.inlet.family(parameters.values(x), not truth.scheme) for x in points]
        )
        family /= np.linalg.norm(family, axis=1, keepdims=True)
        _, values, directions = np.linalg.svd(family, full_matrices=False)
        return directions[values > _RANK * values[0]]

    def _start(self, initial: Affine, make_affine: MakeAffine) -> Sum:
        """The terms of `initial_vector`. A periodic model needs none."""
        truth, space, outlets = self._truth, self._truth.space, self._truth.formulation.flow.outlets
        if not truth.schedule or truth.schedule.period:
            return []
        start = list(zip(initial.thetas, initial.terms, strict=True))
        if truth.wall and outlets:
            form = outlets[0].pressure
            constant, linear = (
                make_affine(separate_form(space, form._replace(arity=arity), table))
                for arity, table in enumerate((polarize(space.tabulate(form)) or [])[:2])
            )
            level = sum(theta * x for theta, x in zip(constant.thetas, constant.terms, strict=True))
            for theta, slope in zip(linear.thetas, linear.terms, strict=True):
                level += sum(theta * other * float(slope @ x) for other, x in start)
            start.append((ONE * level, space.constant("pressure")))
        return [(theta, x) for theta, x in start if x.any()]
