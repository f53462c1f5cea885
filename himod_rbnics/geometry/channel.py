"""The plane channel."""

from __future__ import annotations

from himod_rbnics.errors import GeometryError
from himod_rbnics.fields.expressions import COORDINATES
from himod_rbnics.fields.maps import Map
from himod_rbnics.fields.sections import Box
from himod_rbnics.geometry.base import Geometry
from himod_rbnics.geometry.sizes import Size, read_length, read_size


class Channel(Geometry):
    """The plane domain between two walls, for x[0] from 0 to `length`.

    Each size is a number, sampled data, or a function of x[0] that returns UFL. The boundaries
    are "inlet", "outlet", "bottom" and "top"; "wall" stands for the last two.

    Args:
        length: The extent along x[0].
        center: The height of the middle line; 0 by default.
        width: The distance between the walls along x[1]; 1 by default.
        lower: The height of the bottom wall. With `upper`, it replaces `center` and `width`.
        upper: The height of the top wall.

    Raises:
        GeometryError: The walls touch, cross or jump.
    """

    def __init__(
        self,
        length: Size,
        center: Size = None,
        width: Size = None,
        *,
        lower: Size = None,
        upper: Size = None,
    ) -> None:
        span = read_length(length)
        if lower is None and upper is None:
            middle = read_size(0 if center is None else center, "center", span)
            size = read_size(1 if width is None else width, "width", span)
        elif lower is None or upper is None or center is not None or width is not None:
            raise GeometryError("Give a channel either center and width, or both lower and upper.")
        else:
            bottom, top = read_size(lower, "lower wall", span), read_size(upper, "upper wall", span)
            middle, size = (bottom + top) / 2, top - bottom
        xi, eta = COORDINATES[:2]
        mapping = Map(Box(1), span, (span * xi, middle + size * eta))
        super().__init__(mapping, {"width": size}, {"center": middle})
