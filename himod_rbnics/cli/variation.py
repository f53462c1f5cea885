"""What `--stenosis` and `--vary` of `himod flow` mean for a vessel."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from himod_rbnics.cases.vessel.family import ELEMENTS, Family, Parameter, Stenosis, as_identifier
from himod_rbnics.cases.vessel.model import Vessel
from himod_rbnics.cases.vessel.tree.model import VesselTree
from himod_rbnics.cli.matching import some_of
from himod_rbnics.errors import ArgumentError

# Why a vessel may lack a quantity.
_MISSING = {
    "flow": "a waveform whose mean is not zero",
    "severity": "--stenosis",
    "resistance": "outlets with a resistance: give --resistance, --windkessel or --outlets",
    "proximal": "a Windkessel with a proximal resistance: give --windkessel or --outlets",
    "distal": "a Windkessel: give --windkessel or --outlets",
    "compliance": "--waveform and a Windkessel with a capacitance",
}


def read_family(arguments: argparse.Namespace, vessel: Vessel) -> tuple[Family, list[str]]:
    """The vessel with its stenosis and its parameters, and a line on where the stenosis lies."""
    stenosis, notes = None, []
    if arguments.stenosis:
        stenosis = Stenosis(*arguments.stenosis)
        notes.append(_locate(stenosis, vessel))
    choices, parameters = Family(vessel, stenosis).choices(), {}
    for wanted, spread in arguments.vary or ():
        for name in _find(wanted, choices):
            if name in parameters:
                raise ArgumentError(f"--vary has {name} twice.")
            parameters[name] = choices[name]._replace(limits=_limits(name, choices[name], spread))
    for (a, first), (b, second) in combinations(parameters.items(), 2):
        if first.targets & second.targets:
            raise ArgumentError(f"--vary has {a} and {b}, which set the same value. Leave one out.")
    return Family(vessel, stenosis, parameters), notes


def _locate(stenosis: Stenosis, vessel: Vessel) -> str:
    """Refuse a stenosis that cannot be, and describe any other."""
    tube, of_tube = vessel.geometry, ""
    if isinstance(vessel, VesselTree) and stenosis.tube is None:
        names = some_of(list(tube.tubes))
        raise ArgumentError(f"On a tree, --stenosis ends with the name of a tube: {names}.")
    if not isinstance(vessel, VesselTree) and stenosis.tube is not None:
        raise ArgumentError("On one path, --stenosis takes no name of a tube.")
    stenosis.narrow(vessel.geometry, stenosis.severity)
    if stenosis.tube is not None:
        tube, of_tube = tube.tubes[stenosis.tube], f" of {stenosis.tube!r}"
    center = ", ".join(f"{x:z.4g}" for x in np.ravel(tube.center_at(stenosis.at)).round(12))
    return (
        f"Stenosis: {100 * stenosis.severity:g}% of the diameter, {stenosis.length:g} long, at "
        f"s = {stenosis.at:g}{of_tube}, which is the point ({center})"
    )


def _find(wanted: str, choices: Mapping[str, Parameter]) -> list[str]:
    """The names of the parameters that a word stands for."""
    name = as_identifier(wanted)
    quantity, _, outlet = name.partition("_")
    own = [k for k, x in choices.items() if x.quantity == quantity and k != quantity]
    # Two outlets may differ only in characters that a parameter's name cannot have.
    if exact := [k for k in own if f"{quantity}_{choices[k].outlets[0]}" == wanted]:
        return exact
    if name in choices:
        return [name]
    if own and outlet == "each":
        return own
    if own:
        raise ArgumentError(
            f"--vary knows no {wanted!r:.80}. There are {quantity}_each, {some_of(own)}."
        )
    if quantity in _MISSING and quantity not in choices:
        raise ArgumentError(f"--vary {quantity} needs {_MISSING[quantity]}.")
    shared = ", ".join(k for k, x in choices.items() if k == x.quantity)
    endings = " An outlet's name or 'each' may follow, as in resistance_each."
    raise ArgumentError(
        f"--vary knows no {wanted!r:.80}. This vessel has: {shared}."
        + (endings if choices.keys() & ELEMENTS else "")
    )


def _limits(
    name: str, parameter: Parameter, spread: float | tuple[float, float]
) -> tuple[float, float]:
    """The range for a share of the given value, or for the range itself."""
    if isinstance(spread, float):
        if not parameter.given:
            raise ArgumentError(f"The given {name} is 0, so --vary needs a range, such as 0:0.5.")
        # Rounded, so that the ends as they are printed lie within the range.
        ends = (float(f"{parameter.given * (1 + x):.6g}") for x in (-spread, spread))
        lower, upper = sorted(ends)
    else:
        lower, upper = spread
    if name == "severity" and upper >= 1:
        raise ArgumentError(f"A severity of {upper:g} closes the tube. Its range must end below 1.")
    if name != "severity" and lower <= 0:
        raise ArgumentError(f"The range of {name} must be positive, and starts at {lower:g}.")
    return lower, upper
