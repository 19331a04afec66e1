"""Log spectra of records that are decimated by octaves, against the same records held whole."""

import tracemalloc

import numpy as np
import pytest

import mcengine
from mcengine.engine.options import Run
from mcengine.estimation.registry import make_setup
from mcengine.io.series import Series
from mcengine.spectra.log_octaves import halvings
from mcengine.spectra.setup import merged_gaps
from mcengine.streaming.octaves import log_sums
from mcengine.streaming.record import Record
from mcengine.streaming.welch import survey
from results import numbers

SAMPLES = 60_001


@pytest.fixture
def in_octaves(monkeypatch):
    """Call it to have even short series decimated, in pieces of 2560 samples and stages of three octaves."""

    def begin():
        monkeypatch.setattr("mcengine.spectra.log_setup.LONGEST_HELD", 0)
        monkeypatch.setattr("mcengine.streaming.octaves._MOST_OCTAVES", 3)
        monkeypatch.setattr("mcengine.streaming.octaves._PIECE", 2560)

    return begin


def white(seed=0):
    return np.random.default_rng(seed).standard_normal(SAMPLES)


def with_gaps(x):
    """At the start, over several pieces, one that no lower rate has a sample of, at a seam, and at the end."""
    for start, stop in ((0, 3), (9000, 16_000), (30_001, 30_002), (40_959, 40_961), (-30, None)):
        x[start:stop] = np.nan
    return x


def record_of(x, workers=1):
    return Record(Series(1.0, "x", x.size, lambda start, stop: x[start:stop].copy()), x.size, Run(workers=workers))


def errors_of(x, **words):
    """Those of the decimated spectrum, relative to the plain one, and the points' effective averages."""
    whole = make_setup({"log": True, "samples": x.size, "points": 30, "fs": 3, **words})
    psd, seen = survey(record_of(x, 2), whole)
    setup = whole.without_spans(gaps).setup if (gaps := merged_gaps(seen.gaps)).size else whole
    assert seen.count == setup.counts.sum()
    assert halvings(setup).max() > (0 if words else 5)
    return np.abs(psd / setup.psd(x[None])[0] - 1), setup.effective_averages


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "shaped",
    [
        lambda x: 1e-21 * x,
        lambda x: 2.0**20 + x.cumsum().cumsum() / 100,
        lambda x: np.diff(x, prepend=0),
        lambda x: x + 1e5 * np.sin(np.arange(x.size)),
    ],
    ids=["white", "red", "blue", "a tone 100 dB up"],
)
def test_the_default_window_gives_the_plain_spectrum(in_octaves, shaped, gaps):
    in_octaves()
    x = shaped(white())
    assert errors_of(with_gaps(x) if gaps else x)[0].max() < 1e-5


@pytest.mark.parametrize(
    "words",
    [
        {"window": "hann"},
        {"window": "boxcar"},
        {"window": "hamming", "detrend": "linear"},
        {"min_bin": 1, "min_averages": 1},
    ],
)
def test_a_leaky_taper_differs_by_a_small_share_of_the_scatter(in_octaves, words):
    in_octaves()
    errors, averages = errors_of(with_gaps(1e6 + white()), **words)
    assert np.max(errors * np.sqrt(averages)) < 0.05


def listed(point, starts, transforms):
    return [(starts, transforms)]


def test_the_dfts_of_two_records_come_in_order_without_the_gaps_of_either(in_octaves):
    in_octaves()
    x, y, whole = white(), with_gaps(white(1)), make_setup({"log": True, "samples": SAMPLES, "points": 20})
    x[50_000:50_100] = np.nan
    sums = log_sums([record_of(x), record_of(y)], whole, listed)
    setup = whole.without_gaps(np.flatnonzero(np.isnan(x + y))).setup
    assert sorted(sums.totals) == setup.bins.tolist()
    for point, group, *plain in zip(setup.bins, setup.segment_groups(), *map(setup.transforms, (x, y)), strict=True):
        starts, transforms = map(np.hstack, zip(*sums.totals[point], strict=True))
        np.testing.assert_array_equal(starts, group.starts)
        np.testing.assert_allclose(transforms, np.hstack(plain).T, atol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
def test_the_commands_answer_as_for_the_whole_series(in_octaves):
    x, words = with_gaps(white()), {"fs": 1, "log": True, "points": 30, "realizations": 4000}
    limit = ([1e-3, 0.3], [2.1, 2.1])

    def results():
        found = mcengine.spectrum(x, **words, whiten="always")
        verdicts = [
            mcengine.test(x, **words, **more) for more in ({"model": "white:2"}, {"against": white(1)[:50_000]})
        ]
        fitted, judged = mcengine.fit(x, **words, model="white"), mcengine.requirement(x, **words, model=limit)
        return found, [each.p_value for each in verdicts], fitted.estimates["ir"]["level"].value, judged

    whole = results()
    in_octaves()
    streamed = results()
    assert streamed[0].notes == whole[0].notes
    np.testing.assert_allclose(streamed[0].psd, whole[0].psd, rtol=1e-3)  # a few starts are rounded otherwise
    assert streamed[1] == pytest.approx(whole[1], abs=0.02)
    assert streamed[2] == pytest.approx(whole[2], rel=1e-4)
    assert streamed[3].notes == whole[3].notes
    assert numbers(streamed[3].to_dict()) == pytest.approx(numbers(whole[3].to_dict()), rel=0.02)


@pytest.mark.slow
def test_a_record_past_the_limit_of_those_that_are_held_is_never_held():
    block, samples = np.random.default_rng(0).standard_normal(3_000_017), 7 * 10**7
    series = Series(1.0, "long", samples, lambda start, stop: block.take(np.arange(start, stop), mode="wrap"))
    tracemalloc.start()
    found = mcengine.spectrum(series, log=True, points=40, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6  # the samples are 560 MB
    assert found.psd[-10:].mean() == pytest.approx(2 * block.var(), rel=1e-2)
