"""`test --against` on data of different rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mcengine
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]


def white(seed, fs, seconds=60, level=1.0):
    """A series whose PSD is 2 `level` at any rate."""
    values = np.random.default_rng(seed).standard_normal(round(fs * seconds)) * np.sqrt(level * fs)
    return mcengine.read_series(values, fs=fs)


def test_either_may_be_the_faster_and_a_length_counts_the_datas_samples():
    fast, slow = white(0, 200), white(1, 50)
    one = mcengine.test(fast.read(), fs=200, against=slow, segment=512, samples=8000, realizations=500)
    two = mcengine.test(slow, against=fast, segment=128, samples=2000, band=(0.8, 90), realizations=500)
    assert (one.fs, one.segment, one.reject) == (two.fs, two.segment, two.reject) == (50, 128, False)
    assert one.band[1] == two.band[1] == pytest.approx(22.5, abs=1.3)
    assert any("compared up to 22.5 Hz" in note for note in one.notes)
    first = 53 * 4  # the sample at which the resampled series begins
    f, psd = signal.welch(fast.read(first, first + 512 + 256 * (one.averages - 1)), 200, "blackmanharris", 512)
    assert_allclose(one.spectra.psd[3:], np.interp(one.spectra.frequencies, f, psd)[3:], rtol=1e-3)
    assert mcengine.test(white(0, 200, level=1.3), against=slow, segment=512, realizations=500).direction == "excess"


@pytest.mark.parametrize("saved", [(True, False), (False, True), (True, True)])
def test_a_spectrum_may_stand_for_either(saved):
    def verdict(level):
        pair = white(2, 200, level=level), white(3, 50)
        first, second = (
            mcengine.spectrum(each, segment="2.56s", realizations=500) if kept else each
            for each, kept in zip(pair, saved, strict=True)
        )
        return mcengine.test(first, against=second, realizations=500)

    same = verdict(1)
    assert not same.reject and 21 < same.band[1] < 25
    assert verdict(1.4).tests["ir"].size == pytest.approx(1.4, rel=0.1)


def test_what_cannot_be_compared_is_refused_and_a_filled_gap_is_still_seen():
    fast, slow = white(0, 200), white(1, 50)
    with pytest.raises(mcengine.InputError, match=r"share only the band up to 22\.5 Hz"):
        mcengine.test(fast, against=slow, band=(30, 90))
    with pytest.raises(mcengine.InputError, match="do not have its points"):
        mcengine.test(mcengine.spectrum(fast, segment=510, realizations=500), against=slow)
    with pytest.raises(mcengine.InputError, match="is constant"):
        mcengine.test(np.ones(12_000), fs=200, against=slow)
    filled = fast.read()
    filled[5000:5040] = 0
    found = mcengine.test(filled, fs=200, against=slow, segment=512, realizations=500)
    assert [doubt.code for doubt in found.doubts] == ["filled-gap"]


@pytest.mark.slow
def test_false_alarms_are_alpha_at_rates_with_no_simple_ratio():
    rate = Rate(0.2, realizations=20_000)
    rate.check(
        mcengine.test(
            white(2 * i, 37.2529, 150),
            against=white(2 * i + 1, 10, 150),
            segment="25.6s",
            alpha=0.2,
            realizations=20_000,
        ).reject
        for i in range(rate.trials)
    )
