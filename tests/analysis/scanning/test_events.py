"""The events of a scan, its tolerance, its log spectra and its percentiles, on noise whose changes are known."""

import json
import math
import re

import numpy as np
import pytest
from scipy import signal

import mcengine
import noises
from mcengine.analysis.scanning.cells import Cells, Points
from mcengine.calibration.search_bound import SearchBound
from mcengine.calibration.tolerance import Tolerance
from mcengine.estimation.registry import make_setup
from mcengine.report.scan import main_events, scan_text
from mcengine.report.summary import SCREEN_LINES, screen_lines
from mcengine.spectra.bound import BoundModel
from rates import Rate

pytestmark = pytest.mark.usefixtures("no_unasked_climbs")

N, FS = 1024, 50
WORDS = {"fs": FS, "stretch": N, "segment": 256, "realizations": 500}
KW1 = "BW.KW1._.EHZ.D.2011.090_downsampled.asc.gz"


def run(seed, count=16, length=N, tone=(4, 7), step=10, height=52, segment=256):
    """White noise, with a tone at 17 Hz of this height in its bin, and a step to twice the PSD from 2 to 10 Hz."""
    rng = np.random.default_rng(seed)
    series, during = rng.standard_normal(count * length), np.arange(tone[0] * length, tone[1] * length)
    series[during] += math.sqrt(8 * (height - 1) / segment) * np.sin(2 * np.pi * 17 / FS * during)
    more = np.fft.rfft(rng.standard_normal((count - step) * length or 2))
    f = np.linspace(0, FS / 2, more.size)
    series[step * length :] += np.fft.irfft(more * ((f > 2) & (f < 10)))[: (count - step) * length]
    return series


def stretches_of(span, length=N):
    return round(span.start * FS / length), round(span.end * FS / length)


@pytest.mark.parametrize("reference", [{}, {"model": "white:0.04"}, {"reference": 0, "reference_duration": 4 * N / FS}])
def test_a_tone_and_a_step_are_two_events_at_their_own_times_largest_first(reference):
    tone, step = mcengine.scan(run(0), **WORDS, **reference).events
    assert (tone.kind, tone.direction, stretches_of(tone)) == ("line", "excess", (4, 7))
    assert (tone.frequency, tone.size.lo < 52 < tone.size.hi) == (pytest.approx(17, abs=0.05), True)
    assert (step.kind, step.direction, stretches_of(step)) == ("band", "excess", (10, 16))
    assert (step.low, step.high) == pytest.approx((2, 10), abs=1.2)
    assert step.size.lo < 2 < step.size.hi


def test_the_report_has_a_broad_event_that_many_slivers_outrank():
    series, t = run(0, tone=(0, 0)), np.arange(N)
    for number in range(6):
        series[number * N : (number + 1) * N] += 0.8 * np.sin(2 * np.pi * (12 + 2 * number) / FS * t)
    found = mcengine.scan(series, model="white:0.04", **WORDS)
    assert [event.kind for event in found.events] == ["line"] * 6 + ["band"]
    assert [rank for rank, _ in main_events(found)][-1] == 7
    assert scan_text(found).startswith(f"From {10 * N / FS:g} to {16 * N / FS:g} s, the PSD from")


def test_the_picture_is_of_the_model_as_the_window_shows_it():
    kind = noises.resonance(20.5 / 256, 5e-4, 0.5)
    picture = mcengine.scan(kind.draw(np.random.default_rng(0), 64 * N), **WORDS | {"fs": 1}, model=kind.psd).picture
    assert np.abs(np.log(picture.power.mean(axis=0))).max() < 0.4  # four errors, where the line rings up 100 times
    assert picture.levels.mean() == pytest.approx(1, abs=0.2)


