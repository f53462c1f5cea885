"""Plain dolfinx on a curved mesh. It shares no assembly or pull-back with HiMod, to check it."""

from mpi4py import MPI  # noqa: F401  (it has to be imported before dolfinx)
