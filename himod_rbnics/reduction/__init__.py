"""Reduction of a parametrized system. It sees matrices and thetas, and no discretization."""
