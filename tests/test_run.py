"""./run, with a fake micromamba that makes a fake Python. Both log their calls."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

MICROMAMBA = """#!/bin/sh
while [ "$1" != --prefix ]; do shift; done
[ ! -e "$2" ] || exit 1
mkdir -p "$2/bin"
cp "$FAKES/fake-python" "$2/bin/python"
echo create >>"$FAKES/log"
echo chatter
cat >/dev/null
while [ -e "$FAKES/hold" ]; do sleep 0.02; done
[ "$BREAK" != create ]
"""
PYTHON = """#!/bin/sh
echo "python $*" >>"$FAKES/log"
case "$*" in *"${BREAK:-nothing}"*) exit 1;; esac
"""


class Checkout:
    def __init__(self, base):
        self.base, self.root, self.fakes = base, base / "checkout", base / "fakes"
        self.root.mkdir()
        self.fakes.mkdir()
        for name in ("run", "environment.yml", "pyproject.toml"):
            shutil.copy(Path(__file__).parents[1] / name, self.root)
        for name, text in {"micromamba": MICROMAMBA, "fake-python": PYTHON, "log": ""}.items():
            (self.fakes / name).write_text(text)
            (self.fakes / name).chmod(0o755)
        self.variables = {
            "PATH": f"{self.fakes}:/usr/bin:/bin",
            "HOME": str(base / "home"),
            "FAKES": str(self.fakes),
        }

    def start(self, *command, **variables):
        return subprocess.Popen(
            [self.root / "run", *command],
            cwd=self.base,
            env=self.variables | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def start_a_build_that_hangs(self):
        (self.fakes / "hold").touch()
        process = self.start("true")
        deadline = time.monotonic() + 30
        while not self.calls("create"):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return process

    def run(self, *command, stdin="", **variables):
        process = self.start(*command, **variables)
        output, errors = process.communicate(stdin, timeout=60)
        return process.returncode, output, errors

    def calls(self, text):
        return (self.fakes / "log").read_text().count(text)


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


def test_the_command_keeps_its_directory_arguments_streams_and_status(checkout):
    script = 'pwd; printf "[%s]" "$@"; cat; exit 7'
    status, output, errors = checkout.run("sh", "-c", script, "sh", "a b", "", "*", stdin="in")
    assert (status, output) == (7, f"{checkout.base}\n[a b][][*]in")
    assert "building the environment" in errors


def test_a_second_run_is_silent_and_installs_nothing(checkout):
    checkout.run("true")
    python = checkout.root / ".environment/conda/bin/python"
    assert checkout.run("sh", "-c", "command -v python") == (0, f"{python}\n", "")
    assert (checkout.calls("create"), checkout.calls("--editable")) == (1, 1)


@pytest.mark.parametrize(("name", "builds"), [("environment.yml", 2), ("pyproject.toml", 1)])
def test_a_changed_file_repeats_the_stages_that_depend_on_it(checkout, name, builds):
    checkout.run("true")
    with (checkout.root / name).open("a") as file:
        file.write("# changed\n")
    assert checkout.run("true")[0] == 0
    assert (checkout.calls("create"), checkout.calls("--editable")) == (builds, 2)


@pytest.mark.parametrize("step", ["create", "--editable"])
def test_a_failed_build_stops_the_command_and_is_tried_again(checkout, step):
    assert checkout.run("echo", "ran", BREAK=step)[:2] == (1, "")
    assert checkout.run("echo", "ran")[:2] == (0, "ran\n")
    assert checkout.calls(step) == 2


@pytest.mark.parametrize("interruption", [signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_build_is_started_afresh(checkout, interruption):
    process = checkout.start_a_build_that_hangs()
    os.killpg(process.pid, interruption)
    process.communicate()
    (checkout.fakes / "hold").unlink()
    assert checkout.run("echo", "ran")[:2] == (0, "ran\n")
    assert checkout.calls("create") == 2


@pytest.mark.parametrize("locker", ["flock", "perl"])
def test_two_first_runs_share_one_build(checkout, locker):
    for tool in f"bash cat cp dirname ls mkdir rm sleep true {locker}".split():
        if (path := shutil.which(tool, path="/usr/bin:/bin")) is None:
            pytest.skip(f"needs {tool}")
        (checkout.fakes / tool).symlink_to(path)
    checkout.variables["PATH"] = str(checkout.fakes)
    first = checkout.start_a_build_that_hangs()
    second = checkout.start("true")
    message = second.stderr.readline()
    (checkout.fakes / "hold").unlink()
    first.communicate(timeout=60)
    second.communicate(timeout=60)
    assert "waiting for another build" in message
    assert (first.returncode, second.returncode, checkout.calls("create")) == (0, 0, 1)


def test_the_command_runs_when_rbnicsx_does_not_build(checkout):
    status, output, errors = checkout.run("echo", "ran", BREAK="rbnicsx==")
    assert (status, output) == (0, "ran\n")
    assert "RBniCSx could not be built" in errors


@pytest.mark.parametrize(("variables", "builds"), [({}, 2), ({"HIMOD_ENV": "elsewhere"}, 1)])
def test_a_moved_checkout_is_installed_from_its_new_place(checkout, variables, builds):
    checkout.run("true", **variables)
    checkout.root = checkout.root.rename(checkout.base / "moved")
    assert checkout.run("true", **variables)[0] == 0
    assert checkout.calls(f"--editable {checkout.root}") == 1
    assert checkout.calls("create") == builds


def test_a_checkout_with_spaces_gets_an_environment_without(checkout):
    checkout.root = checkout.root.rename(checkout.base / "my checkout")
    status, output, _ = checkout.run("sh", "-c", "command -v python")
    assert status == 0
    assert output.startswith(f"{checkout.base}/home/.cache/himod_rbnics/")
    assert checkout.calls(f"--editable {checkout.root}") == 1


def test_a_folder_that_run_did_not_make_is_left_alone(checkout):
    thesis = checkout.base / "mine/conda/thesis.tex"
    thesis.parent.mkdir(parents=True)
    thesis.touch()
    status, _, errors = checkout.run("true", HIMOD_ENV="mine")
    assert status == 1
    assert "did not make" in errors
    assert sorted((checkout.base / "mine").rglob("*")) == [thesis.parent, thesis]
