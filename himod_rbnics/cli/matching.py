"""Which row of the files of outlets belongs to which outlet of a tree."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from himod_rbnics.errors import ArgumentError, warn
from himod_rbnics.tables.names import as_saved_by_windows, listed
from himod_rbnics.tables.outlets import OutletRecord


def match_outlets(
    outlets: Sequence[str], root: str, records: Sequence[OutletRecord], files: str
) -> tuple[dict[str, OutletRecord], str]:
    """The record of each outlet, and a sentence on how they were matched.

    Nothing can confirm an order, so a match without names gets a warning.

    Args:
        outlets: The names of a tree's outlets, in their order.
        root: The name of the tube that has the inlet.
        records: The rows of the files.
        files: What messages call those.

    Raises:
        ArgumentError: An outlet is left without a row. With none, it would drain the others.
    """
    if not any(record.has_name for record in records):
        return _in_order(outlets, records, files)
    found = _by_name(outlets, root, records)
    are_numbers = all(x.isdecimal() for x in outlets) or all(x.name.isdecimal() for x in records)
    if are_numbers and not found:
        return _in_order(outlets, records, files)
    used = {record.name for record in found.values()}
    unused = [record.name for record in records if record.name not in used]
    if missing := [name for name in outlets if name not in found]:
        rest = f" No outlet is called {some_of(unused)}." if unused else ""
        raise ArgumentError(
            f"{files} has no row for the outlet(s) {some_of(missing)}.{rest} Each outlet needs "
            "one, under the name of its tube. Give a further --outlets, or rename the rows with "
            "--outlet-names."
        )
    if unused:
        warn(
            f"The tree has no outlet for {some_of(unused)} of {files}, so the other outlets take "
            "that flow."
        )
    pairs = [f"{k!r} takes {found[k].name!r}" for k in outlets if found[k].name != k]
    note = f"The outlets are matched by name with {files}{': ' if pairs else ''}{', '.join(pairs)}."
    return {name: found[name] for name in outlets}, note


def some_of(names: Sequence[str]) -> str:
    """The first names of a list, and how many follow."""
    return listed(names) + (f" and {len(names) - 20} more" if len(names) > 20 else "")


def _by_name(
    outlets: Sequence[str], root: str, records: Sequence[OutletRecord]
) -> dict[str, OutletRecord]:
    # Pairs of spellings, of an outlet's name and of a row's, from the strictest on. SimVascular
    # calls the end of a vessel cap_NAME, and cap_NAME_2 if the vessel has the inlet too.
    spellings: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
        (str, str),
        (as_saved_by_windows, str),
        (_plain, _plain),
        (lambda name: f"cap_{_plain(name)}_2" if name == root else "", str.casefold),
    ]
    found: dict[str, OutletRecord] = {}
    free = {record.name: record for record in records}
    for of_outlet, of_row in spellings:
        waiting = [name for name in outlets if name not in found]
        wanted = [of_outlet(name) for name in waiting]
        for name, spelling in zip(waiting, wanted, strict=True):
            rows = [row for row in free if of_row(row) == spelling]
            if len(rows) == 1 == wanted.count(spelling):
                found[name] = free.pop(rows[0])
    return found


def _plain(name: str) -> str:
    name = name.casefold()
    # The number in cap_3 is that of a face, and says nothing of the path 3.
    return name if name.removeprefix("cap_").isdecimal() else name.removeprefix("cap_")


def _in_order(
    outlets: Sequence[str], records: Sequence[OutletRecord], files: str
) -> tuple[dict[str, OutletRecord], str]:
    if len(records) != len(outlets):
        raise ArgumentError(
            f"{files} has {len(records)} outlet(s), and the tree has {len(outlets)}: "
            f"{some_of(outlets)}. Give one row for each, in this order or under these names."
        )
    found = dict(zip(outlets, records, strict=True))
    if len(outlets) > 1:
        warn(
            f"The rows of {files} do not name the tree's outlets, so they go to "
            f"{some_of(outlets)} in this order, which may be wrong. Compare it with flow.png, and "
            "give --outlet-names a file that lists the outlets in the order of the rows."
        )
    pairs = [
        f"{name!r} takes {repr(record.name) if record.has_name else f'entry {number}'}"
        for number, (name, record) in enumerate(found.items(), 1)
    ]
    return found, f"The outlets are matched in order with {files}: {', '.join(pairs)}."
