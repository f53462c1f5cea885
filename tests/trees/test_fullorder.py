"""FullOrder on meshes that a user has made, and HiMod's trees beside it."""

import pickle

import basix.ufl
import dolfinx
import dolfinx.io.gmsh
import numpy as np
import pytest
import ufl
from mpi4py import MPI

import himod_rbnics as hm

INSIDE = np.array([[-3, 0.3], [-1, -0.4], [0, 0], [0.2, -2], [-0.3, -4.5], [2, 0.6], [6, -0.2]])
TEE_NAMES = {"inlet": 1, "a": 2, "b": 3, "wall": 4}
CHANNEL = hm.Channel(3, width=1)


def rectangle(corners, counts, cell_type="triangle"):
    kind = dolfinx.mesh.CellType[cell_type]
    return dolfinx.mesh.create_rectangle(MPI.COMM_SELF, corners, counts, kind)


def strip(length=3, counts=(6, 3), cell_type="triangle"):
    return rectangle([[0, -0.5], [length, 0.5]], counts, cell_type)


def cut(mesh, keep):
    """The cells whose centers pass a test."""
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    x, y, _ = dolfinx.mesh.compute_midpoints(mesh, 2, cells).T
    return dolfinx.mesh.create_submesh(mesh, 2, cells[keep(x, y)])[0]


def tee_mesh(per_unit):
    """The T of `shapes.tee()`, in cells that shrink towards its two corners."""
    box = rectangle([[-5, -5], [7, 1]], (12 * per_unit, 6 * per_unit))
    mesh = cut(box, lambda x, y: (y > -1) | (abs(x) < 0.5))
    for axis, knots in enumerate([(-5, -0.5, 0, 0.5, 7), (-5, -1, 1)]):
        x, knots = mesh.geometry.x[:, axis], np.array(knots)
        piece = np.searchsorted(knots[1:-1], x)
        is_corner = np.isin(knots, (-1, -0.5, 0.5))
        near = np.where(is_corner[piece], knots[piece], knots[piece + 1])
        far = knots[piece] + knots[piece + 1] - near
        x[:] = near + (far - near) * np.abs((x - near) / (far - near)) ** 2
    return mesh


def tee_facets(mesh):
    mesh.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    x, y, _ = dolfinx.mesh.compute_midpoints(mesh, 1, facets).T
    tags = np.select([np.isclose(x, -5), np.isclose(x, 7), np.isclose(y, -5)], [1, 2, 3], 4)
    return dolfinx.mesh.meshtags(mesh, 1, facets, tags.astype(np.int32))


@pytest.fixture(scope="module")
def tee(shapes):
    return shapes.tee()


@pytest.fixture(scope="module")
def full(tee):
    mesh = tee_mesh(6)
    return hm.FullOrder(tee, mesh=mesh, facets=tee_facets(mesh), names=TEE_NAMES)


class Creeping(hm.VesselFlow):
    density, viscosity = 0, 1

    def inflow(self, mu):
        return 2


class Transport(hm.EllipticProblem):
    parameters = {"uptake": (0.1, 1)}

    def bilinear_form(self, u, v, mu):
        inside = ufl.dot(ufl.grad(u), ufl.grad(v)) + u.dx(0) * v / 2
        return inside * self.dx + mu.uptake * u * v * self.ds("wall")

    def linear_form(self, v, mu):
        return v * self.ds("b") + 0.1 * v * self.ds("wall")

    def dirichlet(self, mu):
        return {"inlet": 1 + self.x[1] / 2}

    def outputs(self, u, mu):
        return {"wall": u * self.ds("wall"), "total": u * self.dx, "a": u * self.ds("a")}


class Linear(hm.EllipticProblem):
    """The solution is 1 + x - 2 y on any mesh, from Dirichlet, Neumann and Robin data."""

    def exact(self):
        return 1 + self.x[0] - 2 * self.x[1]

    def bilinear_form(self, u, v, mu):
        return ufl.dot(ufl.grad(u), ufl.grad(v)) * self.dx + u * v * self.ds("wall")

    def linear_form(self, v, mu):
        flux = self.n[0] - 2 * self.n[1]
        return flux * v * self.ds + self.exact() * v * self.ds("wall")

    def dirichlet(self, mu):
        return {"inlet": self.exact()}

    def outputs(self, u, mu):
        return {"outlet": 1 * self.ds("outlet"), "wall": 1 * self.ds("wall")}


