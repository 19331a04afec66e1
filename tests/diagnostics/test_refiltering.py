"""Saved log spectra whose series went through different filters."""

import numpy as np
import pytest

import mcengine
import noises
import records
from mcengine.diagnostics.refiltering import _UNSURE, through_one_filter

LOG = {"fs": 1, "log": True, "points": 60, "realizations": 2000, "workers": 1}
BUMP = noises.filtered([1.0], [1, 0.6, 0.5], 200)
pytestmark = [
    pytest.mark.usefixtures("no_unasked_climbs"),
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
]


def test_a_whitened_spectrum_is_brought_back_to_the_plain_one_of_the_same_series():
    series = BUMP.draw(np.random.default_rng(0), 2**15)
    plain, whitened = (mcengine.spectrum(series, whiten=how, **LOG).measurement for how in ("never", "always"))
    (_, corrected), _ = through_one_filter(plain, whitened)
    before, after = (np.abs(np.log(each.psd / plain.psd))[-10:].max() for each in (whitened, corrected))
    assert before > 0.2
    assert after < _UNSURE * before


def test_two_filters_are_no_difference_but_a_louder_noise_still_is():
    rng = np.random.default_rng(1)
    plain = mcengine.spectrum(BUMP.draw(rng, 2**15), whiten="never", **LOG)
    same, louder = (mcengine.spectrum(k * BUMP.draw(rng, 2**15), whiten="always", **LOG) for k in (1, 1.1))
    verdict = mcengine.test(same, against=plain, locate=True, alpha=0.01, realizations=2000)
    assert not verdict.reject
    assert any("too biased to be compared" in note for note in verdict.notes)
    assert mcengine.test(louder, against=plain, locate=True, alpha=0.01, realizations=2000).reject


@pytest.mark.slow
@pytest.mark.skipif(not records.DATA.is_dir(), reason="the real records are not here")
def test_saved_log_spectra_of_a_seismometers_surrogate_are_seldom_rejected():
    noise, rng = records.surrogate("sts2"), np.random.default_rng(2)
    spectra = [mcengine.spectrum(noise.draw(rng, 6000), **LOG | {"points": 100}) for _ in range(60)]
    pairs = zip(spectra[::2], spectra[1::2], strict=True)
    # At 5%, more than 5 of 30 has a chance of 0.003. Without the correction, half are rejected.
    assert sum(mcengine.test(one, against=two, locate=True, realizations=2000).reject for one, two in pairs) <= 5
