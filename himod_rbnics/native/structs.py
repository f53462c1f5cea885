"""The structs of the C sources, field by field. Their meaning is documented there."""

from __future__ import annotations

from ctypes import POINTER, Structure, c_double, c_float, c_int32, c_int64


class Step(Structure):
    """See c/program.h."""

    _fields_ = (
        ("operation", c_int64),
        ("target", c_int64),
        ("a", c_int64),
        ("b", c_int64),
        ("c", c_int64),
    )


class Program(Structure):
    """See c/program.h."""

    _fields_ = (
        ("parameters", c_int64),
        ("slots", c_int64),
        ("steps", c_int64),
        ("constants", POINTER(c_double)),
        ("step", POINTER(Step)),
        ("results", POINTER(c_int64)),
    )


class Front(Structure):
    """See c/fronts.h."""

    _fields_ = (
        ("first", c_int64),
        ("right", c_int64),
        ("inner", c_int64),
        ("own", c_int64),
        ("size", c_int64),
        ("start", c_int64),
        ("length", c_int64),
    )


class Sparse(Structure):
    """See c/fronts.h."""

    _fields_ = (
        ("starts", POINTER(c_int32)),
        ("columns", POINTER(c_int32)),
        ("entries", POINTER(c_double)),
    )


class Layout(Structure):
    """See c/fronts.h."""

    _fields_ = (
        ("rows", c_int64),
        ("unknowns", c_int64),
        ("fronts", c_int64),
        ("widest", c_int64),
        ("sides", c_int64),
        ("entries", c_int64),
        ("terms", c_int64),
        ("front", POINTER(Front)),
        ("unknown", POINTER(c_int64)),
        ("row", POINTER(c_int64)),
        ("owner", POINTER(c_int64)),
        ("origin", POINTER(c_int64)),
        ("rest", POINTER(c_int64)),
        ("term", POINTER(Sparse)),
        ("packed", POINTER(c_double)),
    )


class Truth(Structure):
    """See c/truth.c."""

    _fields_ = (
        ("loads", c_int64),
        ("lifts", c_int64),
        ("duals", c_int64),
        ("constraints", c_int64),
        ("primal_term", c_int64),
        ("dual_term", c_int64),
        ("max_growth", c_double),
        ("max_condition", c_double),
        ("layout", POINTER(Layout)),
        ("program", POINTER(Program)),
        ("load", POINTER(c_double)),
        ("lifting", POINTER(c_double)),
        ("row_sizes", POINTER(c_double)),
        ("probe", POINTER(c_double)),
        ("dual", POINTER(c_int64)),
        ("constraint", POINTER(c_int64)),
        ("squares", POINTER(Sparse)),
        ("key", POINTER(c_double)),
        ("sizes", POINTER(c_double)),
        ("roots", POINTER(c_double)),
        ("factors", POINTER(c_double)),
    )


class Anchors(Structure):
    """See c/reduced.c."""

    _fields_ = (
        ("count", c_int64),
        ("terms", c_int64),
        ("thetas", POINTER(c_double)),
        ("values", POINTER(c_double)),
        ("lower", POINTER(c_double)),
        ("upper", POINTER(c_double)),
    )


class Proof(Structure):
    """See c/reduced.c."""

    _fields_ = (
        ("margin", c_double),
        ("alpha", POINTER(Anchors)),
        ("beta", POINTER(Anchors)),
        ("stretch", POINTER(Anchors)),
        ("gamma", POINTER(c_double)),
        ("floor", POINTER(c_double)),
    )


class Model(Structure):
    """See c/reduced.c."""

    _fields_ = (
        ("operators", c_int64),
        ("loads", c_int64),
        ("lifts", c_int64),
        ("size", c_int64),
        ("outputs", c_int64),
        ("columns", c_int64),
        ("metrics", c_int64),
        ("round_off", c_double),
        ("significant", c_double),
        ("margin", c_double),
        ("program", POINTER(Program)),
        ("operator", POINTER(c_double)),
        ("load", POINTER(c_double)),
        ("output", POINTER(c_double)),
        ("residual", POINTER(c_double)),
        ("magnitude", POINTER(c_double)),
        ("metric", POINTER(c_double)),
        ("active", POINTER(c_int64)),
        ("spans", POINTER(c_int64)),
        ("extents", POINTER(c_int64)),
        ("equation", POINTER(c_int64)),
        ("role", POINTER(c_int64)),
        ("proof", POINTER(Proof)),
    )


class Table(Structure):
    """See c/patches.c."""

    _fields_ = (
        ("patches", c_int64),
        ("tubes", c_int64),
        ("blocks", c_int64),
        ("nodes", c_int64),
        ("modes", c_int64),
        ("dimension", c_int64),
        ("rows", c_int64),
        ("jets", POINTER(c_double)),
        ("shifts", POINTER(c_double)),
    )


class Rule(Structure):
    """See c/flow.c."""

    _fields_ = (
        ("program", Program),
        ("points", c_int64),
        ("pairs", c_int64),
        ("known", c_int64),
        ("winds", c_int64),
        ("pair", POINTER(c_int64)),
        ("geometry", POINTER(c_double)),
        ("tests", POINTER(c_double)),
        ("trials", POINTER(c_double)),
    )


class Flow(Structure):
    """See c/flow.c."""

    _fields_ = (
        ("size", c_int64),
        ("velocities", c_int64),
        ("carried", c_int64),
        ("solved", c_int64),
        ("terms", c_int64),
        ("chunks", c_int64),
        ("rules", c_int64),
        ("parameters", c_int64),
        ("given", c_int64),
        ("stages", c_int64),
        ("sources", POINTER(c_int64)),
        ("weights", POINTER(c_double)),
        ("tensor", POINTER(c_float)),
        ("rule", POINTER(Rule)),
    )


class Batch(Structure):
    """See c/flow.c."""

    _fields_ = (
        ("points", POINTER(c_double)),
        ("thetas", POINTER(c_double)),
        ("offsets", POINTER(c_double)),
        ("propagators", POINTER(c_double)),
        ("schur", POINTER(c_double)),
        ("spreads", POINTER(c_double)),
    )
