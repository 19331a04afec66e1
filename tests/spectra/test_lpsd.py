"""The plan, the estimate and the covariance of a log spectrum."""

import dataclasses
import json
import tracemalloc

import numpy as np
import pytest
from scipy import linalg

import naive
from mcengine import InputError, make_model
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_covariance import LogNoise
from mcengine.spectra.lpsd import lpsd
from mcengine.spectra.prefilter import Prefilter

REFERENCE = {"log": True, "samples": 4096, "points": 40, "min_averages": 20, "min_bin": 1}
# Of speckit 1.0.3: the point, its frequency, segment, averages and PSD.
SPECKIT = [
    (0, 0.000244140625, 4096, 1, 0.3440057740067998),
    (2, 0.0008575574686115214, 2043, 5, 1.8918089396287112),
    (7, 0.004568533841235222, 885, 16, 3.1642357213406234),
    (24, 0.12185218213090278, 39, 445, 2.14539675684891),
    (31, 0.4667903458190665, 10, 1746, 1.9037330272161792),
]


def reference_table():
    setup = make_setup(REFERENCE)
    psd = lpsd(np.random.default_rng(2011).standard_normal((1, 4096)), setup)[0]
    return np.column_stack([setup.bins, setup.frequencies, setup.lengths, setup.counts, psd])


def test_plan_and_estimate_are_speckits():
    assert reference_table()[[row[0] for row in SPECKIT]] == pytest.approx(np.array(SPECKIT), rel=1e-9)


def test_every_point_of_the_reference(shared):
    case = json.loads((shared / "reference" / "lpsd.json").read_text())["cases"][0]
    expected = np.column_stack([case[key] for key in ("f", "L", "K", "psd")])
    assert reference_table()[:, 1:] == pytest.approx(expected, rel=1e-9)


def with_gaps(setup, gaps):
    setup = dataclasses.replace(setup, gaps=gaps)
    return setup.with_bins(setup.bins[setup.counts > 0])


@pytest.mark.parametrize("seed", range(6))
def test_any_set_up_is_its_plain_twin_whatever_the_offset(seed):
    rng = np.random.default_rng(seed)
    words = {
        "window": ("hann", "kaiser:9", "tukey:0.3")[seed // 2],
        "detrend": ("none", "constant", "linear")[seed % 3],
    }
    words |= {"samples": int(rng.integers(200, 1300)), "overlap": rng.uniform(0, 0.8), "fs": 7, "min_segment": 20}
    setup = with_gaps(
        make_setup({"log": True, "points": 15, "min_averages": 4, **words}), ((50, 53), (90, 91))[: seed % 3]
    )
    series = np.round(rng.standard_normal(setup.samples) * 2**20) / 2**20
    plain = [np.sum(np.abs(matrix @ series) ** 2) for matrix in naive.log_tapers(setup)]
    for start, stop in setup.gaps:
        series[start:stop] = np.nan
    offset = 0 if setup.detrend == "none" else 2.0**30
    assert lpsd(series[None] + offset, setup, threads=1 + seed % 2)[0] == pytest.approx(plain, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "words", "gaps"),
    [
        ("white", {"min_bin": 1}, ()),
        ("white", {"window": "hann", "overlap": 0.5}, ((300, 320),)),
        ("white:1 + line:0.2,0.002,3000", {}, ()),
        ("powerlaw:-3", {"detrend": "linear"}, ()),
    ],
)
def test_moments_are_those_of_dense_matrices(model, words, gaps):
    setup = with_gaps(make_setup({"log": True, "samples": 600, "points": 30, "min_averages": 8, **words}), gaps)
    bound = BoundModel(setup, make_model(model))
    noise, matrices = LogNoise(bound), list(naive.log_tapers(setup))
    root = linalg.cholesky(linalg.toeplitz(np.fft.irfft(bound.grid(noise.period))[:600] / 2), lower=True)
    rows = [np.vstack([m.real, m.imag]) @ root / np.sqrt(level) for m, level in zip(matrices, bound.psd, strict=True)]
    covariance = np.array([[2 * np.sum((a @ b.T) ** 2) for a in rows] for b in rows])
    spread = np.sqrt(np.diag(covariance))
    assert noise.mean == pytest.approx([np.sum(a**2) for a in rows], rel=2e-3)
    assert np.sqrt(noise.variance) == pytest.approx(spread, rel=0.01)
    assert noise.correlation == pytest.approx(covariance / np.outer(spread, spread), abs=0.015)


def test_a_band_and_an_exclusion_choose_among_the_same_points():
    whole = make_setup({"log": True})
    part = make_setup({"log": True, "band": ("1mHz", 0.1), "exclude": [(0.01, 0.01)]})
    assert set(part.frequencies) < set(whole.frequencies)
    assert 1e-3 <= part.band[0] < 1.1e-3
    assert 0.097 < part.band[1] <= 0.1
    assert np.min(np.abs(part.frequencies - 0.01) * part.lengths) > 3.5  # bins, at which the line is 20 dB down


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"segment": 100}, "segment= does not apply"),
        ({"average": "median"}, "by the mean"),
        ({"window": "gaussian:50"}, "one shape at any length"),
        ({"min_bin": 0.5}, "min_bin must be from 1"),
        ({"min_segment": 80_000}, "over 4,096 points"),
        ({"band": (1e-7, 2e-7)}, "holds no point"),
        ({"log": None, "points": 50}, "points= goes with log=True"),
    ],
)
def test_words_that_make_no_plan_are_refused(words, message):
    with pytest.raises(InputError, match=message):
        make_setup({"log": True, **words})


