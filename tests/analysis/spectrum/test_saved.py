"""Spectra as data."""

import numpy as np
import pytest
from scipy import signal

import mcengine
import noises

LINEAR = {"fs": 10, "segment": 256, "window": "hann"}
LOG = {"fs": 10, "log": True, "points": 40, "min_averages": 10}
BOTH = pytest.mark.parametrize("words", [LINEAR, LOG], ids=["linear", "log"])
FEW = {"realizations": 1000}


def white(seed, samples=2048):
    return np.random.default_rng(seed).standard_normal(samples)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@BOTH
@pytest.mark.filterwarnings("ignore:.*lacks 3 samples")
def test_a_file_gives_what_its_series_gives(words):
    series = white(0)
    series[700:703] = np.nan
    mcengine.spectrum(series, asd=True, **words, **FEW).save("old.txt")
    asked = {"model": "white:0.22", "band": (0.5, 4), **FEW}
    direct, saved = mcengine.test(series, **words, **asked), mcengine.test("old.txt", **asked)
    assert (saved.p_value, saved.n_bins) == (pytest.approx(direct.p_value), direct.n_bins)
    direct, saved = mcengine.requirement(series, **words, **asked), mcengine.requirement("old.txt", **asked)
    assert [band.ratio.hi for band in saved.bands] == pytest.approx([band.ratio.hi for band in direct.bands])
    asked["method"] = "whittle"
    direct, saved = mcengine.fit(series, **words, **asked), mcengine.fit("old.txt", **asked)
    assert saved.estimates["whittle"]["level"].lo == pytest.approx(direct.estimates["whittle"]["level"].lo)


@BOTH
def test_a_file_stands_for_its_series_as_against_and_as_model(words):
    mcengine.spectrum(white(1), **words, **FEW).save("old.csv")
    direct = mcengine.test(white(2), against=white(1), **words, **FEW)
    for role in ("against", "model"):
        saved = mcengine.test(white(2), fs=10, **{role: "old.csv"}, **FEW)
        assert saved.p_value == pytest.approx(direct.p_value)
    assert "its own noise is allowed for" in saved.notes[0]
    assert mcengine.test(1.3 * white(2, 5000), fs=10, against="old.csv", **FEW).direction == "excess"


def test_a_fit_and_a_requirement_allow_for_the_noise_of_a_saved_model():
    trials, held, violated = 40, 0, 0
    for seed in range(trials):
        old, series = mcengine.spectrum(white(seed, 1024), **LINEAR, **FEW), white(1000 + seed)
        asked = {"fs": 10, "model": old, "alpha": 0.3, "band": (1, 2), **FEW}
        theta = mcengine.fit(series, method="whittle", **asked).estimates["whittle"]["theta"]
        held += theta.lo < 1 < theta.hi
        violated += mcengine.requirement(series, **asked).status == "violated"
    assert (held / trials, violated / trials) == pytest.approx((0.7, 0.3), abs=3 * np.sqrt(0.21 / trials))


def test_lines_that_two_spectra_share_are_left_out_and_a_new_one_is_not():
    def hummed(seed, amplitude):
        return white(seed, 8192) + amplitude * np.sin(0.2 * np.pi * np.arange(8192))

    old = mcengine.spectrum(hummed(0, 2), **LINEAR, **FEW)
    steady = mcengine.test(hummed(1, 2), fs=10, against=old, **FEW)
    assert (steady.n_bins < old.psd.size, steady.doubts) == (True, ())
    with pytest.warns(mcengine.McengineWarning, match="changes by a factor"):
        assert mcengine.test(hummed(1, 0), fs=10, against=old, **FEW).n_bins == old.psd.size
    with pytest.warns(mcengine.McengineWarning, match="changes by a factor"):
        assert mcengine.test(hummed(1, 20), fs=10, against=old, **FEW).reject


def test_a_file_keeps_its_doubts():
    with pytest.warns(mcengine.McengineWarning):
        mcengine.spectrum(noises.heavy_tails(3, 0).draw(np.random.default_rng(0), 4096), **LINEAR, **FEW).save("a.csv")
    with pytest.warns(mcengine.McengineWarning, match="when a.csv was made"):
        assert mcengine.test("a.csv", model="white:0.2", **FEW).doubts[0].code == "heavy-tails"
    assert not mcengine.test("a.csv", model="white:0.2", tails="measured", **FEW).doubts


def test_another_tools_spectrum_needs_only_its_set_up(cli_json):
    f, psd = signal.welch(white(3), 10, nperseg=256)
    np.savetxt("scipy.txt", np.column_stack([f, np.sqrt(psd)]), fmt="%.6g")
    np.save("today.npy", white(4))
    flags = "--data-kind", "asd", "--averages", 15, "--window", "hann", "--overlap", 0.5, "--realizations", 1000
    direct = mcengine.test(white(3), model="white:0.2", **LINEAR, **FEW)
    found = cli_json("test", "scipy.txt", "--model", "white:0.2", *flags)
    assert (found["n_bins"], found["p_value"]) == (direct.n_bins, pytest.approx(direct.p_value, abs=2e-3))
    direct = mcengine.test(white(4), against=white(3), **LINEAR, **FEW)
    found = cli_json("test", "today.npy", "--fs", 10, "--against", "scipy.txt", *flags)
    assert found["p_value"] == pytest.approx(direct.p_value, abs=2e-3)
    with pytest.warns(mcengine.McengineWarning, match="taken to be made with window='blackmanharris'"):
        mcengine.spectrum((f, psd), data_kind="psd", averages=15, **FEW)


def test_what_a_spectrum_cannot_honour_is_refused(cli, tmp_path):
    mcengine.spectrum(white(0), **LINEAR, **FEW).save("a.csv")
    mcengine.spectrum(white(1), **LINEAR | {"segment": 128}, **FEW).save("b.csv")
    mark, header, *rows = (tmp_path / "a.csv").read_text().splitlines()
    for name, lines in {
        "cut": [mark, header[:50], *rows],
        "odd": [mark, header.replace('"segment": 256', '"segment": 250'), *rows],
        "huge": [mark, header.replace('"averages": 15', '"averages": 1e12'), *rows],
        "short": [mark, header, *rows[:5], rows[5][:9]],
        "plain": [",".join(row.split(",")[:2]) for row in rows],
    }.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    for words, message in [
        ("a.csv --window boxcar", "made with --window hann"),
        ("a.csv --log", "on linear frequency"),
        ("a.csv --duration 5", "--duration does not apply"),
        ("a.csv --whiten always", "no samples to filter"),
        ("a.csv --against b.csv", "--segment is 256 and 128"),
        ("cut.csv", "second line is damaged"),
        ("odd.csv", "no frequency of its set-up"),
        ("huge.csv", "in its set-up: averages"),
        ("short.csv", "whole rows of numbers"),
        ("plain.csv --data-kind psd", "give --averages"),
    ]:
        status, _, error = cli("test", *words.split(), "--model", "white")
        assert (status, message in error) == (2, True), error
    assert "needs the samples" in cli("scan", "a.csv", "--stretch", 100)[2]


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
def test_a_series_own_spectrum_as_its_model_is_in_doubt():
    series = np.random.default_rng(11).standard_normal(4096)
    own = mcengine.spectrum(series, fs=1, segment=256, realizations=1000)
    assert "dependent" in [doubt.code for doubt in mcengine.fit(series, fs=1, model=own, realizations=1000).doubts]
