"""The vector that a solve starts from. That of a periodic flow lies near its repeated cycle."""

from __future__ import annotations

import numpy as np

from himod_rbnics.algebra.expressions import TIME, ZERO
from himod_rbnics.algebra.programs import Program, Values
from himod_rbnics.truth.inflow import InletProfile
from himod_rbnics.truth.stages import matrices_at
from himod_rbnics.truth.truth import Truth

_RATES = np.array([0, 0.5, 2, 8, 32])  # of the flows that are mixed, over the frequency


def initial_vector(truth: Truth, point: np.ndarray) -> np.ndarray:
    """The initial value, or the first guess of a steady solve."""
    values = truth.parameters.values(point)
    start = _near_cycle(truth, values, truth.initial(values) + np.zeros(truth.unknowns.size))
    if truth.wall and truth.schedule and truth.formulation.flow.outlets:
        # A vessel has no pressure yet. With that of its outlet, it has no drop either.
        level = truth.formulation.flow.outlets[0].pressure
        mean = truth.space.assembly(level)(values, start)
        start = start + mean * truth.space.constant("pressure")
    return start


def _near_cycle(truth: Truth, values: Values, start: np.ndarray) -> np.ndarray:
    """The start of a run, moved towards its repeated cycle.

    If a run has a period, each capacitor starts where it would be with no vessel before it. A
    flow with a given rate and no `initial_value` starts as a straight tube's would be.
    """
    schedule = truth.schedule
    capacitors = [o.capacitor for o in truth.formulation.flow.outlets if o.capacitor]
    if not (schedule and schedule.period and schedule.cycle and (capacitors or truth.inlet)):
        return start

    # The last cycle, since the first may be ramped up.
    times = schedule.scheme.times[-schedule.cycle - 1 : -1]
    flows = _inflows(truth, values, np.append(0, times))
    frequencies = 2j * np.pi / schedule.period * np.arange(len(times) // 2 + 1)
    is_ramped = abs(flows[0] - flows[1]) > 1e-6 * np.abs(flows).max()
    has_own = truth.formulation.variables[0].initial is not None
    if (
        truth.inlet
        and not (has_own or is_ramped)
        and (not truth.nonlinear or truth.nonlinear.can_lag)
    ):
        start = _developed_flow(truth, truth.inlet, values, frequencies, _harmonics(flows[1:]))
    if not capacitors:
        return start
    charges = _periodic_charges(truth, {**values, TIME: times}, frequencies, _harmonics(flows[1:]))
    for name, charge in charges.items():
        block = truth.unknowns.blocks[name]
        start[block[~truth.unknowns.fixed[block]]] = charge
    return start


def _inflows(truth: Truth, values: Values, times: np.ndarray) -> np.ndarray:
    """The flow rates that the Dirichlet data bring in, which is -(1, div g)."""
    timed, dirichlet = {**values, TIME: times}, truth.dirichlet
    if inflow := truth.formulation.flow.inflow:
        return Program([inflow.rate]).stack(timed, times.shape)[:, 0]
    (pressure,) = truth.formulation.multipliers
    flux = truth.space.constant(pressure.name) @ truth.operator(values)
    if dirichlet.remainders:
        return np.array([flux @ dirichlet({**values, TIME: t}) for t in times])
    return dirichlet.weights(timed, times.shape) @ np.array([flux @ g for g in dirichlet.terms])


def _harmonics(samples: np.ndarray) -> np.ndarray:
    """The c_k of a periodic signal Re sum_k c_k exp(i k omega t)."""
    harmonics = np.fft.rfft(samples) / len(samples)
    harmonics[1 : (len(samples) + 1) // 2] *= 2
    return harmonics


def _periodic_charges(
    truth: Truth, values: Values, frequencies: np.ndarray, inflow: np.ndarray
) -> dict[str, float]:
    """The value at t = 0 of each capacitor, if all outlets had one pressure and shared the inflow.

    Args:
        truth: The flow.
        values: The parameters, and the times of one cycle.
        frequencies: Those of the cycle, as i omega.
        inflow: The harmonics of the flow rate.
    """
    outlets, batch = truth.formulation.flow.outlets, values[TIME].shape
    impedances, distal = np.zeros((2, len(outlets), len(frequencies)), dtype=complex)
    charging = []
    for k, outlet in enumerate(outlets):
        capacitor = outlet.capacitor
        far, lag = (capacitor.impedance, capacitor.time_constant) if capacitor else (ZERO, ZERO)
        area, near, far, lag = Program([outlet.area, outlet.impedance, far, lag])(values)
        level = _harmonics(Program([outlet.distal]).stack(values, batch)[:, 0])
        damping = 1 / (1 + lag * frequencies)
        impedances[k], distal[k] = (near + far * damping) / area, level * damping
        if capacitor:
            charging.append((k, capacitor.name, damping / area, damping * level / far))
    # An outlet with no condition, or with no resistance, takes all the flow.
    least = 1e-9 * np.abs(impedances).max()
    admittances = 1 / (impedances + least)
    free = (len(truth.formulation.domain.outlets) - len(outlets)) / least
    common = (inflow + (admittances * distal).sum(axis=0)) / (admittances.sum(axis=0) + free)
    flows = admittances * (common - distal)
    return {name: (gain * flows[k] + rest).real.sum() for k, name, gain, rest in charging}


def _developed_flow(
    truth: Truth,
    inlet: InletProfile,
    values: Values,
    frequencies: np.ndarray,
    harmonics: np.ndarray,
) -> np.ndarray:
    """The periodic flow at t = 0, if the vessel were straight and the convection did not count.

    The solution of (rate M + A) u = 0 carries the developed flow of that rate through a straight
    tube, and through any other with no divergence. A few real rates span the complex ones.
    """
    assert truth.schedule and truth.schedule.period
    rates, total = _RATES * 2 * np.pi / truth.schedule.period, np.zeros(truth.unknowns.size)
    rest = np.zeros(len(total))
    terms = inlet.periodic_mixture(values, frequencies, harmonics, rates)
    for rate, profile in zip(rates, terms, strict=True):
        if profile.any():
            matrices, data = matrices_at(truth, values, rate), np.zeros(len(total))
            data[inlet.unknowns] = profile
            if truth.nonlinear:  # at rest, L holds nothing but a viscosity that is not linear
                viscous = truth.nonlinear.lagged(values, rest)
                total += matrices.updates.solve([1], viscous, rest, data)[0]
            else:
                total += data - matrices.inverse(matrices.total @ data)
    return total * ~truth.unknowns.is_multiplier
