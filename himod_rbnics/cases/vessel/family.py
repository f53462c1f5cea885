"""The numbers of a vessel that can vary, and the vessel at any values of them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from himod_rbnics.cases.vessel.model import Condition, Vessel

#: The elements of an outlet's condition that each quantity scales. The resistances are in series.
ELEMENTS = {
    "resistance": ("resistance", "proximal", "distal"),
    "proximal": ("proximal",),
    "distal": ("distal",),
    "compliance": ("capacitance",),
}
_KINDS = {
    "flow": "flow rate",
    "viscosity": "viscosity",
    "severity": "",
    "compliance": "capacitance",
}


class Stenosis(NamedTuple):
    """The arguments of `narrowed`. On a single path, the tube has no name."""

    severity: float
    at: float
    length: float
    tube: str | None = None

    def narrow(self, geometry: Any, severity: Any) -> Any:
        """A pipe or a tree with this stenosis, at a severity that may be a function of `mu`."""
        where = () if self.tube is None else (self.tube,)
        return geometry.narrowed(*where, severity, at=self.at, length=self.length)


class Parameter(NamedTuple):
    """One number of a vessel.

    Attributes:
        quantity: "flow", "viscosity", "severity", or a key of `ELEMENTS`.
        given: Its value in the vessel as it was given. Of several outlets, it is their total.
        outlets: Those whose elements it scales, all by the same factor.
        limits: Its range.
    """

    quantity: str
    given: float
    outlets: tuple[str, ...] = ()
    limits: tuple[float, float] = (0.0, 0.0)

    @property
    def kind(self) -> str:
        """Its kind of unit, or ""."""
        return _KINDS.get(self.quantity, "resistance")

    @property
    def targets(self) -> set[tuple[str, str]]:
        """What it changes, as pairs of an outlet and an element."""
        pairs = {(outlet, x) for outlet in self.outlets for x in ELEMENTS[self.quantity]}
        return pairs or {("", self.quantity)}


@dataclass(frozen=True)
class Family:
    """A vessel, perhaps with a stenosis, and the parameters that vary in it.

    Attributes:
        healthy: The vessel as it was given, without the stenosis.
        parameters: By name. Those of the flow, the viscosity and the severity are named so.
    """

    healthy: Vessel
    stenosis: Stenosis | None = None
    parameters: Mapping[str, Parameter] = field(default_factory=dict)

    @property
    def middle(self) -> dict[str, float]:
        """The middle of each range."""
        return {name: sum(x.limits) / 2 for name, x in self.parameters.items()}

    @property
    def hardest(self) -> dict[str, float]:
        """The middle, but with the largest flow and severity, and the least viscosity."""
        sides = {"flow": 1, "severity": 1, "viscosity": 0}
        return self.middle | {
            k: x.limits[sides[k]] for k, x in self.parameters.items() if k in sides
        }

    def at(self, values: Mapping[str, float]) -> Vessel:
        """The vessel at values of some parameters. The others are as given."""
        vessel = self.unnarrowed(values)
        if not self.stenosis:
            return vessel
        severity = values.get("severity", self.stenosis.severity)
        return replace(vessel, geometry=self.stenosis.narrow(vessel.geometry, severity))

    def unnarrowed(self, values: Mapping[str, Any]) -> Vessel:
        """The same without its stenosis, at values that may be UFL."""
        vessel = self.healthy
        factors = {
            target: value / self.parameters[name].given
            for name, value in values.items()
            for target in self.parameters[name].targets
            if name != "severity"
        }

        def scaled(outlet: str, condition: Condition) -> Condition:
            own = {
                k: x * factors[outlet, k]
                for k, x in vars(condition).items()
                if (outlet, k) in factors
            }
            return replace(condition, **own)

        return replace(
            vessel,
            rate=vessel.rate * factors.get(("", "flow"), 1),
            viscosity=values.get("viscosity", vessel.viscosity),
            outlets={name: scaled(name, x) for name, x in vessel.outlets.items()},
        )

    def choices(self) -> dict[str, Parameter]:
        """All that could vary, by name. An element that is zero cannot."""
        vessel = self.healthy
        found = {"viscosity": Parameter("viscosity", vessel.viscosity)}
        if vessel.mean_rate:
            found = {"flow": Parameter("flow", vessel.mean_rate)} | found
        if self.stenosis:
            found["severity"] = Parameter("severity", self.stenosis.severity)
        for quantity, elements in ELEMENTS.items():
            sums = {k: sum(getattr(x, e, 0) for e in elements) for k, x in vessel.outlets.items()}
            own = {outlet: value for outlet, value in sums.items() if value}
            if not own or (quantity == "compliance" and not vessel.waveform):
                continue
            power = 1 if quantity == "compliance" else -1  # the outlets lie side by side
            total = sum(value**power for value in own.values()) ** power
            found[quantity] = Parameter(quantity, total, tuple(own))
            for outlet, value in own.items():
                name = as_identifier(f"{quantity}_{outlet}")
                while name in found:
                    name += "_"
                found[name] = Parameter(quantity, value, (outlet,))
        return found


def as_identifier(name: str) -> str:
    """A name with an underscore for each character that a parameter's name cannot have."""
    return re.sub(r"[^A-Za-z0-9]", lambda x: x[0] if f"a{x[0]}".isidentifier() else "_", name)
