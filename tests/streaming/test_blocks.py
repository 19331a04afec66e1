"""The power in blocks of time, of a series that is held and of one that is read in pieces."""

import numpy as np
import pytest

import mcengine
from mcengine.engine.options import Run
from mcengine.estimation.registry import make_setup
from mcengine.streaming.blocks import block_edges, block_sums
from mcengine.streaming.record import Record


@pytest.mark.parametrize("words", [{"segment": 256}, {"segment": 256, "window": "dpss:2"}, {"log": True, "points": 20}])
def test_they_are_the_sums_over_the_segments_whose_middles_they_hold(monkeypatch, words):
    monkeypatch.setattr("mcengine.streaming.pieces._WINDOWED", 4096)
    monkeypatch.setattr("mcengine.spectra.log_setup.LONGEST_HELD", 0)
    monkeypatch.setattr("mcengine.streaming.octaves._PIECE", 4096)
    x = np.random.default_rng(0).standard_normal(40_000)
    x[:300] = x[5000:12_000] = x[30_000] = np.nan
    setup, first, *_ = make_setup({"samples": x.size, **words}).without_gaps(np.flatnonzero(np.isnan(x)))
    edges, held = block_edges(setup, 5), x[first:]
    expected = np.zeros((2, 5, 0))
    for group, transforms in zip(setup.segment_groups(), setup.transforms(held), strict=True):
        within = np.digitize(group.starts + group.length / 2, edges) == np.arange(5)[:, None]
        expected = np.dstack([expected, [within @ np.ones(transforms.shape), within @ np.abs(transforms) ** 2]])
    assert np.ptp(expected[0, :, -1]) <= 3  # one segment's tapers
    for samples in (held, Record(mcengine.read_series(x, fs=1), setup.samples, Run(workers=2), first)):
        np.testing.assert_allclose(block_sums(samples, setup, edges), expected, rtol=1e-5)
