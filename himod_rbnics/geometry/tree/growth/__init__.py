"""From the paths in files to tubes that form a tree."""
