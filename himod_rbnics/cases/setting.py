"""The paper's test cases with their solutions and models, each computed once."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np

from himod_rbnics.analysis import error_analysis
from himod_rbnics.cases import flow, transport
from himod_rbnics.errors import ResolutionWarning
from himod_rbnics.online.model import ReducedModel
from himod_rbnics.output.table import ResultTable
from himod_rbnics.problems.problem import Problem
from himod_rbnics.reduction.methods import PODGalerkin, ReducedBasis
from himod_rbnics.solutions.distance import distance
from himod_rbnics.solutions.solution import Solution, fields_of, part_of

METHODS = {"HiPOD": PODGalerkin, "HiRB": ReducedBasis}


@contextmanager
def on_the_papers_modes() -> Iterator[None]:
    """A block that does not ask for more modes: the paper fixes them, and their error is shown."""
    with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
        yield


class Setting(NamedTuple):
    """The sizes of a study. The defaults are the paper's."""

    training: int = 100
    testing: int = 100
    cells: tuple[int, int] = (160, 40)
    trainings: tuple[int, ...] = (50, 100, 150, 200, 250, 300)
    modes: tuple[int, ...] = (3, 5, 7, 9, 11)


PAPER = Setting()


class Trained(NamedTuple):
    """A reduced model, and the time that it took to build."""

    model: ReducedModel
    seconds: float


@dataclass(frozen=True)
class Case:
    """A problem class with the module that holds its discretizations, reduced to a size."""

    name: str
    kind: type[Problem]
    module: ModuleType
    size: int
    setting: Setting

    @cached_property
    def problem(self) -> Problem:
        """The problem on the paper's HiMod space."""
        return self.kind(self.module.himod())

    @cached_property
    def full_problem(self) -> Problem:
        """The problem on the full mesh."""
        return self.kind(self.module.full_order(self.setting.cells))

    @cached_property
    def truth(self) -> Solution:
        """The HiMod solution at the paper's parameter."""
        return self.problem.solve(self.module.MU)

    @cached_property
    def full(self) -> Solution:
        """The full finite element solution there."""
        return self.full_problem.solve(self.module.MU)

    @cached_property
    def converged(self) -> Solution:
        """What stands for the exact solution there."""
        return self.kind(self.module.converged()).solve(self.module.MU)

    @cached_property
    def testing(self) -> np.ndarray:
        """Points that the models have not seen."""
        return self.problem.sample(self.setting.testing, seed=1)

    @cached_property
    def trained(self) -> dict[str, Trained]:
        """The offline stage of each method."""
        return {method: self.train(method, self.setting.training) for method in METHODS}

    @property
    def models(self) -> dict[str, ReducedModel]:
        """The reduced model of each method."""
        return {method: trained.model for method, trained in self.trained.items()}

    @cached_property
    def errors(self) -> dict[str, ResultTable]:
        """The error analysis of each method."""
        models = self.models.items()
        return {name: error_analysis(self.problem, m, testing=self.testing) for name, m in models}

    def reduced(self, method: str, n: int | None = None) -> Solution:
        """A reduced solution at the paper's parameter."""
        model = self.models[method]
        return model.reconstruct(model.solve(self.module.MU, n))

    def error(self, solution: Solution, reference: Solution | None = None) -> float:
        """The relative L2 error, by default to the converged solution; of a flow's worse field."""
        reference = reference or self.converged
        return max(
            distance(part_of(solution, name), part_of(reference, name), relative=True)
            for name in fields_of(solution)
        )

    @cached_property
    def discretization_errors(self) -> tuple[float, float]:
        """The errors of HiMod and of the full mesh."""
        return self.error(self.truth), self.error(self.full)

    def train(self, method: str, training: int) -> Trained:
        """An offline stage from scratch, so that its time includes the assembly."""
        start = time.perf_counter()
        problem = self.kind(self.module.himod())
        model = problem.offline(METHODS[method](self.size), training=training)
        return Trained(model, time.perf_counter() - start)


def paper_cases(setting: Setting) -> tuple[Case, Case, Case]:
    """Transport on the wide range D1 and on the narrow one D2, and the Stokes flow."""
    return (
        Case("ADR, D1", transport.WideTransport, transport, 20, setting),
        Case("ADR, D2", transport.Transport, transport, 20, setting),
        Case("Stokes", flow.Flow, flow, 4, setting),
    )
