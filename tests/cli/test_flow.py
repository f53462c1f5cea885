import csv
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.special import jv

from himod_rbnics.cases import vessel, vessel_report
from himod_rbnics.cli import main
from himod_rbnics.cli.inflow import read_inflow
from himod_rbnics.errors import HiModWarning
from himod_rbnics.tables import read_columns

RADIUS, LENGTH, VISCOSITY, DENSITY = 2e-3, 0.03, 0.004, 1060
RESISTANCE = 8 * VISCOSITY * LENGTH / (np.pi * RADIUS**4)


@pytest.fixture
def flow(tmp_path, monkeypatch, capsys):
    """Runs the command on a straight tube in mm; gives the figures, the output and warnings."""
    monkeypatch.chdir(tmp_path)
    Path("tube.csv").write_text("x,r\n0,2\n30,2\n")
    Path("slanted.csv").write_text("x,y,z,r\n1,1,1,2\n11,21,21,2\n")

    def run(line):
        assert main(["flow", *line.split(), "--viscosity", str(VISCOSITY)]) == 0
        rows = list(csv.reader(Path("himod-flow/summary.csv").read_text().splitlines()))
        return {name: float(value) for name, value in rows[1:]}, *capsys.readouterr()

    return run


def test_a_slanted_tube_has_poiseuilles_drop_and_shear(flow):
    rate = 1e-6
    figures, out, err = flow(f"slanted.csv --scale 1e-3 --flow-rate {rate}")
    shear = 4 * VISCOSITY * rate / (np.pi * RADIUS**3)
    assert figures["pressure drop"] == pytest.approx(RESISTANCE * rate)
    assert figures["mean wall shear stress"] == pytest.approx(shear)
    assert figures["largest wall shear stress"] == pytest.approx(shear)
    assert figures["Reynolds number"] == pytest.approx(2000 * rate / (np.pi * RADIUS * VISCOSITY))
    assert figures["relative error of the pressure drop"] < 1e-6
    assert "Side branches are not modelled" in out
    assert "assuming SI units and a density of 1000" in out
    assert "Stokes flow does not apply" in err
    data = meshio.read("himod-flow/flow.vtu").point_data
    assert data["shear_stress"].max() == pytest.approx(shear)
    assert data["pressure"].max() == pytest.approx(RESISTANCE * rate)
    assert Path("himod-flow/flow.png").read_bytes().startswith(b"\x89PNG")


def test_a_stenosis_has_the_same_flow_in_any_units_and_inertia_raises_its_drop(flow):
    x = np.linspace(0, 20, 81)
    np.savetxt("stenosis.dat", np.column_stack([x, 2 - np.exp(-((x - 8) ** 2) / 4)]))
    metres, _, err = flow("stenosis.dat --scale 1e-3 --flow-rate 1e-9")
    assert not err
    # In mm, g and s, viscosities and pressures have their SI values.
    slow, fast = (
        vessel.Vessel(vessel.Pipe.from_file("stenosis.dat"), VISCOSITY, 1e-3, rate).solve(1)
        for rate in (1, 300)
    )
    assert slow.outputs["pressure_drop"] == pytest.approx(metres["pressure drop"], rel=1e-4)
    assert fast.outputs["pressure_drop"] > 1.05 * 300 * metres["pressure drop"]


def test_a_pulse_has_womersleys_pressure_drop(flow, monkeypatch):
    monkeypatch.setattr(vessel, "FRAMES", 4)  # 40 steps: BDF2 errs by (2 pi / 40)^2 / 3 = 0.8%
    t, mean = np.linspace(0, 0.5, 51), 1e-6
    np.savetxt("pulse.dat", np.column_stack([t, 2 + np.cos(4 * np.pi * t)]))
    figures, *_ = flow(
        f"tube.csv --scale 1e-3 --waveform pulse.dat --flow-rate {mean} --density {DENSITY}"
    )
    alpha = RADIUS * np.sqrt(4 * np.pi * DENSITY / VISCOSITY)
    z = 1j**1.5 * alpha
    impedance = 4j * DENSITY * LENGTH / RADIUS**2 / (1 - 2 * jv(1, z) / (z * jv(0, z)))
    cycle = read_columns("himod-flow/cycle.csv", ["time", "pressure_drop"])
    exact = mean * (RESISTANCE + (impedance / 2 * np.exp(4j * np.pi * cycle["time"])).real)
    error = np.abs(cycle["pressure_drop"] - exact).max() / exact.max()
    assert error < 0.008
    assert error < figures["relative error of the pressure drop"] < 5 * error
    assert figures["pressure drop"] == pytest.approx(RESISTANCE * mean, rel=1e-3)
    assert figures["Womersley number"] == pytest.approx(alpha)
    assert Path("himod-flow/flow.pvd").read_text().count("<DataSet") == 5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "give --flow-rate"),
        ("--flow-rate 5ml/s", "positive number"),
        ("--flow-rate nan", "positive number"),
        ("--waveform pulse.dat", "needs --density"),
        ("--flow-rate 1 --period 1", "needs --waveform"),
    ],
)
def test_wrong_usage_is_one_line(flow, capsys, line, message):
    with pytest.raises(SystemExit, match="2"):
        flow(f"tube.csv {line}")
    assert message in capsys.readouterr().err
    assert not Path("himod-flow").exists()


def test_a_negative_waveform_flows_in_as_simvasculars_does(flow, monkeypatch, capsys):
    solved = []
    monkeypatch.setattr(vessel_report, "run_flow", lambda vessel, *_, **__: solved.append(vessel))
    t = np.arange(39) / 40
    rates = 10 - 6 * np.cos(2 * np.pi * t)
    np.savetxt("in.flow", np.column_stack([t, -rates]))
    line = "flow tube.csv --viscosity 1 --density 1 --waveform in.flow --period 1"
    assert main(line.split()) == 0
    out = capsys.readouterr().out
    assert "period 1, mean -10" in out and "SimVascular's sign" in out
    assert solved[0].rates(t) == pytest.approx(rates)


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("Time (s),Pressure (mmHg)", "", "holds a pressure"),
        ("t,value_kPa", "--flow-rate 1", "holds a pressure"),
        ("# Aortic pressure of case 3", "", "holds a pressure"),
        ("t,velocity", "", "holds a velocity"),
    ],
)
def test_a_waveform_of_another_quantity_is_refused(flow, capsys, header, options, message):
    Path("in.csv").write_text(f"{header}\n0,80\n1,120\n2,80\n")
    assert main(f"flow tube.csv --viscosity 1 --density 1 --waveform in.csv {options}".split()) == 1
    assert message in capsys.readouterr().err


def test_a_waveform_is_scaled_to_a_mean_and_its_unit_of_time_is_doubted(tmp_path, capsys):
    (path := tmp_path / "in.csv").write_text("time_ms,flow\n0,-1\n400,-3\n800,-1\n")
    with pytest.warns(HiModWarning, match="'ms', and nothing is converted"):
        waveform, factor = read_inflow(str(path), 1200, 5)
    assert factor * waveform.mean == pytest.approx(5)
    assert "period 1200 ms" in capsys.readouterr().out
