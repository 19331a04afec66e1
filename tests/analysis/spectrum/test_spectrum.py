import numpy as np
import pytest
from scipy import signal, stats

import mcengine
import noises
from rates import Rate

LOG = {"fs": 1, "log": True, "points": 40, "min_averages": 10, "realizations": 1000}


def white(seed=0, samples=2048):
    return np.random.default_rng(seed).standard_normal(samples)


def test_one_average_is_scipys_periodogram_with_chi_squared_intervals_and_sidaks_band():
    found = mcengine.spectrum(white(), fs=4, averages=1, window="boxcar", alpha=0.1, realizations=5000)
    f, psd = signal.periodogram(white(), 4)
    assert (found.frequencies, found.psd) == (pytest.approx(f[1:-1]), pytest.approx(psd[1:-1]))
    assert found.lo == pytest.approx(found.psd / stats.expon.isf(0.05), rel=1e-3)
    assert found.hi == pytest.approx(found.psd / stats.expon.ppf(0.05), rel=1e-3)
    each = 2 * stats.expon.sf(found.psd[0] / found.simultaneous_lo[0])
    assert 1 - (1 - each) ** found.psd.size == pytest.approx(0.1, abs=4 * np.sqrt(0.09 / 5000))
    assert found.rms[0].value == pytest.approx(white().std(), rel=2e-3)
    assert found.rms[0].hi / found.rms[0].value == pytest.approx(np.sqrt(2046 / stats.chi2.ppf(0.05, 2046)), rel=2e-3)
    assert not found.biased.any()


@pytest.mark.parametrize(
    "words",
    [
        pytest.param({"fs": 1, "segment": 128, "overlap": 0.8, "realizations": 1000}, id="linear"),
        pytest.param(LOG, id="log", marks=pytest.mark.slow),
    ],
)
def test_intervals_band_and_rms_hold_as_often_as_they_say(words):
    rate = Rate(0.3, 1000)
    trials, alpha, series = rate.trials, rate.promised, white(1, rate.trials * 1024).reshape(rate.trials, -1)
    series[:, 500:505] = np.nan
    with pytest.warns(mcengine.McengineWarning, match="lacks 5 samples"):
        found = [mcengine.spectrum(row, alpha=alpha, rms=[(0.1, 0.2)], **words) for row in series]
    single = [np.mean((s.lo < 2) & (s.hi > 2)) for s in found]
    band = [s.simultaneous_lo.max() < 2 < s.simultaneous_hi.min() for s in found]
    rms = [np.mean([r.lo**2 < 2 * (r.high - r.low) < r.hi**2 for r in s.rms]) for s in found]
    for name, held in {"points": single, "band": band, "RMS": rms}.items():
        rate.check(1 - np.array(held, float), name)
    assert np.mean(single) == pytest.approx(1 - alpha, abs=3 * np.std(single) / np.sqrt(trials))


@pytest.mark.parametrize(
    "words", [{"fs": 1, "window": "hann", "segment": 512, "realizations": 1000}, LOG], ids=["linear", "log"]
)
def test_steep_noise_is_whitened_or_else_marked(words):
    series = noises.random_walk(3).draw(np.random.default_rng(2), 8192)

    def held(found):
        true = 2 / (2 * np.sin(np.pi * found.frequencies)) ** 6
        return (found.simultaneous_lo < true) & (true < found.simultaneous_hi)

    found = mcengine.spectrum(series, **words)
    assert held(found).all()
    assert "whitened" in found.notes[0]
    with pytest.warns(mcengine.McengineWarning, match="whiten='never'"):
        plain = mcengine.spectrum(series, whiten="never", **words)
    assert plain.doubts[0].code == "leakage"
    assert not held(plain).all()
    assert held(plain)[~plain.biased].all()


