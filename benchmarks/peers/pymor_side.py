"""pyMOR on the operators of the paper's ADR case, with the options that make it fastest."""

from functools import partial

import numpy as np
from pymor.algorithms.greedy import rb_greedy
from pymor.algorithms.pod import pod
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.core.defaults import set_defaults
from pymor.core.logger import set_log_levels
from pymor.models.basic import StationaryModel
from pymor.operators.constructions import LincombOperator, VectorOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.reductors.coercive import CoerciveRBReductor, SimpleCoerciveRBReductor
from scipy import sparse

from himod_rbnics.problems.problem import definition_of
from peers.measuring import race

set_log_levels({"pymor": "CRITICAL"})
set_defaults(
    {
        "pymor.bindings.scipy.ScipyLinearSolver.check_finite": False,
        "pymor.bindings.scipy.ScipyLUSolveSolver.check_cond": False,
    }
)
REDUCTORS = SimpleCoerciveRBReductor, CoerciveRBReductor
_ORDERINGS = "MMD_AT_PLUS_A", "COLAMD", "NATURAL"


class Pymor:
    """A full-order model of a problem whose thetas are its parameters and constants."""

    def __init__(self, problem):
        self.operators = operators = problem.operators()
        count = len(problem.parameters)
        point = np.array([np.interp(0.3, (0, 1), r) for r in problem.parameters.values()])
        weights, load_weights = operators.thetas(point)
        self.thetas = [
            ProjectionParameterFunctional("mu", count, list(point).index(w)) if w in point else w
            for w in weights.tolist()
        ]
        self.load = load_weights @ np.array(operators.loads)
        self.functional = self._integral(problem)
        self.matrices = [sparse.csc_matrix(matrix) for matrix in operators.matrices]

        # The natural order of a large mesh would fill memory.
        orderings = _ORDERINGS if len(self.load) < 2000 else _ORDERINGS[:2]
        solves = {o: partial(self.model(o).solve, {"mu": point}) for o in orderings}
        times = race(solves, 0.2)
        self.ordering = min(times, key=times.get)

    def model(self, ordering=None):
        """A new model, which has no factorization yet."""
        solver = partial(ScipySpSolveSolver, permc_spec=ordering or self.ordering)
        terms = list(map(NumpyMatrixOperator, self.matrices))
        product = sparse.csc_matrix(self.operators.inner_product)
        return StationaryModel(
            LincombOperator(terms, self.thetas, solver=solver(keep_factorization=False)),
            VectorOperator(terms[0].range.from_numpy(self.load[:, None])),
            NumpyMatrixOperator(self.functional[None]),
            products={"h1": NumpyMatrixOperator(product, solver=solver())},
        )

    def pod(self, training, size, reductor):
        """The reduced model with its estimator, and the basis."""
        model = self.model()
        snapshots = model.solution_space.empty(reserve=len(training))
        for mu in parse(model, training):
            snapshots.append(model.solve(mu))
        basis, _ = pod(snapshots, model.h1_product, modes=size)
        return reductor(model, basis, model.h1_product, check_orthonormality=False).reduce(), basis

    def greedy(self, training, size, reductor):
        model = self.model()
        reducing = reductor(model, product=model.h1_product, check_orthonormality=False)
        found = rb_greedy(model, reducing, parse(model, training), max_extensions=size)
        return found["rom"], reducing.bases["RB"]

    def fastest(self, method, training, size, testing):
        """A method with the quicker reductor, as a function, and its error."""
        stage, results = getattr(self, method.lower()), {}

        def run(reductor):
            results[reductor] = stage(training, size, reductor)

        times = race({reductor: partial(run, reductor) for reductor in REDUCTORS}, 0, rounds=0)
        best = min(times, key=times.get)
        return partial(run, best), self.error(*results[best], testing)

    def error(self, reduced, basis, testing):
        """The mean relative H1 distance to pyMOR's own truth."""
        model, errors = self.model(), []
        for mu in parse(model, testing):
            truth = model.solve(mu)
            error = truth - basis.lincomb(reduced.solve(mu).to_numpy())
            errors.append(error.norm(model.h1_product) / truth.norm(model.h1_product))
        return float(np.mean(errors))

    @staticmethod
    def _integral(problem):
        truth = definition_of(problem).truth(separated=True)
        slope = truth.outputs.parts()["integral"][1](
            truth.parameters.values(truth.parameters.center)
        )
        return slope[~truth.unknowns.fixed]


def parse(model, points):
    return [model.parameters.parse({"mu": point}) for point in points]
