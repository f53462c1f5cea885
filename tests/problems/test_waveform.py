"""Sampled periodic signals."""

import numpy as np
import pytest
import ufl
from scipy.integrate import trapezoid

import himod_rbnics as hm
from himod_rbnics.errors import HiModWarning

pytestmark = pytest.mark.filterwarnings("error::himod_rbnics.errors.HiModWarning")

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


def assert_between_neighbours(wave, times, values, intervals=slice(None)):
    between = wave(np.linspace(times[:-1], times[1:], 50))[:, intervals]
    ends = np.array([values[:-1], values[1:]])[:, intervals]
    assert (between >= ends.min(axis=0) - 1e-10).all()
    assert (between <= ends.max(axis=0) + 1e-10).all()


def test_a_long_diastole_without_samples_stays_at_rest():
    times = np.append(np.linspace(0, 0.3, 16), 1)
    values = np.append(100 * np.sin(np.pi * times[:-1] / 0.3), 0)
    wave = hm.Waveform(times, values)
    assert wave.mean == pytest.approx(trapezoid(values, times), rel=1e-4)
    assert wave(0.15) == pytest.approx(100, rel=1e-4)
    assert_between_neighbours(wave, times, values, np.arange(16) != 7)


@pytest.mark.parametrize(
    ("times", "values"),
    [
        ([0, 0.1, 0.3, 1], [5, 100, 20, 5]),
        ([0, 0.01, 0.4, 0.41, 1], [0, 1, 1, 0, 0]),
        (np.arange(13), [0, 0, 0, 1, 1, 0, 0, 0, 1, 1, 1, 1, 0]),
        (np.arange(11), [0, 1, 2, 3, 4, 5, 4, 3, 2, 1, 0]),
    ],
)
def test_a_drawn_signal_keeps_its_range_and_its_mean(times, values):
    wave = hm.Waveform(times, values)
    assert_between_neighbours(wave, np.array(times), values)
    assert wave.mean == pytest.approx(trapezoid(values, times) / times[-1])


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_smooth_samples_give_a_curve_of_fourth_order_with_a_continuous_curvature(jitter):
    def smooth(t):
        return np.exp(np.sin(2 * np.pi * t + 0.4)) + 0.5 * np.cos(4 * np.pi * t)

    t = np.linspace(0, 1, 2001)
    fourth_derivative = np.abs(np.diff(smooth(t[::10]), 4)).max() / t[10] ** 4
    for count in (40, 80, 160):
        times = (np.arange(count) + jitter * np.sin(5 * np.arange(count))) / count
        wave = hm.Waveform(times, smooth(times), period=1)
        bound = 5 / 384 * np.diff(times).max() ** 4 * fourth_derivative  # Hall and Meyer's
        assert np.abs(wave(t) - smooth(t)).max() < bound
        curvature = wave._spline.derivative.derivative
        assert curvature(times - 1e-12) == pytest.approx(curvature(times + 1e-12), abs=1e-6)


@pytest.mark.parametrize("phase", [0, 1, np.pi / 2])
@pytest.mark.parametrize("miss", [1e-3, -1e-3])
def test_a_last_sample_that_nearly_repeats_the_first_closes_the_cycle(phase, miss):
    times = np.linspace(0, 1, 21)
    values = np.cos(2 * np.pi * times + phase)
    assert hm.Waveform(times, values + miss * (times == 1)).period == 1


@pytest.mark.parametrize("phase", [0, 1, np.pi / 2])
def test_dense_samples_that_lack_the_last_one_do_not(phase):
    times = np.arange(500) / 500
    assert hm.Waveform(times, np.cos(2 * np.pi * times + phase)).period == pytest.approx(1)


def test_a_period_that_the_samples_leave_open_is_a_warning():
    with pytest.warns(HiModWarning, match="period is 7 or 8"):
        hm.Waveform(range(8), [0.02, 0, 0, 10, 5, 0, 0, 0])


@pytest.mark.parametrize(
    ("text", "period", "mean"),
    [
        ("5 8\n0 4\n0.25 10\n0.5 16\n0.75 10\n1 4\n", 1, 10),
        ("2 1\n0 -5\n10 -5\n", 10, -5),
        ("3 4\n4 16\n5 4\n", 2, 10),
        ("# Time (sec)  Flow (cc/sec)\n0 5\n1 5\n", 1, 5),
        ("time,pressure,flow\n0,84,4\n1,96,16\n2,84,4\n", 2, 10),
        ("t_s,Q_ml_s\n0,4\n1,16\n2,4\n", 2, 10),
    ],
)
def test_solvers_files_and_tables_with_more_columns_are_read(tmp_path, text, period, mean):
    (path := tmp_path / "in.flow").write_text(text)
    wave = hm.Waveform.from_file(path)
    assert (wave.period, wave.mean) == pytest.approx((period, mean))


def test_a_column_is_chosen_by_name_where_none_is_the_flow(tmp_path):
    (path := tmp_path / "in.csv").write_text("t,p,u,other\n0,1,2,3\n1,1,2,3\n")
    with pytest.raises(hm.Error, match="any of 'p', 'u'"):
        hm.Waveform.from_file(path)
    means = [hm.Waveform.from_file(path, column=name).mean for name in ("p", "u", "other")]
    assert means == pytest.approx([1, 2, 3])


def test_a_count_of_samples_must_hold_and_ends_the_cycle_at_the_last(tmp_path):
    (path := tmp_path / "in.flow").write_text("4 8\n0 1\n1 2\n2 1\n")
    with pytest.raises(hm.Error, match="promises 4, and 3 follow"):
        hm.Waveform.from_file(path)
    path.write_text("3 8\n0 1\n1 3\n2 2\n")
    with pytest.warns(HiModWarning, match="2 is not the first"):
        assert hm.Waveform.from_file(path).period == 2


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
