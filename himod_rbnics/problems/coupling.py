"""The results of one problem, as data of another."""

from __future__ import annotations

from typing import Any

from himod_rbnics.errors import FormError
from himod_rbnics.fields.history import History
from himod_rbnics.forms.foreign import along_fiber
from himod_rbnics.forms.sampled import sampled
from himod_rbnics.reference.maps import Map
from himod_rbnics.solutions.solution import Solution, main_field
from himod_rbnics.solutions.transient import Transient, history_of


def as_coefficient(function: Any, mapping: Map) -> Any:
    """A solution, a run or a dolfinx object, as UFL on the domain of a map."""
    if isinstance(function, Solution):
        return sampled(History([main_field(function)]), mapping)
    if isinstance(function, Transient):
        return sampled(history_of(function), mapping)
    return along_fiber(function, mapping)


def as_start(value: Any, mapping: Map) -> Any:
    """An initial value, with a solution turned into UFL."""
    if isinstance(value, Transient):
        raise FormError("initial_value() must give one step of a run, such as run[-1].")
    return as_coefficient(value, mapping) if isinstance(value, Solution) else value