def test_a_tone_within_a_step_keeps_its_own_time_and_one_that_stops_is_a_deficit():
    series, t = run(1, tone=(0, 12), step=10, height=300), np.arange(2 * N)
    series[13 * N : 15 * N] += 2 * np.sin(2 * np.pi * 6 / FS * t)
    with pytest.warns(mcengine.McengineWarning, match="changes"):
        events = mcengine.scan(series, **WORDS).events
    lines = {round(x.frequency): (x.direction, stretches_of(x)) for x in events if x.kind == "line"}
    assert lines == {6: ("excess", (13, 15)), 17: ("deficit", (12, 16))}
    assert [stretches_of(x) for x in events if x.kind == "band"] == [(10, 16)]


def test_two_bursts_with_quiet_between_them_stay_two_and_a_quiet_scan_has_none():
    series = np.random.default_rng(2).standard_normal(16 * N)
    assert mcengine.scan(series, **WORDS).events == ()
    series[3 * N : 4 * N] *= 4
    series[5 * N : 6 * N] *= 3
    events = mcengine.scan(series, **WORDS).events
    assert [stretches_of(x) for x in events] == [(3, 4), (5, 6)]
    assert [x.size.value for x in events] == pytest.approx([16, 9], rel=0.2)


def test_locate_flags_a_tone_that_the_whole_band_does_not_show():
    options = {**WORDS, "stretch": 4 * N, "segment": 2048, "model": "white:0.04"}
    series = run(3, count=4, length=4 * N, tone=(1, 2), step=4, height=22, segment=2048)
    assert not mcengine.scan(series, **options).reject
    found = mcengine.scan(series, locate=True, **options)
    assert (found.reject, found.p_is_bound, [x.flagged for x in found.stretches]) == (True, True, [0, 1, 0, 0])
    assert [x.frequency for x in (*found.events, *found.changes[0].regions)] == pytest.approx([17, 17], abs=0.02)


