"""The partition of unity that joins the functions of overlapping tubes.

Tube i has the level l_i = 1 - gauge(eta)^2 - overhang^2, which is positive inside it, and the
weight f_i = R_i l_i. With w = (sum_i f_i^3)^(1/3), the phi_i = f_i^3 / w^3 add up to 1, and w
vanishes on the exposed wall alone. A function g of tube i becomes

    phi_i g                       in general,
    (w phi_i / R_i) g / l_i       if it vanishes on the wall; in a cap, g / l_i is continued.

Where a tube is alone, both are g itself. The factor R_i gives each weight the same slope at its
wall. With another power of it, the flow into a thin branch is far off.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from himod_rbnics.reference.tree.shape import TreeShape

_LEAST_LEVEL = 1e-12  # of a point on the wall of its own tube


@dataclass(frozen=True, eq=False)
class Blend:
    """Points of a tree with all their visits. The first n are those to the points' own tubes.

    Derivatives are by the reference coordinates of a point's own tube, whichever tube is visited.

    Attributes:
        shape: The tree.
        count: The number n of points.
        point: The point (v,) of each visit.
        xi: Its place (v,) along the fiber.
        eta: Its place (v, section dimension) across.
        jacobians: That (v, physical, reference) of the map there.
    """

    shape: TreeShape
    count: int
    point: np.ndarray
    xi: np.ndarray
    eta: np.ndarray
    jacobians: np.ndarray

    @classmethod
    def at(cls, shape: TreeShape, xi: np.ndarray, eta: np.ndarray) -> Blend:
        """The blend at reference points xi (...) and eta (..., section dimension), flattened."""
        points, jacobians = shape.frame(xi, eta)
        eta = np.broadcast_to(eta, (*points.shape[:-1], eta.shape[-1])).reshape(-1, eta.shape[-1])
        xi = np.broadcast_to(xi, points.shape[:-1]).ravel()
        order, queries = np.argsort(xi, kind="stable"), []
        for contact in shape.map.contacts:
            for own, other in ((contact.one, contact.other), (contact.other, contact.one)):
                first, last = np.searchsorted(xi, own, sorter=order)
                if first < last:
                    queries.append((order[first:last], other))
        found = shape.find(points.reshape(len(xi), -1), queries)
        found = found.take(found.excess < 0)
        own_jacobians = jacobians.reshape(len(xi), *jacobians.shape[-2:])
        return cls(
            shape,
            len(xi),
            np.append(np.arange(len(xi)), found.point),
            np.append(xi, found.xi),
            np.concatenate([eta, found.eta]),
            np.concatenate([own_jacobians, shape.jacobian(found.xi, found.eta)]),
        )

    def moved(self, step: np.ndarray) -> Blend:
        """The same visits after a short step (dimension,) in each point's own coordinates."""
        steps = self.chain @ step
        xi, eta = self.xi + steps[:, 0], self.eta + steps[:, 1:]
        return Blend(self.shape, self.count, self.point, xi, eta, self.shape.jacobian(xi, eta))

    @cached_property
    def chain(self) -> np.ndarray:
        """The derivatives (v, visited, own) of the visited tube's coordinates by the own ones."""
        chain = np.tile(np.eye(self.jacobians.shape[-1]), (len(self.point), 1, 1))
        others = slice(self.count, None)
        chain[others] = np.linalg.solve(self.jacobians[others], self.jacobians[self.point[others]])
        return chain

    @cached_property
    def share(self) -> np.ndarray:
        """The part (n,) of an integrand that each point's own tube takes. The parts add up to 1.

        A thin tube takes the most, since its points lie closer together.
        """
        claims = self._levels / self._profiles[0] ** 2
        return (claims / self._sum(claims))[: self.count]

    @cached_property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """The jets (v, 1 + dimension) of phi_i, and of w phi_i / R_i."""
        radius, overhang, radius_slope, overhang_slope = self._profiles
        across = self.eta / self.shape.map.half_width**2
        slopes = -2 * np.column_stack([overhang * overhang_slope, across])
        # Each of these is the gradient of a logarithm.
        of_radius = (radius_slope / radius)[:, None] * self.chain[:, 0]
        of_weight = of_radius + np.einsum("va,vab->vb", slopes, self.chain) / self._levels[:, None]
        cubes = (radius * self._levels) ** 3
        total = self._sum(cubes)
        unity = cubes / total
        of_w = np.column_stack([self._sum(unity * column) for column in of_weight.T])
        of_unity = 3 * (of_weight - of_w)
        bubble = np.cbrt(total) * unity / radius
        return _jet(unity, of_unity), _jet(bubble, of_unity + of_w - of_radius)

    @cached_property
    def _profiles(self) -> np.ndarray:
        xi, index = np.unique(self.xi, return_inverse=True)
        return self.shape.profiles(xi)[:, index]

    @cached_property
    def _levels(self) -> np.ndarray:
        gauge = self.shape.map.section.gauge(self.eta)
        return (1 - gauge**2 - self._profiles[1] ** 2).clip(_LEAST_LEVEL)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        """For each visit, the sum over all visits of its point."""
        return np.bincount(self.point, values, self.count)[self.point]


def _jet(values: np.ndarray, logarithmic_gradient: np.ndarray) -> np.ndarray:
    return np.column_stack([values, values[:, None] * logarithmic_gradient])
