"""Fields for other programs and for people: dolfinx Functions, files, pictures and tables."""
