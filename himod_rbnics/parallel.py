"""Sharing work among the ranks of `mpiexec`. A serial run never imports MPI here.

Every rank runs the same script and ends with the same model. Only `each` communicates.
"""

from __future__ import annotations

import atexit
import os
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

from himod_rbnics.errors import Error, HiModWarning

Item = TypeVar("Item")
Result = TypeVar("Result")

# How MPICH and Slurm, Open MPI, and PMIx tell a process its rank.
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
_ROUND, _MOST = 1.0, 64  # the seconds that a round may grow to, and its items for each rank
_team: ContextVar[Any] = ContextVar("team", default=None)
_exited: list[int] = []  # the ranks that are known to have exited


def rank() -> int:
    """The rank of this process; 0 in a serial run."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), 0)


@cache
def world() -> Any:
    """A communicator of all ranks, or None in a serial run. All ranks make the first call.

    From now on an uncaught exception ends every rank, which would otherwise wait for this one.
    A rank that exits joins one last exchange, which tells any that waits for it.
    """
    if not any(name in os.environ for name in _RANK_VARIABLES):
        return None
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1:
        return None
    report, process = sys.excepthook, os.getpid()

    def abort(*exception: Any) -> None:
        report(*exception)
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.3)  # or mpiexec drops the part of the report that it has not passed on yet
        MPI.COMM_WORLD.Abort(1)

    def leave(*_: Any) -> None:
        if os.getpid() == process and not MPI.Is_finalized():  # a forked child is no rank
            sys.stdout.flush()
            with suppress(_RankExited):
                _exchange(team, None)

    team = MPI.COMM_WORLD.Dup()  # so that our messages never meet the user's
    sys.excepthook = abort
    # This hook runs before those of `atexit`, in which PETSc and SLEPc wait for all ranks.
    getattr(threading, "_register_atexit", atexit.register)(leave)
    # MPI.Finalize() deletes this attribute first. mpi4py's own call comes too late for Python.
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=leave), True)
    return team


@contextmanager
def together() -> Iterator[None]:
    """A block that all ranks enter. In it, `share` divides work and only rank 0 warns."""
    token = _team.set(world())
    try:
        if _team.get() and rank():
            with warnings.catch_warnings(action="ignore", category=HiModWarning):
                yield
        else:
            yield
    except Exception as error:
        if _team.get() and not getattr(error, "is_shared", False):
            _exchange(_team.get(), (None, _portable(error)))  # this meets the others in `each`
        raise
    else:
        each(lambda: None)
    finally:
        _team.reset(token)


def team_size() -> int:
    """The number of ranks among which `share` divides its work here."""
    return team.size if (team := _team.get()) else 1


def own_part(items: Sequence[Item]) -> list[Item]:
    """The items that fall to this rank.

    They are dealt out back and forth, which evens out a list that starts with its longest jobs.
    """
    team = _team.get()
    return [item for k, item in enumerate(items) if not team or _owner(k, team.size) == team.rank]


def share(
    function: Callable[[Item], Result], items: Sequence[Item] | Any, rounds: bool = True
) -> Iterator[Result]:
    """`map(function, items)`, on every rank, with each item computed on one of them.

    Results are exchanged in `rounds`, which bounds their memory, or else all at the end. Short
    rounds are made longer, so that ranks seldom wait.
    """
    if not (team := _team.get()):
        yield from map(function, items)
        return

    def work(own: Sequence[Item]) -> tuple[list[Result], float]:
        begin = time.perf_counter()
        return [_whole(function(item)) for item in own], time.perf_counter() - begin

    start, count = 0, 1 if rounds else len(items)
    while len(batch := items[start : start + count * team.size]):
        results, seconds = zip(*each(partial(work, own_part(batch))), strict=True)
        yield from (results[_owner(k, team.size)][k // team.size] for k in range(len(batch)))
        start += len(batch)
        count = min(2 * count, _MOST) if max(seconds) < _ROUND else max(1, count // 2)


def each(function: Callable[[], Result]) -> list[Result]:
    """The result of a function on each rank. If it fails on one, all raise its error."""
    if not (team := _team.get()):
        return [function()]
    token = _team.set(None)  # the function runs on this rank alone
    try:
        outcome: tuple[Any, Exception | None] = function(), None
    except Exception as error:
        outcome = None, error
    finally:
        _team.reset(token)
    outcomes = _exchange(team, (outcome[0], outcome[1] and _portable(outcome[1])))
    for index, (_, failure) in enumerate(outcomes):
        if failure:
            raised: Any = outcome[1] if index == team.rank else failure  # with its traceback
            raised.is_shared = True
            raise raised
    return [result for result, _ in outcomes]


def require_agreement(what: str, value: Any) -> None:
    """Raise an error on all ranks unless they give equal values."""
    first, *others = each(lambda: value)
    for index, other in enumerate(others, start=1):
        if other != first:
            error: Any = Error(f"Ranks 0 and {index} differ in {what}: {first} and {other}.")
            error.is_shared = True
            raise error


def gather(step: str, part: Result) -> list[Result]:
    """The part of each rank, in a step that they all take within `together`.

    A rank that has raised meets the others here. So this also goes before any collective call of
    a library, in which they would wait for it.
    """
    outcomes = each(lambda: (step, part))
    if [outcome and outcome[0] for outcome in outcomes] != [step] * world().size:
        error: Any = Error(f"The ranks are out of step at {step}. They must solve one problem.")
        error.is_shared = True
        raise error
    return [part for _, part in outcomes]


def _owner(index: int, ranks: int) -> int:
    turn, place = divmod(index, ranks)
    return ranks - 1 - place if turn % 2 else place


def _exchange(team: Any, own: Any) -> list[Any]:
    """What each rank gives. A rank gives None when it exits, and that exchange is the last.

    The messages go from rank to rank. mpi4py's collectives of objects would copy a rank's own
    part, and rest on a cache that `MPI.Finalize` drops before this rank has taken its leave.
    """
    from mpi4py.util import pkl5  # which sends arrays without a copy, and of any size

    if not _exited:
        channel, ranks = pkl5.Intracomm(team), range(team.size)
        sending = [channel.isend(own, other) for other in ranks if other != team.rank]
        parts = [own if other == team.rank else channel.recv(source=other) for other in ranks]
        pkl5.Request.waitall(sending)
        _exited.extend(other for other, part in enumerate(parts) if part is None)
    if _exited:
        raise _RankExited(f"Rank {_exited[0]} has exited, and this call needs all ranks.")
    return parts


class _RankExited(Error):
    is_shared = True


def _whole(result: Any) -> Any:
    return list(result) if isinstance(result, Iterator) else result


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return Error(f"{type(error).__name__}: {error}")
