import pickle

import numpy as np
import pytest
import ufl
from scipy.integrate import quad

import himod_rbnics as hm
from himod_rbnics.errors import GeometryError, ParameterError


def bump(s, at, length):
    return (1 - (2 * (s - at) / length) ** 2).clip(0) ** 3


def by_hand(s, severity, at, length):
    return 1 - severity * ufl.max_value(1 - (2 * (s - at) / length) ** 2, 0) ** 3


def fork(**changed):
    trunk = hm.Channel(width=1, centerline=[(0, 0), (14, 0)])
    side = hm.Channel(width=0.8, centerline=[(3, 0), (9, 8)])
    return hm.Tree({"trunk": trunk, "side": side} | changed)


class Creeping(hm.VesselFlow):
    parameters = {"severity": (-0.3, 0.7)}
    density, viscosity, inflow = 0, 1, 1


class Volume(hm.EllipticProblem):
    parameters = {"severity": (0, 0.6), "share": (0, 1)}

    def bilinear_form(self, u, v, mu):
        return u * v * self.dx

    def linear_form(self, v, mu):
        return v * self.dx

    def outputs(self, u, mu):
        return {"volume": u * self.dx}


@pytest.mark.parametrize(
    "vessel",
    [
        hm.Pipe(10, lambda s: 1 - s / 40),
        hm.Pipe(10, (1, lambda s: 0.5 + s / 40)),
        hm.Pipe(radius=0.5, centerline=[(0, 0, 0), (4, 1, 0), (7, 3, 1), (9, 6, 3)]),
        hm.Channel(10, lower=lambda x: -x / 20, upper=1),
    ],
)
def test_a_narrowing_scales_the_radius_about_the_centerline(vessel):
    s, narrowed = np.linspace(0, 10, 101), vessel.narrowed(0.6, at=4, length=3)
    assert type(narrowed) is type(vessel)
    assert narrowed.radius_at(s) == pytest.approx(vessel.radius_at(s) * (1 - 0.6 * bump(s, 4, 3)))
    assert narrowed.center_at(s) == pytest.approx(vessel.center_at(s))


def test_a_stent_goes_from_the_vessel_to_the_taper_or_to_its_radius():
    pipe = hm.Pipe(10, lambda s: 1 - s**2 / 400).narrowed(0.7, at=5, length=2)
    inside, outside = np.linspace(3.4, 6.6, 17), [0, 3, 7, 10]
    taper = np.interp(inside, [3, 7], [1 - 9 / 400, 1 - 49 / 400])
    stented = pipe.stented(lambda mu: mu.share, at=5, length=4)
    for share in (0, 0.3, 1):
        expected = (1 - share) * pipe.radius_at(inside) + share * taper
        assert stented.radius_at(inside, mu={"share": share}) == pytest.approx(expected)
    wide = pipe.stented(at=5, length=4, radius=1.2)
    assert wide.radius_at(inside) == pytest.approx(1.2)
    assert wide.radius_at(outside) == pytest.approx(pipe.radius_at(outside))
    assert hm.Channel(10).stented(at=5, length=4, radius=0.7).radius_at(5) == pytest.approx(0.7)


def test_the_drop_of_a_long_stenosis_is_that_of_lubrication_theory():
    pipe = hm.Pipe(200, 1).narrowed(lambda mu: mu[0], at=90, length=120)
    problem = pickle.loads(pickle.dumps(Creeping(hm.HiMod(pipe, modes=3, axisymmetric=True))))
    for severity in (-0.3, 0.7):
        theory, _ = quad(
            lambda s, x=severity: 8 / np.pi / (1 - x * bump(np.array(s), 90, 120)) ** 4, 0, 200
        )
        assert problem.solve([severity]).outputs["pressure_inlet"] == pytest.approx(theory, 1e-3)


def test_the_default_cells_resolve_a_short_and_severe_stenosis():
    class Jet(Creeping):
        density, viscosity = 1, 0.05

    pipe = hm.Pipe(60, 1).narrowed(lambda mu: mu.severity, at=20, length=2)
    written = hm.Pipe(60, lambda s, mu: by_hand(s, mu.severity, 20, 2))
    fine = np.r_[0:18:9j, 18.1:21:88j, 21.1:25:30j, 25.5:60:30j]
    drops = [
        Jet(hm.HiMod(shape, cells, modes=5, axisymmetric=True)).solve([0.7]).outputs
        for shape, cells in ((pipe, None), (written, fine))
    ]
    assert drops[0]["pressure_inlet"] == pytest.approx(drops[1]["pressure_inlet"], 1e-3)


