"""The section of a curved domain that holds a physical point."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from himod_rbnics.fields.maps import Shape

_ANGLE = 0.04  # by which the centerline turns between two stations, at most
_TABLE = 2**21  # points x stations compared together


class Stations:
    """Sections close enough together that each point of the domain lies between two."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._axis = shape, np.zeros((1, shape.map.section.dimension))
        xi = np.linspace(0, 1, 8193)
        normals = shape.inverse_jacobian(xi, self._axis)[:, 0]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        turned = np.append(0, np.linalg.norm(np.diff(normals, axis=0), axis=1).cumsum())
        effort = turned / _ANGLE + 64 * xi
        self._xi = np.interp(np.linspace(0, effort[-1], int(effort[-1]) + 1), effort, xi)
        self._centers = shape.position(self._xi, self._axis)
        self._inverses = shape.inverse_jacobian(self._xi, self._axis)

    def find(self, points: np.ndarray) -> np.ndarray:
        """The xi in [0, 1] of the section through each point, or of the end that it lies past."""
        chunks = np.array_split(points, len(points) * len(self._xi) // _TABLE + 1)
        lower, upper, xi = np.concatenate([self._bracket(chunk) for chunk in chunks], axis=1)
        active = np.flatnonzero(lower < upper)
        for _ in range(50):  # Newton's method, which bisects where it would leave the bracket
            if not len(active):
                break
            old = xi[active]
            local = self._shape.relative_to_section(points[active], old)
            ahead, eta = local[:, 0], local[:, 1:]
            lower[active[ahead > 0]], upper[active[ahead < 0]] = old[ahead > 0], old[ahead < 0]
            stretch = self._shape.volume(old, eta) / self._shape.volume(old, self._axis)
            new = old + ahead / np.maximum(stretch, 1e-3)
            inside = (lower[active] <= new) & (new <= upper[active])
            xi[active] = np.where(inside, new, (lower[active] + upper[active]) / 2)
            active = active[np.abs(xi[active] - old) > 1e-13]
        return xi

    def _bracket(self, points: np.ndarray) -> np.ndarray:
        """Bounds for xi and a guess (3, n).

        A point may lie in the planes of many sections: the one that holds it best is taken.
        """
        normals = self._inverses[:, 0]
        ahead = points @ normals.T - (self._centers * normals).sum(axis=1)
        signs = np.pad(ahead > 0, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
        rows, after = np.nonzero(signs[:, :-1] & ~signs[:, 1:])
        pair = np.stack([after - 1, after]).clip(0, len(self._xi) - 1)
        local = (self._inverses[pair] @ (points[rows] - self._centers[pair])[..., None])[..., 0]
        gap = local[0, :, 0] - local[1, :, 0]
        share = np.divide(local[0, :, 0], gap, out=np.zeros(len(gap)), where=gap > 0)
        local = local[0] + share[:, None] * (local[1] - local[0])
        past_end = np.where(np.abs(local[:, 0]) > 1e-9, 1.02 + np.abs(local[:, 0]), 0)
        score = np.maximum(self._shape.map.section.gauge(local[:, 1:]), past_end)
        order = np.lexsort((score, rows))
        best = order[np.searchsorted(rows, np.arange(len(points)))]
        lower, upper = self._xi[pair[:, best]]
        return np.stack([lower, upper, lower + share[best] * (upper - lower)])
