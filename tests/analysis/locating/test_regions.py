import shlex

import numpy as np
import pytest
from scipy import signal

import mcengine
import naive
import noises
from mcengine.analysis.sensitivity.detection import Detector
from mcengine.calibration.calibrate import read_request
from mcengine.calibration.nulls import NullSimulation
from mcengine.store.store import Store
from rates import Rate

WORDS = {"fs": 1, "segment": 512, "locate": True, "realizations": 4000}
SAMPLES = 512 * 17 // 2
pytestmark = pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")


@pytest.fixture(autouse=True)
def store(tmp_path_factory, monkeypatch):
    """One for all these tests, which share their tables. They need no p-value from beyond the plain ensemble."""
    monkeypatch.setattr(NullSimulation, "_rough_tail_estimate", lambda self, sides: None)
    monkeypatch.setenv("MCENGINE_STORE", str(path := tmp_path_factory.getbasetemp() / "locating.zarr"))
    return path


def noise(seed, *features, samples=SAMPLES):
    """White at 2, but times a factor in each of the (low, high, factor)."""

    def psd(f):
        return 2 * np.prod([np.ones(f.size), *(np.where((f > a) & (f < b), g, 1) for a, b, g in features)], axis=0)

    return naive.noise(np.random.default_rng(seed), psd, samples)


def tones(amplitude, *frequencies, samples=SAMPLES):
    return amplitude * np.sin(2 * np.pi * np.outer(frequencies, np.arange(samples))).sum(axis=0)


@pytest.mark.parametrize("against", [False, True])
def test_two_bumps_and_a_dip_come_out_apart_with_their_sizes(against):
    features = [(0.05, 0.1, 8), (0.15, 0.2, 8), (0.3, 0.4, 0.3)]
    other = {"against": noise(1)} if against else {"model": "white:2"}
    verdict = mcengine.test(noise(0, *features), **other, **WORDS)
    assert [r.score for r in verdict.regions] == sorted((r.score for r in verdict.regions), reverse=True)
    for region, (low, high, factor) in zip(sorted(verdict.regions, key=lambda r: r.low), features, strict=True):
        assert (region.kind, region.direction) == ("band", "excess" if factor > 1 else "deficit")
        assert (region.low, region.high) == pytest.approx((low, high), abs=5 / 512)
        assert region.size.lo < factor < region.size.hi * 1.1  # the window smears the edges
        assert region.p_value < 1e-3
    assert not verdict.rest.reject
    assert verdict.rest.n_bins + sum(region.n_bins for region in verdict.regions) == verdict.n_bins


@pytest.mark.parametrize(("level", "against"), [(1, False), (3, False), (1, True)])
def test_harmonics_come_out_as_lines_also_on_a_broad_excess(level, against):
    frequencies, series = 0.0613 * np.arange(1, 7), noise(2) * level**0.5
    series += tones(2, *frequencies)
    other = {"data": noise(3), "against": series} if against else {"data": series, "model": "white:2"}
    regions = mcengine.test(**other, **WORDS).regions
    lines = sorted((r for r in regions if r.kind == "line"), key=lambda r: r.low)
    assert [line.frequency for line in lines] == pytest.approx(frequencies, abs=0.1 / 512)
    assert {line.direction for line in lines} == {"deficit" if against else "excess"}
    assert [r.size.value for r in regions if r.kind == "band"] == pytest.approx([3] * (level > 1), rel=0.1)
    if not against:
        psd = signal.welch(series, window="blackmanharris", nperseg=512)[1]
        assert [line.size.value for line in lines] == pytest.approx(psd[np.rint(frequencies * 512).astype(int)] / 2)


def test_a_line_does_not_hide_that_the_noise_around_it_is_missing():
    regions = mcengine.test(1e-4 * noise(2) + tones(1, 0.2), model="white:2", **WORDS).regions
    assert {(r.kind, r.direction, r.n_bins > 200) for r in regions} == {
        ("line", "excess", False),
        ("band", "deficit", True),
    }


def test_a_tilt_has_its_direction_and_size_and_a_level_is_no_tilt():
    tilted = naive.noise(np.random.default_rng(4), lambda f: 2 * (f / 0.2) ** -0.3, SAMPLES)
    tilt = mcengine.test(tilted, model="white:2", **WORDS).tests["tilt"]
    assert (tilt.reject, tilt.direction) == (True, "falling")
    assert np.log(tilt.size) / np.log(252 / 4) == pytest.approx(-0.3, abs=0.1)
    one, louder = (mcengine.test(noise(5) * gain, model="white:2", **WORDS).tests["tilt"] for gain in (1, 3))
    assert louder.statistic == pytest.approx(one.statistic)
    quiet = mcengine.test(noise(5, (0, 0.1, 0.3)), model="white:2", alternative="excess", **WORDS)
    assert (quiet.reject, quiet.regions, "tilt" in quiet.tests) == (False, (), False)


@pytest.mark.parametrize("name", ["resonance", "mains"])
def test_lines_that_belong_are_no_findings_and_like_data_share_tables(name, store):
    kind, rng, trials = getattr(noises, name)(), np.random.default_rng(6), 30
    before, verdicts = len(Store(store).entries()), []
    for one, two in kind.draw(rng, 2 * trials * 2560).reshape(trials, 2, -1):
        other = {"model": mcengine.make_model(kind.psd)} if kind.psd else {"against": two}
        verdicts.append(mcengine.test(one, window="hann", band=(0.08, 0.14), **other, **WORDS))
    assert sum(verdict.reject for verdict in verdicts) <= 6  # more has a chance of 0.1%
    assert all(verdict.reject for verdict in verdicts if verdict.regions)
    assert len(Store(store).entries()) - before <= 6


