"""Sampled periodic signals."""

import numpy as np
import pytest
import ufl

import himod_rbnics as hm

TIMES = np.linspace(0, 1.1, 45)


def signal(t):
    return 4e-6 * (2 + np.sin(2 * np.pi * t / 1.1))


@pytest.mark.parametrize(
    ("times", "period"), [(TIMES, None), (TIMES[:-1], None), (TIMES + 7, None), (TIMES[:-2], 1.1)]
)
def test_the_signal_repeats_whether_or_not_the_samples_close_the_cycle(times, period):
    wave, t = hm.Waveform(times, signal(times), period=period), np.linspace(-3, 9, 200)
    assert (wave.period, wave.mean) == pytest.approx((1.1, 8e-6), rel=1e-6)
    assert wave(t) == pytest.approx(signal(t), rel=1e-5)


@pytest.mark.parametrize(
    ("header", "row"),
    [("", "{0:.18e} {1:.18e}\n"), ("flow,time\r\n", "{1},{0}\r\n"), ("t;Q\n", "{0};{1}\n")],
)
def test_a_file_is_read_with_or_without_a_header(header, row, tmp_path):
    path = tmp_path / "inlet.dat"
    path.write_text(header + "".join(map(row.format, TIMES, signal(TIMES))), newline="")
    assert hm.Waveform.from_file(path)(0.3) == pytest.approx(signal(0.3), rel=1e-5)


@pytest.mark.parametrize(
    ("times", "values", "period", "cause"),
    [
        ([0, 1], [1, 2], None, "three samples"),
        ([0, 1, 2], [1, 2], None, "one value for each"),
        ([0, 1, 2], [1, np.nan, 1], None, "finite"),
        ([0, 1, 1, 2], [1, 2, 3, 1], None, "t=1"),
        ([0, 1, 2], [1, 2, 1], 1.5, "period"),
        ([0, 1, 2], [1, 2, 1], "long", "period"),
    ],
)
def test_bad_samples_are_refused(times, values, period, cause):
    with pytest.raises(hm.Error, match=cause):
        hm.Waveform(times, values, period=period)


@hm.Unsteady(end=3, step=0.1)
class Delayed(hm.EllipticProblem):
    parameters = {"delay": (0, 1)}
    wave = hm.Waveform(TIMES, signal(TIMES))

    def bilinear_form(self, u, v, mu):
        return ufl.inner(ufl.grad(u), ufl.grad(v)) * self.dx

    def dirichlet(self, mu):
        return {"inlet": self.wave(self.t - mu.delay)}

    def outputs(self, u, mu):
        return {"inlet": u * self.ds("inlet")}


def test_a_waveform_drives_the_truth_and_a_saved_model(tmp_path):
    problem = Delayed(hm.HiMod(hm.Channel(1), cells=3, modes=1))
    problem.offline(hm.PODGalerkin(), training=2).save(tmp_path / "model.npz")
    for model in (problem, hm.load(tmp_path / "model.npz")):
        run = model.solve([0.25])
        assert run.outputs["inlet"][1:] == pytest.approx(signal(run.times[1:] - 0.25), rel=1e-5)


def test_a_waveform_of_the_position_is_refused():
    class Travelling(Delayed):
        def dirichlet(self, mu):
            return {"wall": self.wave(self.t - self.x[0])}

    with pytest.raises(hm.Error, match=r"self\.t and mu alone"):
        Travelling(hm.HiMod(hm.Channel(1), cells=3, modes=1)).solve([0])
