"""Derivatives of reduced outputs by the parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from himod_rbnics.algebra.expressions import Expr
from himod_rbnics.online.flow.terms import QuadratureOutput
from himod_rbnics.online.nonlinear import theta_slopes
from himod_rbnics.online.sensitivities import sensitivities
from himod_rbnics.online.system import Output, ReducedSystem, State, resized


class Gradients:
    """Differentiates the thetas symbolically, and the reduced solution by linear solves."""

    def __init__(
        self, system: ReducedSystem, outputs: Sequence[Output], parameters: Sequence[Expr]
    ) -> None:
        self._system, self._outputs, self._parameters = system, outputs, tuple(parameters)

    def __call__(self, state: State) -> list[np.ndarray]:
        """The gradient (*batch, parameters) of each output. In time, the batch has the steps."""
        dz = sensitivities(self._system, state, self._parameters)
        parts = (self._partials(output, state) for output in self._outputs)
        return [by_mu + (dz @ by_z[..., None])[..., 0] for by_mu, by_z in parts]

    def _partials(self, output: Output, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of sum_q theta_q s_q(z): by the parameters alone, and by z."""
        values, batch, count = state.values, state.batch, state.coordinates.shape[-1]
        z = state.coordinates[..., None]
        linear, matrices = output.linear.terms[:, :count], output.quadratic.terms
        images = matrices[:, :count, :count] @ z[..., None, :, :]
        parts = (
            (output.constant.thetas, output.constant.terms[:, None]),
            (output.linear.thetas, linear @ z),
            (output.quadratic.thetas, (images * z[..., None, :, :]).sum(axis=-2)),
        )
        slopes = [theta_slopes(x, self._parameters, values, batch) @ terms for x, terms in parts]
        by_mu, by_z = np.sum(slopes, axis=0), output.linear(values, batch)[..., :count]
        if output.quadratic.thetas:
            matrix = output.quadratic(values, batch)[..., :count, :count]
            by_z = by_z + ((matrix + matrix.swapaxes(-1, -2)) @ z)[..., 0]
        for term in output.rest if isinstance(output, QuadratureOutput) else ():
            whole = resized(state.coordinates, term.trials.shape[-1])
            by_mu = by_mu + term.slopes(values, whole, None, self._parameters)
            by_z = by_z + term.jacobian(values, whole)[..., 0, :count]
        return by_mu[..., 0], by_z
