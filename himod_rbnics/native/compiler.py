"""How the kernels are compiled, and where each build is kept."""

from __future__ import annotations

import hashlib
import os
import platform
import sys
from pathlib import Path

from himod_rbnics.errors import MissingDependencyError
from himod_rbnics.native.constants import Variant, macros

SOURCES = Path(__file__).parent / "c"

#: The flags of each build. There are several, since an image may run elsewhere than it was built.
VARIANTS: dict[Variant, list[str]] = {Variant.GENERIC: []}
if platform.machine() == "x86_64":
    VARIANTS[Variant.AVX2] = ["-mavx2", "-mfma"]
    VARIANTS[Variant.AVX512] = ["-mavx512f", "-mavx512vl", "-mfma"]

_FLAGS = ["-O3", "-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=fast"]


def flags(variant: Variant) -> list[str]:
    """The compiler's options for a build, the shared constants among them."""
    definitions = [f"-D{name}={value}" for name, value in macros().items()]
    return [*_FLAGS, *VARIANTS[variant], *definitions]


def library_path(variant: Variant) -> Path:
    """The file of a build. Its name changes with the sources and with the flags."""
    sources = b"".join(path.read_bytes() for path in sorted(SOURCES.glob("*.[ch]")))
    digest = hashlib.sha256(sources + " ".join(flags(variant)).encode()).hexdigest()[:16]
    return Path(sys.prefix, "lib", "himod_rbnics", f"kernels-{digest}-{variant.name.lower()}.so")


def compile_library(variant: Variant) -> Path:
    """Make one build with the C compiler `cc`, or that of $CC, and return its file."""
    import shlex
    import subprocess

    target = library_path(variant)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_suffix(f".{os.getpid()}.part")
    compiler = shlex.split(os.environ.get("CC", "cc"))
    sources = sorted(map(str, SOURCES.glob("*.c")))
    command = [*compiler, *flags(variant), "-o", str(draft), *sources, "-lm"]
    try:
        subprocess.run(command, check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = getattr(error, "stderr", "") or error
        raise MissingDependencyError(f"The kernels need GCC or Clang: {reason}") from error
    return draft.replace(target)