@pytest.mark.parametrize(
    "ends", [[(3, 0), (9, 8)], [(9, 8), (3, 0)]], ids=["forwards", "backwards"]
)
def test_a_narrowed_tree_is_the_tree_of_the_narrowed_tube(ends):
    at = 6.5 if ends[0] == (3, 0) else 3.5
    tree = fork(side=hm.Channel(width=0.8, centerline=ends))
    narrowed = tree.narrowed("side", lambda mu: mu.severity, at=at, length=2)
    narrowed = pickle.loads(pickle.dumps(narrowed))
    side = hm.Channel(width=lambda s: 0.8 * by_hand(s, 0.7, at, 2), centerline=ends)
    cells = {"side": np.linspace(0, 10, 201)}
    found = Creeping(hm.HiMod(narrowed, modes=6)).solve([0.7]).outputs
    expected = Creeping(hm.HiMod(fork(side=side), cells, modes=6)).solve([0.7]).outputs
    assert found == pytest.approx(expected, rel=3e-3)
    assert found["flow_side"] + found["flow_trunk"] == pytest.approx(1, abs=1e-10)
    assert narrowed.outlets == tree.outlets
    assert tree.tubes["side"].radius_at(at) == pytest.approx(0.4)


def test_a_stented_stenosis_of_a_tree_is_affine_and_survives_in_a_saved_model(tmp_path):
    side = fork().tubes["side"].narrowed(lambda mu: mu.severity, at=6, length=2)
    tree = fork(side=side).stented("side", lambda mu: mu.share, at=6, length=3)
    problem = Volume(hm.HiMod(tree, modes=2))
    problem.offline(hm.PODGalerkin(n_max=2), training=3).save(tmp_path / "model.npz")
    model = hm.load(tmp_path / "model.npz", problem)
    healthy, ill, treated = model.solve([[0, 0], [0.6, 0], [0.6, 0.75]]).outputs["volume"]
    assert healthy - ill == pytest.approx(0.8 * 0.6 * 32 / 35)
    assert healthy - treated == pytest.approx(0.8 * 0.6 * 32 / 35 / 4)
    wall = np.array([3, 0]) + 6 * np.array([0.6, 0.8]) + 0.3 * np.array([-0.8, 0.6])
    assert model.reconstruct(model.solve([0, 0]))(wall) == pytest.approx(1, 1e-3)
    with pytest.raises(GeometryError, match="outside"):
        model.reconstruct(model.solve([0.6, 0]))(wall)


@pytest.mark.filterwarnings("error")
def test_a_whole_stent_leaves_nothing_of_a_stenosis_to_integrate():
    side = hm.Channel(width=lambda s: 0.8 - s**2 / 700, centerline=[(3, 0), (6.5, 4), (9, 8)])
    tree = fork(side=side).narrowed("side", lambda mu: mu.severity, at=6, length=2)
    problem = Creeping(hm.HiMod(tree.stented("side", at=6, length=3), modes=6))
    assert problem.solve([0.7]).outputs == pytest.approx(problem.solve([0]).outputs, abs=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("at", [6, lambda mu: 6 + mu.severity], ids=["fixed", "moving"])
def test_a_stent_changes_nothing_in_a_straight_taper(at):
    side = hm.Channel(width=lambda s: 0.8 - s / 70, centerline=[(3, 0), (9, 8)])
    tree = fork(side=side).stented("side", lambda mu: mu.severity, at=at, length=3)
    problem = Creeping(hm.HiMod(tree, modes=6))
    assert problem.solve([0.7]).outputs == pytest.approx(problem.solve([0]).outputs, abs=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hm.Pipe(10).narrowed(1, at=5, length=2), "severity 1 closes the tube"),
        (lambda: hm.Pipe(10).narrowed(0.5, at=1, length=2), "s = 0 to 2 reaches an end"),
        (lambda: hm.Pipe(10).stented(at=9, length=4), "stent from s = 7 to 11 reaches an end"),
        (lambda: hm.Pipe(10).stented(at=5, length=2, radius=0), "radius of a stent"),
        (lambda: hm.Pipe(10).stented(3, at=5, length=2, radius=0.5), "walls touch"),
        (lambda: hm.Pipe(10).narrowed(0.5, at=5, length=0), "length of a narrowing"),
        (lambda: hm.Pipe(10).narrowed("50%", at=5, length=2), "severity of a lesion"),
        (lambda: fork().narrowed("trunk", 0.5, at=4, length=2), "'trunk' reaches a junction"),
        (lambda: fork().narrowed("side", 0.5, at=9.5, length=2), "'side'.*reaches an end"),
        (lambda: fork().stented("LAD", at=5, length=2), "Unknown tube 'LAD'.*trunk, side"),
    ],
)
def test_a_lesion_that_cannot_be_is_refused(make, message):
    with pytest.raises(GeometryError, match=message):
        make()


def test_a_lesion_is_checked_at_each_parameter():
    tree = fork().narrowed("trunk", lambda mu: mu.severity, at=lambda mu: 14 * mu.share, length=2)
    problem = Volume(hm.HiMod(tree, modes=1))
    with pytest.raises(GeometryError, match=r"'trunk' reaches a junction for .*share=0\.25"):
        problem.solve([0.5, 0.25])
    with pytest.raises(GeometryError, match=r"'trunk'.*reaches an end"):
        problem.solve([0.5, 0.95])
    healthy, ill = (problem.solve([x, 0.7]).outputs["volume"] for x in (0, 0.5))
    assert healthy - ill == pytest.approx(0.5 * 32 / 35)
    with pytest.raises(ParameterError, match="by name"):
        fork().narrowed("side", lambda mu: mu[0], at=6, length=2)
