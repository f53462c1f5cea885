import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.cases import transport
from himod_rbnics.linalg.system import LinearSystem
from himod_rbnics.problems.problem import truth_of
from himod_rbnics.solutions.solution import main_field


class Narrow(transport.Transport):
    parameters = {"nu": (1, 10), "bx": (20, 20), "by": (75, 75), "sigma": (25, 25)}


@pytest.fixture(scope="module")
def problem():
    return transport.Transport(transport.himod(20))


def test_each_basis_vector_costs_one_truth_solve(problem, monkeypatch):
    solved, solve = [], LinearSystem.solve
    monkeypatch.setattr(
        LinearSystem, "solve", lambda s, p, **k: solved.append(p) or solve(s, p, **k)
    )
    rom = problem.offline(hm.ReducedBasis(7))
    assert rom.size == 7
    np.testing.assert_array_equal(solved, rom.history["points"])


def test_each_step_takes_the_worst_training_point(problem):
    points = problem.sample(50)
    rom = problem.offline(hm.ReducedBasis(6), training=points)
    for n in range(1, 6):
        estimates = rom.estimate_error(points, n)
        np.testing.assert_array_equal(rom.history["points"][n], points[estimates.argmax()])
        assert rom.history["estimates"][n] == pytest.approx(estimates.max())


def test_a_tolerance_is_relative_and_a_threshold_is_absolute(problem):
    relative = problem.offline(hm.ReducedBasis(tolerance=1e-2)).history["estimates"]
    assert relative[-1] <= 1e-2 * relative[0] < relative[:-1].min()
    absolute = problem.offline(hm.ReducedBasis(threshold=1e-2)).history["estimates"]
    assert absolute[-1] <= 1e-2 < absolute[:-1].min()


@pytest.mark.parametrize("n", [0, 1, 5, 12])
def test_the_indicator_is_the_dual_norm_of_the_residual(problem, n):
    rom, operators = problem.offline(hm.ReducedBasis(12)), problem.operators()
    a, f = operators.thetas(transport.MU)
    vector = main_field(rom.reconstruct(rom.solve(transport.MU, n))).vector
    vector = vector[~truth_of(problem).unknowns.fixed]
    residual = f @ operators.loads - a @ [matrix @ vector for matrix in operators.matrices]
    norm = np.sqrt(residual @ np.linalg.solve(operators.inner_product.toarray(), residual))
    assert rom.estimate_error(transport.MU, n) == pytest.approx(norm, rel=1e-10)


def test_the_indicator_follows_the_error_down_to_round_off():
    problem = Narrow(transport.himod(20))
    rom, mu = problem.offline(hm.ReducedBasis(tolerance=0), training=200), transport.MU
    assert rom.size < 60
    truth, beta = problem.solve(mu), problem.stability_factor(mu)
    for n in range(rom.size + 1):
        error = hm.distance(rom.reconstruct(rom.solve(mu, n)), truth, "H1")
        if error < 1e-12 * truth.norm("H1"):
            break
        # The continuity constant is below nu + |b| + sigma plus the walls' trace, or 120.
        assert beta * error <= rom.estimate_error(mu, n) <= 120 * error
    else:
        pytest.fail("The error stayed above 1e-12.")


def test_a_users_bound_divides_the_residual_and_certifies_nothing(problem):
    class Bounded(transport.Transport):
        def stability_lower_bound(self, mu):
            return 0.1 if mu.nu == 1 else min(mu.nu, 3)

    roms = [
        p.offline(hm.PODGalerkin(4), training=9) for p in (problem, Bounded(transport.himod(20)))
    ]
    points = np.array([(nu, 20, 75, 25) for nu in (1, 2, 5)])
    np.testing.assert_allclose(
        roms[0].estimate_error(points) / roms[1].estimate_error(points), [0.1, 2, 3]
    )
    for rom in roms:
        assert rom.certified is False
        assert "indicator" in repr(rom)