@pytest.fixture(scope="module")
def flows(tee, full):
    return Creeping(hm.HiMod(tee, modes=16)).solve(), Creeping(full).solve()


def test_stokes_flow_in_the_tee_has_the_values_of_cubic_elements_in_plain_dolfinx(flows):
    outputs = flows[1].outputs
    assert outputs["pressure_inlet"] == pytest.approx(32.229, rel=1e-3)
    assert outputs["flow_b"] / 2 == pytest.approx(0.16477, rel=2e-3)
    assert outputs["flow_a"] + outputs["flow_b"] == pytest.approx(2, rel=1e-10)


def test_himod_has_the_stokes_flow_of_the_mesh(flows):
    himod, mesh = flows
    assert himod.outputs == pytest.approx(mesh.outputs, rel=5e-3)
    assert hm.distance(himod.velocity, mesh.velocity, relative=True) < 5e-3
    assert hm.distance(himod.pressure, mesh.pressure, relative=True) < 1e-2
    assert himod(INSIDE) == pytest.approx(mesh(INSIDE), abs=5e-3)


def test_the_wall_shear_away_from_the_junction_is_poiseuilles_up_to_the_ends(flows):
    for flow in flows:
        a, b = flow.outputs["flow_a"], flow.outputs["flow_b"]
        shear = flow.wall_shear_stress([[-5, 1], [-4, -1], [7, 1], [0.5, -5], [-0.5, -4]])
        expected = [[3, 0], [3, 0], [1.5 * a, 0], [0, -6 * b], [0, -6 * b]]
        assert shear == pytest.approx(np.array(expected), abs=5e-3)


def test_himod_has_the_transport_of_the_mesh_with_a_robin_wall(tee, full):
    himod, mesh = (Transport(space).solve([0.5]) for space in (hm.HiMod(tee), full))
    assert himod.outputs == pytest.approx(mesh.outputs, rel=5e-3)
    assert hm.distance(himod, mesh, relative=True) < 5e-3


def test_a_reduced_model_on_the_mesh_is_saved_and_recognizes_a_pickled_mesh(full, tmp_path):
    problem = Transport(full)
    problem.offline(hm.PODGalerkin(6), training=10).save(tmp_path / "model.npz")
    model = hm.load(tmp_path / "model.npz", Transport(pickle.loads(pickle.dumps(full))))
    reduced = model.reconstruct(model.solve([0.37]))
    assert reduced(INSIDE) == pytest.approx(problem.solve([0.37])(INSIDE), abs=1e-4)


def test_a_pickled_flow_keeps_its_values_its_shear_and_its_functions(flows):
    flow, again = flows[1], pickle.loads(pickle.dumps(flows[1]))
    assert again(INSIDE) == pytest.approx(flow(INSIDE), abs=1e-13)
    assert again.wall_shear_stress([-4, 1]) == pytest.approx([3, 0], abs=5e-3)
    u, _ = again.to_dolfinx()
    x = u.function_space.tabulate_dof_coordinates()[:, :2]
    assert u.x.array.reshape(-1, 2) == pytest.approx(flow(x), abs=1e-9)


def test_both_flows_go_into_a_users_mesh_as_poiseuilles_before_the_junction(flows):
    mesh = tee_mesh(2)
    for flow in flows:
        u, p = flow.to_dolfinx(mesh)
        assert u.function_space.mesh is p.function_space.mesh is mesh
        x, y, _ = u.function_space.tabulate_dof_coordinates().T
        assert u.x.array[::2][x < -4] == pytest.approx(1.5 * (1 - y[x < -4] ** 2), abs=1e-3)


def test_a_tree_has_its_modal_coefficients_on_the_fiber_and_no_mesh_of_its_own(tee):
    himod = hm.HiMod(tee, modes=2)

    class Constant(hm.EllipticProblem):
        def bilinear_form(self, u, v, mu):
            return (ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v) * self.dx

        def linear_form(self, v, mu):
            return 3 * v * self.dx

    solution = Constant(himod).solve()
    with pytest.raises(hm.Error, match=r"has no mesh.*fiber"):
        solution.to_dolfinx()
    for target in ("fiber", himod.fiber):
        function = solution.to_dolfinx(target)
        s = function.function_space.tabulate_dof_coordinates()[:, 0]
        assert function.x.array.reshape(-1, 2)[s < 3] == pytest.approx(
            np.tile([3, 0], (np.sum(s < 3), 1)), abs=1e-4
        )


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_users_mesh_of_a_channel_gives_poiseuilles_flow(cell_type):
    flow = Creeping(hm.FullOrder(CHANNEL, mesh=strip(cell_type=cell_type))).solve()
    assert flow.outputs["pressure_inlet"] == pytest.approx(12 * 2 * 3)
    assert flow([1.1, 0.2]) == pytest.approx([3 * (1 - 0.16), 0], abs=1e-10)
    assert flow.wall_shear_stress([0, -0.5]) == pytest.approx([12, 0], abs=1e-9)