def test_a_tone_and_the_points_at_dc_are_marked_and_the_rms_counts_the_tone():
    series = white(samples=8192) + 2 * np.sin(0.2 * np.pi * np.arange(8192))
    found = mcengine.spectrum(series, min_bin=1, **LOG)
    cycles, off = found.frequencies * found.segments, np.abs(found.frequencies - 0.1) * found.segments
    assert found.biased[(cycles < 7) | (off < 3)].all()
    found = mcengine.spectrum(series, fs=1, segment=512, realizations=1000)
    assert np.abs(found.frequencies[found.biased] - 0.1).max() < 7 / 512
    assert found.rms[0].value == pytest.approx(np.sqrt(3), rel=0.03)


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
def test_the_rms_of_a_narrow_resonance_is_held_by_its_second_interval(cli, tmp_path):
    noise, rng, words = noises.resonance(), np.random.default_rng(0), {"fs": 1, "segment": 256, "realizations": 1000}
    found = [mcengine.spectrum(noise.draw(rng, 4096), rms=[(0.08, 0.14), (0.3, 0.4)], **words).rms for _ in range(40)]
    f = np.linspace(found[0][0].low, found[0][0].high, 20_000)
    true = np.sqrt(np.trapezoid(noise.psd(f), f))
    assert sum(rms.lo < true < rms.hi for rms, _ in found) < 30
    assert sum(rms.with_resonances[0] < true < rms.with_resonances[1] for rms, _ in found) >= 37
    assert not any(smooth.with_resonances for _, smooth in found)
    np.save(path := tmp_path / "mode.npy", noise.draw(rng, 4096))
    assert "; with resonances " in cli("spectrum", path, "--fs", 1, "--segment", 256, "--realizations", 1000)[1]


def test_the_rms_of_a_bump_is_known_no_better_than_its_bandwidth_allows():
    noise, samples, f = noises.resonance(0.11, 0.012, 1), 8192, np.linspace(0, 0.5, 10_001)
    rms = mcengine.spectrum(noise.draw(np.random.default_rng(0), samples), **{**LOG, "points": 60}).rms[0]
    least = np.sqrt(np.trapezoid(noise.psd(f) ** 2, f) / samples) / np.trapezoid(noise.psd(f), f) / 2
    assert (rms.hi - rms.lo) / (2 * 1.96 * rms.value) == pytest.approx(least, rel=0.2)
    assert rms.with_resonances is not None


def test_white_noise_in_many_short_segments_is_not_whitened():
    assert not any(
        "whitened" in note
        for seed in range(8)
        for note in mcengine.spectrum(white(seed, 4096), fs=1, segment=32, overlap=0.8, realizations=1000).notes
    )


def test_heavy_tails_are_doubted_or_widen_the_intervals():
    series = noises.heavy_tails(4, 0).draw(np.random.default_rng(0), 8192)
    with pytest.warns(mcengine.McengineWarning, match="not Gaussian"):
        plain = mcengine.spectrum(series, **LOG)
    wide = mcengine.spectrum(series, tails="measured", **LOG)
    assert ([doubt.code for doubt in plain.doubts], wide.doubts) == (["heavy-tails"], ())
    assert wide.hi[-1] > plain.hi[-1]
    assert np.log(wide.rms[0].hi / wide.rms[0].lo) > 1.3 * np.log(plain.rms[0].hi / plain.rms[0].lo)


def test_the_command_writes_draws_and_refuses(cli, cli_json, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", np.column_stack([np.arange(2048), white()]), delimiter=",", header="time,x (V)")
    words = "spectrum", "a.csv", "--log", "--points", 40, "--min-averages", 10, "--realizations", 1000
    found = cli_json(*words, "--asd", "-o", "asd.csv")
    keys = "frequencies", "psd", "lo", "hi", "simultaneous_lo", "simultaneous_hi", "segments", "averages", "biased"
    assert len({len(found[key]) for key in keys}) == 1
    table = np.genfromtxt("asd.csv", delimiter=",", names=True, skip_header=2)
    assert table["asd"] ** 2 == pytest.approx(found["psd"])
    assert table["simultaneous_hi"] ** 2 == pytest.approx(found["simultaneous_hi"])
    status, text, _ = cli(*words, "--overlay", "asd.csv", "--model", "white:2", "--plot", "a.svg")
    assert (status, "V²/Hz" in text) == (0, True)
    assert all(name in (tmp_path / "a.svg").read_text("utf-8") for name in ("asd.csv", "model: white"))
    for more, message in [
        (("--model", "white"), "--model goes with --plot"),
        (("-o", "a.csv"), "is an input"),
        (("-o", "a.npy"), "must end in"),
        (("--rms", 0.6, 0.7), "holds none"),
    ]:
        status, _, error = cli(*words, *more)
        assert (status, message in error) == (2, True)
