"""RBniCS's vocabulary on top of this package, and a bridge to RBniCSx.

`from himod_rbnics.rbnics import *` takes the place of `from rbnics import *`.
"""

from himod_rbnics.errors import needing_dependencies

with needing_dependencies(__name__):
    from himod_rbnics.rbnics.bridge import Bridge, RBniCSxPOD
    from himod_rbnics.rbnics.distributions import (
        EquispacedDistribution,
        LogUniformDistribution,
        UniformDistribution,
    )
    from himod_rbnics.rbnics.elliptic import (
        EllipticCoerciveCompliantProblem,
        EllipticCoerciveProblem,
        EllipticProblem,
    )
    from himod_rbnics.rbnics.methods import PODGalerkin, ReducedBasis
    from himod_rbnics.rbnics.reduced import plot
    from himod_rbnics.rbnics.stokes import (
        StokesProblem,
        assemble_operator_for_supremizers,
        compute_theta_for_supremizers,
    )

__all__ = [
    "Bridge",
    "EllipticCoerciveCompliantProblem",
    "EllipticCoerciveProblem",
    "EllipticProblem",
    "EquispacedDistribution",
    "LogUniformDistribution",
    "PODGalerkin",
    "RBniCSxPOD",
    "ReducedBasis",
    "StokesProblem",
    "UniformDistribution",
    "assemble_operator_for_supremizers",
    "compute_theta_for_supremizers",
    "plot",
]
