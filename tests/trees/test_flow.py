"""Flow through trees. The junctions' values are from plain dolfinx with P3/P2 elements."""

import numpy as np
import pytest
import ufl

import himod_rbnics as hm


class Flow(hm.VesselFlow):
    """The mean speed 1 into a parent of radius 1."""

    parameters = {"rho": (0, 1), "nu": (0.01, 1), "level": (0, 1e5)}

    def density(self, mu):
        return mu.rho

    def viscosity(self, mu):
        return mu.nu

    def inflow(self, mu):
        return np.pi if self.discretization.geometry.dimension == 3 else 2

    def outlets(self, mu):
        names = getattr(self.discretization.geometry, "outlets", ())
        return dict.fromkeys(names, hm.Resistance(0, mu.level))


class Driven(hm.StokesProblem):
    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def linear_form(self, v, mu):
        return hm.pressure_load(self, v, inlet=1)

    def dirichlet(self, mu):
        return {"wall": 0, "inlet": hm.normal_flow(self), "outlet": hm.normal_flow(self)}

    def outputs(self, u, p, mu):
        names = "inlet", *getattr(self.discretization.geometry, "outlets", ())
        return {name: ufl.dot(u, self.n) * self.ds(name) for name in names}


STOKES, RE_100 = (0, 1, 0), (1, 0.02, 0)


@pytest.mark.parametrize(
    ("name", "dimension", "stokes", "inertial"),
    [
        ("fork", 2, (36.7255, 0.34583), (0.46107, 0.32425)),
        ("tee", 2, (32.229, 0.16477), (0.4663, 0.10372)),
        ("fork", 3, (116.37, 0.27253), (2.4045, 0.27404)),
    ],
)
def test_a_junction_has_the_pressure_and_the_split_of_a_fine_mesh(
    shapes, name, dimension, stokes, inertial
):
    problem = Flow(hm.HiMod(getattr(shapes, name)(dimension)))
    for mu, expected, tolerance in ((STOKES, stokes, 0.005), (RE_100, inertial, 0.015)):
        found = problem.solve(mu).outputs
        share = found["flow_b"] / found["flow_inlet"]
        assert (found["pressure_inlet"], share) == pytest.approx(expected, rel=tolerance)
        assert found["flow_a"] + found["flow_b"] == pytest.approx(found["flow_inlet"], rel=1e-13)


def test_a_thin_branch_gets_its_share(shapes):
    found = Flow(hm.HiMod(shapes.junction(3, 4, (0, 1, 4), (-70, 0.2, 2.5)))).solve(STOKES).outputs
    assert found["pressure_inlet"] == pytest.approx(63.87, rel=1e-3)
    assert found["flow_b"] / found["flow_inlet"] == pytest.approx(0.00382, rel=0.035)


def curved_tree():
    host = hm.Pipe(
        2, lambda s: 1 - 0.1 * s, centerline=lambda s: (4 * ufl.sin(s), 4 * ufl.cos(s), s)
    )
    start = host.center_at(1)
    side = start + np.array([[0, 0, 0], [0.3, 0.4, 1.5], [1.2, 1, 3], [2.5, 1.2, 4]])
    return hm.Tree({"host": host, "side": hm.Pipe(radius=(0.5, 0.35), centerline=side)})


@pytest.mark.parametrize("is_curved", [False, True])
def test_the_level_of_the_pressure_changes_no_velocity(shapes, is_curved):
    problem = Flow(hm.HiMod(curved_tree() if is_curved else shapes.fork(), modes=10))
    low, high = (problem.solve((1, 0.1, level)) for level in (0, 1e5))
    # The level is 1e6 viscous stresses. A bent tube's matrices are exact to 1e-11, at best.
    tolerance = 1e-5 if is_curved else 1e-7
    assert hm.distance(low.velocity, high.velocity, "H1", relative=True) < tolerance
    drop = high.outputs["pressure_inlet"] - 1e5
    assert drop == pytest.approx(low.outputs["pressure_inlet"], rel=tolerance)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("second", [((3, 0), (7, 0)), ((7, 0), (3, 0)), ((1, 0), (7, 0))], ids=str)
