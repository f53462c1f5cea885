"""The paper's two cases, against values from independent codes."""

from dataclasses import replace

import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.algebra.expressions import ONE
from himod_rbnics.cases import flow, transport
from himod_rbnics.linalg.affine import Affine
from himod_rbnics.problems.problem import truth_of
from himod_rbnics.truth.building import with_system
from himod_rbnics.truth.results import solve


@pytest.fixture(scope="module")
def paper():
    return transport.Transport(transport.himod())


@pytest.fixture(scope="module")
def converged():
    return transport.Transport(hm.HiMod(transport.channel(), 160, 3, 40)).solve(transport.MU)


def test_the_converged_transport_has_the_reference_values(converged):
    assert converged.norm("L2") == pytest.approx(4.066e-3, abs=1e-6)
    assert converged.norm("H1") == pytest.approx(1.695e-2, abs=1e-5)
    assert converged.outputs["integral"] == pytest.approx(-6.73e-4, abs=1e-6)
    values = converged([(0.75, 0), (1, 0.6), (2, 0.5)])
    np.testing.assert_allclose(values, [4.950e-3, 3.283e-3, -2.420e-3], atol=1e-6)


def test_the_papers_space_has_the_reference_error(paper, converged):
    solution = paper.solve(transport.MU)
    assert hm.distance(solution, converged, relative=True) == pytest.approx(6.8e-2, abs=1e-3)


def ellipse_rule(center, vertices):
    """Points and weights on a source's ellipse, cut at the cells so that the rule is exact.

    With x = center + a sin(t) and y = b r cos(t), the integrand is smooth on each piece.
    """
    a, b = np.sqrt(0.02 / 0.5), np.sqrt(0.02 / 0.4)
    breaks = np.unique(np.arcsin(np.clip((vertices - center) / a, -1, 1)))
    r, w = np.polynomial.legendre.leggauss(20)
    half = np.diff(breaks)[:, None] / 2
    t = (breaks[:-1, None] + half * (1 + r)).reshape(-1, 1)
    points = np.stack(np.broadcast_arrays(center + a * np.sin(t), b * r * np.cos(t)), axis=-1)
    return points.reshape(-1, 2), (a * b * np.cos(t) ** 2 * (half * w).reshape(-1, 1) * w).ravel()


@pytest.fixture(scope="module")
def exact(paper):
    """The solution in the paper's space, with the source integrated to round-off."""
    truth, point = truth_of(paper), np.array([*transport.MU.values()], dtype=float)
    (component,) = truth.space.layout.variables["u"]
    fiber, load = component.fiber, np.zeros(truth.unknowns.size)
    for center, strength in ((0.75, 1.8), (1.5, -1.8)):
        points, weights = ellipse_rule(center, 4 * fiber.vertices)
        assert weights.sum() == pytest.approx(np.pi * 0.02 / np.sqrt(0.2), rel=1e-13)
        x, y = points.T
        cells, eta = fiber.locate(x / 4), y - 0.2 * np.sin(3 * np.pi * x / 8)
        assert np.abs(eta).max() < 0.5
        along, across = fiber.tabulate(cells, x / 4), component.modes.tabulate(eta[:, None])
        terms = np.einsum("n,ni,nk->nik", strength * weights, along, across)
        np.add.at(load, component.unknowns[fiber.cell_nodes[cells]], terms)
    return solve(with_system(replace(truth, load=Affine("", (ONE,), (load,)))), point)


def test_an_exactly_integrated_source_gives_the_reference_norms(exact):
    assert exact.norm("L2") == pytest.approx(3.892e-3, abs=5e-7)
    assert exact.norm("H1") == pytest.approx(1.652e-2, abs=5e-6)


def test_the_discontinuous_source_is_integrated_to_three_digits(paper, exact):
    assert hm.distance(paper.solve(transport.MU), exact, "H1", relative=True) < 1e-3


def test_the_discontinuous_source_is_integrated_to_four_digits(paper, exact):
    assert hm.distance(paper.solve(transport.MU), exact, "H1", relative=True) < 1e-4


@pytest.mark.parametrize(
    ("degree", "modes", "error", "digit"), [(1, 8, 1.6e-2, 1e-3), (2, 12, 5.2e-3, 1e-4)]
)
def test_polynomial_modes_have_the_reference_error(converged, degree, modes, error, digit):
    solution = transport.Transport(hm.HiMod(transport.channel(), 80, degree, modes))
    found = hm.distance(solution.solve(transport.MU), converged, relative=True)
    assert found == pytest.approx(error, abs=digit)


@pytest.mark.parametrize(
    ("mu", "constant"),
    [
        ((5, 20, 75, 25), 1.2877),
        ((1, 15, 80, 20), 0.18038),
        ((1, 1, 100, 1), 0.10651),
        ((100, 100, 100, 100), 68.532),
    ],
)
def test_the_transport_has_the_reference_inf_sup_constants(mu, constant):
    problem = transport.WideTransport(transport.himod())
    assert problem.stability_factor(mu) == pytest.approx(constant, rel=5e-5)


def flow_values(solution):
    return solution.outputs["flux"], solution.velocity.norm("H1"), solution.pressure.norm()


def test_the_papers_flow_space_has_the_reference_values():
    problem = flow.Flow(flow.himod())
    expected = 3.775134e-3, 0.1460447, 15.345978
    np.testing.assert_allclose(flow_values(problem.solve(flow.MU)), expected, rtol=4e-7)
    assert problem.stability_factor(flow.MU) == pytest.approx(0.031807, abs=5e-7)


def test_the_converged_flow_has_the_reference_values():
    problem = flow.Flow(hm.HiMod(flow.channel(), 96, 4, 14))
    solution = problem.solve(flow.MU)
    np.testing.assert_allclose(flow_values(solution), [3.775060e-3, 0.1460833, 15.345974], 1e-6)
    assert solution.velocity((1, 0))[0] == pytest.approx(2.74329e-2, rel=1e-5)
    assert problem.stability_factor(flow.MU) == pytest.approx(0.031794, abs=5e-7)
