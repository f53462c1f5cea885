"""Checks of a loaded object that one trial solve would miss, or would take too long to make."""

from __future__ import annotations

import math
from typing import Any

from himod_rbnics.algebra.derived import outputs_in
from himod_rbnics.fields.modal import Modes
from himod_rbnics.online.bounds import Bound, OutputBound, SafeResidual
from himod_rbnics.online.estimator import Comparison
from himod_rbnics.online.flow.system import FlowSystem
from himod_rbnics.online.lookahead import Lookahead
from himod_rbnics.online.output_errors import OutputErrors
from himod_rbnics.online.parts import Parts
from himod_rbnics.online.stability import Anchors, Brezzi
from himod_rbnics.online.system import Output, ReducedSystem
from himod_rbnics.reference.fiber import Fiber

MAX_INTEGER = 2000  # outside arrays, integers are dimensions and degrees


def check_consistency(value: Any) -> None:
    """Raise a ValueError if the sizes in an object do not fit together."""
    if isinstance(value, Modes) and math.prod(d + 1 for d in value.degrees) > 8 * len(value.series):
        raise ValueError(f"modes of the degrees {value.degrees} have too few coefficients")
    if not _fits(value):
        raise ValueError(f"the arrays of its {type(value).__name__} do not fit together")


def _fits(value: Any) -> bool:
    match value:
        case Fiber():
            table = value.cell_nodes
            return table.dtype.kind == "i" and 0 <= table.min() <= table.max() < table.size
        case Anchors():
            return value.thetas.ndim == 2 and value.values.shape == value.thetas.shape[:1]
        case Brezzi():
            return value.gamma.shape == value.alpha.thetas.shape[1:]
        case FlowSystem():
            is_square = not value.lifting and value.dimensions.dtype.kind == "i"
            return is_square and value.kinds.shape == value.is_multiplier.shape
        case ReducedSystem():
            return (
                value.dimensions.dtype.kind == "i"
                and value.dimensions.ndim == value.is_multiplier.ndim == 1
            )
        case Lookahead():
            return value.metric.terms.shape[1:] == (_width(value.system),) * 2
        case OutputErrors():
            return (
                all(_acts_on(output, value.system) for output in value.outputs.values())
                and value.fits.keys() == {*value.outputs, *value.derived.formulas}
                and all(fit.shape == (3,) and (fit >= 0).all() for fit in value.fits.values())
            )
        case SafeResidual():
            return value.floor.shape == (len(value.residual.terms), 2)
        case OutputBound():
            return value.curvature.shape == (len(value.output.quadratic.thetas),)
        case Bound():
            larger = value.larger
            return value.lifting_norms.shape == (len(larger.system.lifting),) and all(
                _acts_on(bound.output, larger.system)
                and bound.pairing.shape == (len(larger.floor), _width(bound.dual.system))
                for bound in value.outputs.values()
            )
        case Parts():
            numbers = [
                x for n, x in value.record.items() if n.startswith(("sizes", "interpolation"))
            ]
            return (
                value.vectors.shape[:-1] == (_width(value.system),)
                and all(_acts_on(output, value.system) for output in value.outputs.values())
                and value.outputs.keys() >= set(outputs_in(value.derived.trees))
                and value.outputs.keys().isdisjoint(value.derived.formulas)
                and _extends(value.estimator, value.system)
                and _extends(value.output_errors, value.system)
                and (
                    not value.output_errors
                    or value.output_errors.fits.keys() == {*value.output_names}
                )
                and all(x.shape == () and math.isfinite(x) for x in numbers)
                and all(x.shape[:-1] == (2,) for x in value.fingerprint.values())
            )
    return True


def _width(system: ReducedSystem) -> int:
    return system.operator.terms.shape[-1]


def _extends(estimator: Any, system: ReducedSystem) -> bool:
    """Whether the sizes of an estimate's system start with those of the model."""
    if not isinstance(estimator, Lookahead | Comparison | OutputErrors):
        return True
    larger = estimator.system
    sizes = larger.dimensions[: system.size + 1]
    return larger.lifting == system.lifting and sizes.tolist() == system.dimensions.tolist()


def _acts_on(output: Output, system: ReducedSystem) -> bool:
    stacks = output.constant, output.linear, output.quadratic
    return all(s.terms.shape[1:] == (_width(system),) * arity for arity, s in enumerate(stacks))
