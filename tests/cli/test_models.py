import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.cli import main

# -k u'' = 0 with u(0) = end and k u'(2) = 1, so that the output u(2) is end + 2 / k.
SOURCE = """\
import ufl
import himod_rbnics as hm
from himod_rbnics import rbnics
from rod_sizes import LENGTH

class Rod(hm.EllipticProblem):
    parameters = {"k": (1, 5), "end": (1, 2)}
    def bilinear_form(self, u, v, mu):
        return mu.k * ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx
    def linear_form(self, v, mu):
        return v * self.ds("outlet")
    def dirichlet(self, mu):
        return {"inlet": mu.end}
    def outputs(self, u, mu):
        return {"tip": u * self.ds("outlet")}

class Ported(rbnics.EllipticCoerciveCompliantProblem):
    def compute_theta(self, term):
        return {"a": (max(self.mu[0], 2),), "f": (1,)}.get(term)
    def assemble_operator(self, term):
        a, f = self.u.dx(0) * self.v.dx(0) * self.dx, self.v * self.ds("outlet")
        return {"a": (a,), "f": (f,), "dirichlet_bc": ({"inlet": 0},)}.get(term)

space = hm.HiMod(hm.Channel(length=LENGTH), cells=4, modes=2)
plain = Rod(space)

def make():
    return hm.ReducedBasis(n_max=2)(type("Decorated", (Rod,), {}))(space)

def driver():
    problem = Ported(space)
    problem.set_mu_range([(1, 5)])
    method = rbnics.ReducedBasis(problem)
    method.initialize_training_set(4)
    return method

def broken():
    return 1 / 0

if __name__ == "__main__":
    raise SystemExit("not to be run")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    (folder / "rod.py").write_text(SOURCE)
    (folder / "rod_sizes.py").write_text("LENGTH = 2")
    (folder / "typo.py").write_text("x = (")
    (folder / "k.csv").write_text("k\n1\n2\n")
    (folder / "bad.csv").write_text("k,end\n1,1\n2,many\n")
    assert main(["train", f"{folder}/rod.py:make", "-o", f"{folder}/rod.npz"]) == 0
    return folder


@pytest.fixture
def himod(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(line):
        capsys.readouterr()
        return main(line.split()), *capsys.readouterr()

    return run


def rows(text, **options):
    return list(csv.DictReader(io.StringIO(text), **options))


def test_pairs_give_one_row_of_outputs(himod):
    status, out, err = himod("eval rod.npz END=1.5 k=4")
    (row,) = rows(out)
    assert (status, err, list(row)) == (0, "", ["k", "end", "tip", "error_indicator"])
    assert float(row["tip"]) == pytest.approx(2)
    assert float(row["error_indicator"]) < 1e-10


def test_a_smaller_basis_has_the_estimate_of_that_size(himod):
    (row,) = rows(himod("eval rod.npz k=4 -n 0 end=1.5")[1])
    assert float(row["error_indicator"]) == hm.load("rod.npz").estimate_error([[4, 1.5]], 0) > 0.1


def test_a_table_keeps_its_dialect_and_its_other_columns(himod, folder):
    (folder / "in.csv").write_text("Runs\n\nEnd;note;K\n1,5;=1+1;4\n1;b;2,5\n", "utf-8-sig")
    assert himod("eval rod.npz -o out.csv in.csv") == (0, "", "")
    table = rows((folder / "out.csv").read_text("utf-8-sig"), delimiter=";")
    assert [row["note"] for row in table] == ["'=1+1", "b"]
    assert [float(row["tip"].replace(",", ".")) for row in table] == pytest.approx([2, 1.8])


def test_pairs_supply_the_columns_that_a_table_lacks(himod):
    table = rows(himod("eval rod.npz k.csv end=2")[1])
    assert [float(row["tip"]) for row in table] == pytest.approx([4, 3])


def test_rows_outside_the_range_get_one_warning_and_their_values(himod, folder):
    k = np.linspace(1, 9, 25_001)
    np.savetxt(folder / "wide.txt", k, header="k")
    status, out, err = himod("eval rod.npz wide.txt end=1")
    assert status == 0
    assert err.count("\n") == 1
    assert "12,500 row(s)" in err and "row 12503: k=5.00032" in err
    np.testing.assert_allclose(
        np.genfromtxt(io.StringIO(out), names=True, delimiter=",")["tip"], 1 + 2 / k
    )


def test_text_is_written_in_utf_8_in_any_locale(folder):
    command = [sys.executable, "-m", "himod_rbnics", "eval", folder / "rod.npz", "-"]
    table, environment = "who,k,end\nZoë,1,1\n".encode(), os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, input=table, env=environment, capture_output=True, check=True)
    assert rows(done.stdout.decode())[0]["who"] == "Zoë"


def test_a_label_in_a_code_page_keeps_its_bytes_from_pipe_to_pipe(folder):
    command = [sys.executable, "-m", "himod_rbnics", "eval", folder / "rod.npz", "-"]
    row = "Łódź,1,1".encode("cp1250")
    done = subprocess.run(command, input=b"who,k,end\n" + row, capture_output=True, check=True)
    assert done.stdout.splitlines()[1].startswith(row)


def test_an_output_cannot_take_the_column_of_the_estimate(himod, folder):
    (folder / "clash.py").write_text(SOURCE.replace('"tip"', '"error_indicator"'))
    assert himod("train clash.py:make --training 5 -o clash.npz")[0] == 0
    (row,) = rows(himod("eval clash.npz k=4 end=1.5")[1])
    assert float(row["error_indicator_result"]) == pytest.approx(2)
    assert float(row["error_indicator"]) < 1e-10


def test_info_describes_the_model(himod):
    out = himod("info rod.npz")[1]
    assert all(text in out for text in ("Decorated", "k in [1, 5]", "tip", "an indicator"))


def test_options_select_the_method_and_the_training_points(himod, folder):
    (folder / "points.csv").write_text("end,k\n1,2\n2,3\n1.5,4\n")
    assert himod("train rod.py:plain --method pod --n-max 1 --training points.csv")[0] == 0
    model = hm.load("model.npz")
    assert (model.size, len(model.eigenvalues)) == (1, 3)


def test_a_reduction_method_of_rbnics_can_be_trained(himod):
    assert himod("train rod.py:driver -o ported.npz")[0] == 0
    outputs = [rows(himod(f"eval ported.npz mu_0={k}")[1])[0]["s"] for k in (1, 4)]
    assert list(map(float, outputs)) == pytest.approx([1, 0.5])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train rod.py", "FILE.py:NAME"),
        ("train absent.py:x", "Cannot read absent.py"),
        ("train typo.py:x", "line 1"),
        ("train rod.py:other", "Its problems are: plain."),
        ("train rod.py:Rod", "problem = Rod(hm.HiMod("),
        ("train rod.py:space", "must be a problem"),
        ("train rod.py:broken", "rod.py, line 38: ZeroDivisionError"),
        ("train rod.py:plain", "--method"),
        ("train rod.py:make --training 0", "at least 1"),
        ("train rod.py:make -o absent/model.npz", "a folder that exists"),
        ("train rod.py:make -o rod.py", "would replace"),
        ("info rod.py", "rod.py"),
        ("eval rod.npz", "No value for k"),
        ("eval rod.npz k=1 end=1 x=2", "Unknown parameter 'x'"),
        ("eval rod.npz k=1,5 end=1", "such as 1.5"),
        ("eval rod.npz k=nan end=1", "finite"),
        ("eval rod.npz k=1 K=2 end=1", "given twice"),
        ("eval rod.npz bad.csv end=1", "given twice"),
        ("eval rod.npz bad.csv", "row 3, column 2"),
        ("eval rod.npz k.csv", "no column 'end'"),
        ("eval rod.npz k.csv bad.csv", "at most one table"),
        ("eval rod.npz k=1 end=1 -o rod.npz", "would replace"),
        ("eval rod.npz k=1 end=1 -n 9", "above the size"),
    ],
)
def test_an_error_is_one_line_with_its_cause(himod, line, message):
    status, out, err = himod(line)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_and_version_import_no_numerical_package(option):
    command = [sys.executable, "-X", "importtime", "-m", "himod_rbnics", option]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "himod" in done.stdout
    assert "numpy" not in done.stderr


def test_selected_outputs_come_with_their_own_errors(capsys):
    stored = Path(__file__).parents[1] / "fixtures" / "version_2" / "certified.npz"
    assert main(["eval", str(stored), "k=1.5", "g=0.25", "--select", "end"]) == 0
    header, row = (line.split(",") for line in capsys.readouterr().out.split())
    assert header == ["k", "g", "end", "end_error_bound"]
    assert abs(float(row[2]) - (0.25 + 2 * 1.5)) <= float(row[3]) + 1e-12 < 1e-6
    assert main(["eval", str(stored), "k=1.5", "g=0.25", "--select", "start"]) == 1
    assert "Unknown output 'start'" in capsys.readouterr().err
