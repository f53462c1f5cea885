import csv
import re
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from scipy.special import jv

from himod_rbnics.cases.vessel import model, report
from himod_rbnics.cases.vessel.levels import converge
from himod_rbnics.cli import main
from himod_rbnics.cli.inflow import read_inflow
from himod_rbnics.errors import HiModWarning
from himod_rbnics.geometry.pipe import Pipe
from himod_rbnics.problems.waveform import Waveform
from himod_rbnics.tables import read_columns

RADIUS, LENGTH, VISCOSITY, DENSITY = 2e-3, 0.03, 0.004, 1060
RESISTANCE = 8 * VISCOSITY * LENGTH / (np.pi * RADIUS**4)


class Hurried:
    """A solved flow that claims to have been stopped with these errors."""

    is_converged = False

    def __init__(self, converged, errors):
        self.converged, self.errors = converged, errors

    def __getattr__(self, name):
        return getattr(self.converged, name)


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
        flow(f"stenosis.dat --units mm-g-s --density 1e-3 --flow-rate {rate}")[0]
        for rate in (1, 300)
    )
    assert slow["pressure drop"] == pytest.approx(metres["pressure drop"], rel=1e-4)
    assert fast["pressure drop"] > 1.05 * 300 * metres["pressure drop"]


def test_a_pulse_has_womersleys_pressure_drop(flow, monkeypatch):
    monkeypatch.setattr(model, "FRAMES", 4)  # 40 steps: BDF2 errs by (2 pi / 40)^2 / 3 = 0.8%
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


def test_a_pulse_into_a_windkessel_has_its_pressures_and_womersleys_shear(flow):
    t, mean, omega = np.linspace(0, 1, 101), 1e-6, 2 * np.pi
    np.savetxt("pulse.dat", np.column_stack([t, mean * (1 + 2 * np.sin(omega * t))]))
    Path("rcrt.dat").write_text("2\n2\n1e9\n1e-10\n9e9\n0 500\n1 500\n")
    figures, _, err = flow(
        f"tube.csv --scale 1e-3 --waveform pulse.dat --density {DENSITY} --units SI "
        "--outlets rcrt.dat"
    )
    assert not err
    swing = 2 * mean * abs(1e9 + 9e9 / (1 + 0.9j * omega))
    assert figures["outlet pressure"] == pytest.approx(10500, rel=3e-3)
    assert figures["peak outlet pressure"] == pytest.approx(10500 + swing, rel=3e-3)
    assert figures["FFR"] == pytest.approx(10500 / (10500 + RESISTANCE * mean), rel=1e-4)
    z, steady = 1j**1.5 * RADIUS * np.sqrt(omega * DENSITY / VISCOSITY), RESISTANCE * mean
    steady *= RADIUS / (2 * LENGTH)
    shear = steady * (1 + (2 * z * jv(1, z) / (4 * jv(2, z)) * np.exp(1j * omega * t[1:])).imag)
    tawss = np.abs(shear).mean()
    # The flow is developed, except where it enters through the outlet.
    profile = read_columns("himod-flow/profile.csv", ["s", "mean_wall_shear_stress", "mean_osi"])
    upstream = profile["s"] < LENGTH / 2
    assert profile["mean_wall_shear_stress"][upstream] == pytest.approx(tawss, rel=0.01)
    assert profile["mean_osi"][upstream] == pytest.approx((1 - steady / tawss) / 2, abs=0.005)
    assert figures["mean OSI"] == pytest.approx(
        np.trapezoid(profile["mean_osi"], profile["s"]) / LENGTH
    )
    steps = ElementTree.parse("himod-flow/wall.pvd").findall(".//DataSet")
    wall = meshio.read(Path("himod-flow", steps[5].get("file")))  # at t = 0.25
    assert np.median(wall.point_data["wall_shear_stress"][:, 0]) == pytest.approx(
        shear[24], rel=0.01
    )
    volume = meshio.read(Path("himod-flow", steps[5].get("file").replace("wall", "flow")))
    assert list(volume.point_data) == ["velocity", "pressure", "shear_stress"]
    assert sum(file.stat().st_size for file in Path("himod-flow").rglob("*")) < 30e6
    assert Path("himod-flow/cycle.csv").read_text().startswith("time,flow_rate,pressure_drop,")
    assert Path("himod-flow/report.html").read_text(encoding="utf-8").count("<img") == 2


