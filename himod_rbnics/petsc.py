"""The start and the end of PETSc, which importing dolfinx would otherwise make its own way."""

from mpi4py import MPI  # isort: skip  (it has to be imported before dolfinx)

import sys
from functools import cache
from typing import Any

import petsc4py


@cache
def start_petsc() -> None:
    """Start PETSc, unless it runs already. Under `mpiexec`, all ranks have to do so.

    Its own signal handlers would replace Python's, and abort on a broken pipe.
    """
    petsc4py.init(["himod", "-no_signal_handler"])
    # MPI.Finalize() deletes this attribute first, while MPI still works.
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=_end_petsc), True)


def _end_petsc(*_: Any) -> None:
    """End SLEPc and PETSc. At the exit they would call MPI after its end, which aborts."""
    for name in ("slepc4py.SLEPc", "petsc4py.PETSc"):
        if library := sys.modules.get(name):
            library._finalize()
