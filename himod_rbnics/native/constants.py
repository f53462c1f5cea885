"""The constants that Python and C share. The compiler gets them as macros."""

from __future__ import annotations

from enum import IntEnum

BLOCK = 16  # the length of a side of a front is a multiple of this
POINTS = 8  # the points of a junction that are worked on together
MARGIN = 8  # the numbers that the online kernel may read past the end of an array
ESTIMATES = 3  # the columns that a residual adds to an online result
GAPS = 5  # and those that a comparison of two sizes adds
BOUNDS = 8  # and those that an error bound adds


class Variant(IntEnum):
    """A build for one kind of processor, which also runs the builds before it."""

    GENERIC = 0
    AVX2 = 1
    AVX512 = 2


class Sweep(IntEnum):
    """What a substitution applies, for the factors A = L D U."""

    PLAIN = 0  # A^-1
    TRANSPOSED = 1  # A^-T
    HALF = 2  # D^-1/2 L^-1, for a positive D


class Outcome(IntEnum):
    """How a truth solve ended."""

    DECLINED = 0  # the system needs pivoting, or has no solution
    REUSED = 1  # the kept factors served
    FACTORIZED = 2


#: The code of each operation of an expression tree that the kernels know.
OPERATIONS = {
    name: code
    for code, name in enumerate(
        [
            *("add", "multiply", "power", "divide", "where", "less", "less_equal", "equal"),
            *("minimum", "maximum", "arctan2", "sign", "abs", "exp", "log", "sin", "cos", "tan"),
            *("sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "erf"),
        ]
    )
}


def macros() -> dict[str, int]:
    """The constants by their names in C, such as BLOCK, SWEEP_HALF and OPERATION_ADD."""
    values = {"BLOCK": BLOCK, "POINTS": POINTS, "MARGIN": MARGIN}
    values |= {"ESTIMATES": ESTIMATES, "GAPS": GAPS, "BOUNDS": BOUNDS}
    for member in (*Variant, *Sweep, *Outcome):
        values[f"{type(member).__name__.upper()}_{member.name}"] = member.value
    for name, code in OPERATIONS.items():
        values[f"OPERATION_{name.upper()}"] = code
    return values
