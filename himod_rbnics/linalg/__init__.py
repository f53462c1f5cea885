"""Linear algebra of the size of the truth."""
