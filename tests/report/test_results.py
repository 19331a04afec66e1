"""Reports, tables and pictures of whole results, on noise whose faults are known."""

import base64
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import signal

import mcengine
import noises
from mcengine.commands.catalogue import COMMANDS
from mcengine.report.peaks import narrow_peaks
from mcengine.report.summary import SCREEN_LINES, screen_lines
from mcengine.spectra.estimator import runs_of

TONES = 0.05 + 0.05 * np.arange(8)
SETUP = {"fs": 1, "segment": 256, "alpha": 0.1, "realizations": 1000}


@pytest.fixture(scope="module")
def series():
    """White noise at 2, and eight tones, of which the last is the strongest."""
    rng, times = np.random.default_rng(0), np.arange(4096)
    return rng.standard_normal(times.size) + (0.6 + 2 * TONES) @ np.sin(2 * np.pi * np.outer(TONES, times))


@pytest.fixture(scope="module")
def results(series, tmp_path_factory):
    common = {**SETUP, "store": tmp_path_factory.mktemp("results") / "store"}
    rng = np.random.default_rng(1)
    witness, own = rng.standard_normal((2, series.size))
    with pytest.MonkeyPatch.context() as patch:  # spares the seconds that would refine a p-value
        patch.setattr("mcengine.calibration.nulls.NullSimulation._rough_tail_estimate", lambda *_: None)
        return {
            "spectrum": mcengine.spectrum(series, whiten="never", **common),
            "test": mcengine.test(series, model="white:2", locate=True, **common),
            "requirement": mcengine.requirement(own, model="white:0.5", **common),
            "coherence": mcengine.coherence(3 * witness + own, witness=[witness], **common),
            "fit": mcengine.fit(own, model="white", method="whittle", **common),
            "scan": mcengine.scan(own, model="white:2", stretch=1024, **common),
        }


def text_of(results, name, **flags):
    return COMMANDS[name].text_of(results[name], flags)


def numbers(line):
    return [float(number) for number in re.findall(r"\d+\.?\d*", line)]


def test_each_report_leads_with_the_true_size(results):
    first = {name: text_of(results, name).split("\n") for name in results}
    assert "in a line at 0.4" in first["test"][0]
    assert first["test"][0].endswith("the strongest of 8 regions.")
    assert numbers(first["requirement"][0])[0] == pytest.approx(4, rel=0.35)
    assert numbers(first["coherence"][0])[0] == pytest.approx(90, abs=2)
    assert numbers(first["coherence"][1])[0] == pytest.approx(10, rel=0.15)
    assert numbers(first["spectrum"][1])[0] in (pytest.approx(f, abs=1 / 256) for f in TONES[-2:])
    assert first["spectrum"][1].endswith("and 3 more")
    assert max(screen_lines("\n".join(lines)) for lines in first.values()) <= SCREEN_LINES


def test_crowded_peaks_are_each_named(tmp_path):
    """Their marked points join into one run."""
    rng, times, bins = np.random.default_rng(2), np.arange(32_768), np.array([60, 66, 72])
    tones = np.array([3.0, 2.0, 1.0]) @ np.sin(2 * np.pi * np.outer(bins / 256, times))
    found = mcengine.spectrum(rng.standard_normal(times.size) + tones, **SETUP, store=tmp_path)
    assert len(runs_of(np.flatnonzero(found.measurement.found.lines))) == 1
    assert [256 * found.frequencies[top] for _, top in narrow_peaks(found)] == bins.tolist()


def test_a_peak_that_the_window_resolves_is_named(tmp_path):
    kind = noises.resonance(0.2, 3e-4, 1.0)
    words = SETUP | {"segment": 2**15, "realizations": 2000, "store": tmp_path}
    found = mcengine.spectrum(kind.draw(np.random.default_rng(0), 2**17), **words)
    (height, top), *_ = narrow_peaks(found)
    assert not found.measurement.found.lines[top]
    assert found.frequencies[top] == pytest.approx(0.2, abs=3e-4)
    assert 0.3 < height / (kind.psd(np.array([0.2])) / kind.psd(np.array([0.2 + 50 / 2**15])))[0] < 3


@pytest.mark.slow
def test_sizes_are_against_the_model_as_the_window_shows_it(tmp_path):
    """Its line falls between two bins, where the model is far lower than the spectrum of its noise."""
    rng, f = np.random.default_rng(3), np.linspace(0, 0.5, 4001)[1:]
    kind = noises.resonance(20.5 / 128, 5e-4, 0.5)
    np.savetxt(model := tmp_path / "psd.txt", np.column_stack([f, kind.psd(f)]))
    words = SETUP | {"segment": 128, "model": model, "model_kind": "psd", "store": tmp_path / "store"}
    found = mcengine.test(kind.draw(rng, 2**18), **words)  # the line rings up some 400 times: 5% of scatter
    first = text_of({"test": found}, "test").split("\n")[0]
    assert found.tests["ir"].size > 1.5
    assert float(re.search(r"mean bin is ([\d.]+)% \w+ the model as the window shows it", first)[1]) < 15