def test_two_tubes_end_to_end_are_one_pipe(shapes, dimension, second):
    ends = ((0, 0), (3, 0)), second
    tree = hm.Tree({n: shapes.between(*x, 1, dimension) for n, x in zip("ab", ends, strict=True)})
    pipe = hm.Pipe(7) if dimension == 3 else hm.Channel(7, width=2)
    found, expected = (Flow(hm.HiMod(x, 5, modes=3)).solve(RE_100) for x in (tree, pipe))
    assert tree.outlets == ("b",)
    assert found.outputs["pressure_inlet"] == pytest.approx(0.02 * 7 * (8 if dimension == 3 else 3))
    assert hm.distance(found, expected, "H1", relative=True) < 1e-9


def test_a_tree_of_one_tube_is_that_pipe():
    pipe = curved_tree().tubes["host"]
    vertices = np.linspace(0, 2, 9)
    spaces = hm.HiMod(hm.Tree({"a": pipe}), {"a": vertices}, modes=6), hm.HiMod(pipe, 8, modes=6)
    found, expected = (Driven(space).solve() for space in spaces)
    assert hm.distance(found, expected, "H1", relative=True) < 1e-7


def test_a_loop_shares_the_flow_as_poiseuilles_resistances_do(shapes):
    corners = [(10, 0), (10, 15), (70, 15), (70, 0)]
    tubes = {"main": shapes.between((0, 0), (80, 0), 1)}
    tubes |= {f"bypass {k}": shapes.between(*corners[k : k + 2], 1) for k in range(3)}
    tree = hm.Tree(tubes)
    found = Flow(hm.HiMod(tree, modes=3)).solve(STOKES)
    assert tree.outlets == ("main",)
    # The corners and the junctions change each length by about a radius.
    assert found([40, 15, 0])[0] / found([40, 0, 0])[0] == pytest.approx(60 / 90, rel=0.02)
    assert found.outputs["pressure_inlet"] == pytest.approx(8 * (20 + 36), rel=0.02)


