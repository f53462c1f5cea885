"""The attributes that a problem's methods have read, and whether they are still the same.

Other attributes may change freely, so that a result or a label can be kept on a problem.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from operator import is_
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import ufl

from himod_rbnics.forms.foreign import arrays_in

#: Tells whether one thing is as it was.
Check = Callable[[], bool]

_DEPTH = 6  # of the containers and objects within an attribute
# The objects of these packages hold caches, and nothing that a user would change.
_OPAQUE = ("himod_rbnics", "ufl", "basix", "dolfinx", "logging", "matplotlib")
_reading: ContextVar[Inputs | None] = ContextVar("reading", default=None)


class Observed:
    """A base of classes whose instances tell their `Inputs` which attributes are read."""

    def __getattribute__(self, name: str) -> Any:
        if inputs := _reading.get():
            inputs.note(self, name)
        return object.__getattribute__(self, name)


class Inputs:
    """Watches one object.

    Args:
        owner: The object.
        always: The attributes that count as read from the start.
        never: Those that are no inputs, such as a current parameter.
    """

    def __init__(self, owner: Observed, always: Collection[str], never: Collection[str]) -> None:
        self._owner, self._own, self._never = owner, vars(owner), set(never)
        kind, *bases, _ = type(owner).__mro__
        self._classes = [vars(kind), *(vars(base) for base in bases if not _is_opaque(base))]
        self._names = set(always)
        self._seen: dict[str, dict[int, Any]] = defaultdict(dict)
        self._is_reading = False
        self._checks = self._watch()

    def have_changed(self) -> bool:
        """Whether one has been assigned, or changed in place, since the last reading."""
        for is_unchanged in self._checks:
            if not is_unchanged():
                return not self._is_reading
        return False

    @contextmanager
    def reading(self) -> Iterator[None]:
        """A block in which the owner's methods run. What they change themselves is no change."""
        token, self._is_reading = _reading.set(self), True
        try:
            yield
        finally:
            _reading.reset(token)
            self._is_reading = False
            # What takes value after value is the methods' scratch space.
            self._never |= {name for name, values in self._seen.items() if len(values) > 2}
            self._names |= self._seen.keys()
            self._seen.clear()
            self._checks = self._watch()

    def note(self, owner: Observed, name: str) -> None:
        """Record that an attribute of an object is being read."""
        if owner is self._owner:
            value = self._own.get(name)
            self._seen[name][id(value)] = value

    def _watch(self) -> list[Check]:
        names = self._names - self._never
        checks = [_same_entries(self._own, names)]
        # A class is also read unobserved, through super() or by its name.
        for entries in self._classes:
            defined = {name for name in entries if not name.startswith("__")}
            checks.append(_same_entries(entries, (names - self._own.keys()) | defined))
        values = [entries.get(name) for entries in (self._own, *self._classes) for name in names]
        visited = {id(self._owner): self._owner}
        return checks + [check for value in values for check in _within(value, visited, _DEPTH)]


def _within(value: Any, visited: dict[int, Any], depth: int) -> Iterator[Check]:
    """The checks of all that can change inside a value."""
    if not depth or id(value) in visited or isinstance(value, type | ModuleType | FunctionType):
        return
    visited[id(value)] = value
    parts: Collection[Any] = ()
    if isinstance(value, np.ndarray):
        content = value.tobytes()
        yield lambda: value.tobytes() == content
    elif isinstance(value, ufl.core.expr.Expr | ufl.Form):
        parts = arrays_in(value)
    elif isinstance(value, tuple):
        parts = value
    elif isinstance(value, list | set):
        parts = list(value)
        yield _same_items(value)
    elif isinstance(value, dict):
        parts = list(value.values())
        yield _same_pairs(value)
    elif hasattr(value, "__dict__") and not _is_opaque(type(value)):
        parts = [vars(value)]
    for part in parts:
        yield from _within(part, visited, depth - 1)


def _same_entries(entries: Mapping[str, Any], names: Collection[str]) -> Check:
    present = [(name, entries[name]) for name in names if name in entries]
    absent = [name for name in names if name not in entries]

    def check() -> bool:  # every solve runs this, and plain loops are the fastest
        try:
            for name, value in present:
                if entries[name] is not value:
                    return False
        except KeyError:
            return False
        for name in absent:  # noqa: SIM110
            if name in entries:
                return False
        return True

    return check


def _same_pairs(entries: dict[Any, Any]) -> Check:
    keys, values = list(entries), list(entries.values())
    return lambda: list(entries) == keys and all(map(is_, entries.values(), values))


def _same_items(items: Collection[Any]) -> Check:
    before = tuple(items)
    return lambda: len(items) == len(before) and all(map(is_, items, before))


def _is_opaque(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in _OPAQUE
