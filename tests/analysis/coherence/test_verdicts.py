"""False alarms, regions, ranks and doubts."""

import numpy as np
import pytest
from scipy import ndimage, signal

import mcengine
import noises
from mcengine.analysis.coherence import null
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
HANN = {"fs": 1, "segment": 256, "window": "hann", "overlap": 0.75}
LOG = {"fs": 1, "log": True, "points": 15, "min_averages": 10}


def codes(result):
    return {doubt.code for doubt in result.doubts}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "words"),
    [(noises.white(), HANN), (noises.random_walk(3), HANN), (noises.roll_off(), LOG)],
    ids=["white", "steep", "log roll-off"],
)
def test_unrelated_channels_raise_false_alarms_at_alpha(kind, words):
    rng, rate = np.random.default_rng(0), Rate(0.25, 4000)
    pairs = ((kind.draw(rng, 2048), kind.draw(rng, 2048)) for _ in range(3 * rate.trials))
    rate.check(mcengine.coherence(y, witness=x, alpha=0.25, realizations=4000, **words).reject for y, x in pairs)


@pytest.mark.slow
def test_log_points_on_a_steep_slope_pass_their_threshold_at_alpha():
    """Unless the slope is flattened, a point sees a narrow band at its edge, and its segments are alike."""
    rng, rate, kind = np.random.default_rng(0), Rate(0.5, 1000), noises.roll_off()
    pairs = ((kind.draw(rng, 2048), kind.draw(rng, 2048)) for _ in range(rate.trials))
    found = (mcengine.coherence(y, witness=x, alpha=0.5, realizations=1000, **LOG | {"points": 40}) for y, x in pairs)
    rate.check(np.mean((each.coherence > each.threshold)[-4:-1]) for each in found)


@pytest.mark.slow
def test_unrelated_channels_with_the_same_lines_raise_false_alarms_at_alpha_at_most():
    rng, rate, kind = np.random.default_rng(0), Rate(0.25, 4000, at_most=True), noises.mains()
    pairs = ((kind.draw(rng, 2048), kind.draw(rng, 2048)) for _ in range(3 * rate.trials))
    rejects = [mcengine.coherence(y, witness=x, alpha=0.25, realizations=4000, **HANN).reject for y, x in pairs]
    rate.check(rejects)
    assert np.mean(rejects) > rate.promised / 2


@pytest.mark.slow
def test_ranks_hold_false_alarms_over_all_witnesses():
    rng, rate = np.random.default_rng(1), Rate(0.25, 16_000 / 4)  # each of four witnesses gets its share of alpha
    words = {"rank": True, "alpha": 0.25, "realizations": 16_000, **HANN}
    draws = (rng.standard_normal((5, 1024)) for _ in range(rate.trials))
    rate.check(mcengine.coherence(y, witness=others, **words).reject for y, *others in draws)


def test_thresholds_are_the_tables_also_where_a_smaller_set_up_stands_in(monkeypatch, tmp_path):
    y, x = np.random.default_rng(2).standard_normal((2, 256 * 30))
    (level,) = mcengine.calibrate(**HANN, samples=y.size, witnesses=1, alpha=0.2, realizations=8000).levels
    monkeypatch.setenv("MCENGINE_STORE", str(tmp_path / "own"))
    monkeypatch.setattr(null, "_WHOLE_VALUES", 2**10)
    found = mcengine.coherence(y, witness=x, **HANN, alpha=0.2, realizations=8000)
    (simulated,) = mcengine.tables().others
    assert simulated.n_bins < found.frequencies.size
    clear = ~ndimage.binary_dilation(found.biased, iterations=2)  # beside what the slides take for a line, they differ
    assert clear.mean() > 0.8
    for ours, known in ((found.threshold, level.coherence), (found.simultaneous_threshold, level.coherence_max)):
        assert ours[clear] == pytest.approx(known.value, abs=1.5 * (known.hi - known.lo))  # four joint errors


