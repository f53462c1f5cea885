import numpy as np
import pytest
import ufl

import himod_rbnics as hm

X = np.array([0, 0.3, 0.9, 1.2, 2])


class Moments(hm.EllipticProblem):
    def bilinear_form(self, u, v, mu):
        return u * v * self.dx

    def outputs(self, u, mu):
        return {"area": 1 * self.dx, "moment": self.x[1] * self.dx}


@pytest.mark.parametrize(
    "sizes",
    [
        {"center": lambda x: (1 + x**2) / 2, "width": lambda x: 1 + x**2},
        {"lower": 0, "upper": lambda x: 1 + x**2},
        {"lower": np.int64(0), "upper": 1 + np.linspace(0, 2, 6) ** 2},
        {"lower": [0, 0], "upper": (X, 1 + X**2)},
        {"lower": 0, "upper": np.column_stack([X, 1 + X**2])},
    ],
)
def test_every_way_to_give_the_walls_makes_the_same_channel(sizes):
    outputs = Moments(hm.HiMod(hm.Channel(2, **sizes), 3, 1, 1)).solve().outputs
    assert outputs == pytest.approx({"area": 14 / 3, "moment": 103 / 15}, rel=1e-13)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"width": lambda x: 1 - x}, "touch or cross"),
        ({"width": lambda x: (x - 0.7123) ** 2}, r"touch or cross at s = 0\.712"),
        ({"lower": 1, "upper": 0}, "touch or cross"),
        ({"width": [1, 1, -0.1, 1]}, "touch or cross"),
        ({"width": lambda x: ufl.conditional(x < 0.7, 1, 2)}, "jumps"),
        ({"width": lambda x: ufl.sqrt(1 - x)}, "NaN"),
        ({"center": np.nan}, "finite"),
        ({"width": lambda x: np.cos(x)}, "UFL"),
        ({"width": ([0, 0.5, 1], [1, 1, 1])}, "needed from 0 to 2"),
        ({"lower": 0}, "both lower and upper"),
        ({"length": -1}, "positive"),
    ],
)
def test_a_degenerate_channel_is_refused(sizes, message):
    with pytest.raises(hm.Error, match=message):
        hm.Channel(**{"length": 2} | sizes)