def test_the_walls_of_a_channel_are_told_apart_and_h_is_the_length_of_the_cells():
    class Heated(Linear):
        def dirichlet(self, mu):
            return {"bottom": 5, "top": 7}

        def outputs(self, u, mu):
            return {"h": self.h * self.dx}

    solution = Heated(hm.FullOrder(CHANNEL, mesh=strip())).solve()
    assert solution([[1, -0.5], [1, 0.5]]) == pytest.approx([5, 7])
    assert solution.outputs["h"] == pytest.approx(3 * 0.5)


@pytest.mark.parametrize("order", [1, 3])
def test_straight_and_curved_cells_in_a_wavy_channel_reproduce_a_linear_solution(order):
    channel = hm.Channel(3, center=lambda x: 0.3 * ufl.sin(2 * x), width=1)
    space = dolfinx.fem.functionspace(strip(), ("Lagrange", order))
    nodes = space.tabulate_dof_coordinates()[:, :2]
    nodes[:, 1] += 0.3 * np.sin(2 * nodes[:, 0])
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", order, shape=(2,)))
    cells = space.dofmap.list.astype(np.int64)
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, domain, nodes)
    solution = Linear(hm.FullOrder(channel, degree=order, mesh=mesh)).solve()
    points = channel.wall_points(np.linspace(0, 3, 20)).reshape(-1, 2)
    assert solution(points) == pytest.approx(1 + points @ [1, -2], abs=1e-9)


def test_points_are_found_in_long_thin_cells():
    class Kinked(Linear):
        def bilinear_form(self, u, v, mu):
            return u * v * self.dx

        def linear_form(self, v, mu):
            return self.x[1] ** 2 * v * self.dx

        def dirichlet(self, mu):
            return {}

    solution = Kinked(hm.FullOrder(CHANNEL, degree=1, mesh=strip(counts=(2, 200)))).solve()
    points = np.random.default_rng(0).random((500, 2)) * [3, 1] - [0, 0.5]
    assert solution(points) == pytest.approx(points[:, 1] ** 2, abs=200**-2)


def test_a_windkessel_obeys_its_law_on_ends_that_are_polygons():
    pipe, step = hm.Pipe(2, 1), 0.05

    @hm.Unsteady(end=1, step=step)
    class Charging(Creeping):
        def outlets(self, mu):
            return {"outlet": hm.Windkessel(3, 0.1, 5)}

        def outputs(self, u, p, mu):
            return {"area": 1 * self.ds("inlet"), "force": p * self.ds("inlet")}

    mesh = hm.FullOrder(pipe, (2, 4), 1, cell_type="tetrahedron").mesh
    run = Charging(hm.FullOrder(pipe, mesh=mesh)).solve()
    last = {name: values[-1] for name, values in run.outputs.items()}
    assert last["area"] == pytest.approx(3)  # a regular 12-gon
    assert last["pressure_inlet"] == pytest.approx(last["force"] / 3)
    assert (last["flow_inlet"], last["flow_outlet"]) == pytest.approx((2, 2))
    assert last["pressure_outlet"] == pytest.approx(2 * (3 + 5 * (1 - np.exp(-2))), rel=step**2)


def test_each_outlet_of_a_tree_obeys_its_law_with_the_width_that_the_mesh_gives_it(tee):
    class Resisted(Creeping):
        def outlets(self, mu):
            return {"a": hm.Resistance(7), "b": hm.Resistance(2, 1)}

        def outputs(self, u, p, mu):
            return {"mean_a": p / 2 * self.ds("a"), "mean_b": p / 0.9 * self.ds("b")}

    mesh = tee_mesh(2)
    mesh.geometry.x[abs(mesh.geometry.x[:, 0]) < 0.501, 0] *= 0.9
    with pytest.warns(hm.HiModWarning, match="differs from the geometry.* 0.1 radii from the wall"):
        outputs = Resisted(hm.FullOrder(tee, mesh=mesh)).solve().outputs
    for name, law in (("a", 7 * outputs["flow_a"]), ("b", 2 * outputs["flow_b"] + 1)):
        assert outputs[f"pressure_{name}"] == pytest.approx(law)
        assert outputs[f"mean_{name}"] == pytest.approx(law, rel=1e-3)