def random_tree(shapes, seed, dimension):
    random, tubes = np.random.default_rng(seed), {"0": shapes.between((0, 0), (8, 0), 1, dimension)}
    for k, side in enumerate((1, -1), 1):
        start = np.array([random.uniform(3, 4.5), random.uniform(-0.1, 0.1), 0])[:dimension]
        angle = side * random.uniform(0.7, 2)
        direction = np.array([np.cos(angle), np.sin(angle), random.uniform(-0.5, 0.5)])[:dimension]
        tubes[str(k)] = shapes.between(
            start, start + 5 * direction, random.uniform(0.3, 0.85), dimension
        )
    return hm.Tree(tubes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dimension", [2, 3])
def test_random_trees_are_inf_sup_stable_and_keep_their_mass(shapes, seed, dimension):
    tree = random_tree(shapes, seed, dimension)
    coarse, fine = (Driven(hm.HiMod(tree, 14, modes=modes)) for modes in (3, 10))
    # A pipe of length L has about pi / (L sqrt(8)), which is 0.1 at 11 radii.
    assert coarse.stability_factor() > 0.05
    assert fine.stability_factor() == pytest.approx(coarse.stability_factor(), rel=0.1)
    flows = list(fine.solve().outputs.values())
    assert abs(sum(flows)) < 1e-13 * abs(flows[0])


def test_many_modes_on_short_cells_stay_solvable(shapes):
    found = Flow(hm.HiMod(shapes.tee(), {"b": 40}, modes=18)).solve(STOKES).outputs
    assert found["pressure_inlet"] == pytest.approx(32.229, rel=0.002)


def test_each_tube_may_have_its_own_modes(shapes):
    tree = shapes.fork()
    found = Flow(hm.HiMod(tree, modes={"parent": 15, "a": 6, "b": 10})).solve(STOKES).outputs
    assert found["pressure_inlet"] == pytest.approx(116.37, rel=0.005)
    assert found["flow_a"] + found["flow_b"] == pytest.approx(np.pi, rel=1e-13)
    with pytest.raises(hm.Error, match="needs a count for the tube 'b'"):
        hm.HiMod(tree, modes={"parent": 15, "a": 6})
    with pytest.raises(hm.Error, match="unknown tube 'c'"):
        hm.HiMod(tree, cells={"c": 15})


def test_the_wall_shear_is_poiseuilles_away_from_the_junction(shapes):
    tree = shapes.fork()
    flow = Flow(hm.HiMod(tree)).solve((0, 1, 1e5))
    for name, s, radius, rate in (("parent", 1.5, 1, np.pi), ("b", 4, 0.6, 0.27253 * np.pi)):
        shear = flow.wall_shear_stress(tree.tubes[name].wall_points(s))
        assert np.linalg.norm(shear, axis=1) == pytest.approx(
            4 * rate / np.pi / radius**3, rel=0.02
        )
    # On top of the junction, it is the gradient's.
    points = np.array([[x, 0, 1] for x in (-0.9, -0.6, -0.3)])
    slopes = -flow.gradient(points)[..., 2]
    assert flow.wall_shear_stress(points) == pytest.approx(slopes, abs=0.1 * np.abs(slopes).max())
    assert np.linalg.norm(flow.wall_shear_stress(tree.wall_points()), axis=1).max() < 20
    with pytest.raises(hm.Error, match="does not lie on the wall"):
        flow.wall_shear_stress(tree.tubes["b"].wall_points(0.1)[:1])


def test_windkessels_start_on_their_cycle_and_share_a_pulse_as_impedances(shapes):
    elements = {"a": (2e3, 1e-4, 2e4), "b": (3e3, 3e-5, 5e4)}

    @hm.Unsteady(2, 1 / 40, period=1, tolerance=0.5)
    class Pulse(hm.VesselFlow):
        density, viscosity = 1, 0.1

        def inflow(self, mu):
            return 1 + ufl.sin(2 * np.pi * self.t)

        def outlets(self, mu):
            return {name: hm.Windkessel(*values) for name, values in elements.items()}

    run = Pulse(hm.HiMod(shapes.fork(), modes=6)).solve()
    near, capacitance, far = np.transpose(list(elements.values()))
    steady, swinging = (near + far / (1 + 2j * np.pi * k * far * capacitance) for k in (0, 1))
    wave = -1j * np.exp(2j * np.pi * run.times)
    expected = (steady[1] / steady.sum() + swinging[1] / swinging.sum() * wave).real
    assert run.outputs["flow_a"][10:] == pytest.approx(expected[10:], abs=0.01)
    assert (run.tawss(shapes.fork().wall_points()) > 0).all()


def test_capacitors_start_at_their_distal_pressure(shapes):
    class Still(hm.VesselFlow):
        density, viscosity, inflow = 1, 1, 0
        outlets = {"a": hm.Windkessel(1, 2, 3, pressure=7), "b": hm.Windkessel(4, 5, 6, pressure=7)}

    run = Still(hm.HiMod(shapes.fork(), modes=3)).solve(hm.Unsteady(1, 0.5))
    assert run.outputs["pressure_inlet"] == pytest.approx(7)
    assert run.outputs["flow_a"] == pytest.approx(0, abs=1e-9)


def test_an_enclosed_flow_must_balance_and_have_its_wall_at_rest(shapes):
    class Enclosed(Driven):
        wall, rate = 0, 1

        def dirichlet(self, mu):
            rates = {"inlet": 3, "a": 2, "b": self.rate}
            return {"wall": self.wall} | {k: hm.flow_rate(self, x) for k, x in rates.items()}

    problem = Enclosed(hm.HiMod(shapes.fork(), modes=3))
    assert problem.solve().outputs == pytest.approx({"inlet": -3, "a": 2, "b": 1})
    problem.rate = 2
    with pytest.raises(hm.Error, match="net outflow is 1"):
        problem.solve()
    problem.wall = ufl.as_vector([0, 0, 1])
    with pytest.raises(hm.Error, match="needs a free outlet"):
        problem.solve()
