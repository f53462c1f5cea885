"""Solutions in time: curves, animations and series for ParaView."""

from __future__ import annotations

import os
from collections.abc import Iterator
from numbers import Real
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from PIL import Image

from himod_rbnics.errors import ArgumentError
from himod_rbnics.fields.field import Field
from himod_rbnics.files import replacing
from himod_rbnics.output.export import export_solution
from himod_rbnics.output.figures import Figure, new_figure, save_figure
from himod_rbnics.output.grid import grid_points, grid_values
from himod_rbnics.output.paths import make_folder, read_path
from himod_rbnics.output.plots import Panel
from himod_rbnics.progress import progress
from himod_rbnics.solutions.transient import Transient

_WIDTH = 7.2  # inches
_CURVES = 3  # outputs beneath an animation


def export_transient(solution: Transient, path: str | os.PathLike[str]) -> Path:
    """Write the index `name.pvd`, and a `.vtu` file for each kept step in `name_steps/`."""
    target = read_path(path, (".pvd",))
    folder = make_folder(target.with_name(f"{target.stem}_steps"))
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for k in progress(solution.kept, "Export"):
        name = export_solution(solution[k], folder / f"{k:05d}.vtu").name
        entry = {"timestep": f"{solution.times[k]:.12g}", "file": f"{folder.name}/{name}"}
        ElementTree.SubElement(collection, "DataSet", entry)
    ElementTree.indent(root)
    with replacing(target, "b") as file:
        ElementTree.ElementTree(root).write(file, "utf-8", xml_declaration=True)
    return target


def plot_transient(
    solution: Transient,
    path: str | os.PathLike[str] | None = None,
    *,
    title: str = "",
    fps: float = 12,
    **unknown: Any,
) -> Figure:
    """Draw the outputs, or without any the L2 norm; for a `.gif`, animate the fields."""
    for name in unknown:
        raise ArgumentError(f"plot() has no option {name!r} in time: use title or fps.")
    if not isinstance(fps, Real) or not 0.1 <= float(fps) <= 50:
        raise ArgumentError(f"fps must be a number from 0.1 to 50, not {fps!r}.")
    if isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".gif":
        return _animate(solution, path, title, fps)
    curves = _curves(solution)
    figure = new_figure(_WIDTH, 0.8 + 1.7 * len(curves))
    figure.suptitle(title, fontsize="medium")
    axes = figure.subplots(len(curves), squeeze=False, sharex=True)[:, 0]
    for ax, curve in zip(axes, curves, strict=True):
        _draw_curve(ax, *curve)
        ax.label_outer()
    return save_figure(figure, path)


def _curves(solution: Transient) -> list[tuple[str, np.ndarray, Any]]:
    if solution.outputs:
        return [(name, solution.times, values) for name, values in solution.outputs.items()]
    return [("L2 norm", solution.times[solution.kept], [step.norm() for step in solution])]


def _draw_curve(ax: Any, name: str, times: np.ndarray, values: Any) -> None:
    ax.plot(times, values, "-" if len(times) > 1 else "o", color="#0072B2", linewidth=1.3)
    ax.set_xlabel("$t$")
    ax.set_ylabel(name, parse_math=False)
    ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)
    ax.grid(color="0.9")
    ax.spines[["top", "right"]].set_visible(False)


def _animate(solution: Transient, path: str | os.PathLike[str], title: str, fps: float) -> Figure:
    """Each field on one colour scale for all times, above the first outputs."""
    if len(solution.kept) < 2:
        raise ArgumentError("An animation needs two steps: see the argument `keep` of Unsteady.")
    films, curves = _films(solution), _curves(solution)[:_CURVES]
    heights = [min((_WIDTH - 1.6) * films[0][0].aspect, 2.6) + 0.5] * len(films) + [1.6]
    figure = new_figure(_WIDTH, sum(heights) + 0.4)
    grid = figure.add_gridspec(len(heights), len(curves), height_ratios=heights)
    screens, cursors = [figure.add_subplot(grid[row, :]) for row in range(len(films))], []
    for column, curve in enumerate(curves):
        _draw_curve(ax := figure.add_subplot(grid[-1, column]), *curve)
        cursors.append(ax.axvline(solution.times[0], color="#D55E00", linewidth=1))
    is_straight = solution[solution.kept[0]]._first.shape.map.is_straight

    def frames() -> Iterator[Image.Image]:
        for index, t in enumerate(progress(solution.times[solution.kept], "Frames")):
            figure.suptitle(f"{title}{', ' * bool(title)}$t$ = {t:.4g}", fontsize="medium")
            for ax, film in zip(screens, films, strict=True):
                ax.clear()
                film[index].draw(ax)
                if film[index].title and not is_straight:
                    ax.set(xlabel="$s$", ylabel="")
            for cursor in cursors:
                cursor.set_xdata([t, t])
            canvas: Any = figure.canvas
            canvas.draw()
            figure.set_layout_engine("none")  # or the axes would shake from frame to frame
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    images = frames()
    with replacing(path, "b") as file:
        next(images).save(
            file, "gif", save_all=True, append_images=images, duration=1000 / fps, loop=0
        )
    return figure


def _films(solution: Transient) -> list[list[Panel]]:
    """For each field, its panels in time. Of a vector they show the magnitude."""
    fields, films = solution[solution.kept[0]]._fields, []
    points, drawn = _plane(next(iter(fields.values())))
    heading = "Cut along the axis" if points.shape[-1] == 3 else ""
    for name, field in fields.items():
        values = np.array([grid_values(step._fields[name], points) for step in solution])
        values = np.linalg.norm(values, axis=-1) if field.width > 1 else values[..., 0]
        label = "$p$" if name == "pressure" else "$|u|$" if field.width > 1 else "$u$"
        scale = np.array([values.min(), values.max()])
        films.append([Panel(drawn, frame, label, heading, scale) for frame in values])
    return films


def _plane(field: Field) -> tuple[np.ndarray, np.ndarray]:
    """The points to show, and where to draw them. A cut through a bent tube is laid out flat."""
    shape = field.shape
    if shape.map.dimension == 2:
        return (points := grid_points(field)), points
    xi, axis = np.linspace(0, 1, 193), np.array([1.0, 0.0])
    across = np.linspace(-1, 1, 41) * shape.map.section.reach(axis)
    points = shape.position(xi[:, None], across[:, None] * axis)
    if shape.map.is_straight:
        return points, points[..., :2]
    offsets = np.sign(across) * np.linalg.norm(points - points[:, 20:21], axis=-1)
    return points, np.stack(np.broadcast_arrays(xi[:, None] * shape.length, offsets), axis=-1)
