import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import ufl

import himod_rbnics as hm
from himod_rbnics.cases import transport
from himod_rbnics.linalg.system import LinearSystem
from himod_rbnics.reduction import checkpoint, snapshots

KILLED = """
import os, sys, himod_rbnics as hm
from himod_rbnics.cases import transport
from himod_rbnics.linalg.system import LinearSystem
solves, solve = [], LinearSystem.solve
def solve_or_die(self, point, **how):
    solves.append(point)
    return os.kill(os.getpid(), 9) if len(solves) == 5 else solve(self, point, **how)
LinearSystem.solve = solve_or_die
method = getattr(hm, sys.argv[1])(7)
transport.Transport(transport.himod(60)).offline(method, training=12, checkpoint=sys.argv[2])
"""


class Heat(hm.EllipticProblem):
    parameters = {"a": (1, 2)}
    reaction = 1.0

    def bilinear_form(self, u, v, mu):
        return (mu.a * ufl.inner(ufl.grad(u), ufl.grad(v)) + self.reaction * u * v) * self.dx

    def linear_form(self, v, mu):
        return self.x[0] * v * self.dx

    def outputs(self, u, mu):
        return {"end": u * self.ds("outlet")}


def space(cells=8):
    return hm.HiMod(hm.Channel(2), cells, modes=2)


@pytest.fixture
def solves(monkeypatch):
    points, solve = [], LinearSystem.solve
    monkeypatch.setattr(
        LinearSystem, "solve", lambda s, p, **k: points.append(p) or solve(s, p, **k)
    )
    return points


@pytest.mark.parametrize(("name", "left"), [("PODGalerkin", 12 - 4), ("ReducedBasis", 7 - 4)])
def test_a_killed_run_resumes_with_no_finished_solve_lost(tmp_path, solves, name, left):
    folder = tmp_path / "new" / "folder"
    assert subprocess.run([sys.executable, "-c", KILLED, name, folder]).returncode == -9
    problem, method = transport.Transport(transport.himod(60)), getattr(hm, name)(7)
    resumed = problem.offline(method, training=12, checkpoint=folder)
    assert len(solves) == left
    whole, points = problem.offline(method, training=12), problem.sample(5, seed=1)
    expected = whole.solve(points).outputs["integral"]
    assert resumed.solve(points).outputs["integral"] == pytest.approx(expected, rel=1e-10)


def test_trajectories_are_kept_too(tmp_path, monkeypatch):
    options = hm.PODGalerkin(4), hm.Unsteady(1, 0.25)
    first = Heat(space()).offline(*options, training=3, checkpoint=tmp_path)
    problem = Heat(space())
    monkeypatch.setattr(snapshots, "steps", None)
    second = problem.offline(*options, training=3, checkpoint=tmp_path)
    assert np.array_equal(first.solve([1.5]).outputs["end"], second.solve([1.5]).outputs["end"])


@pytest.mark.parametrize(
    ("cls", "cells", "options"),
    [
        (type("Other", (Heat,), {"reaction": 1.001}), 8, ()),
        (Heat, 9, ()),
        (Heat, 8, (hm.Unsteady(1, 0.5),)),
    ],
)
def test_the_checkpoint_of_a_changed_problem_is_refused_and_kept(tmp_path, cls, cells, options):
    Heat(space()).offline(hm.PODGalerkin(2), training=3, checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(hm.Error, match="changed since the checkpoint"):
        cls(space(cells)).offline(hm.PODGalerkin(2), *options, training=3, checkpoint=tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_damaged_solve_is_repeated(tmp_path, solves):
    Heat(space()).offline(hm.PODGalerkin(2), training=3, checkpoint=tmp_path)
    path = next(tmp_path.glob("?" * 32 + ".npz"))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.warns(hm.HiModWarning, match="damaged"):
        Heat(space()).offline(hm.PODGalerkin(2), training=3, checkpoint=tmp_path)
    assert len(solves) == 3 + 1


def test_solves_of_unknown_origin_are_not_used(tmp_path):
    Heat(space()).offline(hm.PODGalerkin(2), training=3, checkpoint=tmp_path)
    (tmp_path / "himod-checkpoint.npz").unlink()
    with pytest.raises(hm.Error, match="another folder"):
        Heat(space()).offline(hm.PODGalerkin(2), training=3, checkpoint=tmp_path)


class Other(Heat):
    reaction = 2.0


def train(cls, folder):
    return cls(space()).offline(hm.PODGalerkin(2), training=3, checkpoint=folder)


def no_links(*_):
    raise PermissionError("no hard links")


@pytest.mark.parametrize("link", [os.link, no_links])
def test_of_two_problems_that_start_together_the_slower_is_refused(tmp_path, monkeypatch, link):
    write = checkpoint.write_archive

    def overtaken(path, arrays):
        monkeypatch.setattr(checkpoint, "write_archive", write)
        train(Other, tmp_path)
        write(path, arrays)

    monkeypatch.setattr(os, "link", link)
    monkeypatch.setattr(checkpoint, "write_archive", overtaken)
    with pytest.raises(hm.Error, match="changed since the checkpoint"):
        train(Heat, tmp_path)
    assert len(list(tmp_path.iterdir())) == 1 + 3
    train(Other, tmp_path)


def test_a_run_stops_if_another_takes_its_folder(tmp_path, monkeypatch):
    steps = snapshots.steps

    def ousted(*arguments, **options):
        monkeypatch.setattr(snapshots, "steps", steps)
        shutil.rmtree(tmp_path)
        train(Other, tmp_path)
        return steps(*arguments, **options)

    monkeypatch.setattr(snapshots, "steps", ousted)
    with pytest.raises(hm.Error, match="replaced during this run"):
        train(Heat, tmp_path)
