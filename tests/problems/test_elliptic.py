import numpy as np
import pytest
import ufl
from ufl import grad, inner

import himod_rbnics as hm

CHANNEL = hm.Channel(2, lower=0, upper=1)


def laplace(self, u, v, mu):
    return inner(grad(u), grad(v)) * self.dx


def make(space=None, **members):
    defaults = {"bilinear_form": laplace, "dirichlet": lambda self, mu: {"inlet": 0}}
    cls = type("Case", (hm.EllipticProblem,), defaults | members)
    return cls(space or hm.HiMod(CHANNEL, 8, 2, 3))


def unit_load(self, v, mu):
    return v * self.dx


@pytest.mark.parametrize("cells", [1, np.int64(3), [0, 0.01, 1.5, 2]])
@pytest.mark.parametrize("modes", [1, 60])
def test_a_parabola_is_exact_on_any_fiber(cells, modes):
    solution = make(hm.HiMod(CHANNEL, cells, 2, modes), linear_form=unit_load).solve()
    assert solution((1, 0.3)) == pytest.approx(1.5, rel=1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_length_does_not_matter(unit):
    space = hm.HiMod(hm.Channel(2 * unit, width=unit), 8, 2, 3)
    assert make(space, linear_form=unit_load).solve()((unit, 0)) / unit**2 == pytest.approx(1.5)


def test_a_jump_in_the_conductivity_gives_the_series_resistance():
    def layered(self, u, v, mu):
        return ufl.conditional(self.x[0] < 0.5, mu.k, 1) * inner(grad(u), grad(v)) * self.dx

    problem = make(
        parameters={"k": (1, 9)},
        bilinear_form=layered,
        linear_form=lambda self, v, mu: v * self.ds("outlet"),
    )
    assert problem.solve([4])((2, 0.5)) == pytest.approx(0.5 / 4 + 1.5)


def test_discontinuous_end_data_keep_their_mean():
    def step(self, mu):
        return {"inlet": ufl.conditional(self.x[1] > mu.a, 1, 0)}

    problem = make(
        parameters={"a": (0, 1)}, dirichlet=step, outputs=lambda s, u, mu: {"i": u * s.dx}
    )
    for a in (0.2, 0.77):
        assert problem.solve([a]).outputs["i"] == pytest.approx(2 * (1 - a))


def test_the_walls_data_win_at_a_corner():
    solution = make(dirichlet=lambda self, mu: {"inlet": 1, "wall": 2, "top": 3}).solve()
    np.testing.assert_allclose(solution([(0, 0), (0, 1)]), [2, 3])


def test_a_stretched_bar_has_its_poisson_contraction():
    def elasticity(self, u, v, mu):
        return (2 * inner(ufl.sym(grad(u)), grad(v)) + 2 * ufl.div(u) * ufl.div(v)) * self.dx

    def supports(self, mu):
        return {"inlet": (0, None), "bottom": (None, 0), "outlet": (0.2, None)}

    solution = make(components=2, bilinear_form=elasticity, dirichlet=supports).solve()
    np.testing.assert_allclose(solution((1.5, 0.8)), [0.15, -0.04])


@pytest.mark.parametrize(
    "data", [(1, 2), [1.0, np.array(2)], np.array([1, 2]), ufl.as_vector([1, 2])]
)
def test_any_sequence_gives_vector_data(data):
    solution = make(components=2, dirichlet=lambda self, mu: {"inlet": data}).solve()
    np.testing.assert_allclose(solution((1, 0.5)), [1, 2])


def test_the_adjoint_of_a_form_has_the_transposed_matrix():
    def form(self, u, v, mu):
        return laplace(self, u, v, mu) + self.x[1] * u.dx(0) * v * self.dx

    forms = form, lambda *arguments: ufl.adjoint(form(*arguments))
    (matrix,), (adjoint,) = (make(bilinear_form=f).operators().matrices for f in forms)
    np.testing.assert_allclose(adjoint.toarray(), matrix.T.toarray(), atol=1e-13)


def test_operators_are_assembled_once(monkeypatch):
    problem = make(parameters={"a": (1, 2)}, linear_form=lambda self, v, mu: mu.a * v * self.dx)
    problem.solve([1])
    monkeypatch.delattr("himod_rbnics.spaces.himod.assembly.Assembler.__call__")
    assert problem.solve([2])((1, 0)) == pytest.approx(3)


def test_the_bandwidth_does_not_grow_with_the_cells():
    for cells in (4, 400):
        (matrix,) = make(hm.HiMod(CHANNEL, cells, 2, 3)).operators().matrices
        assert np.abs(np.subtract(*matrix.nonzero())).max() < 3 * 3


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"bilinear_form": lambda s, u, v, mu: u**2 * v * s.dx}, "not bilinear"),
        ({"bilinear_form": lambda s, u, v, mu: (u + 1) * v * s.dx}, "not bilinear"),
        ({"bilinear_form": lambda s, u, v, mu: abs(u) * v * s.dx}, "not bilinear"),
        ({"bilinear_form": lambda s, u, v, mu: None}, "singular"),
        ({"linear_form": lambda s, v, mu: v * v * s.dx}, "not linear"),
        ({"linear_form": lambda s, v, mu: np.nan * v * s.dx}, "NaN"),
        ({"dirichlet": lambda s, mu: {}}, "singular"),
        ({"dirichlet": lambda s, mu: {"left": 0}}, "inlet, outlet, bottom, top, wall"),
        ({"dirichlet": lambda s, mu: {"inlet": np.nan}}, "NaN"),
        ({"dirichlet": lambda s, mu: {"inlet": ufl.ln(s.x[1] - 2)}}, "NaN"),
        ({"dirichlet": lambda s, mu: {"inlet": (0, 1)}}, "1 component"),
        ({"dirichlet": lambda s, mu: {"inlet": np.ones((1, 2))}}, "must be numbers"),
        ({"dirichlet": lambda s, mu: {"inlet": lambda x: x[0]}}, "must be numbers"),
        ({"dirichlet": lambda s, mu: [0]}, "must return a dict"),
        ({"outputs": lambda s, u, mu: u * s.dx}, "must return a dict"),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(members, message):
    with pytest.raises(hm.Error, match=message):
        make(**members).solve()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 10**12}, "memory"),
        ({"modes": 10**6}, "memory"),
        ({"cells": 0}, "at least 1"),
        ({"cells": [0, 1]}, "from 0 to 2"),
        ({"cells": [0, 1, 1, 2]}, "increase"),
        ({"degree": 1.5}, "whole number"),
        ({"basis": "fourier"}, "basis must be"),
    ],
)
def test_a_bad_discretization_is_refused_with_its_cause(options, message):
    with pytest.raises(hm.Error, match=message):
        hm.HiMod(CHANNEL, **options)


