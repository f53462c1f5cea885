"""The reference domain of a tree: all its tubes along one fiber, and how they overlap.

The tubes follow one another in xi, with a tiny gap between two that are not joined end to end. So
one map covers them all, and whatever works on a pipe's cells works on a tree's. A point that lies
in several tubes has reference coordinates in each. Beside the usual index names, v counts such
visits of a point to a tube.
"""
