"""Names beside the ends of a tree, in places that cover neither the tree nor each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patheffects import withStroke

_LONGEST = 28  # characters
_ANGLES = np.radians([0, 25, -25, 50, -50, 75, -75, 100, -100, 130, -130, 160, -160])
_GAPS = np.array([3, 7, 12, 18, 26, 36, 50])  # points between an end and its name
_OBSTACLES = 2500  # points of the tree that a name keeps clear of
# What a place costs, in points of distance: for a radian, for lying on the tree or off the axes.
_TURNED, _ON_TREE, _OUTSIDE = 9, 70, 400


def shortened(name: str) -> str:
    """A name for a picture: one line, and without its middle if it is long."""
    name, half = "".join(c if c.isprintable() else " " for c in name), _LONGEST // 2
    return name if len(name) <= _LONGEST else f"{name[: half - 1]}…{name[-half:]}"


class Labels(Artist):
    """Places the names whenever the axes are drawn, since only then is their size known.

    Args:
        ax: The axes, which get the names and a line to each.
        names: What to write.
        ends: The points (n, 2) that they name.
        headings: For each, the direction (n, 2) in which it is best placed.
        outline: Points (m, 2) all over the tree.
    """

    zorder = 0

    def __init__(
        self,
        ax: Any,
        names: Sequence[str],
        ends: np.ndarray,
        headings: np.ndarray,
        outline: np.ndarray,
    ) -> None:
        super().__init__()
        self._ends, self._angles = ends, np.arctan2(headings[:, 1], headings[:, 0])
        self._outline = np.random.default_rng(0).permutation(outline)[:_OBSTACLES]
        style = {"ha": "center", "va": "center", "parse_math": False, "in_layout": False}
        style |= {"size": 8 if len(names) <= 16 else 6, "color": "0.1"}
        style["path_effects"] = [withStroke(linewidth=2, foreground="white")]
        self._texts = [
            ax.text(*xy, shortened(x), **style) for x, xy in zip(names, ends, strict=True)
        ]
        (self._lines,) = ax.plot(
            [], [], color="0.35", linewidth=0.4, in_layout=False, clip_on=False
        )
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        """Give each name in turn the cheapest free place. One that finds none is left out."""
        ax: Any = self.axes
        point = renderer.points_to_pixels(1)
        ends, outline = (ax.transData.transform(x) for x in (self._ends, self._outline))
        frame = np.array(ax.bbox.get_points())
        turns, gaps = (x.ravel() for x in np.meshgrid(_ANGLES, _GAPS))
        centers, halves, lines = np.zeros((0, 2)), np.zeros((0, 2)), []
        for text, end, angle in zip(self._texts, ends, self._angles, strict=True):
            text.set_visible(True)
            half = text.get_window_extent(renderer).size / 2 + 0.5 * point
            ways = np.column_stack([np.cos(angle + turns), np.sin(angle + turns)])
            tips = end + point * gaps[:, None] * ways
            places = tips + half * (2 * ways).clip(-1, 1)
            covered = _meet(places, outline, half + point).sum(axis=1)
            is_outside = ((places - half < frame[0]) | (places + half > frame[1])).any(axis=1)
            costs = gaps + _TURNED * np.abs(turns) + _OUTSIDE * is_outside
            costs += _ON_TREE * (covered > 0) + covered
            costs[_meet(places, centers, half + halves).any(axis=1)] = np.inf
            best = costs.argmin()
            text.set_visible(bool(np.isfinite(costs[best])))
            if text.get_visible():
                text.set_position(ax.transData.inverted().transform(places[best]))
                lines += [end, tips[best], [np.nan, np.nan]]
                along = np.linspace(end, tips[best], 6)
                centers = np.vstack([centers, places[best], along])
                halves = np.vstack([halves, half, 0 * along])
        self._lines.set_data(*ax.transData.inverted().transform(np.reshape(lines, (-1, 2))).T)


def _meet(places: np.ndarray, others: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Whether each place (n, 2) is within reach of each other one (m, 2), along both axes."""
    across, up = (np.abs(places[:, k, None] - others[:, k]) < reach[..., k] for k in (0, 1))
    return across & up
