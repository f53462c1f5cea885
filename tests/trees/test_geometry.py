import pickle

import numpy as np
import pytest
import ufl

import himod_rbnics as hm


class Measure(hm.EllipticProblem):
    """u = 1, so that the outputs are the sizes of the domain."""

    def bilinear_form(self, u, v, mu):
        return (ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * self.dx

    def linear_form(self, v, mu):
        return v * self.dx

    def outputs(self, u, mu):
        sizes = {name: u * self.ds(name) for name in self.discretization.geometry.boundaries}
        return sizes | {"volume": u * self.dx, "gauss": ufl.dot(self.x, self.n) * self.ds}


def sizes_of(tree):
    return Measure(hm.HiMod(tree, modes=3)).solve().outputs


def host_with(shapes, **branches):
    return hm.Tree({"host": shapes.between((0, 0), (10, 0), 1)} | branches)


def test_a_fork_has_its_boundaries_and_the_volume_of_a_mesh(shapes):
    tree = shapes.fork()
    assert tree.outlets == ("a", "b") and list(tree.tubes) == ["parent", "a", "b"]
    assert set(tree.boundaries) == {"inlet", "wall", "outlet", "a", "b"}
    assert tree.length == pytest.approx(17) and tree.dimension == 3
    sizes = sizes_of(tree)
    assert sizes["volume"] == pytest.approx(36.51616, rel=1e-3)
    assert sizes["outlet"] == pytest.approx(np.pi * (0.85**2 + 0.6**2))
    assert sizes["gauss"] == pytest.approx(3 * 36.51616, rel=1e-3)


def test_the_wall_of_a_plane_tee_is_its_exposed_part(shapes):
    sizes = sizes_of(shapes.tee())
    assert sizes["volume"] == pytest.approx(12 * 2 + 4, rel=1e-4)
    assert sizes["wall"] == pytest.approx(12 + 11 + 2 * 4, rel=1e-3)


@pytest.mark.parametrize(("dimension", "wall"), [(2, 18 + np.pi / 2), (3, 21 * np.pi - 4)])
def test_a_mitre_has_a_quarter_of_a_ball_on_its_outside(shapes, dimension, wall):
    sizes = sizes_of(shapes.junction(dimension, 5, (90, 1, 5)))
    volume = 19 + np.pi / 4 if dimension == 2 else 10 * np.pi - 4 / 3 + np.pi / 3
    assert sizes["volume"] == pytest.approx(volume, rel=1e-3)
    assert sizes["wall"] == pytest.approx(wall, rel=2e-3)
    assert sizes["gauss"] == pytest.approx(dimension * volume, rel=2e-3)


def test_a_tube_may_run_towards_the_tree(shapes):
    outwards, inwards = (
        host_with(shapes, side=shapes.between(*ends, 0.5))
        for ends in (((5, 0), (6, 4)), ((6, 4), (5, 0)))
    )
    assert inwards.outlets == ("host", "side")
    assert sizes_of(inwards) == pytest.approx(sizes_of(outwards), rel=1e-3)


def test_tubes_may_come_in_any_order_after_the_first(shapes):
    twig, side = shapes.between((5, 3), (8, 4), 0.3), shapes.between((5, 0), (5, 5), 0.5)
    tree = host_with(shapes, twig=twig, side=side)
    assert tree.outlets == ("host", "twig", "side")
    assert sizes_of(tree) == pytest.approx(sizes_of(host_with(shapes, side=side, twig=twig)))


def test_wall_points_lie_on_one_tube_and_in_none(shapes):
    points = host_with(shapes, side=shapes.between((5, 0), (5, 4), 0.5)).wall_points()
    x, y, z = points.T
    outside = np.hypot(y, z) - 1, np.where(y > 0, np.hypot(x - 5, z) - 0.5, 1)
    assert len(points) > 300 and np.abs(np.min(outside, axis=0)).max() < 1e-6


def test_a_tube_that_starts_outside_is_named(shapes):
    with pytest.raises(hm.Error, match=r"'side' starts outside the tree.* 0\.5\d* from .*'host'"):
        host_with(shapes, side=shapes.between((5, 1.5), (5, 4), 0.3))


def test_tubes_that_do_not_lead_to_the_inlet_are_named(shapes):
    one, other = shapes.between((0, 5), (5, 5), 1), shapes.between((5, 5), (8, 8), 1)
    with pytest.raises(hm.Error, match="'one', 'other' start outside the tree"):
        host_with(shapes, one=one, other=other)


def test_a_buried_inlet_is_named(shapes):
    side = shapes.between((5, 0), (5, 4), 0.5)
    with pytest.raises(hm.Error, match=r"inlet.*'side', lies inside the tube 'host'"):
        hm.Tree({"side": side, "host": shapes.between((0, 0), (10, 0), 1)})


@pytest.mark.parametrize(
    ("end", "message"),
    [
        ((6, 0.3), "'side' lies wholly inside the tube 'host', so its outlet"),
        ((9, 1.1), "outlet of the tube 'side' lies partly inside the tube 'host'"),
    ],
)
def test_an_outlet_inside_another_tube_is_named(shapes, end, message):
    with pytest.raises(hm.Error, match=message):
        host_with(shapes, side=shapes.between((3, 0), end, 0.4))


def test_a_cap_that_breaks_through_the_wall_is_named(shapes):
    with pytest.warns(hm.HiModWarning, match="cap that closes the tube 'side' breaks through"):
        host_with(shapes, side=shapes.between((5, -0.8), (5, 4), 0.7))


def test_a_graze_is_named_and_opens_no_shunt(shapes):
    def tree(height):
        return host_with(
            shapes,
            one=shapes.between((3, 0, 0), (7, 8, height), 0.4),
            other=shapes.between((7, 0, 0), (3, 8, -height), 0.4),
        )

    class Drain(hm.VesselFlow):
        density, viscosity, inflow = 0, 1, 1

        def outlets(self, mu):
            return {"host": hm.Resistance(100), "one": hm.Resistance(1e4)}

    with pytest.warns(hm.HiModWarning, match=r"touch away.*'one' at s = 4\.\d+ and 'other' at"):
        touching = tree(0.6)
    grazed, clear = (Drain(hm.HiMod(x, modes=6)).solve().outputs for x in (touching, tree(1)))
    assert grazed["flow_other"] == pytest.approx(clear["flow_other"], rel=0.02)


@pytest.mark.parametrize(
    ("tubes", "message"),
    [
        ({}, "dict of 1 to"),
        ([hm.Pipe(1)], "dict of 1 to"),
        ({1: hm.Pipe(1)}, "must be a text"),
        ({"a": hm.Duct(1)}, "Pipe or a Channel"),
        ({"a": hm.Pipe(1), "b": hm.Channel(1)}, "all pipes, or all channels"),
        ({"wall": hm.Pipe(3)}, "name of another boundary"),
        ({"a": hm.Pipe(3, lambda s, mu: 1 + mu[0])}, "by name"),
    ],
)
def test_what_is_no_tree_is_refused(tubes, message):
    with pytest.raises(hm.Error, match=message):
        hm.Tree(tubes)


def test_a_tree_points_to_its_tubes_for_a_centerline(shapes):
    with pytest.raises(hm.Error, match=r"tree\.tubes\['parent'\]"):
        shapes.fork().center_at(0)
    assert shapes.fork().tubes["b"].radius_at(1) == pytest.approx(0.6)


def test_a_pickled_tree_is_the_same(shapes):
    tree = shapes.fork(2)
    assert sizes_of(pickle.loads(pickle.dumps(tree))) == sizes_of(tree)
