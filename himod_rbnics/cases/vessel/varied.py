"""The parametrized flow of a family of vessels, and its outputs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from himod_rbnics.cases.vessel.family import Family
from himod_rbnics.cases.vessel.model import Condition, Flow, Vessel
from himod_rbnics.cases.vessel.units import Units
from himod_rbnics.forms.formulation import Formulation
from himod_rbnics.problems.reading import Reader
from himod_rbnics.spaces.himod.discretization import HiMod


class VariedFlow(Flow):
    """Its space is that of a level for the hardest vessel of the family.

    Args:
        has_ffr: Whether the outlets set a level of pressure, so that an FFR means something.

    Attributes:
        kinds: The kind of unit of each output, by name; "" for a pure number.
    """

    def __init__(self, family: Family, level: int, units: Units, has_ffr: bool) -> None:
        self.parameters = {name: x.limits for name, x in family.parameters.items()}
        vessel = family.at(family.hardest)
        space = vessel.discretization(level)
        if family.stenosis and "severity" in family.parameters:
            geometry = family.stenosis.narrow(family.healthy.geometry, lambda mu: mu.severity)
            space = HiMod(
                geometry,
                space.vertices,
                space.degree,
                space.modes,
                axisymmetric=space.axisymmetric,
                extra_radial_modes=space.extra_radial_modes,
            )
        super().__init__(space, vessel)
        self.family, self.system = family, units
        self.viscosity = lambda mu: self._at(mu).viscosity
        self._derived = _derived_outputs(vessel, has_ffr)
        plain = {"pressure": "pressure", "flow": "flow rate"}
        self.kinds = {f"{name}_{end}": kind for name, kind in plain.items() for end in vessel.ends}
        self.kinds |= {name: kind for name, (kind, _) in self._derived.items()}

    def inflow(self, mu: Any) -> Any:
        return self._at(mu).inflow(self.t)

    def outlets(self, mu: Any) -> dict[str, Condition]:
        # With no conditions of its own, a tree has those that impose Murray's split.
        return dict(self._at(mu).outlets) or super().outlets(mu)

    def outputs(self, u: Any, p: Any, mu: Any) -> dict[str, Any]:
        return {name: function for name, (_, function) in self._derived.items()}

    def _at(self, mu: Any) -> Vessel:
        return self.family.unnarrowed({name: getattr(mu, name) for name in self.parameters})

    def _formulate(self, read: Reader) -> Formulation:
        formulation = super()._formulate(read)
        units = {k: unit for k, kind in self.kinds.items() if (unit := self.system.symbol(kind))}
        return replace(formulation, derived=replace(formulation.derived, units=units))


def _derived_outputs(vessel: Vessel, has_ffr: bool) -> dict[str, tuple[str, Callable[[Any], Any]]]:
    """The kind of unit and the function of each, by name."""

    def drop(end: str, out: Any) -> Any:
        return out.pressure_inlet - out[f"pressure_{end}"]

    def ffr(end: str, out: Any) -> Any:
        return out.mean(f"pressure_{end}") / out.mean("pressure_inlet")

    found: dict[str, tuple[str, Callable[[Any], Any]]] = {}
    of_outlets: dict[str, tuple[str, Callable[[str, Any], Any]]] = {"drop": ("pressure", drop)}
    if vessel.waveform:
        found = {
            "systolic_pressure": ("pressure", lambda out: out.max("pressure_inlet")),
            "diastolic_pressure": ("pressure", lambda out: out.min("pressure_inlet")),
            "mean_pressure_inlet": ("pressure", lambda out: out.mean("pressure_inlet")),
        }
        of_outlets = {
            "mean_pressure": ("pressure", lambda end, out: out.mean(f"pressure_{end}")),
            "mean_flow": ("flow rate", lambda end, out: out.mean(f"flow_{end}")),
            "mean_drop": ("pressure", lambda end, out: out.mean(drop(end, out))),
            "peak_drop": ("pressure", lambda end, out: out.max(drop(end, out))),
        }
    if has_ffr:
        of_outlets["ffr"] = "", ffr
    _, *outlets = vessel.ends
    for name, (kind, function) in of_outlets.items():
        found |= {f"{name}_{end}": (kind, partial(function, end)) for end in outlets}
    return found
