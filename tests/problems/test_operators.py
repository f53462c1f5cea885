import numpy as np
import pytest
import ufl
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

import himod_rbnics as hm
from himod_rbnics.cases import flow, transport


class Rod(hm.EllipticProblem):
    parameters = {"k": (1, 5), "end": (1, 2)}

    def bilinear_form(self, u, v, mu):
        return (mu.k * ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v) * self.dx

    def linear_form(self, v, mu):
        return mu.end * v * self.dx

    def dirichlet(self, mu):
        return {"inlet": mu.end}


def assemble(operators, mu):
    weights = operators.thetas(mu)
    terms = zip(weights, (operators.matrices, operators.loads), strict=True)
    return [sum(w * term for w, term in zip(*pair, strict=True)) for pair in terms]


def test_the_operators_with_dirichlet_data_solve_to_the_closed_form():
    operators = Rod(hm.FullOrder(hm.Channel(length=2), cells=(4, 2), degree=1)).operators()
    np.testing.assert_allclose(spsolve(*assemble(operators, (3, 1.5))), np.full(12, 1.5))


def test_the_operators_of_a_flow_give_the_norms_of_its_solution():
    problem = flow.Flow(hm.HiMod(flow.channel(), cells=12, modes=4))
    operators, truth = problem.operators(), problem.solve(flow.MU)
    vector = spsolve(*assemble(operators, flow.MU))
    squares = vector * (operators.inner_product @ vector)
    norms = np.sqrt(np.bincount(operators.is_pressure, squares))
    assert norms == pytest.approx([truth.velocity.norm("H1"), truth.pressure.norm("L2")])


def test_the_petsc_operators_are_independent_copies():
    problem = Rod(hm.HiMod(hm.Channel(length=2), cells=3, modes=2))
    operators = problem.operators()
    matrices, loads, product = operators.to_petsc()
    pairs = zip([*matrices, product], [*operators.matrices, operators.inner_product], strict=True)
    for petsc, scipy in pairs:
        found = csr_array(petsc.getValuesCSR()[::-1])
        np.testing.assert_array_equal(found.toarray(), scipy.toarray())
        scipy.data[:] = 0
        assert petsc.norm() > 0
    np.testing.assert_array_equal([load.array for load in loads], operators.loads)
    assert problem.solve((2, 1.5))([1, 0]) == pytest.approx(1.5)


def test_pymor_reduces_the_operators_to_the_same_solution():
    pymor = pytest.importorskip("pymor.basic")
    problem = transport.Transport(transport.himod(cells=16))
    operators, training = problem.operators(), problem.sample(15)

    def affine(side, terms):
        thetas = [
            pymor.GenericParameterFunctional(
                lambda mu, q=q: operators.thetas(mu["mu"])[side][q], {"mu": 4}
            )
            for q in range(len(terms))
        ]
        return pymor.LincombOperator([pymor.NumpyMatrixOperator(t) for t in terms], thetas)

    loads = [load[:, None] for load in operators.loads]
    model = pymor.StationaryModel(affine(0, operators.matrices), affine(1, loads))
    product, snapshots = (
        pymor.NumpyMatrixOperator(operators.inner_product),
        model.solution_space.empty(),
    )
    for mu in training:
        snapshots.append(model.solve(mu))
    basis, _ = pymor.pod(snapshots, product=product, modes=5)
    reduced = pymor.CoerciveRBReductor(model, basis, product=product).reduce()

    ours, mu = problem.offline(hm.PODGalerkin(5), training=training), [*transport.MU.values()]
    theirs = reduced.solve(mu).to_numpy().ravel()
    # A POD mode is determined up to its sign.
    np.testing.assert_allclose(np.abs(ours.solve(mu).coefficients), np.abs(theirs), rtol=1e-7)
    assert ours.estimate_error(mu) == pytest.approx(reduced.estimate_error(mu).item(), rel=1e-7)