@pytest.mark.climbs
def test_a_weak_and_wide_region_is_found_though_no_bin_stands_out():
    own, x = np.random.default_rng(3).standard_normal((2, 2**15))
    y = own + 0.25 * signal.lfilter(signal.firwin(101, [0.15, 0.35], pass_zero=False, fs=1), 1, x)
    found = mcengine.coherence(y, witness=x, fs=1, segment=2048)
    (region,) = found.regions
    assert np.sum(found.coherence > found.simultaneous_threshold) < region.n_bins / 20
    assert (region.low, region.high) == pytest.approx((0.15, 0.35), abs=0.02)
    assert region.size.lo < 1 + 0.25**2 < region.size.hi
    assert region.p_value == found.p_value < 1e-6


@pytest.mark.parametrize(("amplitude", "samples"), [(3, 4096), (0.13, 2**16)], ids=["loud", "faint"])
def test_tones_of_one_frequency_are_called_a_line(amplitude, samples):
    rng, turns = np.random.default_rng(4), 2 * np.pi * 0.2012 * np.arange(samples)
    y, x = (rng.standard_normal(samples) + amplitude * np.sin(turns + phase) for phase in (0, 1))
    found = mcengine.coherence(y, witness=x, **HANN)
    assert [region.kind for region in found.regions] == ["line"]
    assert found.regions[0].frequency == pytest.approx(0.2012, abs=1 / 256)
    assert not found.reject
    assert not found.doubts
    assert "the verdict leaves out the line at 0.20" in str(found.notes)
    kept = mcengine.coherence(y, witness=x, lines="keep", **HANN)
    assert kept.reject
    assert codes(kept) == {"lines"}


def test_a_true_coupling_is_found_beside_shared_lines():
    rng = np.random.default_rng(5)
    shared = rng.standard_normal(4096)
    y, x = (noises.mains(harmonics=2).draw(rng, 4096) + shared for _ in range(2))
    found = mcengine.coherence(y, witness=x, **HANN)
    assert found.reject
    assert not found.doubts
    assert [region.kind for region in found.regions] == ["band", "line", "line"]


def test_rank_finds_the_channel_in_a_file_and_passes_over_a_dead_one(cli, cli_json, tmp_path):
    channels = np.random.default_rng(6).standard_normal((7, 2048))
    channels[0] += 0.5 * channels[4]
    channels[2] = 1
    header = "time (s),y,a,dead,b,<cause>,c,d"
    np.savetxt(path := tmp_path / "run.csv", np.vstack([np.arange(2048), channels]).T, delimiter=",", header=header)
    found = cli_json("coherence", path, "--column", "y", "--rank")
    assert [(each["witness"], each["reject"]) for each in found["ranking"]][:1] == [("<cause>", True)]
    assert sorted(each["witness"] for each in found["ranking"] if not each["reject"]) == ["a", "b", "c", "d"]
    assert found["transfer"][0]["witness"] == "<cause>"
    status, text, warnings = cli("coherence", path, "--column", "y", "--rank")
    assert (status, "COHERENT with <cause>" in text, "left out witness dead" in warnings) == (1, True, True)


@pytest.mark.parametrize("lag", [-40, 700])
def test_a_delay_is_named_and_can_be_taken_out(lag):
    own, x = np.random.default_rng(7).standard_normal((2, 4096))
    y = 0.5 * own + np.roll(x, lag)
    (doubt,) = mcengine.coherence(y, witness=x, **{**HANN, "fs": 2}).doubts
    assert (doubt.code, f"delay={lag / 2:g}" in doubt.message) == ("delay", True)
    found = mcengine.coherence(y, witness=x, delay=lag / 2, **{**HANN, "fs": 2})
    transfer = found.transfer[0].gain * np.exp(1j * np.radians(found.transfer[0].phase))
    assert not found.doubts
    assert np.abs(transfer - np.exp(-1j * np.pi * found.frequencies * lag)).max() < 0.35  # four errors


def test_a_short_delay_raises_no_doubt():
    own, x = np.random.default_rng(8).standard_normal((2, 4096))
    assert not mcengine.coherence(own + np.roll(x, 3), witness=x, **HANN).doubts


