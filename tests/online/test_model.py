import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.cases import transport
from himod_rbnics.online.model import parts_of

MU = transport.MU


class Measured(transport.Transport):
    def outputs(self, u, mu):
        energy = (mu.nu * ufl.grad(u) ** 2 + u + mu.bx * 1e-6) * self.dx
        return {"outflow": mu.bx * u * self.ds("outlet"), "energy": energy}


@pytest.fixture(scope="module")
def problem():
    return Measured(transport.himod(20))


@pytest.fixture(scope="module")
def rom(problem):
    return problem.offline(hm.ReducedBasis(8), training=30)


def test_outputs_equal_the_truths_at_a_selected_parameter(problem, rom):
    mu = rom.history["points"][3]
    assert rom.solve(mu).outputs == pytest.approx(problem.solve(mu).outputs, rel=1e-9)


@pytest.mark.parametrize("n", [None, 0, 3])
def test_a_batch_equals_its_single_points(problem, rom, n):
    points = problem.sample(7, seed=3)
    batch, singles = rom.solve(points, n), [rom.solve(mu, n) for mu in points]
    assert batch.coefficients.shape == (7, 8 if n is None else n)
    np.testing.assert_allclose(batch.coefficients, [s.coefficients for s in singles], atol=1e-14)
    np.testing.assert_allclose(batch.outputs["energy"], [s.outputs["energy"] for s in singles])
    np.testing.assert_allclose(
        rom.estimate_error(points, n), [rom.estimate_error(p, n) for p in points]
    )
    assert hm.distance(rom.reconstruct(batch)[4], rom.reconstruct(singles[4])) < 1e-14


def test_a_leading_part_is_the_smaller_model(problem, rom):
    small = problem.offline(hm.ReducedBasis(3), training=30)
    np.testing.assert_allclose(rom.solve(MU, n=3).coefficients, small.solve(MU).coefficients)


def test_queries_need_nothing_of_the_truths_size(rom):
    bare = hm.ReducedModel(replace(parts_of(rom), vectors=np.empty((8, 0)), layout=None))
    assert bare.solve(MU).outputs == rom.solve(MU).outputs
    assert bare.estimate_error(MU) == rom.estimate_error(MU)


@pytest.mark.parametrize("convert", [list, tuple, np.array, np.float32])
def test_any_sequence_is_a_point(rom, convert):
    assert rom.solve(convert([*MU.values()])).outputs == rom.solve(MU).outputs


@pytest.mark.parametrize(
    ("n", "message"), [(9, "above the size.*8"), (-1, "whole"), (1.5, "whole")]
)
def test_a_bad_size_is_refused(rom, n, message):
    for query in (rom.solve, rom.estimate_error):
        with pytest.raises(hm.Error, match=message):
            query(MU, n)


def test_a_parameter_outside_its_range_warns_at_the_users_line(rom):
    with pytest.warns(hm.HiModWarning, match="nu=11 lies outside") as caught:
        rom.solve(MU | {"nu": 11})
    assert caught[0].filename == __file__


def test_another_models_result_is_not_reconstructed(problem, rom):
    with pytest.raises(hm.Error, match="this model's"):
        rom.reconstruct(problem.offline(hm.PODGalerkin(), training=2).solve(MU))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_model_and_its_results_can_be_copied(rom, clone):
    solution = rom.reconstruct(rom.solve(MU))
    assert clone(rom).solve(MU).outputs == solution.outputs
    assert clone(solution)((1, 0.3)) == solution((1, 0.3))
