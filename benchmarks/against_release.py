"""Our own figures of docs/performance.md, for this checkout and for an earlier commit, in one run.

Each side has a process of its own, with its own code and benchmarks, and they take turns. Leave the
machine idle.

    ./run python benchmarks/against_release.py COMMIT [--only GROUP ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import timeit
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

ROOT = Path(__file__).parents[1]


def timed(function, repeat=1, count=1):
    """A measurement of the best of some calls, in seconds for each of `count` items."""
    return lambda: min(timeit.repeat(function, number=1, repeat=repeat)) / count


def online():
    from peers import reduced

    model = reduced.PROBLEM.offline(reduced.METHODS["POD"], training=reduced.TRAINING)
    batch = reduced.PROBLEM.sample(20_000, seed=2)

    def each(function):
        return timed(reduced.sweep(function, reduced.TESTING), 30, len(reduced.TESTING))

    return {
        "One solve": each(lambda mu: model.solve(mu).outputs),
        "With the estimate": each(lambda mu: (model.solve(mu).outputs, model.estimate_error(mu))),
        "A solve in a batch": timed(lambda: model.solve(batch).outputs, 2, len(batch)),
    }


def offline():
    from peers import reduced

    stages = {"": reduced.from_operators, ", with our assembly": reduced.from_scratch}
    return {
        name + suffix: timed(partial(stage, method))
        for name, method in reduced.METHODS.items()
        for suffix, stage in stages.items()
    }


def truth():
    from peers import direct, spaces, truths

    from himod_rbnics.cases import transport

    paper = transport.Transport(transport.himod())
    found = {"The paper's ADR space": timed(direct.himod(paper, transport.MU).solve, 50)}
    for (name, tolerance), sides in truths.winners().items():
        case = spaces.CASES[name]
        if tolerance == case.tolerances[1]:
            problem = case.build(sides["HiMod"][0])
            solver = direct.himod(problem, case.mu)
            found[name] = timed(solver.solve, 50)
            found[f"{name}, matrix given"] = timed(direct.himod_summed(problem, case.mu), 50)
            found[f"{name}, factors kept"] = timed(solver.reuse, 50)
    return found


def growth():
    from peers import measuring, scaling

    found = {}
    for name, method in scaling.METHODS.items():
        for what, count in ("cells", 800), ("cells", 8000), ("training", 10_000):
            stage = partial(scaling.stage, method, **{what: count})
            found[f"{name}, {what}={count}"] = timed(stage)
            found[f"{name}, {what}={count}, bytes"] = cache(partial(measuring.peak_bytes, stage))
    return found


def million():
    from peers import measuring

    import himod_rbnics as hm
    from himod_rbnics.cases import transport

    problem = transport.Transport(hm.HiMod(transport.channel(), 62_500, degree=2, modes=8))
    points = iter(problem.sample(99))
    return {
        "A million unknowns": cache(timed(partial(problem.solve, transport.MU))),
        "Each further parameter": timed(lambda: problem.solve(next(points)), 3),
        "Their process, bytes": measuring.resident_bytes,
    }


def many_points():
    from peers import measuring, scaling

    return {
        f"{name}, training=100000": timed(partial(scaling.stage, method, training=100_000))
        for name, method in scaling.METHODS.items()
    } | {"Their process, bytes": measuring.resident_bytes}


def ranks():
    def seconds(*sizes):
        command = ["mpiexec", "-n", "2", sys.executable, "-m", "peers.scaling", *map(str, sizes)]
        return float(subprocess.check_output(command, cwd=sys.path[0]).split()[-2])

    stages = (40, 28, 100, 2), (80, 45, 100, 1), (80, 45, 400, 1)
    title = "Two ranks, {} cells, {} modes, {} snapshots"
    return {title.format(*sizes): partial(seconds, *sizes) for sizes in stages}


TURNS = {online: 30, offline: 25, truth: 40, growth: 3, million: 2, many_points: 1, ranks: 2}
GROUPS = {group.__name__: group for group in TURNS}


def enter(tree):
    """Make a new process import the package and the benchmarks of one tree."""
    sys.path[:0] = paths = [str(tree / "benchmarks"), str(tree)]
    os.environ["PYTHONPATH"] = os.pathsep.join(paths)


@cache
def measurements(group):
    return GROUPS[group]()


def names(group):
    return list(measurements(group))


def measure(group, name):
    return measurements(group)[name]()


def compare(group, trees):
    """The name of each figure, and its best value in each tree."""
    with ExitStack() as stack:
        sides = [
            stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"), enter, [tree]))
            for tree in trees
        ]
        listed = [side.submit(names, group).result() for side in sides]
        for name in listed[0]:
            turns = [
                [side.submit(measure, group, name).result() for side in sides]
                for _ in range(TURNS[GROUPS[group]])
            ]
            yield name, *map(min, zip(*turns, strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS, help="these groups")
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        compile_kernels = [sys.executable, "-m", "himod_rbnics", "compile"]
        subprocess.run(compile_kernels, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        print(f"| Figure, in seconds | {options.commit} | Now | Ratio |\n|---|---|---|---|")
        for group in options.only:
            for name, before, now in compare(group, [Path(folder), ROOT]):
                print(f"| {name} | {before:.3g} | {now:.3g} | {now / before:.2f} |", flush=True)


if __name__ == "__main__":
    main()