def test_bursts_at_the_same_times_are_no_bare_coherence():
    rng, level = np.random.default_rng(9), np.repeat([1, 1, 1, 4, 1, 1, 1, 1, 4, 1, 1, 1], 512)
    found = [mcengine.coherence(y, witness=x, **HANN) for y, x in rng.standard_normal((30, 2, level.size)) * level]
    assert sum(result.reject and not result.doubts for result in found) <= 5
    assert all("the data are loudest when" in str(result.notes + result.doubts) for result in found)


def test_steep_channels_that_may_not_be_whitened_are_in_doubt():
    rng = np.random.default_rng(10)
    y, x = (noises.random_walk(3).draw(rng, 4096) for _ in range(2))
    assert "leakage" in codes(mcengine.coherence(y, witness=x, whiten="never", **HANN))


@pytest.mark.parametrize("spoiled", [0, 1], ids=["data", "witness"])
def test_a_spike_that_hides_a_coupling_is_named(spoiled):
    own, x = np.random.default_rng(11).standard_normal((2, 4096))
    channels = [own + x, x.copy()]
    channels[spoiled][1234] = -9999
    found = mcengine.coherence(channels[0], witness=channels[1], **HANN)
    assert not found.reject
    assert [doubt.code for doubt in found.doubts if "1234 s into its file" in doubt.message] == ["heavy-tails"]


def test_a_faint_tone_under_a_witnesss_loud_one_is_no_bare_coherence():
    rng, turns = np.random.default_rng(12), 2 * np.pi * 0.173 * np.arange(4096)
    pairs = rng.standard_normal((30, 2, 4096)) + np.array([0.11 * np.sin(turns), 3 * np.cos(turns)])
    found = [mcengine.coherence(y, witness=x, **HANN) for y, x in pairs]
    assert sum(result.reject for result in found) <= 5  # three errors above alpha
    assert any(region.kind == "line" for result in found for region in result.regions)


def test_a_rank_keeps_each_witnesss_troubles_to_itself():
    own, cause, patchy, glitchy, short = np.random.default_rng(13).standard_normal((5, 4096))
    y, ramp = own + cause, np.arange(4096.0)
    y[[500, 3000]] += 25
    patchy[::200], glitchy[7] = np.nan, 1e4
    witnesses = {"patchy": patchy, "glitchy": glitchy, "cause": cause, "short": short[:300], "ramp": ramp, "y": y}
    found = mcengine.coherence(y, witness=witnesses, rank=True, **HANN)
    ranking = {each.witness: each for each in found.ranking}
    assert (found.ranking[0].witness, found.reject, found.averages[0]) == ("cause", True, 61)
    assert sorted(doubt.message.split()[0] for doubt in found.doubts) == ["patchy", "short"]
    assert "heavy-tails" in codes(ranking["glitchy"])
    assert "delay" not in codes(ranking["glitchy"]) | codes(ranking["ramp"])
    assert ranking.keys() == {"cause", "glitchy", "ramp"}


def test_a_narrow_coupling_is_no_line_even_with_few_averages():
    own, x = np.random.default_rng(14).standard_normal((2, 2560))
    y = own + 8 * signal.lfilter(signal.firwin(301, [0.2, 0.215], pass_zero=False, fs=1), 1, np.roll(x, -150))
    found = mcengine.coherence(y, witness=x, fs=1, segment=1024)
    assert found.reject
    assert [region.kind for region in found.regions] == ["band"]


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["bursts", "tone"])
def test_shared_bursts_and_tones_raise_bare_false_alarms_at_alpha_at_most(trouble):
    rng, rate, turns = np.random.default_rng(15), Rate(0.1, 8000, at_most=True), 2 * np.pi * 0.173 * np.arange(4096)
    level = np.repeat([1, 1, 4, 1, 1, 1, 4, 1], 512) if trouble == "bursts" else 1
    tones = np.array([0.11 * np.sin(turns), 3 * np.cos(turns)]) if trouble == "tone" else 0
    pairs = (rng.standard_normal((2, 4096)) * level + tones for _ in range(rate.trials))
    found = (mcengine.coherence(y, witness=x, alpha=0.1, realizations=8000, **HANN) for y, x in pairs)
    rate.check(result.reject and (trouble == "tone" or not result.doubts) for result in found)
