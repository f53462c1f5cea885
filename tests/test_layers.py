"""Imports go one way, and the online stage needs numpy alone."""

import ast
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "himod_rbnics"

# Each imports only from earlier rows. Those that share a row do not import each other.
LAYERS = [
    "errors",
    "__init__ files kernels parallel",
    "progress",
    "tables fields iteration",
    "parameters",
    "online",
    "linalg",
    "modes",
    "forms",
    "geometry",
    "discretization",
    "himod fullorder",
    "problems",
    "reduction adaptivity",
    "output",
    "analysis",
    "rbnics cases",
    "cli",
    "__main__",
]
RANK = {name: rank for rank, row in enumerate(LAYERS) for name in row.split()}

# The convenience methods, as (layer, method, the later layer that it imports when it is called).
UPWARD = {
    ("fields", "plot", "output"),
    ("fields", "export", "output"),
    ("fields", "to_dolfinx", "output"),
    ("problems", "offline", "reduction"),
}


def imports(node, function=None):
    """The dotted names that a syntax tree imports, each with the function that does so."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, function) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "Imports are absolute."
        yield from ((f"{node.module}.{alias.name}", function) for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child, node.name if isinstance(node, ast.FunctionDef) else function)


@pytest.fixture(scope="module")
def edges():
    """Each import, as the importing layer, the parts of the name, and the function."""
    return [
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), name.split("."), function)
        for path in PACKAGE.rglob("*.py")
        for name, function in imports(ast.parse(path.read_text()))
    ]


def test_every_module_belongs_to_a_layer(edges):
    assert {layer for layer, _, _ in edges} <= set(RANK)


def test_only_the_convenience_methods_import_from_later_layers(edges):
    upward = {
        (layer, function, target)
        for layer, (package, *rest), function in edges
        for target in rest[:1]
        if package == PACKAGE.name and target != layer and RANK.get(target, 0) >= RANK[layer]
    }
    assert upward == UPWARD


@pytest.mark.parametrize(
    "layer", ["errors", "files", "fields", "iteration", "parameters", "online"]
)
def test_the_online_stage_imports_numpy_alone(edges, layer):
    packages = {name[0] for source, name, _ in edges if source == layer}
    assert packages - sys.stdlib_module_names <= {"numpy", PACKAGE.name}


def test_the_reduction_knows_no_discretization(edges):
    used = {name[1] for layer, name, _ in edges if layer == "reduction" and name[0] == PACKAGE.name}
    assert not used & {"himod", "fullorder", "modes"}
