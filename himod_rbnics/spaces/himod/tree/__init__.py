"""HiMod on a tree: its cells, and the assembly in its junctions, point by point."""
