"""The exceptions and warnings of the package."""


class Error(Exception):
    """Base class of every error that a user can cause. The message names the cause."""


class ParameterError(Error, ValueError):
    """Parameter names, ranges or values are wrong."""


class GeometryError(Error, ValueError):
    """A shape is degenerate, or a point lies outside it."""


class DiscretizationError(Error, ValueError):
    """Cells, degrees or modes are invalid, unstable or too many for the memory."""


class FormError(Error, ValueError):
    """A form or its boundary data cannot be interpreted."""


class SolverError(Error, ArithmeticError):
    """A system has no unique solution, or an iteration did not converge."""


class ReductionError(Error, ValueError):
    """A reduced model cannot be built, or cannot answer what it is asked."""


class FileError(Error, ValueError):
    """A file cannot be read or written."""


class MissingDependencyError(Error, ImportError):
    """A feature needs a package that is not installed."""


class HiModWarning(UserWarning):
    """A result was computed, and there is a reason to doubt it."""