def test_a_resistance_sets_the_level_and_with_it_the_ffr(flow):
    rate, outlet = 1e-6, 99 * RESISTANCE
    line = f"tube.csv --scale 1e-3 --flow-rate {rate} --density {DENSITY} --units SI"
    figures, out, _ = flow(f"{line} --resistance {outlet}")
    assert figures["outlet pressure"] == pytest.approx(outlet * rate)
    assert figures["FFR"] == pytest.approx(0.99)
    assert "hyperaemic" in out
    assert "Pressure drop: 19.0986 Pa (0.1433 mmHg)" in out
    profile = read_columns("himod-flow/profile.csv", ["s", "pressure", "reynolds_number"])
    assert profile["pressure"] == pytest.approx(RESISTANCE * rate * (100 - profile["s"] / LENGTH))
    assert profile["reynolds_number"] == pytest.approx(figures["Reynolds number"])
    figures, out, _ = flow(f"{line} --resistance 10")  # 1e-5 Pa is no artery's pressure
    assert "FFR" not in figures and "FFR" not in out


def test_the_wall_is_a_closed_tube_that_faces_outwards_and_is_dragged_downstream(flow):
    figures, *_ = flow("slanted.csv --scale 1e-3 --flow-rate 1e-6")
    assert "FFR" not in figures
    assert figures["transitional share of the length"] == 0
    wall, axis = meshio.read("himod-flow/wall.vtu"), np.array([1, 2, 2]) / 3
    shear = 4e-6 * VISCOSITY / (np.pi * RADIUS**3)
    assert np.abs(wall.point_data["wall_shear_stress"] - shear * axis).max() < 1e-6 * shear
    assert wall.point_data["tawss"] == pytest.approx(shear)
    assert wall.point_data["osi"] == pytest.approx(0, abs=1e-12)
    a, b, c, d = wall.points[wall.cells_dict["quad"].T].astype(float) - 1e-3
    # By Gauss's theorem, with the ends at 0 and at the length: x . n over the wall is 2 volumes.
    sides = len(wall.points) - len(a)
    polygon = sides / 2 * np.sin(2 * np.pi / sides) * RADIUS**2
    assert np.sum(a * np.cross(c - a, d - b) / 2) == pytest.approx(2 * polygon * LENGTH, rel=1e-5)


def test_the_report_stands_alone_with_the_warnings_and_keeps_a_name_as_text(flow):
    Path("<b>&$x_$.csv").write_text("x,r\n0,2\n30,2\n")
    Path("outlets.csv").write_text("name,R,<i>\na,7e9,1\n")
    flow("<b>&$x_$.csv --scale 1e-3 --flow-rate 1e-6 --units SI --outlets outlets.csv")
    page = Path("himod-flow/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;&amp;$x_$.csv" in page and "&lt;i&gt;" in page
    assert "<b>" not in page and "<i>" not in page
    assert "Stokes flow does not apply" in page and "19.0986 Pa (0.1433 mmHg)" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"]


def test_a_missed_tolerance_is_a_warning_that_names_the_time_limit(flow, monkeypatch):
    def hurried(vessel, **options):
        errors = {"pressure drop": 0.07, "wall shear stress": 0.3}
        return Hurried(converge(vessel, **options), errors)

    monkeypatch.setattr(report, "converge", hurried)
    figures, out, err = flow("tube.csv --scale 1e-3 --flow-rate 1e-9")
    assert figures["relative error of the wall shear stress"] == 0.3
    assert "7% of the pressure drop, 30% of the wall shear stress (an indicator" in out
    assert "off by 7%, and the tolerance is 2%. Give a longer --time-limit" in err


def test_a_negative_waveform_flows_in_as_simvasculars_does(flow, monkeypatch, capsys):
    solved = []
    monkeypatch.setattr(report, "run_flow", lambda vessel, *_, **__: solved.append(vessel))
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


def test_a_pure_oscillation_is_compared_at_the_same_one_of_its_two_peaks():
    times = np.arange(40) / 40
    wave = Waveform(times, np.sin(2 * np.pi * times), period=1)
    tube = model.Vessel(Pipe(LENGTH, RADIUS), VISCOSITY, DENSITY, 1e-8, wave)
    converged = converge(tube)
    assert converged.is_converged
    assert converged.flow.times[converged.peak_step] == pytest.approx(0.25)
