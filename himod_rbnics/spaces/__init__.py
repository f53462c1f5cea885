"""The two discretizations, HiMod and a full mesh. Neither imports the other."""

from himod_rbnics.parallel import world
from himod_rbnics.petsc import start_petsc

start_petsc()
world()  # under mpiexec, a rank that fails or exits now ends those that wait for it
