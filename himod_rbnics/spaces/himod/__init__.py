"""Hierarchical model reduction: finite elements along the fiber, modes across it."""
