"""The wheel, in an environment that has nothing else but numpy."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.cases import flow, transport
from himod_rbnics.problems.problem import definition_of

ROOT = Path(__file__).parents[1]
POINTS = [[0.5, 0.1], [3.0, -0.05]]
QUERY = f"""
import importlib.util, json, sys
import himod_rbnics as hm
assert hm.__file__.startswith(sys.prefix) and not importlib.util.find_spec("scipy")
model, mu = hm.load("model.npz"), json.loads(sys.argv[1])
online = model.solve(mu)
field = model.reconstruct(online)({POINTS})
print(json.dumps([*online.outputs.values(), model.estimate_error(mu), *field.ravel()]))
"""


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """A function that runs a program of that environment, in its folder."""
    folder = tmp_path_factory.mktemp("bare")
    venv.create(folder / "venv", symlinks=True)
    pip = [sys.executable, "-m", "pip", "--quiet", "--no-cache-dir", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-index"]
    subprocess.run(
        [*pip, "wheel", *offline, "--no-build-isolation", "-w", folder, ROOT], check=True
    )
    install = ["--python", folder / "venv", "install", "--no-compile", *offline]
    subprocess.run([*pip, *install, *folder.glob("*.whl")], check=True)
    (packages,) = folder.glob("venv/lib/python*/site-packages")
    (packages / "numpy").symlink_to(Path(np.__file__).parent)
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")}

    def run(program, *arguments, **options):
        command = [folder / "venv" / "bin" / program, *arguments]
        return subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, **options
        )

    run.folder = folder
    return run


@pytest.mark.parametrize(("case", "kind"), [(transport, transport.Transport), (flow, flow.Flow)])
def test_numpy_alone_solves_estimates_and_evaluates_fields(bare, case, kind):
    problem = kind(hm.HiMod(case.channel(), cells=12, modes=4))
    training = [case.MU, *map(definition_of(problem).parameters.named, problem.sample(3))]
    model = problem.offline(hm.PODGalerkin(), training=training)
    model.save(bare.folder / "model.npz")
    done = bare("python", "-c", QUERY, json.dumps(case.MU))
    assert not done.stderr
    output, estimate, *field = json.loads(done.stdout)
    truth = problem.solve(case.MU)
    assert [output, *field] == pytest.approx([*truth.outputs.values(), *truth(POINTS).ravel()])
    assert 0 <= estimate < 1e-8

    table = "\n".join(",".join(map(str, row)) for row in (case.MU, case.MU.values()))
    row = bare("himod", "eval", "model.npz", "-", input=table).stdout.splitlines()[1]
    assert float(row.split(",")[-2]) == pytest.approx(output)
    assert kind.__name__ in bare("himod", "info", "model.npz").stdout


@pytest.mark.parametrize(
    "command",
    [
        ("python", "-c", "import himod_rbnics as hm; hm.Channel"),
        ("python", "-c", "import himod_rbnics.rbnics"),
        ("himod", "train", "problem.py:problem"),
        ("himod", "demo"),
    ],
)
def test_what_needs_more_than_numpy_says_how_to_get_it(bare, command):
    done = bare(*command)
    assert done.returncode == 1
    assert "./run in a checkout" in done.stderr.splitlines()[-1]
