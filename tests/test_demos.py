"""Every script in demos/ runs in an empty folder, and prints what it should."""

import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

DEMOS = Path(__file__).parents[1] / "demos"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """What a demo prints. Each one runs once."""

    @cache
    def output(name):
        result = subprocess.run(
            [sys.executable, DEMOS / name],
            cwd=tmp_path_factory.mktemp("demo"),
            env=os.environ | {"HIMOD_DEMO_SMALL": "1"},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    return output


def number(text, label):
    return float(re.search(rf"{label}: (\S+)", text)[1])


@pytest.mark.parametrize("name", sorted(path.name for path in DEMOS.glob("*.py")))
def test_a_demo_runs_and_prints_its_results(run, name):
    assert run(name).strip()


def test_the_outflow_is_that_of_finite_differences_without_axial_diffusion(run):
    count, peclet, decay = 200, 100, 0.02
    speed = 1.5 * (1 - 4 * (np.arange(1, count) / count - 0.5) ** 2)
    second = count**2 * sum(w * np.eye(count - 1, k=k) for k, w in ((-1, 1), (0, -2), (1, 1)))
    rates = (second / peclet - decay * np.eye(count - 1)) / speed[:, None]
    expected = speed @ expm(20 * rates).sum(axis=1) / count
    # Axial diffusion matters by about 1 / peclet.
    assert number(run("transport.py"), "Reduced outflow") == pytest.approx(expected, rel=1e-2)


def test_the_flux_and_the_upstream_shear_are_poiseuilles(run):
    viscosity, flux = 2, 0.5
    assert number(run("stokes.py"), "flux") == pytest.approx(flux)
    assert number(run("stokes.py"), "upstream shear") == pytest.approx(6 * viscosity * flux)


def test_himod_agrees_with_plain_dolfinx_and_saves_it_iterations(run):
    text = run("warm_start.py")
    assert number(text, "HiMod mean") == pytest.approx(number(text, "dolfinx mean"), abs=1e-6)
    assert number(text, "from HiMod") < number(text, "from zero") / 2


def test_the_reduced_pulsatile_pressure_drop_is_within_one_percent(run):
    assert number(run("pulsatile_stenosis.py"), "Largest error, over the peak") < 0.01


def test_the_carreau_drop_is_reduced_and_exceeds_that_of_the_thinnest_blood_in_a_plain_tube(run):
    drop = number(run("carreau.py"), "HiMod pressure drop")
    assert number(run("carreau.py"), "Reduced pressure drop") == pytest.approx(drop, rel=0.01)
    assert drop > 8 * 0.00345 * 0.03 * 0.05 / 2e-3**2
