import math

import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.algebra.expressions import walk
from himod_rbnics.algebra.programs import Program
from himod_rbnics.forms.tracing import Numbers, trace_python
from himod_rbnics.parameters import ParameterSpace

SPACE = ParameterSpace.from_ranges({"a": (0.1, 10), "b": (-1, 1)})
SPECIAL = [(a, b) for a in (0.1, 1, 2, 3, 3.00000005, 7, 10) for b in (-1, 0, 0.1, 0.2, 1)]
POINTS = np.vstack([SPACE.sample(200, seed=7), SPECIAL])


def narrow(mu):
    return 3 < mu[0] < 3.0000001


def augmented(mu):
    total = alias = mu[0]
    total += mu[1]
    return total * alias


def checking(mu):
    if mu[0] <= 0:
        raise ValueError
    if mu[1] < 0:
        return -mu[1]
    elif mu[1] >= 0:
        return mu[0]


def halving(mu):
    x = mu[0]
    while x > 1:
        x = x / 2
    return x


def swallowing(mu):
    try:
        return math.log(mu[0]) if narrow(mu) else 1
    except:  # noqa: E722
        return 0


def resuming(mu):
    try:
        return 5 if narrow(mu) else 1
    except:  # noqa: E722
        return 1


def overwriting(mu):
    values = np.ones(1)
    if narrow(mu):
        np.multiply(values, mu[0], out=values)
    return values[0]


RECORDED = {
    "arithmetic": lambda mu: (2 - mu.a) / (3 + mu["b"]) ** 2 + 2 ** mu[1] - abs(-mu[1]),
    "min and max": lambda mu: min(*mu, 0.5) + max(mu),
    "numpy": lambda mu: np.sqrt(mu[0]) * np.exp(-mu[1]) + np.log10(mu[0]) + np.hypot(*mu),
    "arrays": lambda mu: np.sin(np.array(mu)) @ [1, 2] + np.min(mu) + np.linalg.norm(mu),
    "where and clip": lambda mu: np.where(mu[1] > 0, mu[0], 1) + np.clip(mu[0], 1, 2),
    "logic": lambda mu: 2 if (mu[0] > 2) & (mu[1] != 0) or not mu[1] < 0.5 else 3,
    "equality": lambda mu: 7 if mu[0] == 2 else 1,
    "narrow": lambda mu: 1e6 if narrow(mu) else 1,
    "tie in a sum": lambda mu: 1 if mu[1] + 0.1 + 0.3 <= 0.6 else 2,
    "tie in a product": lambda mu: 1 if mu[0] * 0.1 * 3 <= 0.9 else 2,
    "tie in a quotient": lambda mu: 1 if mu[0] / 10 <= 0.3 else 2,
    "isinstance": lambda mu: 2 if narrow(mu) and isinstance(mu[0], float) else 1,
    "augmented": augmented,
    "checking": checking,
    "resuming": resuming,
}
CALLED = {
    "math": lambda mu: math.exp(mu[1]),
    "math in a narrow branch": lambda mu: math.exp(mu[0]) if narrow(mu) else 1,
    "type in a narrow branch": lambda mu: 2 if narrow(mu) and type(mu[0]) is float else 1,
    "round": lambda mu: round(mu[0]) + mu[0] // 2,
    "lookup": lambda mu: {2.0: 5}.get(mu[0], 1),
    "text": lambda mu: 2 if str(mu[0]) == "7.0" else 1,
    "interpolation": lambda mu: np.interp(mu[0], [0, 5, 10], [1, 3, 2]),
    "halving": halving,
    "swallowing": swallowing,
    "overwriting": overwriting,
}


@pytest.mark.parametrize("name", [*RECORDED, *CALLED])
def test_a_tree_has_the_values_of_its_function(name):
    function = (RECORDED | CALLED)[name]
    trees = trace_python(lambda mu: [function(mu)], SPACE, "theta")
    expected = [function(Numbers(SPACE.names, point)) for point in POINTS.tolist()]
    found = Program(trees).stack(SPACE.values(POINTS), (len(POINTS),))[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)
    assert any(node.op == "call" for node in walk(trees)) == (name in CALLED)


@pytest.mark.parametrize(
    ("condition", "value"), [(lambda a: a / 10 <= 0.3, 3), (lambda a: np.log10(a * 500) >= 3, 2)]
)
def test_a_round_number_on_a_threshold_takes_the_branch_that_python_takes(condition, value):
    trees = trace_python(lambda mu: [1 if condition(mu[0]) else 2], SPACE, "theta")
    assert Program(trees).stack(SPACE.values(np.array([value, 0.0]))) == [1]


def test_a_path_that_raises_has_no_value():
    trees = trace_python(lambda mu: [checking(mu)], SPACE, "theta")
    assert np.isnan(Program(trees).stack(SPACE.values(np.array([-1.0, 0.5])))).all()


@pytest.mark.parametrize("function", [lambda mu: [mu[5]], lambda mu: [None], lambda mu: [1j]])
def test_a_function_that_gives_no_numbers_is_named(function):
    with pytest.raises(hm.Error, match="theta failed at a="):
        trace_python(function, SPACE, "theta")
