"""Readers of the files that hold centerlines and walls."""
