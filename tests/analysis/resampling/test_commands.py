"""`thresholds="resampled"` in every command that has it."""

import numpy as np
import pytest
from scipy import signal, stats

import mcengine
import noises
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
PLAIN = {"fs": 1, "segment": 256, "realizations": 512, "workers": 1}
WORDS = {**PLAIN, "thresholds": "resampled"}


def jumping(rng, blocks=16, length=2048):
    """White noise of a mean PSD of 2, whose level is drawn anew for each block."""
    levels = rng.uniform(0.6, 1.4, (blocks, 1))
    return (rng.standard_normal((blocks, length)) * np.sqrt(levels)).ravel()


def test_the_level_has_the_interval_of_its_blocks():
    series = jumping(np.random.default_rng(0))
    words = {**WORDS, "overlap": 0, "window": "boxcar", "realizations": 4000}
    levels = signal.welch(series.reshape(16, -1), window="boxcar", nperseg=256, noverlap=0)[1][:, 1:-1].mean(axis=1)
    least = np.ptp(stats.t.interval(0.95, 15, levels.mean(), stats.sem(levels)))
    fitted = mcengine.fit(series, model="white", **words).estimates
    (rms,), ir = mcengine.spectrum(series, **words).rms, mcengine.test(series, model="white:2", **words).tests["ir"]
    widths = [fitted[name]["level"].hi - fitted[name]["level"].lo for name in ("whittle", "ir")]
    widths += [(rms.hi**2 - rms.lo**2) / (rms.high - rms.low), (ir.upper - ir.lower) / ir.statistic * levels.mean()]
    assert all(0.9 * least < width < 1.5 * least for width in widths), np.array(widths) / least


def test_the_tapers_of_a_segment_stay_in_one_block():
    series, words = jumping(np.random.default_rng(0)), {**WORDS, "overlap": 0, "window": "dpss:3", "realizations": 4000}
    levels = 2 * series.reshape(16, -1).var(axis=1)
    least = np.ptp(stats.t.interval(0.95, 15, levels.mean(), stats.sem(levels)))
    (rms,) = mcengine.spectrum(series, **words).rms
    assert 0.9 * least < (rms.hi**2 - rms.lo**2) / (rms.high - rms.low) < 1.5 * least
    with pytest.raises(mcengine.InputError, match=r"needs 8 blocks at alpha = 0.05, and .* has 4"):
        mcengine.spectrum(series[:1024], **{**words, "realizations": None})


def test_one_burst_gives_the_upper_end_of_a_single_draw_and_stays_in_doubt():
    series = np.random.default_rng(2).standard_normal(2**15)
    series[9000:9100] *= 300
    found = mcengine.spectrum(series, **WORDS)
    assert np.median(found.hi / found.psd) == pytest.approx(1 / stats.expon.ppf(0.025), rel=0.05)
    limit = mcengine.requirement(series, model="white:1e6", sub_band=[(0.1, 0.4)], **WORDS)
    ((ratio, status),) = ((band.ratio, band.status) for band in limit.bands)
    assert (ratio.hi / ratio.value, status) == (pytest.approx(1 / stats.expon.ppf(0.025)), "met")
    assert all("a few bursts" in each.doubts[-1].message for each in (found, limit))


def test_bursts_widen_the_band_where_they_are():
    series = noises.glitches(1 / 3000, centre=0.1).draw(np.random.default_rng(1), 2**15)
    plain, found = mcengine.spectrum(series, **PLAIN), mcengine.spectrum(series, **WORDS)
    wider = np.log(found.simultaneous_hi / found.simultaneous_lo) / np.log(
        plain.simultaneous_hi / plain.simultaneous_lo
    )
    assert np.array_equal(plain.psd, found.psd)
    assert wider.min() > 1 - 1e-9
    quiet, width = found.frequencies > 0.2, np.log(found.simultaneous_hi / found.simultaneous_lo)
    assert np.median(wider[quiet]) < 1.3
    assert width[np.abs(found.frequencies - 0.1).argmin()] > 2 * np.median(width[quiet])


@pytest.mark.parametrize(
    "setup", [{"segment": 256}, {"segment": None, "log": True, "points": 200}], ids=["Welch", "log"]
)
def test_a_change_is_located_through_gaps_and_a_wander_against_a_longer_series(setup):
    rng, noise = np.random.default_rng(2), noises.breathing(0.2, 200)
    bump = noises.shaped(lambda f: 2.0 * (np.abs(f - 0.1) < 0.03))
    series, other = noise.draw(rng, 20_000) + bump.draw(rng, 20_000), noise.draw(rng, 50_000)
    series[7000:7100] = np.nan
    found = mcengine.test(series, against=other, locate=True, **{**WORDS, **setup})
    region = found.regions[0]
    assert (found.reject, found.thresholds, found.realizations, found.doubts) == (True, "resampled", 512, ())
    assert (region.low, region.high) == pytest.approx((0.07, 0.13), abs=0.025)
    assert (region.size.lo < 2 < 1.2 * region.size.hi, found.rest.reject) == (True, False)
    assert "resampled thresholds" in mcengine.plot(found).get_suptitle()


