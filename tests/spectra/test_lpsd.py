"""The plan, the estimate and the covariance of a log spectrum."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import linalg

import naive
from mcengine import InputError, make_model
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_covariance import LogNoise
from mcengine.spectra.lpsd import lpsd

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
