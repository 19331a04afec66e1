"""Verdicts at alphas beyond the plain ensemble, and p-values of data beyond it."""

import errno

import numpy as np
import pytest
from scipy import stats

import mcengine
from mcengine.analysis.scanning.windows import Windows
from mcengine.calibration.calibrate import read_request
from mcengine.calibration.multiplicity import Joint, joint_of
from mcengine.calibration.nulls import NullSimulation
from mcengine.calibration.verdicts import simulated_rules
from mcengine.engine.experiment import Planned
from mcengine.engine.runner import Size, obtain
from mcengine.engine.tails import Effort, TailSampler
from mcengine.store import draft
from rates import Rate

N = 63
INDEPENDENT = {"fs": 1, "segment": 128, "window": "boxcar", "overlap": 0, "detrend": "none", "realizations": 2000}


def noise(seed, samples=256):
    return np.random.default_rng(seed).standard_normal(samples)


def tails_stored():
    return sum(other.kind == "tail" for other in mcengine.tables().others)


def test_only_a_strong_excess_starts_a_climb_and_gets_a_real_p_value():
    assert not mcengine.test(noise(0), model="white:2", **INDEPENDENT).reject
    assert tails_stored() == 0
    verdict = mcengine.test(1.4 * noise(0), model="white:2", **INDEPENDENT)
    ks = verdict.tests["ks"]
    truth = stats.kstwo.sf(ks.statistic, verdict.n_bins)
    assert (truth < 1e-6, ks.p_is_bound, ks.source) == (True, False, "monte-carlo")
    assert abs(np.log(ks.p_value / truth)) < 1.5  # three standard errors of one climb
    beyond = mcengine.test(9 * noise(0), model="white:2", **INDEPENDENT).tests["ks"]
    assert (beyond.p_value, beyond.p_is_bound, tails_stored()) == (2.0**-64, True, 1)


def test_a_store_that_cannot_be_written_leaves_a_bound(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    mcengine.test(noise(0), model="white:2", **INDEPENDENT)
    monkeypatch.setattr(draft.Draft, "add", full)
    ks = mcengine.test(9 * noise(0), model="white:2", **INDEPENDENT).tests["ks"]
    assert (ks.p_value, ks.p_is_bound, ks.reject) == (1 / 2001, True, True)


@pytest.mark.parametrize("words", [{"model": "white:2"}, {"against": noise(9)}], ids=["model", "series"])
def test_verdicts_at_five_sigma(words):
    factors = np.geomspace(1, 3, 25)
    verdicts = [mcengine.test(factor * noise(1), sigma=5, **words, **INDEPENDENT) for factor in factors]
    ks, alpha = verdicts[0].tests["ks"], stats.norm.sf(5)
    assert ks.source == "rare-event"
    assert ks.critical_value == pytest.approx(stats.kstwo.isf(alpha, verdicts[0].n_bins), rel=0.03)
    assert (verdicts[0].reject, verdicts[-1].reject) == (False, True)
    for verdict in verdicts:
        smallest = min(test.p_value for test in verdict.tests.values())
        assert smallest <= verdict.p_value <= 2 * smallest
        assert verdict.reject == (verdict.sigma >= 5)
        assert all(test.reject == (test.p_value <= alpha) for test in verdict.tests.values())


def test_beta_at_five_sigma_is_one_for_independent_bins():
    verdict = mcengine.test(noise(1), model="white:2", sigma=5, thresholds="beta", **INDEPENDENT)
    assert verdict.tests["ks"].critical_value == pytest.approx(stats.kstwo.isf(2.87e-7, verdict.n_bins), rel=0.03)


@pytest.mark.parametrize("alternative", ["two-sided", "excess"])
def test_the_joint_law_from_climbs_is_that_of_plain_realizations(alternative, tmp_path):
    """With three bins, KS and IR go together so closely that Bonferroni's bound is far off."""
    table, run = read_request({"bins": 3, "averages": 2})
    many = obtain(table, run, Size(0.5, floor=1_000_000))
    few = obtain(table, read_request({"store": tmp_path / "few", "realizations": 1000})[1], Size(0.5))
    simulation = NullSimulation(few, TailSampler(Planned(table), few, run), 1e-4, Effort(8, 8, 1))
    climbed, plain = (
        joint_of(simulation, simulated_rules(few, alternative), {}),
        Joint(many, simulated_rules(many, alternative)),
    )
    for p in (3e-3, 1e-3):
        assert climbed.p_value([p]) == pytest.approx(plain.p_value([p]), rel=0.08)
        assert climbed.p_value([p]) < 1.8 * p
        assert climbed.critical(climbed.p_value([p])) == pytest.approx(p)


def test_a_shared_reference_is_a_common_part_of_gaussians():
    windows, random = Windows(1, 200, correlation=0.4), np.random.default_rng(0)
    z = 0.4**0.5 * random.standard_normal((5000, 1)) + 0.6**0.5 * random.standard_normal((5000, 200))
    rejected = np.abs(z).max(axis=1) > stats.norm.isf(windows.of_window(0.1) / 2)
    Rate(0.1).check(rejected)
    assert windows.of_scan(windows.of_window(0.1)) == pytest.approx(0.1)
    assert windows.of_scan(1e-30) == pytest.approx(200e-30)


@pytest.mark.slow
def test_a_long_scan_climbs_and_raises_false_alarms_at_alpha():
    words = {"fs": 1, "stretch": 32, "averages": 1, "alpha": 0.3}
    rate = Rate(0.3, 1000)  # the climbs know the rate to about 5%, as so many plain scans would
    scans = [mcengine.scan(noise(seed, 32 * 1450), **words) for seed in range(rate.trials)]
    rate.check(scan.reject for scan in scans)
    assert tails_stored() >= 3  # of KS, and of IR on either side
    assert not any("few simulated" in note for scan in scans for note in scan.notes)
    assert stats.kstest([scan.p_value for scan in scans], "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "words",
    [
        {"model": "white:2"},
        {"alternative": "excess"},
        {"reference": 0, "alternative": "excess"},
        {"model": "white:2", "stretch_overlap": 0.5},
        {"model": "white:2", "method": "wavelet", "band": (0.2, 0.5)},
        {"model": "white:2", "method": "gaussian"},
        {"model": "white:2", "method": "plane"},
    ],
    ids=lambda words: ",".join(map(str, words.values())),
)
def test_every_scan_takes_a_far_alpha(words, monkeypatch):
    monkeypatch.setattr("mcengine.analysis.scanning.windows._SUBSET_SECONDS", 0)
    monkeypatch.setattr("mcengine.calibration.nulls._UNASKED_TAILS", 0)
    words = {"fs": 1, "stretch": 128, "alpha": 2e-5, **words}
    series = noise(2, 128 * 16)
    quiet = mcengine.scan(series, **words)
    series[-512:] = 9 * series[-512:] ** 3
    loud = mcengine.scan(series, **words)
    assert (quiet.reject, quiet.p_value > 1e-3, loud.reject) == (False, True, True)
    if loud.plane is None:
        last = loud.stretches[-1]
        assert (last.flagged, last.tests["ks"].reject, last.tests["ks"].source) == (True, True, "rare-event")
    else:
        assert quiet.plane.statistic < quiet.plane.critical_value < loud.plane.statistic
