"""`segment="auto"`."""

import re

import numpy as np
import pytest
from scipy import signal

import mcengine
from mcengine.cli.main import main
from mcengine.estimation.registry import make_setup, setup_notes
from rates import Rate


def counting(setup, present):
    """The share of the samples that counts, from the weight of each in SciPy's window."""
    weights = np.zeros(setup.samples)
    for start in setup.segments * setup.step:
        weights[start : start + setup.segment] += signal.get_window(setup.window, setup.segment) ** 2
    return weights.sum() ** 2 / (weights @ weights) / present


@pytest.mark.parametrize("band", [None, (0.1, 0.2), (0.01, 0.4)])
def test_most_of_any_record_counts_and_the_band_is_resolved_if_the_record_allows(band):
    for samples in np.geomspace(300, 300_000, 14).astype(int).tolist():
        setup = make_setup({"segment": "auto", "samples": samples, "band": band})
        assert counting(setup, samples) >= 0.85
        assert setup.effective_averages[0] >= 8
        assert setup.segment > samples / 9 or setup.n_bins >= 1024
        assert setup.n_bins < 8192


def test_a_low_band_gets_the_segments_that_it_needs_or_a_note():
    options = {"segment": "auto", "samples": 10**6, "band": (1e-4, 0.4)}
    assert not make_setup(options).near_ends.any()
    options["samples"] = 10**5
    assert "do not resolve the band below" in setup_notes(make_setup(options), options, None)[0]


def test_gaps_shorten_the_segments():
    series = np.random.default_rng(0).standard_normal(2**14)
    series[1000::2000] = np.nan
    with pytest.warns(mcengine.McengineWarning, match="lacks 8 samples"):
        setup = mcengine.spectrum(series, fs=1, segment="auto").measurement.setup
    assert counting(setup, series.size - 8) >= 0.85


def test_the_flags_of_the_note_give_the_same_verdict(tmp_path, capsys):
    np.save(path := tmp_path / "x.npy", np.random.default_rng(0).standard_normal(3000))
    command = ["test", str(path), "--fs", "1", "--model", "white:2", "--realizations", "1000"]
    main([*command, "--segment", "auto"])
    report, note = capsys.readouterr().out.split("\nNote: ")
    main([*command, *re.search("chose (.*?): ", note)[1].split()])
    assert capsys.readouterr().out.strip() == report


def test_the_default_stays_but_for_a_record_that_it_cannot_take():
    for samples, words in ((86_400, None), (10**6, "try segment='auto'"), (12 * 10**6, "chose window=")):
        setup = make_setup(options := {"samples": samples}, has_data=True)
        notes = setup_notes(setup, options, None, has_data=True)
        assert (setup.averages == 4) == (samples < 10**7)
        assert (words in notes[0]) if words else not notes
    with pytest.raises(mcengine.InputError, match="the limit is"):
        make_setup({"samples": 12 * 10**6, "averages": 4})
    with pytest.raises(mcengine.InputError, match="leave out averages"):
        make_setup({"segment": "auto", "averages": 4})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise.s level:mcengine.McengineWarning")  # a doubt by chance; the trial counts
def test_choosing_keeps_the_false_alarm_rate():
    rate, rng = Rate(0.2, 5000), np.random.default_rng(0)
    options = {"fs": 1, "model": "white:2", "segment": "auto", "alpha": 0.2, "realizations": 5000}
    rate.check(mcengine.test(rng.standard_normal(1000), **options).reject for _ in range(rate.trials))
