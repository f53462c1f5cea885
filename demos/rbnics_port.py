"""A thermal block, written and reduced as in RBniCS.

    -div(k grad u) = 0 in a channel, with k = mu[0] for x < 1 and k = 1 beyond;
    the flux mu[1] enters at the inlet, and u = 0 at the outlet.

The output is the flux times the integral of u over the inlet.

Run time: a few seconds. Command: ./run python demos/rbnics_port.py
"""

from ufl import conditional, grad, inner

import himod_rbnics as hm
from himod_rbnics.rbnics import EllipticCoerciveCompliantProblem, ReducedBasis


class ThermalBlock(EllipticCoerciveCompliantProblem):
    def get_stability_factor_lower_bound(self):
        return min(self.compute_theta("a"))

    def compute_theta(self, term):
        if term == "a":
            return (self.mu[0], 1.0)
        if term == "f":
            return (self.mu[1],)
        raise ValueError(f"No thetas for {term}.")

    def assemble_operator(self, term):
        u, v, dx = self.u, self.v, self.dx
        diffusion = inner(grad(u), grad(v))
        if term == "a":
            block = conditional(self.x[0] < 1, 1, 0)
            return (block * diffusion * dx, (1 - block) * diffusion * dx)
        if term == "f":
            return (v * self.ds("inlet"),)
        if term == "dirichlet_bc":
            return ({"outlet": 0},)
        if term == "inner_product":
            return (diffusion * dx,)
        raise ValueError(f"No operators for {term}.")


channel = hm.Channel(length=2, width=lambda x: 1 - 0.35 * x)
problem = ThermalBlock(hm.HiMod(channel, cells=40, modes=6))
problem.set_mu_range([(0.1, 10.0), (-1.0, 1.0)])

if __name__ == "__main__":
    method = ReducedBasis(problem)
    method.set_Nmax(4)
    method.set_tolerance(1e-7)
    method.initialize_training_set(100)
    reduced = method.offline()

    reduced.set_mu((8.0, -1.0))
    reduced.solve(2)
    print(f"output {reduced.compute_output():.8f}, truth {problem.compute_output():.8f}")
    print(f"energy error {reduced.compute_error():.2e}, indicator {reduced.estimate_error():.2e}")

    method.initialize_testing_set(20)
    method.error_analysis()
    method.speedup_analysis()
