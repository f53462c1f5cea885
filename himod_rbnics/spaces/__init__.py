"""The two discretizations, HiMod and a full mesh. Neither imports the other."""

from himod_rbnics.petsc import start_petsc

start_petsc()
