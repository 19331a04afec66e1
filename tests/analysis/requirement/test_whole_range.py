"""A requirement is met only if it is so over the whole range that was asked for."""

import numpy as np
import pytest

import mcengine
from mcengine import McengineWarning

FS, N = 5120, 2**16
LIMIT = np.array([20, 80, 350, 2000.0]), np.array([0.01, 0.04, 0.04, 0.007])
WORDS = {"model": LIMIT, "fs": FS, "log": True, "points": 100, "realizations": 1000, "workers": 1}


def shaker(factor=0.5, low=0, high=0):
    """Half the limit, but for a factor between two frequencies."""
    f = np.fft.rfftfreq(N, 1 / FS)
    psd = np.exp(np.interp(np.log(np.maximum(f, 1)), *np.log(LIMIT))) * np.where((f > low) & (f < high), factor, 0.5)
    return np.fft.irfft(np.fft.rfft(np.random.default_rng(0).standard_normal(N)) * np.sqrt(psd * FS / 2))


@pytest.mark.parametrize(
    ("change", "status"),
    [((), "met"), ((3, 1930, 1995), "violated"), ((4, 20, 25), "violated"), ((30, 2100, 2500), "met")],
)
def test_a_log_spectrum_is_judged_to_the_ends_of_the_limit(change, status):
    found = mcengine.requirement(shaker(*change), **WORDS)
    assert found.status == status
    assert (found.bands[0].low, found.bands[-1].high) == pytest.approx((20, 2000))
    assert [band.high for band in found.bands[:-1]] == pytest.approx([band.low for band in found.bands[1:]])
    assert all(band.low < change[2] and change[1] < band.high for band in found.bands if band.status == "violated")


def test_a_band_that_ends_with_the_limit_is_judged_so_too():
    found = mcengine.requirement(shaker(3, 1930, 1995), band=(100, 2000), **WORDS)
    assert (found.status, found.bands[-1].high) == ("violated", pytest.approx(2000))
    assert found.bands[0].low > 100


def test_a_saved_log_spectrum_keeps_its_points_at_the_ends():
    saved = mcengine.spectrum(shaker(8, 1800, 1995), fs=FS, log=True, points=100, realizations=1000)
    assert mcengine.requirement(saved, model=LIMIT, realizations=1000).status == "violated"


def test_what_was_asked_for_and_not_measured_is_undecided(cli, tmp_path):
    data, words = np.random.default_rng(0).standard_normal(8192), {"model": "white:8", "fs": 1, "segment": 128}
    words["realizations"] = 500
    found = mcengine.requirement(data, band=(1e-4, 0.25), **words)
    assert (found.status, found.unmeasured) == ("undecided", ((1e-4, 1 / 128),))
    assert mcengine.requirement(data, band=(0, 0.25), **words).status == "met"
    assert mcengine.requirement(data, band=(0.1, 0.4), exclude=[(0.3, 0.4)], **words).status == "met"
    with pytest.warns(McengineWarning, match="near zero"):
        found = mcengine.requirement(
            data, band=(0.1, 0.4), response=([0.1, 0.2, 0.25, 0.3, 0.4], [1, 1, 0, 1, 1]), **words
        )
    assert (found.status, found.unmeasured) == ("undecided", ((0.2, 0.3),))
    np.save(path := tmp_path / "x.npy", data)
    status, text, _ = cli("requirement", path, "--model", "white:8", "--fs", 1, "--segment", 128, "--band", 1e-4, 0.25)
    assert status == 1
    assert "UNDECIDED for lack of data from 0.0001 to 0.007812 Hz" in text
