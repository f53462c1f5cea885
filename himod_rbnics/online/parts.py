"""What a reduced model consists of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from himod_rbnics.algebra.derived import NOTHING_DERIVED, Derived
from himod_rbnics.algebra.programs import Values
from himod_rbnics.fields.field import Field
from himod_rbnics.migrations import Migrated
from himod_rbnics.online.bounds import Bound
from himod_rbnics.online.estimator import Comparison, Indicator
from himod_rbnics.online.flow.wall import WallMap
from himod_rbnics.online.lookahead import Lookahead
from himod_rbnics.online.output_errors import OutputErrors
from himod_rbnics.online.system import Output, ReducedSystem
from himod_rbnics.parameters import ParameterSpace


@dataclass(frozen=True, eq=False)
class Parts(Migrated):
    """The data of a reduced model, all of which a saved one has too.

    Attributes:
        description: The problem, its discretization and the reduction, in words.
        vectors: The liftings and then the basis, as rows of the truth's size.
        layout: Turns such a row into fields.
        record: What the offline stage measured, by name.
        fingerprint: Numbers that any change of the problem would change, by the name of its part.
        derived: The outputs that follow from those in `outputs`, and the units of all.
        output_errors: Their indicator, if the model is nonlinear or unsteady, and not certified.
        wall: Of a `VesselFlow`, what gives the wall shear stress.
    """

    description: str
    parameters: ParameterSpace
    system: ReducedSystem
    outputs: dict[str, Output]
    estimator: Lookahead | Indicator | Comparison | Bound
    vectors: np.ndarray
    layout: Callable[[np.ndarray, Values], dict[str, Field]] | None
    record: dict[str, np.ndarray]
    fingerprint: dict[str, np.ndarray]
    derived: Derived = NOTHING_DERIVED
    output_errors: OutputErrors | None = None
    wall: WallMap | None = None

    @property
    def output_names(self) -> list[str]:
        """Those of the plain outputs, and then of the derived ones."""
        return [*self.outputs, *self.derived.formulas]
