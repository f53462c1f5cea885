"""Which row of the files of outlets belongs to which outlet of a tree."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from himod_rbnics.errors import ArgumentError, warn
from himod_rbnics.tables.names import as_saved_by_windows, listed
from himod_rbnics.tables.outlets import OutletRecord


def _plain(name: str) -> str:
    return name.casefold().removeprefix("cap_")


# Pairs of spellings, of an outlet's name and of a row's, from the strictest on. SimVascular calls
# the end of a vessel cap_NAME, and cap_NAME_2 if the vessel has the inlet too.
_SPELLINGS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (as_saved_by_windows, str),
    (_plain, _plain),
    (lambda name: f"cap_{_plain(name)}_2", str.casefold),
)


def match_outlets(
    outlets: Sequence[str], records: Sequence[OutletRecord], files: str
) -> tuple[dict[str, OutletRecord], str]:
    """The record of each outlet, and whether they were matched "by name" or "in order".

    Args:
        outlets: The names of a tree's outlets, in their order.
        records: The rows of the files.
        files: What messages call those.

    Raises:
        ArgumentError: An outlet is left without a row. With none, it would drain the others.
    """
    names = [record.name for record in records]
    if names == [str(number) for number in range(len(names))]:  # the files have no names
        if set(names) == set(outlets):
            return {name: records[int(name)] for name in outlets}, "in order"
        return _in_order(outlets, records, files), "in order"
    found = _by_name(outlets, records)
    if not found and all(name.isdecimal() for name in outlets):
        found = _in_order(outlets, records, files)
        warn(
            f"The tree's outlets have only numbers, so the named rows of {files} are taken in "
            "their order. Check the matching against the picture."
        )
        return found, "in order"
    used = {record.name for record in found.values()}
    unused = [name for name in names if name not in used]
    if missing := [name for name in outlets if name not in found]:
        rest = f" No outlet is called {_some(unused)}." if unused else ""
        raise ArgumentError(
            f"{files} has no row for the outlet(s) {_some(missing)}.{rest} Each outlet needs one, "
            "under the name of its tube. --outlets may be given several times."
        )
    if unused:
        warn(f"The tree has no outlet for {_some(unused)} of {files}, and leaves that flow out.")
    return {name: found[name] for name in outlets}, "by name"


def _by_name(outlets: Sequence[str], records: Sequence[OutletRecord]) -> dict[str, OutletRecord]:
    found: dict[str, OutletRecord] = {}
    free = {record.name: record for record in records}
    for of_outlet, of_row in _SPELLINGS:
        waiting = [name for name in outlets if name not in found]
        wanted = [of_outlet(name) for name in waiting]
        for name, spelling in zip(waiting, wanted, strict=True):
            rows = [row for row in free if of_row(row) == spelling]
            if len(rows) == 1 == wanted.count(spelling):
                found[name] = free.pop(rows[0])
    return found


def _in_order(
    outlets: Sequence[str], records: Sequence[OutletRecord], files: str
) -> dict[str, OutletRecord]:
    if len(records) != len(outlets):
        raise ArgumentError(
            f"{files} has {len(records)} outlet(s), and the tree has {len(outlets)}: "
            f"{_some(outlets)}. Give one row for each, in this order or under these names."
        )
    return dict(zip(outlets, records, strict=True))


def _some(names: Sequence[str]) -> str:
    return listed(names) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
