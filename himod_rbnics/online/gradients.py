"""Derivatives of reduced outputs by the parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from himod_rbnics.algebra.calculus import differentiate
from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.algebra.programs import Program
from himod_rbnics.online.system import Output, ReducedSystem, State


class Gradients:
    """Differentiates the thetas symbolically, and the reduced solution by one more solve."""

    def __init__(
        self, system: ReducedSystem, outputs: Sequence[Output], parameters: Sequence[Expr]
    ) -> None:
        self._system, self._outputs, self._parameters = system, outputs, parameters
        self._programs: dict[tuple[Expr, ...], Program] = {}

    def __call__(self, state: State) -> list[np.ndarray]:
        """The gradient (*batch, parameters) of each output."""
        z, count = state.coordinates[..., None], state.coordinates.shape[-1]
        dz, gradients = self._sensitivities(state), []
        for output in self._outputs:
            # The output is sum_q theta_q s_q(z): differentiate the thetas, then z.
            linear, matrices = output.linear.terms[:, :count], output.quadratic.terms
            images = matrices[:, :count, :count] @ z[..., None, :, :]
            parts = (
                (output.constant.thetas, output.constant.terms[:, None]),
                (output.linear.thetas, linear @ z),
                (output.quadratic.thetas, (images * z[..., None, :, :]).sum(axis=-2)),
            )
            gradient = sum(self._slopes(thetas, state) @ values for thetas, values in parts)
            matrix = output.quadratic(state.values, state.batch)[..., :count, :count]
            slope = output.linear(state.values, state.batch)[..., :count, None]
            gradients.append((gradient + dz @ (slope + (matrix + _t(matrix)) @ z))[..., 0])
        return gradients

    def _sensitivities(self, state: State) -> np.ndarray:
        """The derivatives (*batch, parameters, coordinates), from A dz = df - dA z."""
        system, z = self._system, state.coordinates
        lifts = len(system.lifting)
        count = z.shape[-1] - lifts
        terms = system.operator.terms[:, :count, : lifts + count]
        images = (terms @ z[..., None, :, None])[..., 0]
        matrix = system.operator.combine(state.operator_weights)[..., :count, : lifts + count]
        lifting = self._slopes(system.lifting, state)
        rhs = self._slopes(system.load.thetas, state) @ system.load.terms[:, :count]
        rhs = rhs - self._slopes(system.operator.thetas, state) @ images
        rhs = _t(rhs) - matrix[..., :lifts] @ _t(lifting)
        return np.concatenate([lifting, _t(np.linalg.solve(matrix[..., lifts:], rhs))], axis=-1)

    def _slopes(self, thetas: tuple[Expr, ...], state: State) -> np.ndarray:
        """The derivatives (*batch, parameters, q) of thetas."""
        if thetas not in self._programs:
            slopes = [differentiate(theta, leaf) for leaf in self._parameters for theta in thetas]
            self._programs[thetas] = Program(slopes)
        table = self._programs[thetas].stack(state.values, state.batch)
        return table.reshape(*state.batch, len(self._parameters), len(thetas))


def _t(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)
