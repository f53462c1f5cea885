"""What a user is told about a class that cannot be read."""

import math

import numpy as np
import pytest
import ufl

import himod_rbnics as hm


def message_for(source):
    class Loaded(hm.EllipticProblem):
        parameters = {"a": (1, 2)}

        def bilinear_form(self, u, v, mu):
            return source(self.x, mu) * u * v * self.dx

    with pytest.raises(hm.Error) as caught:
        Loaded(hm.HiMod(hm.Channel(1), 1, modes=1)).solve([1])
    return str(caught.value)


@pytest.mark.filterwarnings("ignore::UserWarning:ufl")
@pytest.mark.parametrize(
    "source",
    [
        lambda x, mu: math.sin(x[0]),
        lambda x, mu: np.exp(mu.a),
        lambda x, mu: np.exp(x[0]),
        lambda x, mu: max(x[0], 1),
        lambda x, mu: 1 if mu.a > 1 else 2,
        lambda x, mu: np.interp(x[0], [0, 1], [1, 2]),
        lambda x, mu: [1, 2][mu.a],
        lambda x, mu: int(x[0]),
        lambda x, mu: round(x[0], 1),
        lambda x, mu: x[0] % 2,
    ],
)
def test_a_symbol_that_is_taken_for_a_number_asks_for_ufl(source):
    assert "has to be written in UFL" in message_for(source)


@pytest.mark.parametrize(
    "source",
    [
        lambda x, mu: 1 / 0,
        lambda x, mu: {}["viscosity"],
        lambda x, mu: np.loadtxt("no such file"),
        lambda x, mu: ufl.sine(x[0]),
        lambda x, mu: x + 1,
        lambda x, mu: x[5],
        lambda x, mu: math.sqrt(-1),
        lambda x, mu: np.exp("1"),
    ],
)
def test_another_failure_does_not(source):
    assert "written in UFL" not in message_for(source)


@pytest.mark.parametrize("kind", [hm.StokesProblem, hm.NavierStokesProblem])
def test_a_flow_refuses_another_number_of_components(kind):
    with pytest.raises(hm.Error, match="components = 3"):
        type("Flow", (kind,), {"components": 3})(hm.HiMod(hm.Channel(1), 2)).solve()
