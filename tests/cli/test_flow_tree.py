"""`himod flow` on a made-up T: a long, wide trunk with a thinner branch square to it."""

import csv
from pathlib import Path

import meshio
import numpy as np
import pytest

from himod_rbnics.cases.vessel import report
from himod_rbnics.cases.vessel.tree.model import VesselTree
from himod_rbnics.cli import main
from himod_rbnics.problems.outlets import Resistance, Windkessel

RADIUS, FORK, END, SIDE = 0.5, 12, 24, 12  # the trunk has radius 1
NAME = "=<b>$x_$"
SHARE = RADIUS**3 / (1 + RADIUS**3)
STEADY = "--flow-rate 2 --viscosity 3 --scale 1"


def poiseuille(length, radius):
    return 8 * 3 * length / (np.pi * radius**4)


def write_tree(path, trunk, side):
    rows = [f"{trunk},{x},0,0,1" for x in np.linspace(0, END, 25)]
    rows += [f"{side},{FORK},{y},0,{RADIUS}" for y in np.linspace(0, SIDE, 25)]
    Path(path).write_text("\n".join(["branch,x,y,z,radius", *rows]))


def table(name):
    with open(f"himod-flow/{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tree("tree.csv", "aorta", "renal")
    write_tree("numbered.csv", 0, 1)
    Path("rcrt.dat").write_text("2\n2\n1\n2\n3\n0 0\n1 0\n2\n4\n5\n6\n0 0\n1 0\n")


def test_without_conditions_the_flow_is_split_by_murrays_law(capsys):
    write_tree("tree.csv", "aorta", NAME)
    assert main(f"flow tree.csv {STEADY} --tolerance 0.5".split()) == 0
    assert "split by Murray's law" in capsys.readouterr().out
    ends, branches, profile = table("ends"), table("branches"), table("profile")
    assert [row["name"] for row in ends] == ["inlet", "aorta", f"'{NAME}"]
    assert column(ends, "share") == pytest.approx([1, 1 - SHARE, SHARE], rel=1e-4)
    assert column(ends, "pressure")[1:] @ [1 - SHARE, SHARE] == pytest.approx(0, abs=1e-3)
    assert "ffr" not in ends[0]
    assert column(branches, "first_flow_rate") == pytest.approx([2, 2 * SHARE], rel=1e-4)
    assert column(branches, "last_flow_rate") == pytest.approx([2 - 2 * SHARE, 2 * SHARE], rel=1e-4)
    # Far from the junction, the branch has Poiseuille's flow.
    far = [row for row in profile if row["branch"] != "aorta" and float(row["s"]) > SIDE / 2]
    slope = np.polyfit(column(far, "distance_from_inlet"), column(far, "pressure"), 1)[0]
    assert -slope == pytest.approx(2 * SHARE * poiseuille(1, RADIUS), rel=5e-3)
    shear = 4 * 3 * 2 * SHARE / (np.pi * RADIUS**3)
    assert column(far, "mean_wall_shear_stress") == pytest.approx(shear, rel=0.01)

    wall = meshio.read("himod-flow/wall.vtu")
    assert wall.point_data["tawss"][wall.points[:, 1] > SIDE / 2] == pytest.approx(shear, rel=0.02)
    assert np.hypot(*wall.points[:, 1:].T).min() > 0.999
    page = Path("himod-flow/report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;$x_$" in page and "<b>" not in page
    assert page.count("<img") == 2


def test_a_slow_pulse_divides_as_in_a_network_of_poiseuilles_resistances(monkeypatch):
    monkeypatch.setattr("himod_rbnics.cases.vessel.model.FRAMES", 2)
    t = np.linspace(0, 1, 41)  # both frames fall on a peak, and the means must not
    np.savetxt("in.flow", np.column_stack([t, 2 + np.cos(4 * np.pi * t)]))
    Path("outlets.csv").write_text("name,R,Pd\nrenal,3000,500\naorta,2000,500\n")
    line = "--waveform in.flow --viscosity 3 --density 1e-4 --outlets outlets.csv --tolerance 0.5"
    assert main(f"flow tree.csv {line}".split()) == 0
    # The branch resists from the trunk's wall on. Its mouth adds little.
    arms = np.array([2000 + poiseuille(END - FORK, 1), 3000 + poiseuille(SIDE - 1, RADIUS)])
    rates = 2 / arms / np.sum(1 / arms)
    inlet = 500 + rates[0] * arms[0] + 2 * poiseuille(FORK, 1)
    pressures = np.array([inlet, *(500 + rates * [2000, 3000])])
    ends, cycle = table("ends"), table("cycle")
    assert column(ends, "flow_rate")[1:] == pytest.approx(rates, rel=0.02)
    assert column(ends, "pressure") == pytest.approx(pressures, rel=0.02)
    assert column(ends, "ffr") == pytest.approx(pressures / inlet, rel=0.02)
    assert column(table("branches"), "least_ffr") == pytest.approx(pressures[1:] / inlet, rel=0.02)
    assert column(table("branches"), "first_pressure")[0] == pytest.approx(inlet, rel=0.02)
    wave = 1 + np.cos(4 * np.pi * column(cycle, "time")) / 2
    assert column(cycle, "flow_renal") == pytest.approx(rates[1] * wave, rel=0.02)


def test_a_steady_flow_that_does_not_settle_in_time_is_given_up(monkeypatch, capsys):
    monkeypatch.setattr(VesselTree, "patience", 0.0001)
    monkeypatch.setattr("himod_rbnics.truth.settling._LAGGED_STEPS", 1)
    assert main(f"flow tree.csv {STEADY} --density 100".split()) == 1
    assert "No steady laminar flow was found in 0.003 s" in capsys.readouterr().err


class Solving(Exception):
    pass


@pytest.fixture
def given(monkeypatch, capsys):
    """Runs the command up to the solve; gives the vessel, the output and the warnings."""

    def converge(vessel, **options):
        raise Solving(vessel)

    monkeypatch.setattr(report, "converge", converge)

    def run(line):
        with pytest.raises(Solving) as caught:
            main(f"flow {line} {STEADY} --density 1".split())
        return caught.value.args[0], *capsys.readouterr()

    return run


def test_branch_takes_one_path_of_the_tree(given):
    vessel, out, _ = given("tree.csv --branch renal")
    assert not isinstance(vessel, VesselTree) and "Side branches are not modelled" in out
    assert vessel.geometry.length == pytest.approx(SIDE)


def test_simvasculars_caps_are_matched_by_name_across_files(given):
    Path("rcrt.dat").write_text("2\n2\ncap_Renal\n1\n2\n3\n0 4\n1 4\n")
    Path("resistance.dat").write_text("cap_aorta_2 10\n")
    vessel, out, err = given("tree.csv --outlets rcrt.dat --outlets resistance.dat")
    assert vessel.outlets == {"aorta": Resistance(10), "renal": Windkessel(1, 2, 3, 4)}
    assert "'aorta' takes 'cap_aorta_2'" in out and not err


@pytest.mark.parametrize(
    ("line", "names", "first", "is_doubted"),
    [
        ("tree.csv", None, "aorta", True),
        ("numbered.csv", None, "0", True),
        ("numbered.csv", "cap_b cap_a", "0", True),
        ("numbered.csv", "cap_1 cap_0", "0", True),
        ("numbered.csv", "0 1", "0", False),
        ("numbered.csv", "1 0", "1", False),
        ("tree.csv", "cap_renal cap_aorta", "renal", False),
    ],
)
def test_rows_are_taken_in_order_with_a_warning_unless_names_match(
    given, line, names, first, is_doubted
):
    if names:
        Path("outlets.dat").write_text(names.replace(" ", "\n"))
        line += " --outlet-names outlets.dat"
    vessel, _, err = given(f"{line} --outlets rcrt.dat")
    assert vessel.outlets[first] == Windkessel(1, 2, 3)
    assert ("in this order, which may be wrong" in err) == is_doubted


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("name,R\naorta,1\n", "", "no row for the outlet(s) 'renal'"),
        ("name,R\naorta,1\nrenal_2,2\n", "", "No outlet is called 'renal_2'"),
        ("name,R\naorta,1\ncap_renal_2,2\n", "", "No outlet is called 'cap_renal_2'"),
        ("name,R\naorta,1\n,2\n", "", "Only some outlets"),
        ("R\n1\n2\n3\n", "", "has 3 outlet(s), and the tree has 2"),
        ("name,R\naorta,1\nrenal,2\n", "--outlets given.csv", "2 of the given outlets have"),
        ("R\n1\n2\n", "--outlet-names given.csv", "has 3 name(s)"),
    ],
)
def test_outlets_that_cannot_be_matched_are_refused(capsys, text, options, message):
    Path("given.csv").write_text(text)
    assert main(f"flow tree.csv {STEADY} --outlets given.csv {options}".split()) == 1
    assert message in capsys.readouterr().err


def test_a_row_without_an_outlet_gets_a_warning(given):
    Path("given.csv").write_text("name,R\niliac,3\nrenal,2\naorta,1\n")
    vessel, _, err = given("tree.csv --outlets given.csv")
    assert vessel.outlets == {"aorta": Resistance(1), "renal": Resistance(2)}
    assert "no outlet for 'iliac'" in err


def test_a_total_windkessel_is_divided_by_murrays_law(given):
    renal = given("tree.csv --windkessel 1 2 3")[0].outlets["renal"]
    found = renal.proximal, renal.capacitance, renal.distal
    assert found == pytest.approx((1 / SHARE, 2 * SHARE, 3 / SHARE))
