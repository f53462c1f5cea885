"""`himod flow --vary` and `--stenosis`, on a pipe and a made-up T, against closed forms."""

import csv
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import himod_rbnics as hm
from himod_rbnics.cases.vessel import reduced, report
from himod_rbnics.cli import main

PIPE = "flow pipe.csv --scale 1 --viscosity 3 --flow-rate 2"
TREE = "flow tree.csv --scale 1 --viscosity 3 --flow-rate 2"
PULSE = "--waveform beat.csv --density 1"
SMALL = "--refine 0 --runs 3"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pipe.csv").write_text("x,radius\n0,1\n50,1\n100,1\n")
    Path("short.csv").write_text("x,radius\n0,1\n5,1\n10,1\n")
    rows = [f"main,{x},0,0,1" for x in range(9)] + [f"a-b,4,{y},0,0.5" for y in range(9)]
    Path("tree.csv").write_text("\n".join(["branch,x,y,z,radius", *rows]))
    Path("outlets.csv").write_text("name,Rp,C,Rd\nmain,1e6,1e-7,5e6\na-b,4e6,3e-8,8e6\n")
    t = np.linspace(0, 1, 41)
    np.savetxt("beat.csv", np.column_stack([t, 2 + np.sin(2 * np.pi * t)]), delimiter=",")


def solve(**mu):
    return hm.load("himod-flow/model.npz").solve(mu).outputs


def planned(monkeypatch, line):
    """The family that a command line would train."""
    families = []
    monkeypatch.setattr(reduced, "reduce_flow", lambda family, *_, **__: families.append(family))
    assert main(line.split()) == 0
    return families[0]


def test_a_pipes_model_has_poiseuilles_drop_with_units_and_the_printed_query_works(capsys):
    line = "flow short.csv --units cgs --scale 0.1 --viscosity 0.04 --density 1 --flow-rate 0.5"
    vary = "--resistance 2e5 --vary flow=30% viscosity=0.03:0.05 --vary resistance=10%"
    assert main(f"{line} {vary} {SMALL}".split()) == 0
    printed, warned = capsys.readouterr()
    assert "Truth: level 0, HiMod(" in printed and "own space comes on top" in printed
    assert not warned
    ranges = {"flow": (0.35, 0.65), "viscosity": (0.03, 0.05), "resistance": (1.8e5, 2.2e5)}
    assert hm.load("himod-flow/model.npz").parameters == ranges
    found, drop = solve(flow=0.6, viscosity=0.035, resistance=1.9e5), 8e4 * 0.035 * 0.6 / np.pi
    assert found["drop_outlet"] == pytest.approx(drop)
    assert found["ffr_outlet"] == pytest.approx(1.14e5 / (1.14e5 + drop))

    assert main(shlex.split(printed.split("To query it: himod")[1].splitlines()[0])) == 0
    (row,) = csv.DictReader(capsys.readouterr().out.splitlines())
    assert float(row["pressure_outlet [dyn/cm²]"]) == pytest.approx(1e5)
    with open("himod-flow/outputs.csv", encoding="utf-8") as file:
        rows = {row["output"]: row for row in csv.DictReader(file)}
    assert rows.keys() == found.keys() and rows["flow_outlet"]["unit"] == "cm³/s"
    assert float(rows["drop_outlet"]["value"]) == pytest.approx(1600 / np.pi)
    assert float(rows["drop_outlet"]["largest_error"]) < 1e-3


def test_a_pulse_has_the_pressures_of_its_windkessel_and_warns_of_its_long_steps(
    monkeypatch, capsys
):
    monkeypatch.setattr(reduced, "FRAMES", 10)
    line = f"flow short.csv --scale 1 --viscosity 3 {PULSE} --windkessel 1e6 1e-7 5e6"
    vary = "--vary flow=1:3 compliance=30% distal=30% --refine 0 --runs 2 --size 4"
    assert main(f"{line} {vary} --tolerance 1e-4".split()) == 0
    assert "from that of a finer space" in capsys.readouterr().err
    found = solve(flow=2.4, compliance=0.8e-7, distal=6e6)
    swing = 1.2 * abs(1e6 + 6e6 / (1 + 2j * np.pi * 6e6 * 0.8e-7))
    assert found["mean_pressure_inlet"] == pytest.approx(2.4 * 7e6, rel=2e-3)
    assert found["systolic_pressure"] - 2.4 * 7e6 == pytest.approx(swing, rel=0.02)
    assert 2.4 * 7e6 - found["diastolic_pressure"] == pytest.approx(swing, rel=0.02)
    assert found["mean_drop_outlet"] == pytest.approx(2.4 * 8 * 3 * 10 / np.pi, rel=1e-3)


