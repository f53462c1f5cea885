"""Control of the BLAS threads, which slow small factorizations down."""

from __future__ import annotations

from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS has to be loaded before the controller looks)
from threadpoolctl import ThreadpoolController


def one_thread() -> Any:
    """A context in which BLAS runs on a single thread."""
    return _controller().limit(limits=1)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
