"""Simplification, differentiation and substitution preserve the values of random trees."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from himod_rbnics.algebra.calculus import differentiate, substitute
from himod_rbnics.algebra.expressions import (
    COORDINATES,
    ONE,
    PARAMETER,
    SPACE,
    XI,
    ZERO,
    apply,
    constant,
    parameter,
)
from himod_rbnics.algebra.programs import Program
from himod_rbnics.algebra.separation import separate
from himod_rbnics.forms.terms import decompose

A, B, ETA = parameter("a"), parameter("b"), COORDINATES[1]
ARC = (A**2 + XI**2) ** 0.5
VALUES = dict(zip((A, B, XI, ETA), np.random.default_rng(0).uniform(-1, 1, (4, 16)), strict=True))

# Each runs on trees with `apply` for f, and on plain arrays with numpy's functions.
RECIPES = [
    lambda f, a, b: a + b,
    lambda f, a, b: a - b,
    lambda f, a, b: a * b,
    lambda f, a, b: (a + b) * (a - 2 * b),
    lambda f, a, b: a / (1 + b**2),
    lambda f, a, b: f("divide", a, 1 + b**2),
    lambda f, a, b: f("tanh", a) * (a + b) ** 2 / (1 + a**2),
    lambda f, a, b: (f("exp", f("sin", a)) * (2 + f("cos", b))) ** 0.5,
    lambda f, a, b: (2 + f("sin", a)) ** f("cos", b),
    lambda f, a, b: f("sin", a + b),
    lambda f, a, b: f("cos", a - b),
    lambda f, a, b: f("exp", f("tanh", a) + f("arctan", b)),
    lambda f, a, b: f("log", 1 + a**2) * f("arctan2", b, 1 + a**2),
    lambda f, a, b: f("arcsin", f("sin", a) / 2) * f("arccos", f("cos", b) / 2),
    lambda f, a, b: f("tan", f("sin", a)) * f("sinh", f("sin", b)) * f("cosh", f("cos", a)),
    lambda f, a, b: f("abs", a * b),
    lambda f, a, b: f("minimum", a, b) - 2 * f("maximum", a, b),
    lambda f, a, b: f("where", f("less", a, b + 0.123), a * b, 1 + b),
]


def numpy(name, *args):
    return getattr(np, name)(*args)


def build(plan, f, leaves):
    if isinstance(plan, tuple):
        return RECIPES[plan[0]](f, *[build(part, f, leaves) for part in plan[1:]])
    return leaves[plan]


def tree(plan):
    return build(plan, apply, [*VALUES, constant(0), constant(-1.5)])


def expected(plan, values=VALUES):
    return build(plan, numpy, [*values.values(), np.zeros(16), np.full(16, -1.5)])


def evaluate(expr):
    return Program([expr]).stack(VALUES, (16,))[:, 0]


def assert_close(found, wanted, tolerance=1e-10):
    np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance)


def branches(plans):
    return st.tuples(st.integers(0, len(RECIPES) - 1), plans, plans)


PLANS = branches(st.recursive(st.integers(0, 5), branches, max_leaves=4))


@given(PLANS)
def test_simplification_preserves_values(plan):
    assert_close(evaluate(tree(plan)), expected(plan))


@given(PLANS, st.sampled_from([A, XI]))
def test_a_derivative_equals_the_difference_quotient(plan, variable):
    left, right = (expected(plan, VALUES | {variable: VALUES[variable] + h}) for h in (-1e-7, 1e-7))
    assert_close(evaluate(differentiate(tree(plan), variable)), (right - left) / 2e-7, 1e-5)


@given(PLANS)
def test_substitution_is_composition(plan):
    (composed,) = substitute([tree(plan)], {XI: A * ETA})
    assert_close(evaluate(composed), expected(plan, VALUES | {XI: VALUES[A] * VALUES[ETA]}))


@settings(max_examples=200)
@given(PLANS, st.sampled_from([PARAMETER, SPACE]))
def test_separation_preserves_values(plan, kinds):
    products = separate(tree(plan), kinds)
    assert not any(rest.kinds & kinds for rest in products.values())
    assert_close(sum(evaluate(a) * evaluate(b) for a, b in products.items()), expected(plan))


@given(PLANS)
def test_an_affine_decomposition_preserves_values(plan):
    groups = decompose({"key": tree(plan)})
    for theta, table, inseparable in groups:
        assert not theta.kinds & SPACE
        assert inseparable or not table["key"].kinds & PARAMETER
    assert_close(sum(evaluate(g.theta) * evaluate(g.table["key"]) for g in groups), expected(plan))


@pytest.mark.parametrize(
    ("expr", "terms"),
    [
        ((A + B) * XI, 1),
        ((XI - A) ** 2, 3),
        (ARC * ((1 + A * XI) / ARC + ETA / ARC), 2),
        (apply("sin", XI + A), 2),
        (apply("exp", XI + A), 1),
        (1 / (A * (1 + XI)), 1),
        (1 / apply("where", apply("less", XI, ONE), A, B), 2),
        (apply("where", apply("less", A, B), XI, ETA), 2),
    ],
)
def test_what_is_affine_is_found_to_be(expr, terms):
    assert [group.inseparable for group in decompose({0: expr})] == [()] * terms


def test_equal_trees_are_one_object():
    width = 1 + XI
    assert width * (1 / width) is ONE
    assert A * B - B * A is ZERO
    assert pickle.loads(pickle.dumps(width)) is width


def test_a_program_with_conditions_can_be_pickled():
    program = pickle.loads(pickle.dumps(Program([apply("less", A, B)])))
    np.testing.assert_array_equal(program(VALUES)[0], VALUES[A] < VALUES[B])


@pytest.mark.parametrize("tree", [A**-1 * apply("tanh", B), -A * B, (A + B) ** -1 * (A - B)])
def test_a_printed_tree_reads_as_its_value(tree):
    text = repr(tree).replace("mu.", "")
    value = eval(text, {"a": VALUES[A], "b": VALUES[B], "tanh": np.tanh})
    np.testing.assert_allclose(value, Program([tree])(VALUES)[0])