@pytest.mark.parametrize(
    "geometry", [CHANNEL, hm.Pipe(centerline=lambda s: (s, s**2, 0), radius=0.1)]
)
def test_pure_neumann_diffusion_is_singular_with_robin_modes_too(geometry):
    space = hm.HiMod(geometry, 8, 2, 3, hm.Educated(robin=1))
    with pytest.raises(hm.Error, match="singular"):
        make(space, linear_form=unit_load, dirichlet=lambda self, mu: {}).solve()


def test_data_in_place_of_a_method_are_refused():
    with pytest.raises(hm.Error, match="method"):
        make(dirichlet={"inlet": 0}).solve()


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("penalty", [1e16, 1e30])
def test_a_huge_penalty_on_the_ends_acts_as_dirichlet_data(degree, penalty):
    class Penalized(hm.EllipticProblem):
        def bilinear_form(self, u, v, mu):
            ends = self.ds("inlet") + self.ds("outlet")
            return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx + penalty * u * v * ends

        def linear_form(self, v, mu):
            return penalty * v * self.ds("inlet") + 4 * penalty * v * self.ds("outlet")

    solution = Penalized(hm.HiMod(hm.Channel(3), 7, degree, modes=2)).solve()
    assert solution([[0.1, 0], [1, 0.2], [2.9, 0]]) == pytest.approx([1.1, 2, 3.9], rel=1e-10)
