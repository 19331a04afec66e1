"""How far a fit says that it is off, and where; and its tolerance."""

import numpy as np
import pytest

import mcengine
import noises
from mcengine.report.summary import SCREEN_LINES, screen_lines
from rates import Rate

pytestmark = pytest.mark.usefixtures("no_unasked_climbs")

WORDS = {"fs": 1, "model": "white", "segment": 256, "method": "whittle", "realizations": 500}


def stepped(factor, low=0.1, high=0.13, seed=0, samples=2**15):
    noise = noises.shaped(lambda f: np.where((f > low) & (f < high), factor, 1.0), 1)
    return noise.draw(np.random.default_rng(seed), samples)


def test_a_fit_tells_where_it_is_off_and_by_how_much():
    found = mcengine.fit(stepped(3), **WORDS)
    level, region = found.estimates["whittle"]["level"].value, found.misfit.regions[0]
    assert (region.low, region.high) == pytest.approx((0.1, 0.13), abs=0.008)
    assert region.size.lo < 3 / level < 1.1 * region.size.hi
    ratio = found.spectra.psd / level
    means = [
        ratio[(found.spectra.frequencies > x.low) & (found.spectra.frequencies < x.high)].mean()
        for x in found.misfit.bands
    ]
    assert found.misfit.rms == pytest.approx(np.expm1(np.sqrt(np.mean(np.log(means) ** 2))), rel=1e-3)
    assert found.misfit.rms > 3 * found.misfit.chance


def test_a_true_model_is_off_by_about_what_chance_gives():
    misfits = [mcengine.fit(stepped(1, seed=seed, samples=4096), **WORDS).misfit for seed in range(12)]
    assert not any(misfit.regions for misfit in misfits)
    assert np.sqrt(np.mean([x.rms**2 for x in misfits])) == pytest.approx(misfits[0].chance, rel=0.25)


def test_a_tolerance_passes_a_model_if_any_parameters_meet_it():
    """Whittle's level follows the floor, from which the step is over 3 dB away. Half way up, nothing is."""
    within, beyond = (mcengine.fit(stepped(x), tolerance="3dB", **WORDS) for x in (3.9, 7))
    assert (within.goodness_of_fit.reject, bool(within.misfit.regions)) == (False, True)
    assert (beyond.goodness_of_fit.reject, beyond.goodness_of_fit.p_is_bound) == (True, True)
    assert within.estimates == mcengine.fit(stepped(3.9), **WORDS).estimates


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")  # a doubt by chance; the trial counts
def test_false_alarms_stay_below_alpha_at_both_ends_of_the_tolerance():
    rate, options = Rate(0.3, at_most=True), {**WORDS, "tolerance": "1dB", "alpha": 0.3}
    series = (stepped(10**0.2, 0.3, 0.5, seed, 4096) for seed in range(rate.trials))
    rate.check(mcengine.fit(each, **options).goodness_of_fit.reject for each in series)


@pytest.mark.slow
def test_the_report_on_a_clock_leads_with_the_size_of_its_misfit(shared, cli):
    flags = shared / "data" / "tic_phase.txt", "--fs", 1, "--log", "--realizations", 1000, "--method", "whittle"
    flags += "--model", "white + flicker=powerlaw:-1"
    plain, tolerant = (cli("fit", *flags, *more)[1] for more in ((), ("--tolerance", "3dB")))
    assert "the data are off the fit by 2" in plain.splitlines()[0]
    assert plain.splitlines()[1].startswith("At worst, they are")
    assert "above the fit from 0.00" in plain.splitlines()[1]
    assert ("REJECTED" in plain, "REJECTED" in tolerant, screen_lines(plain) <= SCREEN_LINES) == (True, False, True)
