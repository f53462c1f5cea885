import subprocess
import sys
import warnings

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.errors import QuadratureWarning


class Manufactured(hm.EllipticProblem):
    """Advection and diffusion with a Robin or a Dirichlet wall. Six modes hold its solution."""

    is_robin, nu = True, 1

    def exact(self):
        return 0.3 * self.x[0] - 0.05 * self.x[0] ** 2 + 0.3 * self.x[1] ** 2

    def bilinear_form(self, u, v, mu):
        form = (self.nu * ufl.dot(ufl.grad(u), ufl.grad(v)) + u.dx(0) * v) * self.dx
        return form + 2 * u * v * self.ds("wall")

    def linear_form(self, v, mu):
        u = self.exact()
        flux = self.nu * ufl.dot(ufl.grad(u), self.n)
        source = u.dx(0) - self.nu * ufl.div(ufl.grad(u))
        return source * v * self.dx + flux * v * self.ds + 2 * u * v * self.ds("wall")

    def dirichlet(self, mu):
        return {"inlet": self.exact()} | ({} if self.is_robin else {"wall": self.exact()})


def error_of(solution, dimension):
    x = np.random.default_rng(0).uniform(-0.55, 0.55, (200, dimension))
    return np.abs(solution(x) - 0.3 * x[:, 0] + 0.05 * x[:, 0] ** 2 - 0.3 * x[:, 1] ** 2).max()


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("is_robin", [True, False])
def test_a_known_solution_is_found_in_the_junction(shapes, dimension, is_robin):
    problem = Manufactured(hm.HiMod(shapes.fork(dimension), modes=6))
    problem.is_robin = is_robin
    # What is left is the error of the quadrature. The solution has a range of 10.
    assert error_of(problem.solve(), dimension) < 5e-3


def test_wall_data_hold_on_an_exposed_cap(shapes):
    tree = shapes.junction(3, 4, (90, 1, 4))
    problem = Manufactured(hm.HiMod(tree, modes=6))
    problem.is_robin = False
    x, y, _ = (points := tree.wall_points()).T
    assert problem.solve()(points) == pytest.approx(0.3 * x - 0.05 * x**2 + 0.3 * y**2, abs=5e-3)


def test_upwinding_is_consistent_in_the_junction(shapes):
    problem = hm.SUPG()(type("Upwinded", (Manufactured,), {"nu": 0.05}))
    assert error_of(problem(hm.HiMod(shapes.fork(2), 30, modes=5)).solve(), 2) < 2e-3


@hm.PODGalerkin(8)
class Uptake(hm.EllipticProblem):
    """A source, and a wind in conservative form. The wall takes up what the outlets do not."""

    parameters = {"k": (0.1, 2), "wind": (0, 0.5)}

    def bilinear_form(self, u, v, mu):
        flux = ufl.grad(u) - mu.wind * u * ufl.unit_vector(0, len(self.x))
        losses = mu.k * u * v * self.ds("wall") + u * v * self.ds("outlet")
        return ufl.dot(flux, ufl.grad(v)) * self.dx + losses

    def linear_form(self, v, mu):
        return v * self.ds("inlet")

    def outputs(self, u, mu):
        return {"lost": mu.k * u * self.ds("wall") + u * self.ds("outlet"), "held": u * self.dx}


def test_transport_conserves_its_species(shapes):
    problem = Uptake(hm.HiMod(shapes.fork(), modes=6))
    assert problem.solve((0.3, 0.5)).outputs["lost"] == pytest.approx(np.pi, rel=1e-12)
    run = problem.solve((0.3, 0.5), hm.Unsteady(2, 0.5, order=1))
    assert np.diff(run.outputs["held"]) / 0.5 + run.outputs["lost"][1:] == pytest.approx(np.pi)


@pytest.mark.parametrize("method", [hm.PODGalerkin(8), hm.ReducedBasis(8)], ids=repr)
def test_a_certified_model_bounds_its_error(shapes, method):
    problem = Uptake(hm.HiMod(shapes.fork(), modes=3))
    model = problem.offline(method, hm.Certified(), training=20)
    assert model.certified
    for mu in problem.sample(3, seed=1):
        truth = problem.solve(mu)
        error = hm.distance(model.reconstruct(model.solve(mu)), truth, "H1")
        assert error <= model.estimate_error(mu) < 1e-2 * truth.norm("H1")


def test_a_saved_model_has_its_fields_with_numpy_alone(shapes, tmp_path):
    problem = Uptake(hm.HiMod(shapes.fork(), modes=6))
    problem.offline(training=20).save(tmp_path / "tree.npz")
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['scipy', 'ufl', 'dolfinx'])); "
        "import himod_rbnics as hm; model = hm.load(sys.argv[1]); "
        "print(model.reconstruct(model.solve((1, 0.2)))([0.3, -0.2, 0.1]))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "tree.npz"])
    assert float(printed) == pytest.approx(problem.solve((1, 0.2))([0.3, -0.2, 0.1]), rel=1e-3)
    assert hm.load(tmp_path / "tree.npz", problem).size == 8
    with pytest.raises(hm.Error, match="changed since"):
        hm.load(tmp_path / "tree.npz", Uptake(hm.HiMod(shapes.tee(3), modes=6)))


def test_a_point_outside_is_refused(shapes):
    solution = Uptake(hm.HiMod(shapes.fork(), modes=1)).solve((1, 0))
    for point in ([3, -0.9, 0], [-5.01, 0, 0], [0, 0, 1.01], [40, 0, 0]):
        with pytest.raises(hm.Error, match="outside the domain"):
            solution(point)
    assert solution([[-5, 0, 1], [0, 0, 1], [0, 0, 0]]).shape == (3,)


