"""Control of the BLAS threads, which slow small factorizations down."""

from __future__ import annotations

from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before the controller looks)
from threadpoolctl import ThreadpoolController


class one_thread:
    """A context in which BLAS runs on a single thread.

    threadpoolctl's own context takes a quarter of the time of a small truth solve.
    """

    def __enter__(self) -> None:
        self._counts = [(blas, n) for blas in _libraries() if (n := blas.get_num_threads()) != 1]
        for blas, _ in self._counts:
            blas.set_num_threads(1)

    def __exit__(self, *exception: object) -> None:
        for blas, count in self._counts:
            blas.set_num_threads(count)


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers
