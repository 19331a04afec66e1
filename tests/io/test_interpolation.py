"""Resampling, against signals whose values are known at any time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcengine
from mcengine.io.interpolation import PASSBAND, resampled

RATES = [(200, 100), (100, 40), (37.2529, 10), (100, 99), (1000, 7.3), (4096, 2), (40, 100), (10, 37.2529)]


def tones(t, frequencies, seed=0):
    return np.cos(2 * np.pi * (np.outer(t, frequencies) + np.random.default_rng(seed).random(len(frequencies)))).sum(1)


def times(series):
    return (series.skipped + np.arange(len(series))) / series.fs


@pytest.mark.parametrize(("fs", "new"), RATES)
def test_the_passband_keeps_its_gain_and_phase_and_gets_no_alias(fs, new):
    lower = min(fs, new)
    t, inside = np.arange(round(400 * fs / lower)) / fs, np.linspace(0.01, PASSBAND, 5) * lower
    outside = np.geomspace((1 - PASSBAND) * new, fs / 2, 5) if fs > 1.1 * new else []
    found = resampled(mcengine.read_series(tones(t, inside) + tones(t, outside, 1), fs=fs, start=17 / fs), new)
    assert len(found) / new > 0.65 * t[-1]
    assert_allclose(found.read(), tones(times(found), inside), atol=5e-7)
    assert_allclose(found.read(33, 71), found.read()[33:71], atol=1e-11)


@pytest.mark.parametrize(("fs", "new"), RATES)
def test_a_drift_passes_to_the_last_digits(fs, new):
    span = 400 / min(fs, new)
    drift = np.polynomial.Polynomial([3e7, 1e7, -2e7, 1e7], domain=[0, span])
    found = resampled(mcengine.read_series(drift(np.arange(round(span * fs)) / fs), fs=fs), new)
    assert_allclose(found.read(), drift(times(found)), rtol=1e-13)


def test_a_gap_grows_by_the_filter_and_the_start_moves_with_the_first_sample():
    t = np.arange(4000) / 100
    values = np.where((t >= 20) & (t < 21), np.nan, tones(t, [3.0]))
    found = resampled(mcengine.read_series({"time (s)": 500 + t, "x": values}), 40)
    missing = times(found)[np.isnan(found.read())]
    assert_allclose([missing[0], missing[-1]], [20 - 53 / 40, 21 + 53 / 40], atol=2 / 40)
    assert found.time().stamp == pytest.approx(500 + times(found)[0], abs=1e-9)
    with pytest.raises(mcengine.InputError, match="too short to be resampled"):
        resampled(mcengine.read_series(values[:200], fs=100), 40)
