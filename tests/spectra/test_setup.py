import numpy as np
import pytest
from scipy import signal

import naive
from mcengine import InputError
from mcengine.estimation.registry import make_setup
from mcengine.spectra.windows import main_lobe, window_name, window_values
from mcengine.spectra.wosa import wosa

WINDOWS = ["boxcar", "hann", "hamming", "blackman", "blackmanharris", "nuttall", "flattop", "kaiser:9"]
WINDOWS += ["tukey:0.25", "bartlett", "parzen", "gaussian:20", "chebwin:100", "dpss:3", "general_gaussian:1.5,30"]


def test_the_default_is_the_papers():
    setup = make_setup({})
    assert (setup.segment, setup.step, setup.averages, setup.runs) == (34560, 17280, 4, ((4, 344),))
    assert make_setup({"band": (1e-4, 1e-2)}).n_bins == 342


@pytest.mark.parametrize(("window", "first"), [("boxcar", 1), ("hann", 2), ("blackmanharris", 4), ("kaiser:9", 4)])
def test_the_default_band_clears_the_main_lobe(window, first):
    assert make_setup({"segment": 256, "window": window}).runs == ((first, 128 - first),)
    assert make_setup({"segment": 255, "window": window}).runs == ((first, 127 - first + (window == "kaiser:9")),)


def test_main_lobe_of_kaiser_is_the_closed_form():
    assert main_lobe("kaiser:9", 512) == pytest.approx(np.hypot(1, 9 / np.pi), abs=1 / 16)


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("length", [128, 129])
def test_windows_are_scipys(window, length):
    expected = signal.get_window(naive.scipy_window(window), length)
    np.testing.assert_allclose(window_values(window_name(window), length), expected, atol=1e-13)


def test_spellings_of_one_window_are_one_name():
    assert {window_name(w) for w in ("hann", "Hanning", "tukey:1")} == {"hann"}
    assert {window_name(w) for w in ("kaiser:9", "kaiser:9.0", ("kaiser", 9))} == {"kaiser:9"}


def test_averages_give_the_longest_segment_that_fits():
    rng = np.random.default_rng(0)
    for _ in range(300):
        samples, averages, percent = int(rng.integers(2000, 10**6)), int(rng.integers(1, 60)), int(rng.integers(0, 95))
        setup = make_setup({"samples": samples, "averages": averages, "overlap": percent / 100})
        longer = setup.segment + 1
        assert setup.segment - setup.step == setup.segment * percent // 100
        assert setup.averages == averages
        assert setup.samples <= samples < longer + (averages - 1) * (longer - longer * percent // 100)


def test_an_edge_on_a_bin_keeps_that_bin():
    rng = np.random.default_rng(1)
    for _ in range(300):
        fs, segment = float(rng.choice([0.1, 1, 3, 37.2529, 4096])), int(rng.integers(100, 400))
        first, last = sorted(rng.integers(1, (segment - 1) // 2, 2).tolist())
        for digits in (7, 17):
            band = [float(f"{k * fs / segment:.{digits}g}") for k in (first, last)]
            assert make_setup({"fs": fs, "segment": segment, "band": band}).runs == ((first, last),)


def test_dc_nyquist_excluded_bands_and_dropped_segments():
    setup = make_setup({"segment": 100, "averages": 6, "band": (0, 0.5), "exclude": [(0.1, 0.2)], "drop": [1, 4]})
    assert setup.runs == ((1, 9), (21, 49))
    assert setup.segments.tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize("bins", [1, 100, 127, 128, 50_000])
def test_a_number_of_bins_sizes_the_segment(bins):
    assert make_setup({"bins": bins, "averages": 3}).n_bins == bins


def test_averages_and_segment_must_agree():
    with pytest.raises(InputError, match="hold 19 segments"):
        make_setup({"samples": 1000, "segment": 100, "averages": 4})


def test_wosa_matches_scipy_welch():
    rng = np.random.default_rng(2)
    for case in range(150):
        words = {
            "samples": int(rng.integers(600, 3000)),
            "segment": int(rng.integers(130, 600)),
            "fs": float(rng.uniform(0.1, 100)),
            "window": WINDOWS[case % len(WINDOWS)],
            "tapers": 1,
            "overlap": float(rng.choice([0, 0.5, 0.661, 0.9])),
            "detrend": str(rng.choice(["none", "constant", "linear"])),
            "average": str(rng.choice(["mean", "median"])),
        }
        setup = make_setup({**words, "band": (0, words["fs"] / 2)})
        series = rng.standard_normal((2, words["samples"])) + 3 + np.linspace(0, 5, words["samples"])
        np.testing.assert_allclose(wosa(series, setup), naive.welch(series, setup), rtol=1e-9)
        np.testing.assert_allclose(wosa(series[:1], setup), naive.welch(series[:1], setup), rtol=1e-9)  # by NumPy alone


@pytest.mark.parametrize("average", ["mean", "median"])
def test_wosa_of_thousands_of_averages(average):
    setup = make_setup({"segment": 64, "averages": 5001, "average": average})
    series = np.random.default_rng(3).standard_normal((1, setup.samples))
    np.testing.assert_allclose(wosa(series, setup), naive.welch(series, setup), rtol=1e-10)
    np.testing.assert_allclose(wosa(series.astype(np.float32), setup), naive.welch(series, setup), rtol=1e-5)