def test_verbose_has_every_row(results):
    brief, whole = text_of(results, "test"), text_of(results, "test", verbose=True)
    assert (brief.count(" excess "), brief.count("--exclude 0"), "SUB-BANDS  " in brief) == (5, 0, False)
    assert (whole.count("line at 0"), whole.count("--exclude 0"), "SUB-BANDS  " in whole) == (1 + 8, 8, True)
    assert "p-value at most" in brief
    assert text_of(results, "requirement", verbose=True).count("  violated") == len(results["requirement"].bands) > 5
    assert text_of(results, "spectrum", verbose=True).count("\n") > results["spectrum"].psd.size


def test_tables_hold_the_numbers_of_their_results(results, series):
    frame = results["spectrum"].to_pandas()
    f, psd = signal.welch(series, window="blackmanharris", nperseg=256)
    np.testing.assert_allclose(frame["psd"], pd.Series(psd, f)[frame.index])
    verdict, fit = results["test"], results["fit"]
    assert verdict.to_pandas().loc["ir", "statistic"] == verdict.tests["ir"].statistic
    assert verdict.to_pandas("regions")["size_hi"].tolist() == [region.size.hi for region in verdict.regions]
    assert verdict.to_pandas("points")["reference"].eq(2).all()
    assert verdict.to_pandas("summary").loc[0, "ks_p_value"] == verdict.tests["ks"].p_value
    assert fit.to_pandas().loc["whittle", "value"].tolist() == [x.value for x in fit.estimates["whittle"].values()]
    assert results["requirement"].to_pandas()["status"].eq("violated").all()
    assert results["coherence"].to_pandas()["transfer_1_gain"].median() == pytest.approx(3, rel=0.05)
    assert results["coherence"].to_pandas("ranking").query("reject").empty
    assert results["scan"].to_pandas("stretches")["start"].tolist() == [0, 1024, 2048, 3072]
    with pytest.raises(mcengine.InputError, match="tests, regions, points"):
        verdict.to_pandas("region")


def test_results_without_data_have_tables_too():
    setup = {"bins": 20, "realizations": 1000}
    table = mcengine.calibrate(**setup, alpha=[0.1, 0.2])
    assert table.to_pandas()["ks"].tolist() == [level.ks.value for level in table.levels]
    listed = mcengine.tables().to_pandas().set_index("alpha")
    assert (listed.loc[0.1, "n_bins"], listed.loc[0.1, "ks"]) == (
        20,
        table.to_pandas().set_index("alpha").loc[0.1, "ks"],
    )
    made = mcengine.simulate(samples=64, fs=4)
    assert made.to_pandas().loc[2.5, "value"] == made.value[10]
    assert mcengine.verify_store().to_pandas().shape[0] == 1
    with pytest.raises(mcengine.InputError, match="no picture of a Calibration"):
        table.plot()


@pytest.mark.parametrize("name", ["spectrum", "test", "requirement", "coherence", "fit", "scan"])
def test_a_result_draws_into_given_axes(results, name):
    mine, other = (figure := Figure((9, 4))).subplots(1, 2)
    assert results[name].plot(mine) is figure
    figure.draw_without_rendering()
    assert mine.get_legend() is None or mine.get_legend().get_window_extent().width < 1.1 * mine.bbox.width
    assert (mine.has_data(), other.has_data(), figure.get_suptitle()) == (True, False, "")


@pytest.mark.parametrize("name", ["spectrum", "test", "requirement", "fit"])
def test_every_spectrum_can_be_drawn_as_an_amplitude_or_in_decibels(results, name):
    result = results[name]
    psd = result.to_pandas("points")["psd"]
    for asd, db, label in ((True, False, "ASD, unit/√Hz"), (False, True, "PSD, dB re 1 unit²/Hz")):
        result.plot(axes := Figure().subplots(), asd=asd, db=db)
        assert axes.get_ylabel() == label
        np.testing.assert_allclose(axes.lines[0].get_ydata(), psd ** (0.5 if asd else 1))


def test_a_spectrum_shows_its_spectrum(results):
    spectrum = results["spectrum"]
    assert f"{spectrum.psd[-1]:.4g}" in repr(spectrum)
    assert base64.b64decode(re.search(r'base64,(.*?)"', spectrum._repr_html_())[1]).startswith(b"\x89PNG")


def test_plans_lead_with_their_answer(cli, cli_json):
    words = "sensitivity", "--bins", 20, "--realizations", 1000, "--alpha", 0.2
    assert numbers(cli(*words)[1].split("\n")[0])[0] == pytest.approx(cli_json(*words)["detectable"]["verdict"], 1e-3)
    first = cli("estimators", "--bins", 30, "--realizations", 300, "--method", "whittle", "mse")[1].split("\n")[0]
    assert first.endswith("whittle.")
