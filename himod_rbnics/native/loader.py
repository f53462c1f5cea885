"""The library of kernels that this process uses, and the signatures of its functions."""

from __future__ import annotations

import os
from ctypes import CDLL, c_double, c_int64, c_void_p
from functools import cache
from pathlib import Path

from himod_rbnics.errors import MissingDependencyError
from himod_rbnics.native.compiler import VARIANTS, compile_library, library_path
from himod_rbnics.native.constants import Variant

# The result and the arguments. Pointers are untyped, so that an address or bytes can be passed.
_SIGNATURES = {
    "best_variant": (c_int64, []),
    "label_components": (c_int64, [c_int64, c_int64, c_void_p, c_void_p, c_void_p]),
    "fronts_pack": (None, [c_void_p, c_void_p]),
    "fronts_scatter": (None, [c_void_p, c_void_p, c_void_p]),
    "fronts_locate": (c_int64, [c_void_p, c_int64, c_void_p, c_void_p, c_void_p]),
    "fronts_add": (None, [c_int64, c_void_p, c_void_p, c_void_p, c_void_p, c_void_p]),
    "fronts_factorize": (c_double, [c_void_p, c_void_p, c_void_p, c_void_p, c_double]),
    "fronts_solve": (c_int64, [c_void_p, c_void_p, c_void_p, c_int64, c_int64, c_void_p, c_void_p]),
    "patches_combine": (None, [c_void_p, c_int64, c_void_p, c_void_p]),
    "patches_evaluate": (None, [c_void_p, c_int64, c_int64, c_void_p, c_void_p]),
    "patches_test": (None, [c_void_p, c_int64, c_int64, c_void_p, c_void_p]),
    "flow_march": (c_int64, [c_void_p, c_void_p, c_int64, c_void_p, c_void_p]),
    "truth_solve": (c_int64, [c_void_p, c_void_p, c_int64, c_void_p]),
    "reduced_solve": (c_int64, [c_void_p, c_int64, c_int64, c_int64, c_void_p, c_void_p]),
    "reduced_bound": (c_int64, [c_void_p, c_int64, c_int64, c_int64, c_void_p, c_void_p]),
    "reduced_compare": (c_int64, [c_void_p, c_int64, c_int64, c_int64, c_void_p, c_void_p]),
}


def is_available() -> bool:
    """Whether the kernels were built from the present sources, and are not turned off."""
    return find_library() is not None


def build() -> Path:
    """Compile the kernels for each kind of processor, and return their folder."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor() as pool:
        first, *_ = pool.map(compile_library, VARIANTS)
    find_library.cache_clear()
    return first.parent


def library() -> CDLL:
    """The kernels, for a caller who has asked `is_available`."""
    found = find_library()
    if found is None:
        raise MissingDependencyError("The kernels are turned off, or `himod compile` has not run.")
    return found


@cache
def find_library() -> CDLL | None:
    """The fastest build that runs here, if there is one."""
    if os.environ.get("HIMOD_KERNELS") == "0":
        return None
    try:
        return _load(runnable_variants()[-1])
    except OSError:
        return None


def runnable_variants() -> list[Variant]:
    """The builds that this processor can run, the fastest last."""
    best = _load(Variant.GENERIC).best_variant()
    return [variant for variant in VARIANTS if variant <= best]


def _load(variant: Variant) -> CDLL:
    loaded = CDLL(str(library_path(variant)))
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(loaded, name)
        function.restype, function.argtypes = result, arguments
    return loaded
