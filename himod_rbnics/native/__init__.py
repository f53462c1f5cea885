"""Optional C kernels, and their drivers. Every result can be had without them, from numpy.

`himod compile` builds the sources in c/ once into the Python environment. Setting the environment
variable HIMOD_KERNELS to 0 turns them off.

The drivers `fronts`, `truth` and `reduced` take and return plain arrays and expression trees. No
pointer leaves this package.
"""

from himod_rbnics.native.loader import build, is_available

__all__ = ["build", "is_available"]
