"""What earlier releases stored, in today's terms.

A saved model names classes and their fields, and a pickle names their modules too. The classes
themselves know only the present.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

FORMAT_VERSION = 2

Fields = dict[str, Any]

#: The classes that pickles name in a module that is gone, with the modules that hold them now.
MOVED = {
    "fields.disc": {"Disc": "reference.disc"},
    "fields.expressions": {"Expr": "algebra.expressions", "Symbol": "algebra.expressions"},
    "fields.inversion": {"Stations": "reference.shapes"},
    "fields.maps": {"Map": "reference.maps", "Shape": "reference.shapes"},
    "fields.programs": {"Program": "algebra.programs"},
    "fields.sections": {"Box": "reference.sections"},
    "fields.solution": {"Solution": "solutions.solution"},
    "fields.splines": {"Spline": "algebra.splines"},
    "fields.turns": {"Turn": "fields.rotations"},
    "fullorder": {},
    "fullorder.discretization": {"FullOrder": "spaces.fullorder.discretization"},
    "himod": {},
    "himod.discretization": {"HiMod": "spaces.himod.discretization"},
    "iteration": {},
    "iteration.stepping": {"Scheme": "stepping.schemes"},
    "modes": {},
    "modes.educated": {"Educated": "spaces.himod.modes.educated"},
    "modes.polynomial": {"Polynomial": "spaces.himod.modes.polynomial"},
}
#: The present names of classes that had another.
RENAMED = {"Turn": "Rotation"}


# What `forms.rules.signature` would have given in version 1.
_RULES_1 = [1, 1e-13, 1e-7, 3, 2**23, 320, 512, 128, 128, 24, 2**18, 2**22, 512, 144]
_RULES_1 += [20, 60, 10, 10, 480]
_MAX_DEGREE_1 = 20


def _to_version_2(name: str, fields: Fields) -> Fields:
    match name:
        case "ReducedSystem" | "DynamicSystem" if "levels" in fields:
            fields["dimensions"] = fields.pop("levels")
            fields["is_multiplier"] = fields.pop("is_pressure")
        case "Residual" if "is_pressure" in fields:
            fields["is_multiplier"] = fields.pop("is_pressure")
        case "ModalLayout" if "norms" not in fields:
            fields["rotations"] = fields.pop("turns", ())
            fields["norms"] = {n: "L2" if n == "pressure" else "H1" for n in fields["variables"]}
        case "Solution" if "pressure" in fields["_fields"]:
            pressure = replace(fields["_fields"]["pressure"], natural_norm="L2")
            fields["_fields"] = fields["_fields"] | {"pressure": pressure}
        case "Fiber" if "cell_nodes" not in fields:
            fields |= _number_from_left_to_right(fields["vertices"], fields["nodes"])
        case "Parts" | "Checkpoint" if "quadrature" not in fields["fingerprint"]:
            rules = {"quadrature": np.outer([1, 0], _RULES_1)}
            fields["fingerprint"] = fields["fingerprint"] | rules
    return fields


def _number_from_left_to_right(vertices: np.ndarray, nodes: np.ndarray) -> Fields:
    """The cell-to-node table and the shape functions that a fiber of version 1 implied."""
    degree, local = len(nodes) - 1, np.arange(len(nodes))
    if degree > _MAX_DEGREE_1:
        raise ValueError(f"it declares a degree above {_MAX_DEGREE_1}")
    legendre = np.polynomial.legendre.legvander(2 * nodes - 1, degree) * np.sqrt(2 * local + 1)
    return {
        "cell_nodes": degree * np.arange(len(vertices) - 1)[:, None] + local,
        "shapes": np.linalg.inv(legendre),
    }


#: For each version, what makes the fields of a class fit it. A pickle states no version, so a
#: step leaves alone what fits already.
_STEPS: dict[int, Callable[[str, Fields], Fields]] = {2: _to_version_2}


def migrate(name: str, fields: Fields, version: int = 1) -> Fields:
    """The fields of an object of the class `name`, stored in that format version or a later one."""
    for target in range(version + 1, FORMAT_VERSION + 1):
        fields = _STEPS[target](name, dict(fields))
    return fields


class Migrated:
    """A base of the classes whose fields have changed, by which their pickles are migrated."""

    def __setstate__(self, state: Fields) -> None:
        vars(self).update(migrate(type(self).__name__, state))


class _MovedModules(MetaPathFinder, Loader):
    """Imports the modules in `MOVED`, which is how pickle looks their classes up."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package == __package__ and module in MOVED:
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, home in MOVED[module.__name__.partition(".")[2]].items():
            present = import_module(f"{__package__}.{home}")
            setattr(module, name, getattr(present, RENAMED.get(name, name)))


def find_moved_modules() -> None:
    """Let this process import the modules that old pickles name."""
    sys.meta_path.append(_MovedModules())
