"""Steady lines through a window whose side lobes would carry them over the whole band."""

import numpy as np
import pytest

import mcengine
import noises
from rates import Rate

TAPERS = {"fs": 1, "window": "dpss:4", "segment": 1024, "realizations": 5000}


@pytest.mark.parametrize("noise", [noises.mains(), noises.mains(0.0713, 4, 30.0)], ids=["mains", "loud"])
def test_tapers_see_a_small_change_of_the_floor_between_steady_lines(noise):
    rng = np.random.default_rng(0)
    louder = noise.draw(rng, 8192) + 0.5 * rng.standard_normal(8192)
    verdict = mcengine.test(louder, against=noise.draw(rng, 8192), **TAPERS)
    assert (verdict.reject, verdict.doubts, verdict.n_bins > 360) == (True, (), True)
    assert verdict.tests["ir"].size == pytest.approx(1.25, abs=0.09)  # three standard errors
    assert verdict.spectra.psd.mean() == pytest.approx(2.5, rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise.s level:mcengine.McengineWarning")  # a doubt by chance; the trial counts
def test_tapers_keep_their_false_alarm_rate_between_steady_lines():
    rate, rng, noise = Rate(0.3, 5000), np.random.default_rng(1), noises.mains()
    pairs = ((noise.draw(rng, 4096), noise.draw(rng, 4096)) for _ in range(rate.trials))
    rate.check(mcengine.test(one, against=two, alpha=0.3, **TAPERS).reject for one, two in pairs)


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
def test_tapers_of_one_segment_of_white_noise_are_not_doubted_for_leakage():
    rng, words = np.random.default_rng(2), {"fs": 1, "window": "dpss:4", "averages": 1, "realizations": 2000}
    found = [mcengine.spectrum(rng.standard_normal(4096), **words) for _ in range(60)]
    assert not any(doubt.code == "leakage" for each in found for doubt in each.doubts)