@pytest.mark.parametrize("seed", range(4))
def test_the_lazy_starts_of_a_long_record_are_its_starts(seed):
    rng = np.random.default_rng(seed)
    words = {"log": True, "samples": 2**22 + int(rng.integers(1, 10**6)), "overlap": rng.choice([0, 0.5, 0.9])}
    edges = np.sort(rng.choice(words["samples"], 2 * 10**seed, replace=False)).reshape(-1, 2)
    setup = make_setup(words).replace(gaps=tuple(map(tuple, edges.tolist())), lost_segments=seed)
    for length in (100, 257, 5000):
        starts, lazy = setup.starts(length) + 0.5, setup.segments(length) + 0.5
        np.testing.assert_array_equal(lazy.take(np.arange(lazy.size)), starts)
        times = np.concatenate([starts[::50], rng.uniform(-500, setup.samples + 500, 500)])
        for side in ("left", "right"):
            np.testing.assert_array_equal(lazy.searchsorted(times, side), starts.searchsorted(times, side))


@pytest.mark.parametrize(
    ("model", "prefilter"),
    [("powerlaw:-2", Prefilter(1, np.array([1, -0.9]))), ("white:1 + line:0.001,3e-6,3000 + line:0.2,1e-4,100", None)],
)
def test_a_long_record_has_the_moments_of_its_own_fine_grid(monkeypatch, model, prefilter):
    words = {"log": True, "samples": 300_000, "points": 25, "gap": [(70_000, 90_000)]}

    def noise():
        return LogNoise(BoundModel(make_setup(words), make_model(model), prefilter=prefilter or Prefilter()))

    whole = noise()
    expected = whole.mean, whole.variance, whole.correlation
    for module in ("log_setup", "sampling"):
        monkeypatch.setattr(f"mcengine.spectra.{module}.LONGEST_HELD", 2**15)
    monkeypatch.setattr("mcengine.spectra.sampling._FINER_CELLS", 2**11)
    long = noise()
    assert long.mean == pytest.approx(expected[0], rel=1e-4)
    assert long.variance == pytest.approx(expected[1], rel=2e-3)
    assert long.correlation == pytest.approx(expected[2], abs=2e-3)


@pytest.mark.slow
def test_the_longest_record_is_planned_in_little_memory_with_means_as_fine_as_its_scatter():
    setup = make_setup({"log": True, "samples": 10**11, "points": 100, "gap": [(10**9, 3 * 10**10)]})
    model = make_model("powerlaw:-1 + line:0.1,2e-4,100")
    tracemalloc.start()
    moments = (bound := BoundModel(setup, model)).moments
    ratio = moments.plan("auto").source.spectra(1, 0, 0, 200).swapaxes(1, 2).reshape(-1, setup.n_bins).astype(float)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    spread = 1 / np.sqrt(moments.laws.shape)
    assert ratio.std(axis=0) / moments.mean == pytest.approx(spread, rel=0.15)
    for point in np.flatnonzero(setup.lengths < 300):  # by a plain sum over a fine grid
        length = int(setup.lengths[point])
        taper = np.kaiser(length + 1, 25.4025660237)[:-1] * np.exp(2j * np.pi * setup.cycles[point] * np.arange(length))
        gains, f = np.abs(np.fft.fft(taper, 2**17)[1:]) ** 2, np.abs(np.fft.fftfreq(2**17)[1:])
        exact = gains @ model(f) / gains.sum() / bound.psd[point]
        assert abs(moments.mean[point] / exact - 1) < 0.05 * spread[point]


def test_models_that_differ_only_at_a_long_records_lowest_points_have_their_own_tables():
    setup = make_setup({"log": True, "samples": 10**11, "points": 20})
    keys = {BoundModel(setup, make_model(f"powerlaw:-1 + line:1e-9,{width},1e9")).key for width in (1e-10, 2e-10)}
    assert len(keys) == 2


@pytest.mark.parametrize(
    ("words", "model", "route", "message"),
    [
        ({"window": "boxcar", "points": 500}, "powerlaw:-2", "auto", "too much power from afar"),
        ({}, "white", "time", "67,108,864 samples at most"),
        ({}, "white + line:0.2,1e-9,1e12", "auto", r"at 0\.\d+ Hz the model has a line"),
    ],
)
def test_what_would_take_a_long_series_is_refused(words, model, route, message):
    setup = make_setup({"log": True, "samples": 10**9, "points": 100, "band": (0.1, 0.4), **words})
    with pytest.raises(InputError, match=message):
        BoundModel(setup, make_model(model)).moments.plan(route)
