"""The same problem classes on dolfinx's meshes and on HiMod."""

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.cases import flow

CHANNEL = hm.Channel(2, center=lambda x: 0.2 * ufl.sin(x), width=[1, 0.8, 0.9, 1.2, 1])


class Harmonic(hm.EllipticProblem):
    """The solution is a exp(x) sin(y), from Dirichlet, Neumann and Robin data."""

    parameters = {"a": (1, 3)}

    def exact(self, mu):
        return mu.a * ufl.exp(self.x[0]) * ufl.sin(self.x[1])

    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx + mu.a * u * v * self.ds("top")

    def linear_form(self, v, mu):
        flux = ufl.dot(ufl.grad(self.exact(mu)), self.n)
        return flux * v * self.ds + mu.a * self.exact(mu) * v * self.ds("top")

    def dirichlet(self, mu):
        return dict.fromkeys(("inlet", "bottom"), self.exact(mu))


def test_quadratic_triangles_converge_to_himods_solution_at_their_order():
    himod = Harmonic(hm.HiMod(CHANNEL, 16, 5, 8)).solve([2])
    assert himod((1, 0.3)) == pytest.approx(2 * np.e * np.sin(0.3), rel=1e-8)
    solutions = [Harmonic(hm.FullOrder(CHANNEL, (2 * n, n))).solve([2]) for n in (8, 16)]
    for norm, order in (("L2", 3), ("H1", 2)):
        coarse, fine = (hm.distance(solution, himod, norm) for solution in solutions)
        assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_taylor_hood_elements_give_the_reference_flow():
    solution = flow.Flow(hm.FullOrder(flow.channel(), (96, 8))).solve(flow.MU)
    assert solution.outputs["flux"] == pytest.approx(3.775060e-3, rel=1e-3)
    assert solution.pressure.norm() == pytest.approx(15.345974, rel=1e-4)
    assert hm.distance(flow.Flow(flow.himod()).solve(flow.MU), solution, relative=True) < 1e-2


@pytest.mark.parametrize(("cells", "message"), [(8, "pair"), ((10**6, 10**6), "memory")])
def test_bad_cells_are_refused(cells, message):
    with pytest.raises(hm.Error, match=message):
        hm.FullOrder(CHANNEL, cells)
