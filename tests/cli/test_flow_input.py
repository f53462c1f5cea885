"""What `himod flow` makes of its options, up to the solve."""

from pathlib import Path

import numpy as np
import pytest

from himod_rbnics.cases.vessel import report
from himod_rbnics.cli import main
from himod_rbnics.problems.outlets import Resistance, Windkessel

STEADY = "--scale 0.1 --flow-rate 2 --viscosity 0.04 --density 1.06"
PULSE = "--scale 0.1 --waveform in.flow --viscosity 0.04 --density 1.06"
SI = "--scale 1e-3 --flow-rate 2e-6 --viscosity 0.004 --density 1060 --units SI"


class Solving(Exception):
    pass


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A tube in mm, a pulse and outlets; and a solver that only says what it was given."""

    def converge(vessel, **options):
        raise Solving(vessel, options)

    monkeypatch.setattr(report, "converge", converge)
    monkeypatch.chdir(tmp_path)
    Path("tube.csv").write_text("x,r\n0,2\n30,2\n")
    t = np.linspace(0, 0.8, 33)
    np.savetxt("in.flow", np.column_stack([t, 2 + np.cos(2.5 * np.pi * t)]))
    np.savetxt("slow.flow", np.column_stack([2 * t, 2 + np.cos(2.5 * np.pi * t)]))
    pressures = "".join(f"{x} {5 + np.sin(2.5 * np.pi * x)}\n" for x in t)
    Path("rcrt.dat").write_text(f"33\n2\nleft\n1\n2\n3\n0 4\n1 4\n33\nright\n6\n7\n8\n{pressures}")
    Path("resistance.dat").write_text("cap 9\n")
    Path("faces.csv").write_text("face,R\n1,10\n2,20\n")
    Path("windows.csv").write_bytes("name;R\nrénale;10\nb;20\n".encode("cp1252"))


def solved(line):
    with pytest.raises(Solving) as caught:
        main(["flow", "tube.csv", *line.split()])
    return caught.value.args


@pytest.mark.parametrize(
    ("options", "outlet"),
    [
        ("", None),
        ("--resistance 5", Resistance(5)),
        ("--outlet-pressure 7", Resistance(0, 7)),
        ("--windkessel 1 2 3 --outlet-pressure 4", Windkessel(1, 2, 3, 4)),
        ("--outlets resistance.dat", Resistance(9)),
        ("--outlets rcrt.dat --outlet left", Windkessel(1, 2, 3, 4)),
        ("--outlets rcrt.dat --outlet 0", Windkessel(1, 2, 3, 4)),
        ("--outlets rcrt.dat --outlet right --outlet-pressure 0", Windkessel(6, 7, 8)),
        ("--outlets faces.csv --outlet 1", Resistance(10)),
        ("--outlets windows.csv --outlet rénale", Resistance(10)),
    ],
)
def test_the_outlet_comes_from_the_options_or_a_file(options, outlet):
    assert solved(f"{STEADY} {options}")[0].outlet == outlet


def test_a_distal_pressure_in_time_is_a_curve_for_a_pulse_and_else_its_mean():
    outlet = "--outlets rcrt.dat --outlet right"
    assert solved(f"{PULSE} {outlet}")[0].outlet.pressure([0.2, 1.4]) == pytest.approx([6, 4])
    assert solved(f"{STEADY} {outlet}")[0].outlet.pressure == pytest.approx(5)


def test_the_solver_gets_the_profile_the_tolerance_and_the_limits():
    assert solved(STEADY)[1] == {"tolerance": 0.02, "seconds": None, "first": 0}
    vessel, options = solved(
        f"{STEADY} --inflow-profile plug --tolerance 5% --time-limit 9 --refine 1"
    )
    assert (vessel.profile, options) == ("plug", {"tolerance": 0.05, "seconds": 9, "first": 1})


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("--viscosity 1", 2, "give --flow-rate"),
        (f"{STEADY} --flow-rate 5ml/s", 2, "positive number"),
        (f"{STEADY} --flow-rate nan", 2, "positive number"),
        ("--viscosity 1 --waveform in.flow", 2, "needs --density"),
        (f"{STEADY} --period 1", 2, "needs --waveform"),
        (f"{STEADY} --resistance -1e3", 2, "zero or a positive number, with no unit, not '-1e3'"),
        (f"{STEADY} --windkessel 1 -2e-4 3", 2, "not '-2e-4'"),
        (f"{STEADY} --resistance 1 --windkessel 1 2 3", 2, "not allowed with"),
        (f"{STEADY} --windkessel 1 2 0", 1, "distal resistance of a Windkessel must not be zero"),
        (f"{STEADY} --outlet left", 2, "needs --outlets"),
        (f"{STEADY} --tolerance 2", 2, "such as 0.02 or 2%"),
        (f"{STEADY} --units imperial", 2, "invalid choice"),
        (f"{STEADY} --outlets rcrt.dat", 1, "Choose one with --outlet: 'left', 'right'"),
        (f"{STEADY} --outlets rcrt.dat --outlet 2", 1, "no outlet '2'. It has 'left', 'right'"),
        (f"{STEADY} --outlets faces.csv --outlet 0", 1, "no outlet '0'"),
        (f"{PULSE} --waveform slow.flow --outlets rcrt.dat --outlet 1", 1, "period is 1.6"),
        (f"{STEADY} --density 1060", 1, "Reynolds number is 1.69e+05"),
        (f"{SI} --flow-rate 2", 1, "units are probably mixed"),
        (f"{SI} --density 1.06", 1, "--density 1.06 does not fit --units SI"),
        (f"{SI} --viscosity 3.5", 1, "blood has about 0.0035 Pa s"),
        (f"{SI} --viscosity 3.3e-6", 1, "--viscosity 3.3e-06 does not fit"),
        (f"{SI} --scale 1", 1, "A radius of 2 m"),
        (f"{STEADY} --units cgs --density 1060", 1, "blood has about 1.06 g/cm³"),
        (f"{STEADY} --units mm-g-s", 1, "blood has about 0.00106 g/mm³"),
    ],
)
def test_bad_input_is_one_line_before_the_solve_and_the_folder(capsys, line, status, message):
    try:
        assert main(["flow", "tube.csv", *line.split()]) == status
    except SystemExit as stop:
        assert stop.code == status
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert not Path("himod-flow").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (SI, ""),
        (f"{STEADY} --units CGS --resistance 6e4", ""),
        (f"{SI} --density 1.2 --viscosity 1.8e-5", ""),
        (f"{SI} --viscosity 0.04", "Check its unit"),
        (f"{SI} --outlet-pressure 100", "100 Pa (0.7501 mmHg), unlike that of any artery"),
        (f"{STEADY} --units cgs --flow-rate 2e-6", "flow rate is in cm³/s"),
        (f"{SI} --flow-rate 3e-5", "transitional or turbulent from s = 0 to 0.03 m"),
        ("--flow-rate 300 --viscosity 0.004", "Stokes flow does not apply"),
    ],
)
def test_doubtful_input_is_solved_with_one_warning(capsys, line, message):
    solved(line)
    warnings = capsys.readouterr().err.splitlines()
    assert len(warnings) == bool(message)
    assert all(message in warning for warning in warnings)
