"""The test functions of a tree that reach its wall."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from himod_rbnics.algebra.programs import Values
from himod_rbnics.fields.modal import Component, ModalLayout
from himod_rbnics.forms.terms import Form, Terms
from himod_rbnics.spaces.himod.assembly import Integrate
from himod_rbnics.spaces.himod.walls import ModalWallTests
from himod_rbnics.spaces.space import Assemble

_HIDDEN = 1e-4  # the weight of a function's whole wall, beside that of its exposed part


class TreeWallTests(ModalWallTests):
    """Liftings along all tubes, some of which other tubes hide in part or wholly.

    Args:
        is_plain: Whether each cell lies neither in a junction nor in a gap.

    The other arguments are those of `ModalWallTests`.
    """

    def __init__(
        self,
        layout: ModalLayout,
        liftings: Sequence[Component],
        ends: Sequence[float],
        tabulate: Callable[[Form], tuple[Terms, Integrate]],
        is_plain: np.ndarray,
    ) -> None:
        super().__init__(layout, liftings, ends, tabulate)
        reached = [part.cell_unknowns[~is_plain] for part in liftings]
        self.blended = self.rows[np.unique(np.concatenate(reached, axis=None))]
        self._by_node = np.hstack([part.unknowns for part in liftings])

    def gram(self, form: Form) -> Assemble:
        """That on the exposed wall, and a little of the identity where that may be singular."""
        exposed = super().gram(form)

        def assemble(values: Values, state: np.ndarray | None) -> Any:
            matrix, rows = exposed(values, state), self.rows[self._by_node]
            sizes, added = matrix.diagonal()[rows].max(axis=1), np.zeros(matrix.shape[0])
            added[rows] = np.where(sizes > 0, _HIDDEN * sizes, sizes.max())[:, None]
            is_blended = np.isin(np.arange(len(added)), self.blended)
            return matrix + sparse.diags_array(added * is_blended)

        return assemble
