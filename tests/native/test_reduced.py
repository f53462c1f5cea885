"""The online kernel against numpy and LAPACK."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.algebra.expressions import ONE, OPERATIONS, Expr, constant, parameter
from himod_rbnics.online.estimator import Indicator, Residual
from himod_rbnics.online.lookahead import Lookahead
from himod_rbnics.online.model import parts_of
from himod_rbnics.online.parts import Parts
from himod_rbnics.online.system import Output, ReducedSystem, Stack
from himod_rbnics.parameters import ParameterSpace
from himod_rbnics.reduction.surveys import survey_estimates, survey_gaps

SPACE = ParameterSpace.from_ranges({"a": (0, 1), "b": (0, 1)})
A, B = parameter("a"), parameter("b")


def model(matrices, thetas=(ONE, A), load=B + 1, lifting=()):
    """A model with given matrices (q, size, size), and with everything else random."""
    random, (count, size, _) = np.random.default_rng(0), np.shape(matrices)
    columns = len(lifting) + size
    operator = np.concatenate([random.random((count, size, len(lifting))), matrices], axis=2)
    system = ReducedSystem(
        Stack(thetas, operator),
        Stack((load,), random.random((1, size))),
        lifting,
        np.arange(size + 1),
        np.zeros(size, dtype=bool),
        np.ones(size + 1, dtype=bool),
    )
    linear, none = Stack((ONE, A), random.random((2, columns))), np.empty((0, columns, columns))
    outputs = {"s": Output(Stack((B,), np.ones(1)), linear, Stack((), none))}
    residual = Residual(np.tril(random.random((1 + count * columns, 9))), np.arange(9) % 3 == 0)
    estimator, record = Indicator(residual, A + 1), {"sizes.u": np.array(size)}
    parts = Parts("", SPACE, system, outputs, estimator, np.eye(columns), None, record, {})
    return hm.ReducedModel(parts)


def assert_agrees_with_numpy(compiled, points, n=None, rel=1e-9):
    plain = copy.copy(compiled)
    plain._compiled.kernel = None
    assert compiled._compiled.kernel
    for mu in (points, points[0]):
        found, expected = compiled.solve(mu, n), plain.solve(mu, n)
        assert found.coefficients == pytest.approx(expected.coefficients, rel=rel, abs=1e-12)
        assert found.outputs["s"] == pytest.approx(expected.outputs["s"], rel=rel)
        assert compiled.estimate_error(mu, n) == pytest.approx(plain.estimate_error(mu, n), rel=rel)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 8, 16, 21])
@pytest.mark.parametrize("lifting", [(), (A, B * B)])
def test_indefinite_systems_of_every_size_are_solved_as_by_lapack(size, lifting):
    matrices = np.random.default_rng(size).standard_normal((6, size, size))
    compiled = model(matrices, (ONE, A, B, A * B, A * A, B * B), lifting=lifting)
    for n in {0, size // 2, size}:
        assert_agrees_with_numpy(compiled, SPACE.sample(11), n)


@pytest.mark.parametrize("size", [*range(1, 19), 33])
def test_dominant_diagonals_are_not_left_to_lapack(size):
    matrices = np.random.default_rng(size).random((2, size, size)) + size * np.eye(size)
    compiled = model(matrices, lifting=(A,))
    assert compiled._compiled.kernel.residuals(SPACE.sample(11), size)[-1] == []
    assert_agrees_with_numpy(compiled, SPACE.sample(11), rel=1e-12)


def test_points_that_need_pivoting_go_to_lapack():
    compiled = model([[[0, 1], [1, 1]], [[1, 0], [0, 0]]])
    points = np.array([[a, 0.5] for a in (0, 0.5, 1e-17, 1e-9, 0.3, 0)])
    assert compiled._compiled.kernel.solve(points, 2)[-1] == [0, 2, 3, 5]
    assert_agrees_with_numpy(compiled, points, rel=1e-13)


def test_a_greedy_keeps_the_kernels_results_when_some_points_need_pivoting():
    parts = parts_of(model([[[0, 1], [1, 1]], [[1, 0], [0, 0]]]))
    points, residual = np.array([[0.5, 0.5], [0, 0.2], [0.3, 0.1]]), parts.estimator.residual
    estimates, shares = survey_estimates(SPACE, parts.system, residual, parts.estimator, points)
    state = parts.system.solve(SPACE.values(points), (3,), 2)
    norms = residual.norms(state).sum(axis=1)
    assert estimates == pytest.approx(norms / (points[:, 0] + 1))
    products = state.coordinates[:, :, None] * state.operator_weights[:, None]
    weights = np.hstack([state.load_weights, products.reshape(len(points), -1)])
    assert shares == pytest.approx(norms / (np.abs(weights) @ residual.sizes))


def looking_ahead(whole, size, thetas=(ONE,)):
    """The first sizes of a model, with the others as its estimate. Every third vector is apart."""
    parts, random = parts_of(whole), np.random.default_rng(1)
    roles = np.arange(parts.system.size) % 3 == 2
    system, width = dataclasses.replace(parts.system, is_multiplier=roles), len(parts.vectors)
    roots = random.random((len(thetas), width, width))
    all_roles = np.pad(roles, (len(system.lifting), 0))
    metric = roots @ roots.swapaxes(1, 2) * np.equal.outer(all_roles, all_roles)
    metric = Stack(thetas, np.eye(width)[None] if thetas == (ONE,) else metric)
    residual = Residual(parts.estimator.residual.terms, np.zeros(9, dtype=bool))
    changes = {"system": system.up_to(size), "estimator": Lookahead(system, residual, metric)}
    return hm.ReducedModel(dataclasses.replace(parts, outputs={}, **changes))


@pytest.mark.parametrize(("size", "whole"), [(1, 1), (1, 3), (7, 7), (8, 12), (60, 75)])
@pytest.mark.parametrize(("lifting", "metric"), [((), (ONE,)), ((A, B * B), (ONE, A, B + 2))])
def test_two_sizes_are_compared_as_by_numpy(size, whole, lifting, metric):
    matrices = np.random.default_rng(size).standard_normal((2, whole, whole)) + 20 * np.eye(whole)
    compiled = looking_ahead(model(matrices, lifting=lifting), size, metric)
    plain, points = copy.copy(compiled), SPACE.sample(19)
    plain._compiled.kernel = None
    for n in {0, size // 2, size}:
        assert compiled._compiled.estimate_error(points, n) == pytest.approx(
            plain.estimate_error(points, n), rel=1e-9
        )
        assert compiled._compiled.estimate_error(points[0], n) == pytest.approx(
            plain.estimate_error(points[0], n), rel=1e-9
        )


def test_a_comparison_keeps_the_kernels_results_when_some_points_need_pivoting():
    compiled = looking_ahead(model([[[0, 1], [1, 1]], [[1, 0], [0, 0]]]), 0)
    lookahead, points = parts_of(compiled).estimator, np.array([[0.5, 0.5], [0, 0.2], [0.3, 0.1]])
    states = [lookahead.system.solve(SPACE.values(points), (3,), n) for n in (0, 2)]
    norms, *gap = survey_gaps(SPACE, lookahead, 0, points)
    assert norms[:, 0] == pytest.approx(np.linalg.norm(states[1].coordinates, axis=1))
    for found, expected in zip(gap, lookahead.compare(*states), strict=True):
        assert found == pytest.approx(expected)


def test_a_large_system_is_left_to_lapack():
    compiled, points = model([np.eye(301), np.eye(301)])._compiled, SPACE.sample(2)
    for answer in (compiled.solve, compiled.estimate_error):
        assert answer(points, 301) is None and answer(points, 300) is not None


def test_an_ill_conditioned_system_is_solved_as_well_as_by_lapack():
    hilbert = 1 / (1 + np.add.outer(np.arange(10), np.arange(10)))
    compiled = model([hilbert, 0 * hilbert], load=ONE)
    load = parts_of(compiled).system.load.terms[0]
    for x in compiled.solve(SPACE.sample(5)).coefficients:
        assert np.abs(hilbert @ x - load).max() < 1e-15 * np.abs(x).max()


def test_a_singular_point_is_named():
    with pytest.raises(hm.Error, match=r"singular.*a=0\.25"):
        model([[[1.0]], [[-4.0]]]).solve([[0.5, 0], [0.1, 0], [0.25, 0], [0.7, 0]])


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_is_that_of_numpy(name):
    operands = (A - 0.5 if name in ("abs", "sign") else A, B, constant(3))
    theta = Expr(name, operands[: OPERATIONS[name][1]])
    points = np.vstack([SPACE.sample(9), [0.5, 0.5]])
    assert_agrees_with_numpy(model([[[2.0]], [[1.0]]], load=theta + 7), points, rel=1e-14)


def test_threads_share_a_large_batch(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert_agrees_with_numpy(model([np.eye(3), np.ones((3, 3))]), SPACE.sample(12_301))


def test_a_pickled_model_lays_itself_out_again():
    first = model([np.eye(3), np.ones((3, 3))])
    expected = first.solve([0.2, 0.4]).outputs
    assert pickle.loads(pickle.dumps(first)).solve([0.2, 0.4]).outputs == expected