def test_the_printed_flags_leave_the_rest_and_the_plot_marks_the_regions(cli, cli_json, tmp_path):
    np.save(path := tmp_path / "x.npy", noise(7, (0.3, 0.35, 3)) + tones(0.5, 0.1))
    words = ["test", path, "--fs", 1, "--segment", 512, "--model", "white:2", "--realizations", 4000]
    status, text, _ = cli(*words, "--locate")
    assert (status, "line at 0.1" in text, "is compatible" in text) == (1, True, True)
    found = cli_json(*words, "--locate")
    assert found["regions"][0].keys() >= {"low", "high", "direction", "size", "p_value"}
    flags = shlex.split(text.partition("alone, add ")[2].splitlines()[0])
    rest = cli_json(*words, "--locate", *flags)
    assert (rest["n_bins"], rest["reject"], rest["regions"]) == (found["rest"]["n_bins"], False, [])
    assert rest["p_value"] == pytest.approx(found["rest"]["p_value"], abs=0.1)
    assert "--locate" in cli(*words, *flags)[1]
    panel = mcengine.plot(mcengine.test(path, model="white:2", **WORDS)).axes[0]
    assert [patch.get_x() for patch in panel.patches] == [region["low"] for region in found["regions"]]


def test_the_expected_spectrum_has_a_lines_skirts():
    kind, rng = noises.resonance(), np.random.default_rng(8)
    series = kind.draw(rng, 400_000)
    mean = signal.welch(series, window="hann", nperseg=512)[1]
    spectra = mcengine.test(series[:2560], model=kind.psd, window="hann", band=(0.08, 0.14), **WORDS).spectra
    assert (spectra.expected / spectra.reference).max() > 5
    assert spectra.expected == pytest.approx(mean[np.rint(spectra.frequencies * 512).astype(int)], rel=0.35)


@pytest.mark.parametrize("against", [False, True])
def test_within_the_tolerance_no_test_is_stronger_than_against_the_truth(against):
    words = {"against": noise(9)} if against else {"model": "white:2"}
    for seed, factor in enumerate([0.8, 0.9, 1.1, 1.2]):
        true = mcengine.test(series := noise(10 + seed), **words, **WORDS)
        off = mcengine.test(series * factor**0.5, tolerance="20%", **words, **WORDS)
        assert all(off.tests[name].p_value >= min(test.p_value, 0.99) - 1e-9 for name, test in true.tests.items())
        assert off.tests["ir"].size == pytest.approx(factor * true.tests["ir"].size, rel=0.01)
    beyond = mcengine.test(noise(14, (0.1, 0.2, 4)) * 1.2**0.5, tolerance=0.2, **words, **WORDS)
    assert [(r.low, r.high) for r in beyond.regions] == [pytest.approx((0.1, 0.2), abs=0.01)]


@pytest.mark.parametrize("words", [{"model": "white:2"}, {}])
def test_a_scan_says_where_each_change_lies(words, cli, tmp_path):
    run = noise(15, samples=12 * 1280)
    run[2560:5120] = noise(16, (0.1, 0.2, 8), samples=2560)
    run[10240:11520] += tones(1.5, 0.37, samples=1280)
    result = mcengine.scan(run, fs=1, stretch=1280, locate=True, realizations=2000, **words)
    band, line = (change.regions[0] for change in result.changes if change.direction == "excess")
    assert (band.low, band.high) == pytest.approx((0.1, 0.2), abs=0.01)
    assert band.size.lo < 8 < band.size.hi * 1.1
    assert line.frequency == pytest.approx(0.37, abs=5e-4)
    np.save(path := tmp_path / "run.npy", run)
    flags = [word for name, value in words.items() for word in (f"--{name}", value)]
    text = cli("scan", path, "--fs", 1, "--stretch", 1280, "--locate", "--realizations", 2000, *flags)[1]
    assert float(text.split("line at ")[1].split()[0]) == pytest.approx(0.37, abs=5e-4)


def test_sensitivity_gives_the_chance_that_the_verdict_has():
    words = {"fs": 1, "segment": 128, "realizations": 1000}
    table, run = read_request({"model": "white:2", "samples": 320, **words})
    truth = mcengine.make_model("white:2 + line:0.2,0.02,8")
    chances = Detector(table.bound, 0.05, run, locate=True).probabilities(truth, 1.0)
    rng, missed = np.random.default_rng(17), Rate(1 - chances["locate"].value, 1000)
    series = (naive.noise(rng, truth, 320) for _ in range(missed.trials))
    missed.check(not mcengine.test(x, model="white:2", locate=True, **words).reject for x in series)
    assert chances["locate"].lo > chances["verdict"].hi


@pytest.mark.parametrize(
    ("words", "message"),
    [({"bins": 3}, "4 bins or more"), ({"thresholds": "beta"}, "Monte Carlo"), ({"tolerance": 5}, "such as 0.05")],
)
def test_what_cannot_be_done_is_refused(words, message):
    with pytest.raises(mcengine.InputError, match=message):
        mcengine.test(noise(0), model="white:2", **WORDS, **words)
