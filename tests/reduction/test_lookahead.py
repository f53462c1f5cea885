"""The default estimate, against the distance to the truth."""

import numpy as np
import pytest
import ufl
from ufl import conditional, grad, inner

import himod_rbnics as hm

METHODS = pytest.mark.parametrize("method", [hm.PODGalerkin, hm.ReducedBasis])


class Species(hm.EllipticProblem):
    """A reacting species in a channel 0.1 mm wide. Lengths are in `metre`s."""

    parameters = {"U": (1e-5, 1e-4), "k": (0.01, 10)}

    def __init__(self, metre=1.0, factor=1.0):
        self.metre, self.factor = metre, factor
        super().__init__(hm.HiMod(hm.Channel(1e-3 * metre, width=1e-4 * metre), 60, modes=5))

    def bilinear_form(self, u, v, mu):
        wind = 1.5 * mu.U * self.metre * (1 - 4 * self.across**2)
        diffusion = 1e-9 * self.metre**2 * inner(grad(u), grad(v))
        return self.factor * (diffusion + wind * u.dx(0) * v + mu.k * u * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": 0.5 + 0.5 * ufl.sin(np.pi * self.across)}

    @property
    def across(self):
        return self.x[1] / (1e-4 * self.metre)


class Blocks(hm.EllipticProblem):
    parameters = {f"k{i}": (1e-2, 1e1) for i in range(4)}

    def bilinear_form(self, u, v, mu):
        left, right = (conditional(self.x[1] < 0, *k) for k in ((mu.k0, mu.k1), (mu.k2, mu.k3)))
        return conditional(self.x[0] < 1, left, right) * inner(grad(u), grad(v)) * self.dx

    def linear_form(self, v, mu):
        return v * self.dx

    def dirichlet(self, mu):
        return {"inlet": 0, "wall": 0}


class Fin(hm.EllipticProblem):
    """Its form is at least the H1 product on any shape, so that its stability factor is 1."""

    parameters = {"L": (1, 10), "w": (0.1, 2), "c": (1, 2)}

    def bilinear_form(self, u, v, mu):
        return (inner(grad(u), grad(v)) + mu.c * u * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": 1}


class TwoFluids(hm.StokesProblem):
    parameters = {"a": (1e-3, 1e-2), "b": (1e-3, 1e-1)}
    factor = 1.0

    def bilinear_form(self, u, v, mu):
        viscosity = self.factor * conditional(self.x[1] < 0, mu.a, mu.b)
        return viscosity * inner(grad(u), grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.flow_rate(self, 1e-7)}


class Jet(hm.NavierStokesProblem):
    parameters = {"nu": (2e-2, 1), "q": (0.5, 1)}

    def bilinear_form(self, u, v, mu):
        return mu.nu * inner(grad(u), grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.flow_rate(self, mu.q)}


@hm.Unsteady(1, 0.1)
class Front(hm.EllipticProblem):
    parameters = {"nu": (1e-10, 1e-8), "k": (0.01, 1)}

    def bilinear_form(self, u, v, mu):
        return (mu.nu * inner(grad(u), grad(v)) + mu.k * (1 + self.t) * u * v) * self.dx

    def dirichlet(self, mu):
        return {"inlet": ufl.sin(3 * self.t)}


def neck(size, cells=8):
    def width(x):
        return size * (1 - 0.5 * ufl.exp(-((x / size - 2) ** 2) * 4))

    return hm.HiMod(hm.Channel(4 * size, width=width), cells, modes=3)


def fin(kind=Fin):
    return kind(hm.HiMod(hm.Channel(lambda mu: mu.L, width=lambda x, mu: mu.w), 10, modes=2))


def bumpy_fin(kind=Fin):
    channel = hm.Channel(4, width=lambda x, mu: 0.2 + mu.w * ufl.exp(-((x - 1) ** 2)))
    return hm.EIM()(type("Bumpy", (kind,), {}))(hm.HiMod(channel, 10, modes=3))


PROBLEMS = {
    "species": Species,
    "blocks": lambda: Blocks(hm.HiMod(hm.Channel(2), 10, modes=6)),
    "full order": lambda: Blocks(hm.FullOrder(hm.Channel(2), (8, 4))),
    "shape": fin,
    "interpolated shape": bumpy_fin,
    "flow": lambda: TwoFluids(neck(1e-4)),
    "nonlinear": lambda: Jet(neck(1)),
    "unsteady": lambda: Front(hm.HiMod(hm.Channel(3e-4, width=1e-4), 30, modes=1)),
}


def distances(found, truth):
    """Those of the state and of any pressure, each beside its norm; in time, the largest."""
    if isinstance(truth, hm.Transient):
        return np.max([distances(a, b) for a, b in zip(found, truth, strict=True)], axis=0)
    pairs = [(found, truth, "H1")]
    if hasattr(truth, "pressure"):
        pairs = [(found.velocity, truth.velocity, "H1"), (found.pressure, truth.pressure, "L2")]
    return np.array([(hm.distance(a, b, norm), b.norm(norm)) for a, b, norm in pairs])


def errors(problem, rom, points, n=None):
    """As (points, fields, 2): the error and the norm."""
    found = rom.reconstruct(rom.solve(points, n))
    return np.array([distances(a, problem.solve(mu)) for a, mu in zip(found, points, strict=True)])


def effectivities(problem, rom, points, n=None):
    return rom.estimate_error(points, n) / errors(problem, rom, points, n)[..., 0].sum(axis=1)


@METHODS
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_estimate_is_within_a_factor_10_of_the_error_at_unseen_points(kind, method):
    problem, size = PROBLEMS[kind](), 8 if kind in ("blocks", "full order") else 4
    rom = problem.offline(method(size), training=30, sampling="log-uniform")
    points = problem.sample(20, sampling="log-uniform", seed=1)
    ratios = effectivities(problem, rom, points)
    assert rom.size == size and not rom.certified
    assert np.mean((ratios > 0.1) & (ratios < 10)) >= 0.95
    assert rom.estimate_error(points[0]) == pytest.approx(rom.estimate_error(points)[0])


@METHODS
def test_each_smaller_size_has_its_own_estimate(method):
    problem = Species()
    rom, points = problem.offline(method(8), training=30), problem.sample(3, seed=1)
    for n in range(8):
        assert np.abs(np.log10(effectivities(problem, rom, points, n))).max() < 1


@METHODS
def test_a_model_that_holds_all_of_its_snapshots_still_sees_its_error(method):
    problem = Species()
    rom = problem.offline(method(), training=5)
    assert rom.size == 5
    assert np.abs(np.log10(effectivities(problem, rom, problem.sample(8, seed=1)))).max() < 1


@METHODS
@pytest.mark.parametrize("factor", [1e-12, 1e9])
def test_the_estimate_does_not_change_with_the_scale_of_the_equation(method, factor):
    roms = [Species(factor=f).offline(method(5), training=20) for f in (1, factor)]
    points = Species().sample(5, seed=1)
    assert roms[1].estimate_error(points) == pytest.approx(roms[0].estimate_error(points), rel=1e-6)


@METHODS
def test_the_effectivity_does_not_change_with_the_unit_of_length(method):
    points, found = Species().sample(5, seed=1), []
    for problem in (Species(metre=1), Species(metre=100)):  # the H1 norm is the gradient's in both
        found.append(effectivities(problem, problem.offline(method(5), training=20), points))
    assert found[1] == pytest.approx(found[0], rel=1e-2)


@pytest.mark.parametrize("factor", [1e-9, 1e6])
def test_the_estimate_of_a_flow_follows_whichever_field_has_the_larger_numbers(factor):
    problem = TwoFluids(neck(1e-4))
    problem.factor = factor
    rom = problem.offline(hm.ReducedBasis(3), training=20)
    assert np.abs(np.log10(effectivities(problem, rom, problem.sample(5, seed=1)))).max() < 1


@pytest.mark.parametrize(
    ("kind", "options"),
    [(kind, ()) for kind in PROBLEMS]
    + [(kind, (hm.Certified(),)) for kind in ("species", "shape", "flow")],
)
def test_a_tolerance_is_the_largest_relative_error_on_the_training_set(kind, options):
    problem, tolerance = PROBLEMS[kind](), 3e-3
    points = problem.sample(24, sampling="log-uniform")
    rom = problem.offline(hm.ReducedBasis(tolerance=tolerance), *options, training=points)

    def largest(n):
        error, norm = errors(problem, rom, points, n).T
        return (error / norm).max()

    assert rom.certified == bool(options)
    assert largest(rom.size) < 3 * tolerance
    if kind != "unsteady":  # whose steps add several vectors
        assert largest(rom.size - 1) > tolerance / 3


def test_a_threshold_is_the_largest_error_and_the_history_has_that_of_each_size():
    problem = Species()
    points = problem.sample(30)
    rom = problem.offline(hm.ReducedBasis(threshold=1e-3), training=points)
    estimates = rom.history["estimates"]
    assert rom.history["points"].shape == (rom.size, 2) and len(estimates) == rom.size + 1
    assert estimates[-1] <= 1e-3 < estimates[:-1].min()
    for n in (1, rom.size):
        assert 1 / 3 < estimates[n] / errors(problem, rom, points, n)[..., 0].max() < 3


def test_a_model_of_size_0_is_announced_or_refused():
    with pytest.warns(hm.HiModWarning, match="size 0"):
        assert Species().offline(hm.ReducedBasis(threshold=1e3), training=5).size == 0
    with pytest.raises(hm.Error, match="within the threshold"):
        PROBLEMS["blocks"]().offline(hm.ReducedBasis(threshold=1e9), training=5)


@METHODS
def test_the_estimate_sees_the_error_of_too_few_supremizers(method):
    problem = TwoFluids(neck(1e-4))
    rom = problem.offline(method(4), hm.Supremizers(3), training=20)
    assert rom.basis_sizes == {"velocity": 4, "supremizers": 3, "pressure": 4}
    assert np.abs(np.log10(effectivities(problem, rom, problem.sample(5, seed=1)))).max() < 1


@pytest.mark.parametrize("make", [fin, bumpy_fin])
def test_a_true_stability_bound_gives_an_upper_bound_on_every_shape(make):
    class Bounded(Fin):
        def stability_lower_bound(self, mu):
            return 1

    problem = make(Bounded)
    rom, points = (
        problem.offline(hm.ReducedBasis(3), training=30),
        problem.sample(27, sampling="grid"),
    )
    error = errors(problem, rom, points)[:, 0, 0]
    assert min(map(problem.stability_factor, points[::13])) > 1 - 1e-9
    assert (rom.estimate_error(points) >= error - 1e-9).all()


def test_a_true_stability_bound_allows_for_the_sampled_residual_of_a_slightly_varying_shape():
    class Bounded(Fin):
        parameters = {"w": (0.3, 0.32), "c": (1, 1.1)}

        def stability_lower_bound(self, mu):
            return 1

    problem = bumpy_fin(Bounded)
    rom, points = problem.offline(hm.ReducedBasis(2), training=20), problem.sample(6, seed=1)
    for n in range(3):
        assert effectivities(problem, rom, points, n).min() >= 1


def largest_relative_error(problem, rom, points):
    error, norm = errors(problem, rom, points).T
    return (error / norm).max()


def test_a_tolerance_holds_for_solutions_whose_sizes_span_fourteen_decades():
    class Faint(Fin):
        parameters = {"c": (0.1, 10), "exponent": (-14, 0)}

        def linear_form(self, v, mu):
            return (10**mu.exponent + 3e-13 * ufl.sin(9 * self.x[0])) * v * self.dx

        def dirichlet(self, mu):
            return {"inlet": 0}

    problem = Faint(hm.HiMod(hm.Channel(3), 20, modes=1))
    points = problem.sample(40)
    rom = problem.offline(hm.ReducedBasis(tolerance=1e-3), training=points)
    assert largest_relative_error(problem, rom, points) < 3e-3


@pytest.mark.filterwarnings("ignore:.*may miss tolerance=1e-05")  # no vector is left to confirm it
def test_a_snapshot_that_is_lost_in_its_round_off_does_not_end_the_search():
    class Inclusion(Fin):
        parameters = {"k": (1, 1e8), "biot": (0.01, 1)}

        def bilinear_form(self, u, v, mu):
            k = conditional(abs(self.x[0] - 1.5) < 0.5, mu.k, 1)
            return k * inner(grad(u), grad(v)) * self.dx + mu.biot * u * v * self.ds("wall")

    problem = Inclusion(hm.HiMod(hm.Channel(3), 12, modes=4))
    points = problem.sample(50, sampling="log-uniform")
    rom = problem.offline(hm.ReducedBasis(tolerance=1e-5), training=points)
    assert largest_relative_error(problem, rom, points) < 3e-5
    with pytest.warns(hm.HiModWarning, match="nothing new, so the model may miss tolerance=1e-12"):
        problem.offline(hm.ReducedBasis(tolerance=1e-12), training=points)


@pytest.mark.parametrize("options", [(), (hm.Certified(),)])
def test_a_tolerance_that_is_lost_with_the_supremizers_is_reported(options):
    class Porous(TwoFluids):
        parameters = {"L": (1, 4), "drag": (0, 50)}

        def bilinear_form(self, u, v, mu):
            return (inner(grad(u), grad(v)) + mu.drag * inner(u, v)) * self.dx

    problem = Porous(hm.HiMod(hm.Channel(lambda mu: mu.L), 8, modes=3))
    points, method = problem.sample(20), hm.ReducedBasis(tolerance=1e-3)
    with pytest.warns(hm.HiModWarning, match="Supremizers are left out, so the model may miss"):
        rom = problem.offline(method, hm.Supremizers(3), *options, training=points)
    assert largest_relative_error(problem, rom, points) > 3e-3


@pytest.mark.parametrize("size", [3, 4, 5, 6])
def test_further_vectors_that_miss_a_component_leave_the_estimate_to_other_sizes(size):
    class Pair(hm.EllipticProblem):
        components = 2
        parameters = {"k": (0.1, 10), "m": (0.1, 10), "f": (0, 1), "g": (0, 1)}

        def bilinear_form(self, u, v, mu):
            return (inner(grad(u), grad(v)) + mu.k * u[0] * v[0] + mu.m * u[1] * v[1]) * self.dx

        def linear_form(self, v, mu):
            return (mu.f * v[0] + mu.g * self.x[0] * v[1]) * self.dx

        def dirichlet(self, mu):
            return {"inlet": 0}

    problem = Pair(hm.HiMod(hm.Channel(3), 12, modes=1))
    rom = problem.offline(hm.ReducedBasis(size), training=81, sampling="grid")
    points = np.array([[2, 3, 1, 0], [2, 3, 0, 1], [2, 3, 1, 1]])
    assert np.abs(np.log10(effectivities(problem, rom, points))).max() < 1
    assert list(map(rom.estimate_error, points)) == pytest.approx(rom.estimate_error(points))
