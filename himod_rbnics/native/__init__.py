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
# One library for each kind of processor, since an image may run elsewhere than it was built.
_VARIANTS = {"generic": ""}
if platform.machine() == "x86_64":
    _VARIANTS |= {"avx2": "-mavx2 -mfma", "avx512": "-mavx512f -mavx512vl -mfma"}

_P, _N, _D = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
_SIGNATURES = {
    "label_components": (None, [_N, _N, _P, _P]),
    "fronts_pack": (None, [_P, _P]),
    "fronts_factorize": (_D, [_P, _P, _P, _P, _D]),
    "fronts_solve": (_N, [_P, _P, _P, _N, _N, _P, _P]),
    "truth_solve": (_N, [_P, _P, _N, _P]),
    "reduced_solve": (_N, [_P, _N, _N, _N, _P, _P]),
}


@cache
def library() -> ctypes.CDLL | None:
    """The kernels, if they were built from the present sources and are not turned off."""
    if os.environ.get("HIMOD_KERNELS") == "0":
        return None
    try:
        return _load(_runnable()[-1])
    except OSError:
        return None


def build() -> Path:
    """Compile the kernels with the C compiler `cc`, or that of $CC, and return their folder."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor() as pool:
        first, *_ = pool.map(_compile, _VARIANTS)
    library.cache_clear()
    return first.parent


def address(array: np.ndarray) -> int:
    """Where a contiguous, writable array starts. This is several times faster than `.ctypes`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0  # type: ignore


def aligned(count: int) -> np.ndarray:
    """Zeros that start at a cache line, so that few vectors straddle two."""
    array = np.zeros(count + 8)
    return array[-address(array) % 64 // 8 :][:count]


class Struct:
    """A C struct of 64-bit integers and of pointers, which keeps alive what they point to.

    Arrays are taken as they are if they are contiguous and writable, and else copied.
    """

    address: int

    def __init__(self, *members: int | np.ndarray | Struct) -> None:
        self._members, words = list(members), []
        for index, member in enumerate(members):
            if isinstance(member, np.ndarray):
                self._members[index] = member = member if member.flags.carray else member.copy()
                words.append(address(member))
            else:
                words.append(member.address if isinstance(member, Struct) else member)
        self._words = np.array(words, np.int64)
        self.address = address(self._words)

    def replace(self, index: int, array: np.ndarray) -> None:
        """Point a member that was null to an array."""
        self._members[index], self._words[index] = array, address(array)


def _runnable() -> list[str]:
    """The variants that this processor can run, the fastest last."""
    return list(_VARIANTS)[: _load("generic").best_variant() + 1]


def _load(variant: str) -> ctypes.CDLL:
    found = ctypes.CDLL(str(_path(variant)))
    for name, (result, arguments) in _SIGNATURES.items():
        function = getattr(found, name)
        function.restype, function.argtypes = result, arguments
    return found


def _compile(variant: str) -> Path:
    import shlex
    import subprocess

    target = _path(variant)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_suffix(f".{os.getpid()}.part")
    command = shlex.split(f"{os.environ.get('CC', 'cc')} {_FLAGS} {_VARIANTS[variant]}")
    command += ["-o", str(draft), *sorted(map(str, _SOURCES.glob("*.c"))), "-lm"]
    try:
        subprocess.run(command, check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = getattr(error, "stderr", "") or error
        raise MissingDependencyError(f"The kernels need GCC or Clang: {reason}") from error
    return draft.replace(target)


def _path(variant: str) -> Path:
    sources = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*.[ch]")))
    digest = hashlib.sha256(sources + _FLAGS.encode()).hexdigest()[:16]
    return Path(sys.prefix, "lib", "himod_rbnics", f"kernels-{digest}-{variant}.so")