def test_a_tree_without_a_mesh_is_told_what_to_do(tee):
    with pytest.raises(hm.Error, match=r"FullOrder\(tree, mesh=mesh\)"):
        hm.FullOrder(tee)


def moved(mesh, change):
    mesh.geometry.x[:] = change(mesh.geometry.x)
    return mesh


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: moved(tee_mesh(2), lambda x: 10 * x), "10 times as large.*unit"),
        (lambda: moved(tee_mesh(2), lambda x: x + np.array([1, 0, 0])), "end 'inlet'"),
        (lambda: moved(tee_mesh(2), lambda x: x + np.array([0, 0, 1])), "plane z = 0"),
        (lambda: moved(tee_mesh(2), lambda x: x * np.nan), "NaN"),
        (lambda: moved(tee_mesh(2), lambda x: x.round()), "flat or folded"),
        (lambda: cut(tee_mesh(2), lambda x, y: y > -3), r"end 'b'.*\(0, -5\)"),
        (lambda: cut(tee_mesh(2), lambda x, y: np.hypot(x - 3, y) > 0.5), "no surface inside"),
        (lambda: rectangle([[-5, -5], [7, 1]], (12, 6)), "outside the domain"),
        (lambda: dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1), "2D.*'tetrahedron'"),
        (lambda: "tee.msh", "must be a dolfinx mesh"),
    ],
)
def test_a_mesh_that_does_not_fit_is_refused(tee, make, message):
    with pytest.raises(hm.Error, match=message):
        hm.FullOrder(tee, mesh=make())


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (TEE_NAMES | {"a": 3, "b": 2}, "named 'a' lie elsewhere.*the end 'b'"),
        (TEE_NAMES | {"wall": (3, 4)}, "named 'wall' lie elsewhere.*the end 'b'"),
        ({"inlet": 1, "outlet": [2, 3]}, "have no name.*on the wall"),
        (TEE_NAMES | {"top": 4}, "unknown boundary 'top'.*inlet, a, b"),
        (TEE_NAMES | {"a": 9}, "No facet.*'a'"),
        (TEE_NAMES | {"a": "2"}, "whole number"),
        (None, "together with names="),
    ],
)
def test_wrong_names_are_refused(tee, names, message):
    mesh = tee_mesh(2)
    with pytest.raises(hm.Error, match=message):
        hm.FullOrder(tee, mesh=mesh, facets=tee_facets(mesh), names=names)


def test_the_physical_groups_of_gmsh_name_the_facets(tee):
    mesh, group = tee_mesh(2), dolfinx.io.gmsh.PhysicalGroup
    groups = {name: group(1, tag) for name, tag in TEE_NAMES.items()} | {"fluid": group(2, 1)}
    data = dolfinx.io.gmsh.MeshData(mesh, None, tee_facets(mesh), None, None, groups)
    assert hm.FullOrder(tee, mesh=data).cells == 2 * 4 * (12 * 2 + 4)
    groups["walls"] = groups.pop("wall")
    with pytest.raises(hm.Error, match="unknown boundary 'walls'"):
        hm.FullOrder(tee, mesh=data)
    hm.FullOrder(tee, mesh=data, names=TEE_NAMES)


def test_arguments_that_do_not_go_together_are_refused(tee):
    facets = tee_facets(tee_mesh(2))
    with pytest.raises(hm.Error, match="this very mesh"):
        hm.FullOrder(tee, mesh=tee_mesh(2), facets=facets, names=TEE_NAMES)
    with pytest.raises(hm.Error, match="give mesh="):
        hm.FullOrder(tee, facets=facets)
    with pytest.raises(hm.Error, match="not both"):
        hm.FullOrder(CHANNEL, (6, 3), mesh=strip())
    with pytest.raises(hm.Error, match="cannot follow the shape's size"):
        hm.FullOrder(hm.Channel(3, width=lambda x, mu: mu.size), mesh=strip())
