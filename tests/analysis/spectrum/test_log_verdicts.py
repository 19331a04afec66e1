"""`--log` in tables, tests, requirements and fits."""

import numpy as np
import pytest
from scipy import signal

import mcengine
import noises
from rates import Rate

PLAN = {"log": True, "points": 40, "min_averages": 10}
LOG = {"fs": 1, "realizations": 1000, **PLAN}
RED = noises.red(0.8)


def red(seed, samples=1024):
    return RED.draw(np.random.default_rng(seed), samples)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise is not Gaussian", "ignore:the noise.s level")  # as 3 series in 1000 seem
@pytest.mark.filterwarnings("ignore:.* is nearly free of noise")  # as one of these series seems
@pytest.mark.parametrize("way", ["model", "against"])
def test_false_alarms_come_at_alpha(way):
    rate, words = Rate(0.2, 4000), LOG | {"alpha": 0.2, "locate": True, "realizations": 4000}
    others = ({"model": RED.psd} if way == "model" else {"against": red(1000 + i, 1500)} for i in range(rate.trials))
    verdicts = [mcengine.test(red(i), **other, **words) for i, other in enumerate(others)]
    rate.check(v.reject for v in verdicts)
    for name in ("ks", "ir"):
        rate.check((v.tests[name].reject for v in verdicts), name)


def test_a_level_a_band_and_a_tone_are_found_with_their_sizes():
    words, series = LOG | {"points": 120, "band": (0.004, 0.5)}, red(0, 16384)
    louder = mcengine.test(1.1 * series, model=RED.psd, **words)
    assert (louder.direction, louder.tests["ir"].size) == ("excess", pytest.approx(1.21, abs=0.04))
    bump = signal.sosfilt(signal.butter(8, (0.01, 0.03), "band", fs=1, output="sos"), red(1, 16384))
    tone = 0.4 * np.sin(2 * np.pi * 0.25 * np.arange(16384))
    verdict = mcengine.test(series + bump + tone, model=RED.psd, locate=True, **words)
    line, band = sorted(verdict.regions, key=lambda region: -region.low)
    assert (line.kind, line.frequency) == ("line", pytest.approx(0.25, rel=0.02))
    assert (band.low, band.high, band.size.value) == pytest.approx((0.01, 0.03, 2), rel=0.2)
    assert mcengine.plot(verdict).axes[0].get_xscale() == "log"


def test_a_fit_divides_out_the_smoothing_of_a_steep_model():
    noise = noises.random_walk(3)

    def model(f, theta=3.0):
        return theta * 2 / (2 * np.sin(np.pi * f)) ** 6

    series = noise.draw(np.random.default_rng(0), 16384)
    theta = mcengine.fit(series, model=model, method="whittle", alpha=0.01, **LOG).estimates["whittle"]["theta"]
    assert theta.lo < 1 < theta.hi < 1.07
    plain = mcengine.spectrum(series, whiten="always", **LOG)
    assert np.average(plain.psd / model(plain.frequencies, 1), weights=plain.averages) == pytest.approx(
        theta.value, abs=0.02
    )


def test_a_requirement_is_met_or_violated():
    words = {"sub_band": [(0.02, 0.1), (0.1, 0.5)], **LOG}
    statuses = [mcengine.requirement(x * red(0, 4096), model=RED.psd, **words).status for x in (0.7, 1.0, 1.2)]
    assert statuses == ["met", "undecided", "violated"]


def test_a_table_of_a_grid_serves_lookup_and_test(cli):
    grid = mcengine.calibrate_grid(
        {"log": True, "points": [20, 40], "min-averages": 10, "samples": 1024}, realizations=1000
    )
    table = mcengine.lookup(samples=1024, alpha=0.05, **PLAN)
    assert (table.key, table.log["points"]) == (grid.tables[1].key, 40)
    verdict = mcengine.test(np.random.default_rng(0).standard_normal(1024), model="white:2", **LOG)
    assert verdict.tests["ks"].critical_value == pytest.approx(table.levels[0].ks.value, rel=0.01)
    assert len(mcengine.tables().tables) == 2
    assert "log_points" in mcengine.export(table)
    assert "--log --points 30" in cli("lookup", "--log", "--points", 30)[2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: mcengine.test(red(0), model="white", thresholds="beta", **LOG),
            "takes Monte Carlo or resampled thresholds",
        ),
        (lambda: mcengine.test(red(0), model="white", law="gamma", **LOG), "leave out law="),
        (lambda: mcengine.test(red(0), against=red(1), comparison="raw", **LOG), "on linear frequency"),
        (lambda: mcengine.fit(red(0), model="white", thresholds="beta", **LOG), "is for Welch bins"),
        (lambda: mcengine.lookup_exact(log=True), "is for Welch spectra"),
    ],
)
def test_what_has_no_meaning_for_a_log_spectrum_is_refused(call, message):
    with pytest.raises(mcengine.InputError, match=message):
        call()


def test_a_tone_in_one_of_two_series_is_a_finding_and_one_in_both_is_left_out():
    tone = np.sin(2 * np.pi * 0.2 * np.arange(1024))
    with pytest.warns(mcengine.McengineWarning, match="line at 0.2 Hz changes"):
        assert mcengine.test(red(0) + 2 * tone, against=red(1), locate=True, **LOG).tests["sub_bands"].p_value < 1e-3
    both = mcengine.test(red(0) + 2 * tone, against=red(1) + 2 * tone, **LOG)
    assert (both.reject, "left out" in both.notes[0]) == (False, True)


def test_two_spectra_that_bend_within_the_window_get_wider_thresholds():
    rng, words = np.random.default_rng(0), LOG | {"points": 100, "band": (0.1, 0.5)}
    steep, flat = (
        mcengine.test(one, against=two, realizations=1000).tests["ir"]
        for noise in (noises.roll_off(), noises.white())
        for one, two in [[mcengine.spectrum(noise.draw(rng, 4096), **words) for _ in range(2)]]
    )
    assert steep.upper - steep.lower > 1.1 * (flat.upper - flat.lower)
