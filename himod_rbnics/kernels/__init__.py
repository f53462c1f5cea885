"""Optional C kernels. Every result can be had without them, from numpy and LAPACK.

`himod compile` builds them once into the Python environment. Setting the environment variable
HIMOD_KERNELS to 0 turns them off.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import sys
from functools import cache
from pathlib import Path

import numpy as np

from himod_rbnics.errors import MissingDependencyError

_SOURCES = Path(__file__).parent
_FLAGS = "-O3 -shared -fPIC -fno-math-errno -ffp-contract=fast"
# One library for any processor, and one for AVX2: an image may run elsewhere than it was built.
_VARIANTS = {"generic": "", **({"avx2": "-mavx2 -mfma"} if platform.machine() == "x86_64" else {})}

_P, _N, _D = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
_SIGNATURES = {
    "fronts_add": (None, [_P, _P, _P, _P, _D, _P]),
    "fronts_are_symmetric": (_N, [_P, _P, _P]),
    "fronts_factorize": (_D, [_P, _N, _P, _P, _P, _N, _P, _P]),
    "fronts_solve": (_N, [_P, _P, _P, _P, _N, _N, _P, _P]),
    "reduced_solve": (_N, [_P, _N, _N, _N, _P, _P]),
}


@cache
def library() -> ctypes.CDLL | None:
    """The kernels, if they were built from the present sources and are not turned off."""
    if os.environ.get("HIMOD_KERNELS") == "0":
        return None
    try:
        found = ctypes.CDLL(str(_path("generic")))
        if "avx2" in _VARIANTS and found.has_avx2():
            found = ctypes.CDLL(str(_path("avx2")))
    except OSError:
        return None
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(found, name)
        function.restype, function.argtypes = result, arguments
    return found


def build() -> Path:
    """Compile the kernels with the C compiler `cc`, or that of $CC, and return their folder."""
    import shlex
    import subprocess

    for variant, flags in _VARIANTS.items():
        target = _path(variant)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_suffix(f".{os.getpid()}.part")
        command = [*shlex.split(f"{os.environ.get('CC', 'cc')} {_FLAGS} {flags}"), "-o", str(draft)]
        sources = [str(_SOURCES / name) for name in ("fronts.c", "reduced.c")]
        try:
            subprocess.run([*command, *sources, "-lm"], check=True, capture_output=True, text=True)
        except (OSError, subprocess.CalledProcessError) as error:
            reason = getattr(error, "stderr", "") or error
            raise MissingDependencyError(f"The kernels need GCC or Clang: {reason}") from error
        draft.replace(target)
    library.cache_clear()
    return target.parent


def address(array: np.ndarray) -> int:
    """Where a contiguous, writable array starts. This is several times faster than `.ctypes`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0  # type: ignore


def table(*entries: int | np.ndarray) -> np.ndarray:
    """A C struct of 64-bit integers and of pointers to arrays, which the caller keeps alive."""
    return np.array([address(x) if isinstance(x, np.ndarray) else x for x in entries], np.int64)


def _path(variant: str) -> Path:
    sources = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*.[ch]")))
    digest = hashlib.sha256(sources + _FLAGS.encode()).hexdigest()[:16]
    return Path(sys.prefix, "lib", "himod_rbnics", f"kernels-{digest}-{variant}.so")
