"""Trees of straight tubes in the plane z = 0."""

import numpy as np
import pytest

import himod_rbnics as hm


class Shapes:
    @staticmethod
    def between(start, end, radius, dimension=3):
        points = np.pad(np.array([start, end], dtype=float), ((0, 0), (0, dimension - len(start))))
        if dimension == 2:
            return hm.Channel(width=2 * radius, centerline=points)
        return hm.Pipe(radius=radius, centerline=points)

    def junction(self, dimension, length, *daughters):
        """A parent of radius 1 up to the origin, and daughters (angle, radius, length) from it."""
        tubes = {"parent": self.between((-length, 0), (0, 0), 1, dimension)}
        for name, (angle, radius, size) in zip("abc", daughters, strict=False):
            end = size * np.cos(np.radians(angle)), size * np.sin(np.radians(angle))
            tubes[name] = self.between((0, 0), end, radius, dimension)
        return hm.Tree(tubes)

    def fork(self, dimension=3):
        return self.junction(dimension, 5, (25, 0.85, 7), (-50, 0.6, 5))

    def tee(self, dimension=2):
        return self.junction(dimension, 5, (0, 1, 7), (-90, 0.5, 5))


@pytest.fixture(scope="session")
def shapes():
    return Shapes()