@pytest.mark.parametrize("setup", [{"window": "blackmanharris"}, {"window": "hann", "overlap": 0.75}])
@pytest.mark.parametrize("pooled", [0, 1])
def test_the_bound_of_the_search_holds_far_into_its_tail(setup, pooled):
    bound = BoundModel(make_setup({"samples": 256, "segment": 64, **setup}), mcengine.make_model("white"))
    f, rng, trials = bound.setup.frequencies, np.random.default_rng(4), 20_000
    own, other = (bound.setup.psd(rng.standard_normal((trials, 256))) / 2 for _ in range(2))
    points = Points(f, f, f, bound.moments.covariance, np.array([[0, f.size]]))
    cells = Cells(points, own / other**pooled, np.ones(f.size), None, pooled, 1, (1, -1), Tolerance())
    each = SearchBound(cells.null.scores // trials).p_above(cells.strongest[0])
    for alpha in (0.05, 0.002):
        assert np.mean(each <= alpha) < alpha
    assert np.mean(each < 1) > 0.01  # and it is no empty bound


def test_a_tolerance_in_decibels_is_one_factor_either_way():
    assert Tolerance.of("3dB").factors == Tolerance.of(" 3 db").factors == pytest.approx((10**-0.3, 10**0.3))
    assert (Tolerance.of("5%").factors, str(Tolerance.of("3dB"))) == ((0.95, 1.05), "3 dB")
    for wrong, error in (("-1dB", "from 0 to 100 dB"), ("3 dBm", "like 0.05, 5% or 3dB"), (1.5, "in decibels")):
        with pytest.raises(mcengine.InputError, match=error):
            Tolerance.of(wrong)
    series = np.random.default_rng(5).standard_normal(4096)
    options = {"fs": 1, "model": "white:2", "tolerance": "6dB", "locate": True, "realizations": 500}
    assert [mcengine.test(series * x, **options).reject for x in (0.44, 0.53, 1.9, 2.2)] == [True, False, False, True]


@pytest.mark.parametrize("options", [{"model": "white:0.04"}, {}, {"log": True, "points": 30, "segment": None}])
def test_a_tolerance_passes_small_changes_and_keeps_the_size_of_large_ones(options):
    levels = np.ones(12)
    levels[[1, 4, 7, 10]] = 1.6, 0.65, 0.2, 5
    series = np.random.default_rng(6).standard_normal(12 * N) * np.repeat(np.sqrt(levels), N)
    plain, tolerant = (mcengine.scan(series, **{**WORDS, **options}, tolerance=x) for x in (None, "3dB"))
    assert {1, 4, 7, 10} <= {i for i, each in enumerate(plain.stretches) if each.flagged}
    assert [i for i, each in enumerate(tolerant.stretches) if each.flagged] == [7, 10]
    sizes = {stretches_of(event)[0]: event.size.value for event in tolerant.events}
    assert sizes == pytest.approx({7: 0.2, 10: 5}, rel=0.2)


def test_a_tolerance_does_not_hide_a_large_change_in_a_small_part_of_the_band():
    series, more = np.random.default_rng(11).standard_normal((2, 8 * N))
    series[2 * N : 3 * N] += 4 * signal.lfilter(*signal.butter(4, [2, 3], "band", fs=FS), more)[-N:]
    (event,) = mcengine.scan(series, tolerance="3dB", **WORDS).events
    assert (stretches_of(event), event.low < 2.5 < event.high, event.size.value > 8) == ((2, 3), True, True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")  # a doubt by chance; the trial counts
@pytest.mark.parametrize("case", ["log", "log model", "at the tolerance"])
def test_false_alarms_stay_at_alpha(case):
    noise, rng, rate = noises.red(0.8), np.random.default_rng(7), Rate(0.3, 5000, at_most=case == "at the tolerance")
    options = {"fs": 1, "stretch": 256, "alpha": 0.3, "realizations": 5000, "locate": case != "log"}
    options |= {"model": mcengine.make_model(noise.psd)} if case != "log" else {}
    options |= {"tolerance": "3dB"} if rate.at_most else {"log": True, "points": 20, "min_averages": 10}
    gain = 10**0.15 if rate.at_most else 1
    rate.check(mcengine.scan(gain * noise.draw(rng, 4 * 256), **options).reject for _ in range(rate.trials))


def test_a_log_scan_finds_a_change_of_the_lowest_octaves():
    series = np.random.default_rng(8).standard_normal(8 * 4096)
    series[5 * 4096 : 6 * 4096] += 3 * signal.lfilter(
        *signal.butter(4, 0.02), np.random.default_rng(9).normal(size=4096)
    )
    found = mcengine.scan(series, fs=1, stretch=4096, log=True, points=40, sub_band=[(0.002, 0.01)], realizations=500)
    (event,) = found.events
    assert (event.start, event.end, event.high < 0.02, 4 < event.size.value < 10) == (20480, 24576, True, True)


def test_percentiles_are_those_of_scipys_spectra_also_under_a_steady_line():
    series = noises.mains(harmonics=1).draw(np.random.default_rng(10), 9 * N)
    found = mcengine.scan(series, percentiles=[0, 50, 90], scale=3, **WORDS)
    f, psd = signal.welch(3 * series.reshape(9, N), FS, "blackmanharris", 256)
    assert found.n_bins < found.percentiles.frequencies.size == 121
    np.testing.assert_allclose(found.percentiles.frequencies, f[4:125])
    np.testing.assert_allclose(found.percentiles.psd, np.percentile(psd[:, 4:125], [0, 50, 90], axis=0), rtol=1e-5)
    assert json.loads(json.dumps(found.to_dict()))["percentiles"].keys() == {"frequencies", "levels", "psd"}


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"percentiles": [50, 101]}, "from 0 to 100"),
        ({"percentiles": [50], "method": "wavelet"}, "takes no spectra"),
        ({"tolerance": "3dB", "method": "plane"}, "tests no level"),
        ({"log": True, "method": "plane"}, "goes with the spectrogram"),
        ({"log": True, "sub_band": [(0.001, 0.002)]}, "holds none"),
    ],
)
def test_what_does_not_go_together_is_refused(options, error):
    with pytest.raises(mcengine.InputError, match=error):
        mcengine.scan(run(0, 4, tone=(0, 0), step=4), fs=FS, stretch=N, **options)


