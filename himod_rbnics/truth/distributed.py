"""A truth whose matrices, loads and outputs are each rank's part of a sum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from himod_rbnics.algebra.programs import Values
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.terms import Form
from himod_rbnics.linalg.distributed import DistributedSolver
from himod_rbnics.spaces.himod.space import ModalSpace
from himod_rbnics.spaces.space import Space
from himod_rbnics.truth.building import build, find_unknowns
from himod_rbnics.truth.outputs import Outputs
from himod_rbnics.truth.truth import Truth


def build_distributed(formulation: Formulation, whole: ModalSpace, team: Any) -> Truth:
    """A steady linear truth, of which each rank of a communicator assembles one stretch."""
    space = whole.on_stretch(team.rank, team.size)
    own = find_unknowns(formulation, space)

    def inner_product() -> LinearOperator:
        part = own.assemble_inner_product()
        return LinearOperator(part.shape, lambda x: team.allreduce(part @ x), dtype=float)

    solver = partial(DistributedSolver, team=team)
    unknowns = replace(own, solver=solver, assemble_inner_product=inner_product)
    truth = build(replace(formulation, outputs={}), space, unknowns=unknowns)
    return replace(truth, outputs=_SummedOutputs(formulation.outputs, space, team))


class _SummedOutputs(Outputs):
    def __init__(self, forms: Mapping[str, Form], space: Space, team: Any) -> None:
        super().__init__(forms, space)
        self._team = team

    def __call__(self, values: Values, u: np.ndarray) -> dict[str, float]:
        parts = self._team.allgather(own := super().__call__(values, u))
        return {name: sum(part[name] for part in parts) for name in own}
