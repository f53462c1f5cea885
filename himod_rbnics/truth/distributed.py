"""A truth whose integrals are shared among the ranks. It is solved as any other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from himod_rbnics.algebra.programs import Values
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.forms.terms import Form
from himod_rbnics.linalg.distributed import DistributedSolver
from himod_rbnics.linalg.summed import summed, total
from himod_rbnics.parallel import require_agreement, world
from himod_rbnics.spaces.himod.space import ModalSpace
from himod_rbnics.spaces.himod.stretch import Stretch
from himod_rbnics.spaces.space import Space
from himod_rbnics.stepping.schemes import Schedule
from himod_rbnics.truth.building import build, find_unknowns
from himod_rbnics.truth.inflow import InletProfile
from himod_rbnics.truth.outputs import Outputs
from himod_rbnics.truth.truth import Truth
from himod_rbnics.truth.walls import WallBalance


def build_distributed(
    formulation: Formulation, whole: ModalSpace, schedule: Schedule | None
) -> Truth:
    """A truth of which each rank assembles one stretch. All ranks build it, and solve it, together.

    The inlet's profile is too small to share. Nor is the wall shear stress, since one rank alone
    may ask for it, after the solve.
    """
    require_agreement("their outputs", sorted(formulation.outputs))
    part = whole.on_stretch(Stretch(world().rank, world().size, total))
    space = part.followed_by(summed)
    unknowns = replace(
        find_unknowns(formulation, space), solver=DistributedSolver, is_distributed=True
    )
    truth = build(replace(formulation, outputs={}), space, schedule, unknowns=unknowns)
    return replace(
        truth,
        formulation=formulation,
        outputs=_SummedOutputs(formulation.outputs, part),
        inlet=truth.inlet and InletProfile(formulation, whole),
        wall=truth.wall and WallBalance(formulation, whole),
    )


class _SummedOutputs(Outputs):
    """One sum serves all outputs. The ranks take them in one order, whatever that of their dict."""

    def __init__(self, forms: Mapping[str, Form], part: Space) -> None:
        super().__init__({name: forms[name] for name in sorted(forms)}, part)
        self._names = list(forms)

    def __call__(self, values: Values, u: np.ndarray) -> dict[str, float]:
        own = super().__call__(values, u)
        sums = dict(zip(own, total(np.array(list(own.values()))).tolist(), strict=True))
        return {name: sums[name] for name in self._names}
