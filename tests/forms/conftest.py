import pytest

import himod_rbnics as hm


@pytest.fixture
def integrate():
    """The value of `form(problem, mu)` at a = 900, in a channel whose bottom is y = 0."""

    def value(form, length=2, cells=8, upper=1):
        class Integral(hm.EllipticProblem):
            parameters = {"a": (0, 1000)}

            def bilinear_form(self, u, v, mu):
                return u * v * self.dx

            def outputs(self, u, mu):
                return {"value": form(self, mu)}

        space = hm.HiMod(hm.Channel(length, lower=0, upper=upper), cells, 1, 1)
        return Integral(space).solve([900]).outputs["value"]

    return value
