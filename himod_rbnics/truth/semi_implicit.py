"""Time steps of one factorization each: (rate M + A + L(w)) u = f, for a wind w from the past.

No w lets such a step gain energy. But an extrapolated w is not always stable: in a jet, or with
steps far longer than the fluid takes to cross a cell, its error comes back larger in each step,
and the flow swings. So a run watches for that. After each sign, it improves w for some steps by a
few iterations on the implicit equation, with the factors of the step before. Where those get
nowhere, the steps are too long for the flow. The last solution is then the tamest wind.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from himod_rbnics.errors import ResolutionWarning, warn
from himod_rbnics.linalg.solver import Inverse
from himod_rbnics.stepping.schemes import MAX_STEPS
from himod_rbnics.truth.anderson import accelerate, length_of
from himod_rbnics.truth.continuation import Equation

_STARTUP, _EVERY = 4, 4  # stages that are all watched, and from then on one in so many
# What the lag costs a step may be this share of the flow. Beside the error of w, it must be below
# 1/3, since 2 u_n - u_n-1 triples an error that changes its sign in each step.
_LARGE, _UNSTABLE, _NEGLIGIBLE = 1e-2, 1 / 3, 1e-6
_GAIN = 0.05  # by which the iterations shrink the error of w
_ITERATIONS, _LOST = 25, 0.15  # the most, and the share of the flow that they must not miss
_SPELL = 4  # stages from a sign to the next watch, and twice as many if that finds one again


class SemiImplicit:
    """Solves the stages of one run.

    Args:
        cycle: The steps of a period, if any. A phase that has been improved once always is, or no
            cycle would repeat the one before.
    """

    def __init__(self, cycle: int | None) -> None:
        self._cycle, self._phases = cycle or MAX_STEPS, set[int]()
        self._count, self._spell, self._next_watch = 0, 0, 0
        self._inverse: Inverse | None = None
        self._last: np.ndarray | None = None
        self._is_lost, self._has_warned = False, False

    def solve(
        self,
        equation: Equation,
        mass: sparse.csr_array,
        guess: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The solution of a stage, and its wind.

        Args:
            equation: The implicit equation.
            mass: The inner product that lengths are measured in.
            guess: The extrapolated solution.
        """

        def step(wind: np.ndarray) -> np.ndarray:
            self._inverse = None  # so that the next one takes its memory
            data = equation.load, equation.dirichlet
            u, self._inverse = equation.updates.solve(
                [1], equation.lagged(wind), *data, bool(self._count)
            )
            return u

        is_improved = self._count % self._cycle in self._phases and not self._is_lost
        is_watched = self._count >= self._next_watch and not is_improved
        wind = guess
        if self._is_lost and self._last is not None:
            wind = self._last
        elif is_improved:
            wind = self._improved(equation, mass, guess)
        u = step(wind)
        if is_watched:
            is_swinging, self._is_lost = self._is_swinging(equation, mass, u, wind), False
            if is_swinging:
                wind = self._improved(equation, mass, u)
                u = step(wind)
            if self._count >= _STARTUP:  # the jolt of a start passes
                self._spell = max(_SPELL, 2 * self._spell) if is_swinging else 0
                self._phases |= {(self._count + k) % self._cycle for k in range(self._spell)}
                wait = _EVERY if self._is_lost else self._spell or _EVERY
                self._next_watch = self._count + wait
        self._count, self._last = self._count + 1, u
        return u, wind

    def _is_swinging(
        self, equation: Equation, mass: sparse.csr_array, u: np.ndarray, wind: np.ndarray
    ) -> bool:
        assert self._inverse
        vectors = self._inverse(equation.residual(u)), u - wind, u
        cost, lag, size = (length_of(x, mass) for x in vectors)
        return cost > _LARGE * size or cost > max(_UNSTABLE * lag, _NEGLIGIBLE * size)

    def _improved(self, equation: Equation, mass: sparse.csr_array, u: np.ndarray) -> np.ndarray:
        """A vector nearer to the implicit solution, or failing that the last one."""
        assert self._inverse
        limits = _NEGLIGIBLE, _ITERATIONS, _GAIN
        nearer, missed = accelerate(equation, self._inverse, mass, u, *limits)
        if missed < _LOST or self._last is None or self._count < _STARTUP:
            return nearer
        self._is_lost, self._next_watch = True, self._count + _EVERY
        if not self._has_warned:
            self._has_warned = True
            warn(
                "The time steps do not resolve the flow: it changes wholly within one of them, as "
                "a turbulent jet does. Its pressures may be far too high. Shorten the step.",
                ResolutionWarning,
            )
        return self._last
