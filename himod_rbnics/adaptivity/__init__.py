"""The error of a HiMod discretization, and the choice of cells and modes that follows from it."""
