"""The reference domain, fiber x section: its quadrature, its boundaries and its map. numpy alone.

Arrays in this package and above it use one set of index names:

==== ===========================================
c    cell of the fiber, or piece of a cell
q    quadrature point along the fiber
y    point of the section
i, j shape function along the fiber
k, l mode of the section
n    scattered point, or point of a batch of parameters
==== ===========================================
"""
