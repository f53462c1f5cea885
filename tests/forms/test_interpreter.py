import math

import numpy as np
import pytest
import ufl

import himod_rbnics as hm

i, j = ufl.indices(2)


def matrix(x):
    return ufl.as_matrix([[2 + x[0], x[1]], [x[0] * x[1], 3]])


EXPRESSIONS = [
    lambda x: ufl.det(matrix(x)) + ufl.tr(ufl.inv(matrix(x))),
    lambda x: ufl.inner(ufl.dev(matrix(x)), ufl.skew(matrix(x)).T) + ufl.cofac(matrix(x))[0, 1],
    lambda x: matrix(x)[i, j] * x[i] * x[j] + ufl.outer(x, ufl.perp(x))[0, 1],
    lambda x: ufl.curl(ufl.as_vector([x[1] ** 2, ufl.sin(x[0])])) + ufl.nabla_div(matrix(x))[1],
    lambda x: ufl.erf(x[0]) * ufl.atan2(x[1], 1 + x[0]) + 2 ** x[1] + ufl.ln(1 + x[0]),
    lambda x: ufl.acos(x[1] / 3) * ufl.cosh(x[0]) - ufl.asin(x[1] / 2) * ufl.tan(x[0] / 2),
    lambda x: ufl.sign(x[0] - 1) * x[0] + ufl.max_value(x[0], 1) * abs(x[1] - 0.5),
    lambda x: ufl.conditional(ufl.Or(x[0] >= 1, ufl.Not(x[1] <= 0.5)), x, 2 * x)[1],
    lambda x: ufl.conditional(ufl.And(x[0] > 1, ufl.ne(x[1], 7)), ufl.sqrt(x[0]), 0),
    lambda x: ufl.diff((w := ufl.variable(x[0])) ** 3 * x[1], w),
    lambda x: np.float32(2) * x[0] ** np.int64(3) + ufl.dot(ufl.as_vector(np.ones(2)), x),
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_integral_equals_that_of_ufls_own_point_values(integrate, expression):
    points, weights = np.polynomial.legendre.leggauss(7)
    points, weights = np.concatenate([points + 1, points + 3]) / 4, np.tile(weights, 2) / 4

    def form(self, mu):
        expr = ufl.algorithms.expand_derivatives(expression(self.x))
        expected.append(
            weights @ [[expr((2 * x, y)) for x in points] for y in points] @ weights * 2
        )
        return expression(self.x) * self.dx

    expected = []
    assert integrate(form) == pytest.approx(expected[0], rel=1e-8)


def test_normals_and_lengths_satisfy_the_divergence_theorem(integrate):
    def upper(x):
        return 1 + x**2

    assert integrate(lambda s, mu: ufl.dot(s.x, s.n) * s.ds, upper=upper) == pytest.approx(28 / 3)
    arc = math.sqrt(17) + math.asinh(4) / 4
    assert integrate(lambda s, mu: 1 * s.ds("top"), upper=upper) == pytest.approx(arc, rel=1e-13)


def test_boundaries_can_be_combined(integrate):
    assert integrate(lambda s, mu: 1 * s.ds("inlet", "wall", "top")) == pytest.approx(5)
    assert integrate(
        lambda s, mu: 1 * (s.ds(["inlet", "top"]) + s.ds("outlet")(degree=2))
    ) == pytest.approx(4)


def test_a_parameter_answers_to_its_name_and_to_its_place(integrate):
    assert integrate(
        lambda s, mu: (mu.a + mu["a"] + mu[0] + sum(mu)) * s.h * s.dx
    ) == pytest.approx(1800)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda s, mu: 1 * s.ds("left"), "inlet, outlet, bottom, top, wall"),
        (lambda s, mu: mu.b * s.dx, "Unknown parameter 'b'. The parameters are: a"),
        (lambda s, mu: ufl.bessel_J(0, s.x[0]) * s.dx, "BesselJ is not supported"),
        (lambda s, mu: s.x[0] * ufl.dS, "interior_facet"),
        (lambda s, mu: s.x[0] * ufl.ds(2), "tags of its own"),
        (lambda s, mu: 1 * s.dx(1), "tags of its own"),
        (lambda s, mu: 1 * s.dx(scheme="vertex", degree=1), "vertex"),
        (lambda s, mu: s.n[0] * s.dx, "boundaries only"),
        (lambda s, mu: s.x[0], "must be a UFL form"),
        (lambda s, mu: ufl.sqrt(s.x[0] - 1) * s.dx, "NaN"),
        (lambda s, mu: math.exp(mu.a) * s.dx, "symbol"),
        (lambda s, mu: np.exp(mu.a) * s.dx, "symbol"),
        (lambda s, mu: (1 if mu.a > 1 else 2) * s.dx, "symbol"),
        (lambda s, mu: (1 if mu.a == 900 else 2) * s.dx, "symbol"),
        (lambda s, mu: (1 if mu.a != 900 else 2) * s.dx, "symbol"),
        (lambda s, mu: (1 if mu.a else 2) * s.dx, "symbol"),
    ],
)
def test_what_has_no_meaning_is_refused_with_its_cause(integrate, form, message):
    with pytest.raises(hm.Error, match=message):
        integrate(form)


def test_a_form_can_ask_which_parameters_exist(integrate):
    assert integrate(lambda s, mu: (("a" in mu) + 2 * ("b" in mu)) * s.dx) == pytest.approx(2)