def test_two_ranks_speak_once_and_train_a_tree_whose_flow_splits_by_its_resistances():
    line = f"{TREE} --outlets outlets.csv --vary resistance_each=30% {SMALL} --checkpoint runs"
    command = ["mpiexec", "-n", "2", sys.executable, "-m", "himod_rbnics", *line.split()]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("Truth:") == result.stdout.count("The model differs") == 1
    assert result.stderr.count("Stokes flow does not apply") == 1
    found = solve(resistance_main=5e6, resistance_a_b=15e6)
    assert found["flow_a-b"] == pytest.approx(0.5, rel=1e-3)
    assert len(list(Path("runs").iterdir())) > 3


def test_a_severity_gives_the_drop_of_lubrication_theory_and_warns_of_its_error(capsys):
    line = f"{PIPE} --stenosis 40% 50 80 --vary severity=0:60% --refine 0"
    assert main(f"{line} --runs 4 --tolerance 1e-7".split()) == 0
    assert "The reduction may put" in capsys.readouterr().err
    excess, _ = quad(lambda u: (1 - 0.5 * (1 - u**2) ** 3) ** -4, -1, 1)
    drop = 8 * 3 * 2 / np.pi * (20 + 40 * excess)
    assert solve(severity=0.5)["drop_outlet"] == pytest.approx(drop, rel=5e-3)


def test_outlets_that_vary_together_have_their_total_as_the_parameter(monkeypatch):
    vary = "--vary resistance=50% compliance_a-b=1e-8:5e-8"
    family = planned(monkeypatch, f"{TREE} {PULSE} --outlets outlets.csv {vary}")
    assert family.parameters["resistance"].limits == pytest.approx((2e6, 6e6))
    outlets = family.at({"resistance": 6e6, "compliance_a_b": 2e-8}).outlets
    found = [[x.proximal, x.capacitance, x.distal] for x in outlets.values()]
    assert found == pytest.approx(np.array([[1.5e6, 1e-7, 7.5e6], [6e6, 2e-8, 12e6]]), rel=1e-12)


def test_a_stenosis_needs_no_model_and_its_tube_gets_the_modes_for_a_jet(monkeypatch):
    solved = []
    monkeypatch.setattr(report, "run_flow", lambda vessel, *_, **__: solved.append(vessel))
    assert main(f"{TREE} --density 1 --stenosis 0.6 5 2 a-b".split()) == 0
    assert solved[0].geometry.tubes["a-b"].radius_at([3, 5]) == pytest.approx([0.5, 0.2])
    assert solved[0].discretization(0).modes == {"main": 6, "a-b": 15}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{PIPE} --vary flow", "needs NAME=SHARE%"),
        (f"{PIPE} --vary flow=0.3", "needs NAME=SHARE%"),
        (f"{PIPE} --vary flow=3:1", "needs NAME=SHARE%"),
        (f"{PIPE} --vary flow=100%", "a share between"),
        (f"{PIPE} --vary flow=0:1", "must be positive"),
        (f"{PIPE} --vary flow=1% flow=2%", "flow twice"),
        (f"{PIPE} --vary speed=1%", "This vessel has: flow, viscosity."),
        (f"{PIPE} --vary severity=1%", "needs --stenosis"),
        (f"{PIPE} --vary resistance=1%", "give --resistance"),
        (f"{PIPE} --windkessel 1 1 1 --vary compliance=1%", "needs --waveform"),
        (f"{PIPE} --windkessel 1 1 1 --vary resistance=1% distal=1%", "set the same value"),
        (f"{PIPE} --runs 5", "needs --vary"),
        (f"{PIPE} --vary flow=1% --size 2.5", "whole number"),
        (f"{PIPE} --vary flow=1% --time-limit 9", "takes --refine"),
        (f"{PIPE} --vary flow=1% --out pipe.csv", "pipe.csv"),
        (f"{PIPE} --density 1 --vary flow=1:1e9", "far beyond laminar"),
        (f"{PIPE} --stenosis 60 50 9", "a severity below 1"),
        (f"{PIPE} --stenosis 0.5 50", "SEVERITY AT LENGTH"),
        (f"{PIPE} --stenosis 0.5 99 9", "reaches an end"),
        (f"{PIPE} --stenosis 0.5 50 9 main", "no name of a tube"),
        (f"{PIPE} --stenosis 0.8 50 9 --vary severity=30%", "closes the tube"),
        (f"{PIPE} --stenosis 0 50 9 --vary severity=30%", "needs a range"),
        (f"{TREE} --stenosis 0.5 5 2", "'main', 'a-b'"),
        (f"{TREE} --resistance 1 --vary resistance_c=1%", "'resistance_a_b'"),
    ],
)
def test_bad_options_are_refused_before_any_solve(line, message, capsys, monkeypatch):
    monkeypatch.setattr(reduced, "VariedFlow", None)
    monkeypatch.setattr(report, "converge", None)
    try:
        status = main(line.split())
    except SystemExit as stop:
        status = stop.code
    assert status in (1, 2)
    assert message in capsys.readouterr().err