@pytest.mark.slow
def test_48_hourly_files_show_the_tone_beside_the_step_with_their_dates(tmp_path, cli, cli_json):
    obspy, hour = pytest.importorskip("obspy"), 3600 * FS
    for i, samples in enumerate(run(0, 48, hour, (12, 15), 30, 52, 10 * FS).reshape(48, hour).astype(np.float32)):
        header = {"sampling_rate": FS, "starttime": obspy.UTCDateTime(2024, 3, 1) + 3600 * i}
        obspy.Trace(samples, header).write(str(tmp_path / f"{i:02}.mseed"), "MSEED")
    flags = *sorted(tmp_path.glob("*.mseed")), "--stretch", "1h", "--segment", "10s", "--locate"
    found = cli_json("scan", *flags)
    tone, step = found["events"]
    assert (tone["start"], tone["end"], tone["direction"]) == (12 * 3600, 15 * 3600, "excess")
    assert (tone["frequency"], tone["size"]["value"]) == pytest.approx((17, 52), rel=0.05)
    assert (step["start"], step["end"], step["size"]["value"]) == (30 * 3600, 48 * 3600, pytest.approx(2, rel=0.05))
    assert {region["direction"] for change in found["changes"] for region in change["regions"]} == {"excess"}
    text = cli("scan", *flags)[1]
    assert text.startswith("For 64800 s from 2024-03-02T06:00:00Z, the PSD from ")
    assert text.splitlines()[2].startswith("The largest: for 10800 s from 2024-03-01T12:00:00Z, a line at 17 Hz is 5")
    assert "p-value at most" in text


@pytest.mark.slow
def test_the_report_on_a_restless_seismometer_leads_with_its_event_and_fits_a_screen(shared, cli):
    text = cli("scan", shared / "data" / KW1, "--fs", 100, "--stretch", "5min", "--segment", "10s", "--locate")[1]
    assert re.match(r"From 3600 to 4200 s, the PSD from 9\S+ to 1\S+ Hz is 4\S+ times", text)
    assert re.search(r"the whole band is 2\S+ times the typical spectrum from 3900 to 4200 s", text)
    assert any(line.split()[1:3] == ["3600", "4200"] for line in text.splitlines())
    assert screen_lines(text.rstrip()) <= SCREEN_LINES
    assert "--tolerance" in text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:left out the frequencies")
def test_percentiles_are_those_of_obspys_ppsd_but_for_its_smoothing(shared):
    obspy = pytest.importorskip("obspy")
    from obspy.signal import PPSD

    data, response = shared / "data" / "IUANMO.seed", shared / "data" / "IUANMO.xml"
    setup = {"stretch": "1h", "stretch_overlap": 0.5, "segment": 512, "overlap": 0.75, "realizations": 200}
    ours = mcengine.scan(data, response=response, unit="m/s^2", percentiles=[10, 50, 90], **setup).percentiles
    (trace,) = obspy.read(data).select(channel="LHZ")
    theirs = PPSD(
        trace.stats, obspy.read_inventory(response), period_smoothing_width_octaves=1 / 8, period_limits=(3, 30)
    )
    theirs.add(trace)
    # Its periods are means of decibels over an eighth of an octave, so ours are averaged alike.
    periods, levels = 1 / ours.frequencies, 10 * np.log10(ours.psd)
    edges = zip(theirs.period_bin_left_edges, theirs.period_bin_right_edges, strict=True)
    smoothed = np.transpose([levels[:, (periods >= low) & (periods <= high)].mean(axis=1) for low, high in edges])
    apart = smoothed - np.percentile(theirs.psd_values, ours.levels, axis=0)
    print(apart.round(1), np.sqrt(np.mean(apart**2, axis=1)))
    assert np.sqrt(np.mean(apart**2, axis=1)).max() < 1
