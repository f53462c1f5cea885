"""Modal expansions on a tree, in whose junctions the functions of several tubes are blended."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from himod_rbnics.algebra.programs import Values
from himod_rbnics.errors import ReductionError
from himod_rbnics.fields.field import Resolution
from himod_rbnics.fields.modal import PIECES, Component, ModalField, ModalLayout, Modes
from himod_rbnics.reference.quadrature import Axis
from himod_rbnics.reference.tree.blend import Blend
from himod_rbnics.reference.tree.map import TreeMap
from himod_rbnics.reference.tree.rules import volume_rule
from himod_rbnics.reference.tree.shape import TreeShape, shape_of

_CHUNK = 30_000  # points evaluated together
_DENSITY, _RINGS = 8, 8  # of the rule for a norm, at least


@dataclass(frozen=True, eq=False)
class TreeField(ModalField):
    """A scalar or vector field in the HiMod space of a tree."""

    shape: TreeShape

    def _reference_jet(self, xi: np.ndarray, eta: np.ndarray, gradient: bool) -> np.ndarray:
        jet = super()._reference_jet(xi, eta, gradient)
        batch = jet.shape[:-2]
        is_blended = np.broadcast_to(self.shape.map.is_in_junction(xi), batch)
        if is_blended.any():
            across = np.broadcast_to(eta, (*batch, eta.shape[-1]))[is_blended]
            blend = Blend.at(self.shape, np.broadcast_to(xi, batch)[is_blended], across)
            tables = {x.modes: blended_modes(blend, x.modes, gradient) for x in self.components}
            rows = [self._sum(blend, part, tables[part.modes]) for part in self.components]
            jet[is_blended] = np.stack(rows, axis=-2)
        return jet

    def _sum(self, blend: Blend, part: Component, table: np.ndarray) -> np.ndarray:
        """The jet (n, derivatives) of one component, from those of its blended modes."""
        nodal = self.vector[part.unknowns]
        jets = np.einsum("akv,vk->av", table, part.fiber.evaluate(nodal, blend.xi))
        if len(jets) > 1:
            slopes = np.einsum("kv,vk->v", table[0], part.fiber.evaluate(nodal, blend.xi, 1))
            jets[1:] += slopes * blend.chain[:, 0].T
        return np.column_stack([np.bincount(blend.point, row, blend.count) for row in jets])

    def _rule(
        self, other: Resolution, pieces: int = PIECES
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        mapping, own = self.shape.map, self.resolution
        for xi, eta, weights in super()._rule(other, pieces):
            is_plain = ~(mapping.is_in_gap(xi[:, 0]) | mapping.is_in_junction(xi[:, 0]))
            if is_plain.any():
                yield xi[is_plain], eta, weights[is_plain]
        vertices = Axis(own.vertices).cut(other.vertices).breaks
        cells = np.column_stack([vertices[:-1], vertices[1:]])
        cells = cells[mapping.is_in_junction(cells.mean(axis=1))]
        if not len(cells):
            return
        degree = max(own.degrees_across[0], other.degrees_across[0] * (not other.cells))
        rings = max(_RINGS, degree // 2 + 3) * (4 - mapping.dimension) ** 2
        rule = volume_rule(self.shape, cells, _DENSITY * (4 - mapping.dimension) ** 2, rings)
        for xi, eta, weights in rule.chunks(_CHUNK):
            shares = Blend.at(self.shape, xi, eta).share.reshape(weights.shape)
            yield xi, eta, weights * shares * self.shape.volume(xi, eta)


@dataclass(frozen=True, eq=False)
class TreeLayout(ModalLayout):
    """Which entries of a vector make up which field of a tree."""

    map: TreeMap

    def field(self, name: str, vector: np.ndarray, values: Values) -> TreeField:
        return TreeField(self.shape(values), self.variables[name], vector, self.norms[name])

    def shape(self, values: Values) -> TreeShape:
        return shape_of(self.map, values)

    def contains(self, shape: Any, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        is_inside = self.map.section.gauge(eta) <= shape.rim(xi) + 1e-12
        return is_inside & ~self.map.is_in_gap(xi)

    def sample(
        self,
        shape: Any,
        part: Component,
        orders: Sequence[int],
        xi: np.ndarray,
        eta: np.ndarray,
        vectors: np.ndarray,
    ) -> np.ndarray:
        found, is_blended = (
            super().sample(shape, part, orders, xi, eta, vectors),
            self.map.is_in_junction(xi),
        )
        if not is_blended.any():
            return found
        if sum(orders) > 1:
            raise ReductionError(
                "On a tree, a nonlinear term with second derivatives is not reduced."
            )
        blend = Blend.at(shape, xi[is_blended], eta[is_blended])
        cells, jets = part.fiber.locate(blend.xi), blended_modes(blend, part.modes, True)
        shapes, slopes = (
            part.fiber.tabulate(cells, blend.xi, order)[..., None] for order in (0, 1)
        )
        entry = 1 + list(orders).index(1) if any(orders) else 0
        table = shapes * jets[entry].T[:, None]
        if entry:
            table += slopes * (jets[0] * blend.chain[:, 0, entry - 1]).T[:, None]
        nodal, sums = vectors.T[part.unknowns[part.fiber.cell_nodes[cells]]], 0 * found[is_blended]
        np.add.at(sums, blend.point, np.einsum("vik,vikr->vr", table, nodal))
        found[is_blended] = sums
        return found


def blended_modes(blend: Blend, modes: Modes, gradient: bool) -> np.ndarray:
    """The modes at each visit, with their factors, as a jet (1 or 1 + dimension, k, v)."""
    (quotients, vanishes), (unity, bubble) = divided(modes), blend.factors
    count = 1 + gradient * blend.shape.map.dimension
    factors = np.array([unity.T[:count], bubble.T[:count]])[vanishes.astype(int)].swapaxes(0, 1)
    values = quotients.tabulate(blend.eta).T
    jet = factors * values
    if gradient:
        for axis, orders in enumerate(np.eye(modes.section.dimension, dtype=int).tolist(), 1):
            slopes = factors[0] * quotients.tabulate(blend.eta, orders).T
            jet[1:] += blend.chain[:, axis].T[:, None] * slopes
    return jet


@lru_cache(64)
def divided(modes: Modes) -> tuple[Modes, np.ndarray]:
    """The modes, each divided by 1 - gauge^2 if it vanishes on the walls; and which ones do."""
    section = modes.section
    eta, weights = section.exact_rule(2 * np.array(modes.degrees) + 4)
    polynomials = np.sqrt(weights)[:, None] * section.tabulate(modes.degrees, eta, (0, 0))
    products = (1 - section.gauge(eta) ** 2)[:, None] * polynomials
    values = polynomials @ modes.series
    series = np.linalg.lstsq(products, values)[0]
    vanishes = np.linalg.norm(products @ series - values, axis=0) < 1e-9
    return replace(modes, series=np.where(vanishes, series, modes.series)), vanishes
