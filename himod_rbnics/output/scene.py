"""A pipe or a duct in parallel projection, drawn into ordinary axes from back to front."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.tri import Triangulation
from scipy.spatial.transform import Rotation

from himod_rbnics.fields.field import Field
from himod_rbnics.reference.quadrature import Axis
from himod_rbnics.reference.sections import Section, product_grid

_SLENDER = 12  # a straight tube of more diameters is drawn wider
_TILT = Rotation.from_euler("xy", (16, 18), degrees=True).as_matrix()  # to look into the inlet
_LIGHT = np.array([-0.2, 0.45, 0.87])
_ON_AXIS = np.zeros((1, 2))


def section_grid(section: Section, wall: str | None = None) -> np.ndarray:
    """Points (a, b, 2) that cover a section, or (y, 2) along one of its walls."""
    lines = [_spread(axis) for axis in section.axes_on(wall)]
    eta, _ = section.place(product_grid(lines))
    return eta if wall else eta.reshape(*map(len, lines), 2)


class Scene:
    """The view of a field's domain from the side on which it looks largest.

    Attributes:
        xi: The stations along the fiber at which fields are drawn.
        walls: The points (y, 2) of the section along each wall.
        widening: The factor by which the sections are drawn too large.
    """

    def __init__(self, field: Field) -> None:
        self.shape, self.section = field.shape, field.shape.map.section
        self.xi = Axis(field.resolution.vertices).refine(192).breaks
        self.walls = [section_grid(self.section, wall) for wall in self.section.walls]
        rim = np.concatenate(self.walls)
        axis = self.shape.position(self.xi, _ON_AXIS)
        self._rotation, self.widening = _TILT, 1
        if self.shape.map.is_straight:
            diameter = np.ptp(self.shape.position(self.xi[:, None], rim)[..., 1:], (0, 1))
            self.widening = max(1, round(self.shape.length / diameter.max() / _SLENDER))
        else:
            self._rotation = _TILT @ _principal_axes(axis)
        self._outline = self._project(self.xi, rim)[..., :2]

    @property
    def aspect(self) -> float:
        """The height of the picture over its width."""
        width, height = np.ptp(self._outline, axis=(0, 1))
        return float(height / width)

    @property
    def cut(self) -> np.ndarray:
        """The points (n, y, 2) of the strip through the axis that faces the viewer."""
        depths = (self._rotation @ self.shape.jacobian(self.xi, _ON_AXIS))[:, 2, 1:]
        across = np.column_stack([depths[:, 1], -depths[:, 0]]) + 1e-300
        if len(self.walls) > 1 or self.shape.map.is_straight:  # a plane of symmetry, if any
            across = np.broadcast_to(np.eye(2)[np.abs(across).mean(axis=0).argmax()], across.shape)
        across = across / self.section.gauge(across)[:, None]
        return np.linspace(-1, 1, 41)[:, None] * across[:, None]

    def paint(
        self, ax: Any, patches: Sequence[tuple[np.ndarray, np.ndarray]], colours: ScalarMappable
    ) -> None:
        """Draw surfaces, each given by its points of the section and its values (n, y)."""
        points, shades, triangles, count = [], [], [], 0
        for eta, values in patches:
            grid, rgba = self._project(self.xi, eta), colours.to_rgba(values)
            if eta.ndim == 2:  # a wall is lit, and a cut keeps the colours of the scale
                rgba[..., :3] *= _brightness(grid, self._project(self.xi, _ON_AXIS))[..., None]
            triangles.append(_triangles(*values.shape) + count)
            count += values.size
            points.append(grid.reshape(-1, 3))
            shades.append(rgba.reshape(-1, 4))
        (x, y, depth), corners = np.concatenate(points).T, np.concatenate(triangles)
        ordered = Triangulation(x, y, corners[np.argsort(depth[corners].sum(axis=1))])
        mesh = TriMesh(ordered, facecolors=np.concatenate(shades), rasterized=True, in_layout=False)
        ax.add_collection(mesh, autolim=False)  # measuring it would make a path of each triangle
        lower, upper = self._outline.min(axis=(0, 1)), self._outline.max(axis=(0, 1))
        xlim, ylim = np.transpose([lower, upper]) + 0.01 * (upper - lower).max() * np.array([-1, 1])
        ax.set(xlim=xlim, ylim=ylim, aspect=1)
        ax.set_axis_off()

    def mark(self, ax: Any, xi: np.ndarray, names: Sequence[str]) -> None:
        """Draw and name the lines in which sections meet the cut."""
        nearest = np.abs(self.xi[:, None] - xi).argmin(axis=0)
        lines = self._project(xi, self.cut[nearest][:, [0, -1]])[..., :2]
        if not self.shape.map.is_straight:
            # Names go on the side that is farther from the middle: on the outside of a bend.
            distances = np.linalg.norm(lines - self._outline.mean(axis=(0, 1)), axis=-1)
            flipped = distances[:, 0] > distances[:, 1]
            lines[flipped] = lines[flipped, ::-1]
        for (start, end), name in zip(lines, names, strict=True):
            ax.plot(*np.transpose([start, end]), color="white", linewidth=0.6)
            offset = 7 * (end - start) / np.linalg.norm(end - start)
            ax.annotate(
                name, end, offset, textcoords="offset points", ha="center", va="center", size=8
            )

    def _project(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Coordinates (n, y, 3): to the right, upwards and towards the viewer."""
        stretch = np.array([1, self.widening, self.widening])
        return self.shape.position(xi[:, None], eta) * stretch @ self._rotation.T


def _spread(axis: Axis) -> np.ndarray:
    """Equally spaced points on one axis of a section."""
    if axis.is_point:
        return np.array([axis.breaks[0]], dtype=float)
    return np.linspace(axis.breaks[0], axis.breaks[-1], 65 if axis.periodic else 25)


def _principal_axes(points: np.ndarray) -> np.ndarray:
    """The rotation that lays a curve flat, with its start on the left."""
    centred = points - points.mean(axis=0)
    first, second, _ = np.linalg.svd(centred, full_matrices=False)[2]
    if first @ (points[-1] - points[0]) < 0:
        first = -first
    return np.array([first, second, np.cross(first, second)])


def _brightness(wall: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The light on a projected wall (n, y, 3). Its inside, seen through an end, is in shade."""
    normals = np.cross(*np.gradient(wall, axis=(0, 1)))
    outwards = np.sign(np.sum(normals * (wall - axis)))
    normals *= outwards / np.linalg.norm(normals, axis=-1, keepdims=True)
    return 0.62 + 0.38 * (normals @ _LIGHT).clip(-0.3, 1)


def _triangles(rows: int, columns: int) -> np.ndarray:
    index = np.arange(rows * columns).reshape(rows, columns)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
