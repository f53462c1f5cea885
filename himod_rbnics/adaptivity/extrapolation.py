"""The distance to the limit of a sequence, from the distances among its first three members."""

from __future__ import annotations

import math

#: Steps are taken to shrink by this factor at least. A kink across the section has 0.82.
SLOWEST = 0.9
# A step that is far longer than the last has met a feature, and shows no rate. This one stands in.
_UNKNOWN = 0.6


def distance_to_limit(first: float, second: float, both: float) -> float:
    """|u0 - u| from |u0 - u1|, |u1 - u2| and |u0 - u2|.

    The steps s_k = u_(k+1) - u_k are taken to go on as they began: each is q times as long as the
    last, and the cosine between s_j and s_k is c^|j - k|. Galerkin's steps in the energy norm have
    c = 0, and those of a number c = 1. The sum of all steps from s_1 on then has the squared length
    |s_1|^2 (1 + c q) / ((1 - c q) (1 - q^2)).
    """
    if not first or not second:
        return both
    rate = min(second / first, SLOWEST, max(first / second, _UNKNOWN))
    cosine = min(max((both**2 - first**2 - second**2) / (2 * first * second), 0), 1)
    aligned = cosine * rate
    rest = second**2 * (1 + aligned) / ((1 - aligned) * (1 - rate**2))
    return math.sqrt(first**2 + 2 * cosine * first * second / (1 - aligned) + rest)
