"""The certified bounds of the online kernel against those of numpy."""

import copy
import dataclasses

import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.algebra.derived import Derived, output_symbol
from himod_rbnics.algebra.expressions import ONE, parameter
from himod_rbnics.online.bounds import Bound, OutputBound, SafeResidual, Stretch
from himod_rbnics.online.estimator import Residual
from himod_rbnics.online.model import parts_of
from himod_rbnics.online.parts import Parts
from himod_rbnics.online.stability import Anchors, Brezzi, InfSup
from himod_rbnics.online.system import Output, ReducedSystem, Stack
from himod_rbnics.parameters import ParameterSpace

SPACE = ParameterSpace.from_ranges({"a": (0, 1), "b": (0, 1)})
A, B = parameter("a"), parameter("b")
THETAS, POINTS = (ONE, A, B - 0.5), SPACE.sample(19)
QUERIES = {}, {"field": "velocity"}, {"field": "pressure"}, {"output": "s"}, {"output": "ratio"}


def anchors(random, values):
    thetas = random.random((len(values), 3)) * [1, 1, 0] + [0.5, 0, 0]
    return Anchors(
        thetas, np.array(values), -random.random(thetas.shape), random.random(thetas.shape)
    )


def safe(random, size, lifting):
    """A made-up system, whose round-off is as large as its residual."""
    width = len(lifting) + size
    operator = random.standard_normal((3, size, width))
    operator[0, :, len(lifting) :] += 20 * np.eye(size)
    load = Stack((B + 1, A - 0.5), random.random((2, size)))
    roles, stable = np.arange(size) % 3 == 2, np.ones(size + 1, dtype=bool)
    system = ReducedSystem(
        Stack(THETAS, operator), load, lifting, np.arange(size + 1), roles, stable
    )
    terms = 1e-3 * np.tril(random.standard_normal((2 + 3 * width, 13)))
    floors = 1e-3 * random.random((len(terms), 2))
    return SafeResidual(system, Residual(terms, np.arange(13) % 3 == 0), floors)


def model(size, whole, lifting=(), is_saddle=False, values=(2.0, 3.0)):
    random = np.random.default_rng(whole)
    larger, dual = safe(random, whole, lifting), safe(random, 4, ())
    beta, stretch, width = anchors(random, values), None, len(lifting) + whole
    stability = (
        Brezzi(anchors(random, [4.0]), beta, random.random(3)) if is_saddle else InfSup(beta)
    )
    if is_saddle:
        stretch = Stretch((A + 1, B, ONE), anchors(random, [-2.0, -3.0]))
        stretch.anchors.upper[:] = stretch.anchors.lower
    linear, offset = Stack((ONE, A), random.random((2, width))), Stack((B + 9,), np.ones(1))
    own = len(lifting) + size
    small, large = (
        Output(offset, linear.leading(k), Stack((), np.empty((0, k, k)))) for k in (own, width)
    )
    pairing = 1e-3 * random.random((len(larger.floor), 4))
    outputs = {"s": OutputBound(large, dual, pairing, np.empty(0))}
    bound = Bound(larger, stability, outputs, np.ones(len(lifting)), stretch)
    record = {f"sizes.{x}": np.array(size) for x in ("velocity", "supremizers", "pressure")}
    system, derived = larger.system.up_to(size), Derived({"ratio": A / output_symbol("s")})
    return hm.ReducedModel(
        Parts("", SPACE, system, {"s": small}, bound, np.eye(own), None, record, {}, derived)
    )


def by_numpy(compiled):
    plain = copy.copy(compiled)
    plain._compiled.kernel = None
    return plain


@pytest.mark.parametrize(("size", "whole"), [(1, 1), (1, 4), (7, 12), (8, 17), (20, 70)])
@pytest.mark.parametrize(("lifting", "is_saddle"), [((), False), ((A, B * B), True)])
def test_the_kernel_gives_the_bounds_of_numpy(size, whole, lifting, is_saddle, monkeypatch):
    compiled = model(size, whole, lifting, is_saddle)
    cases = [(mu, n, query) for mu in (POINTS, POINTS[0]) for n in (0, size) for query in QUERIES]
    plain = by_numpy(compiled)
    expected = [plain.estimate_error(mu, n, **query) for mu, n, query in cases]
    assert np.isfinite(np.hstack(expected)).all()
    monkeypatch.delattr(np.linalg, "solve")
    for (mu, n, query), bound in zip(cases, expected, strict=True):
        assert compiled.estimate_error(mu, n, **query) == pytest.approx(bound, rel=1e-11)


@pytest.mark.parametrize("values", [(), (0.13,)], ids=["no anchor", "a weak one"])
def test_a_bound_is_infinite_where_no_constant_is_known_and_outside_the_range(values):
    compiled = model(2, 5, values=values)
    for query in QUERIES:
        expected = by_numpy(compiled).estimate_error(POINTS, **query)
        assert np.isinf(expected).any() and np.isfinite(expected).any() == bool(values)
        assert compiled.estimate_error(POINTS, **query) == pytest.approx(expected)
    with pytest.warns(hm.HiModWarning, match="outside"):
        assert model(2, 5).estimate_error([1.01, 0.5]) == np.inf


def test_points_that_need_pivoting_get_their_bounds_from_numpy():
    parts = parts_of(model(2, 5))
    parts.estimator.larger.system.operator.terms[:, 0, 0] = 0, 1, 0
    compiled = hm.ReducedModel(
        dataclasses.replace(parts, system=parts.estimator.larger.system.up_to(2))
    )
    points = np.array([[a, 0.5] for a in (0, 0.5, 1e-17, 1e-9, 0.3, 0, 1, 0.7, 0)])
    for query in QUERIES:
        for mu in (points, points[0]):
            expected = by_numpy(compiled).estimate_error(mu, **query)
            assert compiled.estimate_error(mu, **query) == pytest.approx(expected, rel=1e-9)


def test_a_model_that_its_larger_space_does_not_start_with_is_left_to_numpy():
    parts = parts_of(model(2, 5))
    parts.system.load.terms[0, 0] += 1
    compiled = hm.ReducedModel(parts)
    assert compiled.estimate_error(POINTS) == pytest.approx(
        by_numpy(compiled).estimate_error(POINTS)
    )