def test_a_wrong_shape_of_the_right_level_is_rejected():
    series = noises.red(0.2).draw(np.random.default_rng(3), 2**14)
    found = mcengine.test(series, model="white:2.08", **WORDS)
    assert (found.reject, found.tests["ir"].reject, found.tests["sub_bands"].reject) == (True, False, True)
    assert mcengine.fit(series, model="white", method="whittle", **WORDS).goodness_of_fit.reject
    right = mcengine.fit(series, model=lambda f, a=1.0: a * noises.red(0.2).psd(f), method="whittle", **WORDS)
    assert (right.goodness_of_fit.test, right.goodness_of_fit.reject) == ("sub_bands", False)


def test_a_tolerance_and_one_side():
    one, two = np.random.default_rng(4).standard_normal((2, 2**14)) * [[1.1], [1]]
    asked = {}, {"alternative": "excess"}, {"alternative": "deficit"}, {"tolerance": 0.25}
    found = [mcengine.test(one, against=two, **WORDS, **words) for words in asked]
    assert [each.reject for each in found] == [True, True, False, False]
    ir = found[0].tests["ir"]
    assert ir.size == pytest.approx(1.21, rel=0.04)
    assert ir.statistic == pytest.approx(mcengine.test(one, against=two, **PLAIN).tests["ir"].statistic, rel=1e-3)


def test_a_requirement_is_still_met_or_violated():
    series = noises.breathing(0.2, 200).draw(np.random.default_rng(5), 2**15)
    found = [mcengine.requirement(series, model=f"white:{level}", **WORDS).status for level in (4, 2, 1)]
    assert found == ["met", "undecided", "violated"]


def test_a_limit_is_judged_to_its_ends_where_segments_are_too_few():
    series = noises.breathing(0.2, 200).draw(np.random.default_rng(5), 2**14)
    words = {**WORDS, "segment": None, "log": True, "points": 40, "realizations": 1024}
    found = mcengine.requirement(series, model=([1e-3, 0.4], [20.0, 20.0]), **words)
    assert (found.status, found.doubts, found.bands[0].low) == ("met", (), pytest.approx(1e-3))


def test_a_level_that_drifts_through_the_record_stays_in_doubt():
    series = np.random.default_rng(6).standard_normal(2**14) * np.linspace(0.7, 1.3, 2**14)
    (doubt,) = mcengine.test(series, model="white:2", **WORDS).doubts
    assert (doubt.code, "too slowly" in doubt.message) == ("unsteady", True)


def test_default_flags_will_do_and_nothing_is_stored(cli_json, store):
    for name, values in zip("ab", np.random.default_rng(7).standard_normal((2, 4096)), strict=True):
        np.save(name, values)
    found = cli_json("test", "a.npy", "--against", "b.npy", "--fs", 1, "--thresholds", "resampled")
    assert (found["averages"], list(found["tests"]), store.exists()) == (32, ["ir", "sub_bands"], False)


@pytest.mark.parametrize(
    ("alpha", "compared", "samples"), [(0.05, False, 1152), (0.05, True, 768), (0.001, False, 1792)]
)
def test_too_few_blocks_say_how_much_is_needed(alpha, compared, samples):
    one, two = np.random.default_rng(8).standard_normal((2, samples))

    def verdict(length):
        reference = {"against": two[:length]} if compared else {"model": "white:2"}
        return mcengine.test(one[:length], **reference, **{**WORDS, "alpha": alpha, "realizations": None})

    with pytest.raises(mcengine.InputError, match=f"that takes {samples:,} samples"):
        verdict(samples - 1)
    assert not verdict(samples).reject


def test_what_has_no_blocks_is_refused():
    one, two = np.random.default_rng(9).standard_normal((2, 4096))
    saved, words = mcengine.spectrum(two, **PLAIN), {"thresholds": "resampled", "realizations": 512}
    for function, data, more in (
        (mcengine.spectrum, saved, {}),
        (mcengine.test, saved, {"model": "white:2"}),
        (mcengine.test, one, {"against": saved, "fs": 1}),
        (mcengine.requirement, one, {"model": saved, "fs": 1}),
        (mcengine.fit, saved, {"model": "white"}),
    ):
        with pytest.raises(mcengine.InputError, match="no blocks to resample"):
            function(data, **words, **more)
    for more, cause in (({"average": "median"}, "by the mean"), ({"comparison": "raw"}, "ratio of two spectra")):
        with pytest.raises(mcengine.InputError, match=cause):
            mcengine.test(one, against=two, **WORDS, **more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (noises.white(), {"window": "hann", "overlap": 0.75}),
        (noises.breathing(0.2, 200), {}),
        (noises.glitches(1 / 2000), {"locate": True}),
        (noises.held(), {}),
        (noises.breathing(0.2, 200), {"window": "dpss:2", "segment": 128}),
    ],
    ids=["overlap", "breathing", "glitches", "held", "tapers"],
)
def test_false_alarms_between_series(noise, words):
    rng, rate, words = np.random.default_rng(10), Rate(0.25), {**WORDS, **words, "alpha": 0.25, "realizations": 256}
    rate.check(
        mcengine.test(noise.draw(rng, 8192), against=noise.draw(rng, 12_288), **words).reject
        for _ in range(rate.trials)
    )


@pytest.mark.slow
def test_false_alarms_against_a_model():
    rng, rate, noise = np.random.default_rng(11), Rate(0.25), noises.breathing(0.2, 200)
    words = {**WORDS, "model": "white:2", "alpha": 0.25}
    rate.check(mcengine.test(noise.draw(rng, 2**14), **words).reject for _ in range(rate.trials))
