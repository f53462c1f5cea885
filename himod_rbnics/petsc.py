"""The start and the end of PETSc, which importing dolfinx would otherwise make its own way."""

from mpi4py import MPI  # isort: skip  (it has to be imported before dolfinx)

import sys
from functools import cache
from typing import Any

import petsc4py

from himod_rbnics.native.pointers import set_flag


@cache
def start_petsc() -> None:
    """Start PETSc, unless it runs already. Under `mpiexec`, all ranks have to do so.

    Its own signal handlers would replace Python's, and abort on a broken pipe.
    """
    petsc4py.init(["himod", "-no_signal_handler"])
    # MPI.Finalize() deletes this attribute.
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=_abandon_petsc), True)


def _abandon_petsc(*_: Any) -> None:
    """Mark PETSc as ended. At the exit it and SLEPc would call MPI after its end, which aborts.

    PetscFinalize cannot run here: it walks the list of attributes that MPICH is freeing, and hangs.
    """
    set_flag(str(sys.modules["petsc4py.PETSc"].__file__), "PetscFinalizeCalled")