def test_the_fiber_coordinate_is_each_tubes_own(shapes):
    class Lengths(Uptake):
        def outputs(self, u, mu):
            return {name: self.s * self.ds(name) for name in ("inlet", "a", "b")}

    found = Lengths(hm.HiMod(shapes.fork(2), modes=1)).solve((1, 0)).outputs
    assert found == pytest.approx({"inlet": 0, "a": 7 * 1.7, "b": 5 * 1.2})


def test_the_estimate_is_near_the_error(shapes):
    class Squared(Manufactured):
        def outputs(self, u, mu):
            difference = u - self.exact()
            return {"error": (difference**2 + ufl.grad(difference) ** 2) * self.dx}

    problem = Squared(hm.HiMod(shapes.fork(2), 12, modes=2))
    error = np.sqrt(problem.solve().outputs["error"])
    estimate = hm.discretization_error(problem)
    assert estimate.total == pytest.approx(error, rel=0.2)
    refined = hm.refine(problem, error / 3, relative=False)
    assert np.sqrt(refined.solve().outputs["error"]) < error / 3


def narrowed(shapes, at):
    def radius(s, mu):
        return 0.5 - mu.depth * ufl.exp(-4 * (s - at) ** 2)

    side = hm.Channel(width=lambda s, mu: 2 * radius(s, mu), centerline=[(5, 0), (5, 8)])
    return hm.Tree({"host": shapes.between((0, 0), (10, 0), 1, 2), "side": side})


class Narrowed(Uptake):
    parameters = Uptake.parameters | {"depth": (0, 0.3)}


def test_a_shape_parameter_away_from_the_junctions_is_solved_and_reduced(shapes):
    problem = Narrowed(hm.HiMod(narrowed(shapes, 5), {"host": 8, "side": 24}, modes=3))
    fixed = hm.Channel(
        width=lambda s: 1 - 0.4 * ufl.exp(-4 * (s - 5) ** 2), centerline=[(5, 0), (5, 8)]
    )
    tree = hm.Tree({"host": shapes.between((0, 0), (10, 0), 1, 2), "side": fixed})
    expected = Uptake(hm.HiMod(tree, {"host": 8, "side": 40}, modes=3)).solve((0.1, 0.5))
    assert hm.distance(problem.solve((0.1, 0.5, 0.2)), expected, relative=True) < 1e-3
    model = problem.offline(hm.EIM(), hm.PODGalerkin(12), training=30)
    reduced = model.reconstruct(model.solve((0.1, 0.5, 0.2)))
    assert hm.distance(reduced, expected, relative=True) < 1e-2


def test_a_shape_parameter_inside_a_junction_is_refused_by_name(shapes):
    problem = Narrowed(hm.HiMod(narrowed(shapes, 1.5), modes=2))
    with pytest.raises(hm.Error, match=r"shape parameter inside a junction.*'side'.*depth=0\.2"):
        problem.solve((1, 0, 0.2))


def test_a_nonlinear_problem_is_solved_and_reduced(shapes):
    class Heat(hm.NonlinearProblem):
        parameters = {"a": (1, 2)}

        def residual(self, u, v, mu):
            return ufl.exp(u) * ufl.dot(ufl.grad(u), ufl.grad(v)) * self.dx

        def dirichlet(self, mu):
            return dict.fromkeys(("inlet", "outlet", "wall"), ufl.ln(8 * mu.a + self.x[0]))

    problem = Heat(hm.HiMod(shapes.fork(2), 30, modes=3))
    assert problem.solve(1)([0.3, -0.2]) == pytest.approx(np.log(8.3), abs=1e-4)
    model = problem.offline(hm.PODGalerkin(), hm.EIM(1e-4), training=4)
    assert model.reconstruct(model.solve(1.4))([0.3, -0.2]) == pytest.approx(np.log(11.5), abs=1e-3)


def test_an_initial_value_is_projected_and_diffusion_keeps_its_amount(shapes):
    @hm.Unsteady(1, 0.5)
    class Spreading(hm.EllipticProblem):
        def bilinear_form(self, u, v, mu):
            return ufl.dot(ufl.grad(u), ufl.grad(v)) * self.dx

        def initial_value(self, mu):
            return 2 + self.x[0]

        def outputs(self, u, mu):
            return {"held": u * self.dx, "volume": 1 * self.dx}

    run = Spreading(hm.HiMod(shapes.fork(), modes=3)).solve()
    assert run[0]([0.3, -0.2, 0.1]) == pytest.approx(2.3)
    assert run.outputs["held"] == pytest.approx(run.outputs["held"][0])
    assert run.outputs["volume"] == pytest.approx(36.51616, rel=1e-3)


def test_a_source_that_a_junctions_points_miss_gets_a_warning(shapes):
    def spot(x):
        def linear_form(self, v, mu):
            offset = self.x - ufl.as_vector([x, 0.1, 0.2])
            return ufl.exp(-300 * ufl.dot(offset, offset)) * v * self.dx

        kind = type("Spot", (Uptake,), {"linear_form": linear_form})
        return kind(hm.HiMod(shapes.fork(), modes=1)).solve((1, 0)).outputs["lost"]

    with pytest.warns(QuadratureWarning, match="inside a junction"):
        spot(-0.3)
    with warnings.catch_warnings(action="error", category=QuadratureWarning):
        assert spot(-2.5) == pytest.approx((np.pi / 300) ** 1.5, rel=1e-4)
