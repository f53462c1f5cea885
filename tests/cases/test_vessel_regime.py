import numpy as np
import pytest

import himod_rbnics as hm
from himod_rbnics.cases.vessel.model import Vessel
from himod_rbnics.cases.vessel.regime import regime_of, transitions
from himod_rbnics.cases.vessel.units import SYSTEMS, UNNAMED


def ranges(radii, reynolds, waveform=None, length=100):
    """Of a straight pipe at unit viscosity, with that Reynolds number where its radius is 1."""
    vessel = Vessel(hm.Pipe(length, radii), 1, 1, reynolds * np.pi / 2, waveform)
    return transitions(regime_of(vessel, UNNAMED))


def pulse(womersley, mean):
    """A cosine with the peak 1, and that Womersley number where the radius is 1."""
    phases = np.linspace(0, 1, 65)
    return hm.Waveform(
        phases * 2 * np.pi / womersley**2, mean + (1 - mean) * np.cos(2 * np.pi * phases)
    )


def test_a_cone_is_transitional_from_where_its_reynolds_number_passes_2000():
    (found,) = ranges(lambda x: 1 - x / 200, 1500)
    assert found[:2] == pytest.approx((50, 100), abs=0.1)
    assert "reaches 3000, above 2000" in found.reason
    assert ranges(lambda x: 1 - x / 200, 990) == []


def test_a_jet_is_transitional_from_twice_the_throats_area_to_ten_diameters():
    def radius(x):
        return 1 - 0.5 / (1 + (x - 30) ** 2)

    (found,) = ranges(radius, 505)  # 1010 in the throat
    assert found[:2] == pytest.approx((30 + 0.5**0.25, 50), abs=0.2)
    assert "jet" in found.reason
    assert ranges(radius, 495) == []


def test_a_mild_narrowing_makes_no_jet():
    assert ranges(lambda x: 1 - 0.2 / (1 + (x - 30) ** 2), 1500) == []


@pytest.mark.parametrize(("womersley", "mean", "count"), [(20, 0.2, 0), (12, 0.2, 1), (20, 0.6, 1)])
def test_a_fast_pulse_stays_laminar_unless_its_mean_flow_does_not(womersley, mean, count):
    assert len(ranges(1, 4000, pulse(womersley, mean))) == count


@pytest.mark.parametrize(
    ("name", "mmhg", "water"),
    [("SI", 133.322, 1000), ("cgs", 1333.22, 1), ("mm-g-s", 133.322, 1e-3)],
)
def test_each_system_has_its_mmhg_and_its_density_of_water(name, mmhg, water):
    units = SYSTEMS[name]
    assert units.spell(100 * mmhg, "pressure").endswith(" (100 mmHg)")
    regime = regime_of(Vessel(hm.Pipe(10, 1), water, None, np.pi), units)
    assert regime.reynolds == pytest.approx(2)
