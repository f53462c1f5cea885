"""SimVascular's contour groups: outlines across a vessel, in `.ctgr` or the legacy format."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from himod_rbnics.errors import FileError
from himod_rbnics.geometry.files.branches import (
    MAX_POINTS,
    Branch,
    NoPathError,
    check_samples,
    check_size,
)
from himod_rbnics.geometry.files.radii import find_size

MAX_BYTES = 20 * 2**20
_FLAT = 0.25  # how far from its plane a contour may reach, in radii
_GROUP = re.compile(r"^[ \t]*/group/.*", re.MULTILINE)
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")


def is_legacy_group(path: str) -> bool:
    """Whether a file starts as a legacy group, which has no suffix to tell it by."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return False
    return bool(_GROUP.search(_text(path, 1024)))


def read_contours(path: str, radius_from: str | None = None) -> dict[str, Branch]:
    """The one path of a group, named by the file's stem. A contour is the circle of its area."""
    find_size(path, ["radius"], radius_from)  # refuses any other name
    check_size(path, MAX_BYTES)
    text = _text(path)
    outlines = _from_legacy(path, text) if _GROUP.search(text) else _from_xml(path, text)
    # SimVascular keeps a contour that was started and never drawn.
    drawn = {number: points for number, points in enumerate(outlines, 1) if len(points)}
    if len(drawn) < 2:
        raise NoPathError(f"{path} has {len(drawn)} contour(s), and a vessel needs two.")
    if sum(map(len, drawn.values())) > MAX_POINTS:
        raise FileError(f"{path} has more than {MAX_POINTS:,} points.")
    circles = [_circle(f"{path}: contour {number}", points) for number, points in drawn.items()]
    centers, radii, deviations = map(np.array, zip(*circles, strict=True))
    samples = Branch(centers, radii, np.array(list(drawn)), roundness=deviations)
    check_samples(samples, f"{path}: contour")
    return {Path(path).stem: samples}


def _text(path: str, size: int = -1) -> str:
    try:
        with open(path, "rb") as file:
            content = file.read(size)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    return "\n".join(content.decode(json.detect_encoding(content), "replace").splitlines())


def _from_xml(path: str, text: str) -> list[np.ndarray]:
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise FileError(
            f"{path} declares a document type or entities, which no contour group does."
        )
    try:
        # SimVascular writes two elements at the top, so they get a root here.
        root = ElementTree.fromstring(f"<file>{_DECLARATION.sub('', text)}</file>")
    except ElementTree.ParseError as error:
        raise FileError(f"{path} is not a contour group of SimVascular: {error}.") from None
    steps = [
        step for step in root.findall("contourgroup/timestep") if step.find("contour") is not None
    ]
    if not steps:
        raise NoPathError(f"{path} has no contours, and needs those of one time.")
    if len(steps) > 1:
        raise FileError(f"{path} has contours at {len(steps)} times, and needs those of one time.")
    outlines = []
    for number, contour in enumerate(steps[0].findall("contour"), 1):
        rows = [[p.get(x, "") for x in "xyz"] for p in contour.findall("contour_points/point")]
        outlines.append(_as_points(f"{path}: contour {number}", rows))
    return outlines


def _from_legacy(path: str, text: str) -> list[np.ndarray]:
    """After its heading, a contour has its place on the path, a line of options, and its points."""
    outlines = []
    for number, block in enumerate(_GROUP.split(text)[1:], 1):
        rows = [line.split() for line in block.splitlines() if line.strip(" \t\x1a")][1:]
        has_options = bool(rows) and rows[0][0][0].isalpha()
        outlines.append(_as_points(f"{path}: contour {number}", rows[has_options:]))
    return outlines


def _as_points(place: str, rows: list[list[str]]) -> np.ndarray:
    try:
        return np.array(rows, dtype=float).reshape(len(rows), 3)
    except ValueError:
        raise FileError(f"{place} has a point that is not three numbers.") from None


def _circle(place: str, points: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The circle with a polygon's centroid and area, and how far the polygon lies from it."""
    if not (np.abs(points) < 1e50).all():
        raise FileError(f"{place} has a point that is NaN or infinite.")
    middle = points.mean(axis=0)
    arms = points - middle
    following = np.roll(arms, -1, axis=0)
    triangles = np.cross(arms, following) / 2
    area = float(np.linalg.norm(triangles.sum(axis=0)))
    if not area > 1e-6 * np.square(arms).sum(axis=1).max():
        raise FileError(f"{place} encloses no area.")
    normal, radius = triangles.sum(axis=0) / area, np.sqrt(area / np.pi)
    shift = (triangles @ normal) @ (arms + following) / (3 * area)
    if np.abs(arms @ normal).max() > _FLAT * radius:
        raise FileError(f"{place} does not lie in a plane.")
    distances = np.linalg.norm(arms - shift, axis=1)
    return middle + shift, radius, np.abs(distances / radius - 1).max()
