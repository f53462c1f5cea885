"""The results as Markdown and as a plot, and their place in docs/performance.md."""

import os
import platform
import re
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

from matplotlib.ticker import LogLocator, NullLocator

from himod_rbnics.files import replacing
from himod_rbnics.native import is_available
from himod_rbnics.output.figures import new_figure, save_figure
from peers.measuring import Row

DOCS = Path(__file__).parents[2] / "docs"
_STYLES = {
    "HiMod": ("#0072B2", "o"),
    "dolfinx": ("#D55E00", "s"),
    "P2 tetrahedra": ("#009E73", "^"),
}
_UNITS = {"s": ((1, "s"), (1e-3, "ms"), (1e-6, "µs")), "B": ((1e9, "GB"), (1e6, "MB"))}


def hardware():
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    packages = ("numpy", "scipy", "pymor", "fenics-dolfinx", "petsc4py")
    return (
        f"Measured on {os.cpu_count()} cores ({names[0] if names else platform.machine()}), "
        f"{'with' if is_available() else 'WITHOUT'} the kernels: Python "
        f"{platform.python_version()}, {', '.join(f'{p} {version(p)}' for p in packages)}."
    )


def markdown(results):
    """A table of the rows among (threads, result), and a list of the sentences."""
    rows = [(threads, row) for threads, row in results if isinstance(row, Row)]
    notes = dict.fromkeys(f"- {note}" for _, note in results if isinstance(note, str))
    if not rows:
        return "\n".join(notes)
    cells = [_cells(threads, row) for threads, row in rows]
    shown = [name for name in cells[0] if any(row[name] for row in cells)]
    lines = [[name.strip() for name in shown], ["---"] * len(shown)]
    lines += [[row[name] for name in shown] for row in cells]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(filter(None, [table, "\n".join(notes)]))


def write(blocks):
    """Replace the text between `<!-- name -->` and `<!-- end -->` with each block."""
    page = DOCS / "performance.md"
    text = page.read_text(encoding="utf-8")
    for name, block in blocks.items():
        before, marker, rest = text.partition(f"<!-- {name} -->\n")
        if not marker:
            raise SystemExit(f"{page} has no line <!-- {name} -->.")
        text = f"{before}{marker}\n{block}\n\n{rest[rest.index('<!-- end -->') :]}"
    with replacing(page, encoding="utf-8") as file:
        file.write(text)


def plot(results):
    """Draw time against error, on one thread."""
    charts = defaultdict(lambda: defaultdict(list))
    for threads, result in results:
        if threads == 1 and isinstance(result, dict):
            point = result["point"]
            charts[result["chart"]][result["curve"]].append((point.error, 1e3 * point.cost))
    figure = new_figure(3.4 * len(charts), 3.2)
    for ax, (title, curves) in zip(figure.subplots(1, len(charts)), charts.items(), strict=True):
        for side, (colour, marker) in _STYLES.items():
            if side in curves:
                points = zip(*sorted(curves[side]), strict=True)
                ax.loglog(*points, color=colour, marker=marker, markersize=4, label=side)
        case, measure = title.split(": ")
        ax.set(title=case, xlabel=f"relative {measure}", ylabel="time of a solve (ms)")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_minor_locator(NullLocator())
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter(lambda x, _: f"{x:.0e}".replace("e-0", "e-"))
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.invert_xaxis()
        ax.grid(color="0.9")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(fontsize="small", frameon=False)
    save_figure(figure, DOCS / "images" / "work_precision.png", dpi=130)


def _cells(threads, row):
    def side(of, names):
        error = "" if of.error is None else f"{of.error:.1e}"
        return dict(zip(names, (of.name, _quantity(of.cost, row.unit), error), strict=True))

    # A trailing space tells two columns of one title apart.
    ours, other = ("Ours", "Our time", "Error"), ("Against", "Its time", "Error ")
    if row.at_most:
        ours, other = ("From", "Cost", "Error"), ("To", "Cost ", "Error ")
    judged = row.target is not None
    return {
        "Work": row.work,
        "Threads": str(threads),
        **side(row.ours, ours),
        **side(row.other, other),
        "Ratio": _digits(row.ratio),
        "Target": f"{'≤' if row.at_most else '≥'} {row.target:g}" if judged else "",
        "Met": ("yes" if row.is_met else "**no**") if judged else "",
    }


def _quantity(value, unit):
    size, name = next((pair for pair in _UNITS[unit] if value >= pair[0]), _UNITS[unit][-1])
    return f"{_digits(value / size)} {name}"


def _digits(number):
    return f"{number:.{0 if number >= 100 else 1 if number >= 10 else 2}f}"
