"""The start of MPI and PETSc, which importing dolfinx would otherwise make its own way."""

from mpi4py import MPI  # noqa: F401  # isort: skip  (it has to be imported before dolfinx)

import petsc4py


def start_petsc() -> None:
    """Start PETSc, unless it runs already. Under `mpiexec`, all ranks have to do so.

    Its own signal handlers would replace Python's, and abort on a broken pipe.
    """
    petsc4py.init(["himod", "-no_signal_handler"])
