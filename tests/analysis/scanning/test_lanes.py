"""The features of stretches in lanes, against those of the same series row by row."""

import numpy as np
import pytest

import mcengine
from mcengine.analysis.scanning.features import Bins, Coefficients, Samples
from mcengine.analysis.scanning.lanes import in_lanes
from mcengine.engine.experiment import by_realization
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.synthesis.time_route import Synthesis

LENGTH, HOP, COUNT, PERIOD = 701, 233, 3, 1440
SAMPLES = LENGTH + (COUNT - 1) * HOP
RED = mcengine.make_model("powerlaw:-1")
PSD = RED(np.maximum(np.fft.rfftfreq(PERIOD), 1 / PERIOD))
FEATURES = {
    "bins": lambda: Bins.make(BoundModel(make_setup({"samples": LENGTH, "segment": 139, "fs": 3}), RED), []),
    "db4": lambda: Coefficients.make("db4", LENGTH, 1, (0, 0.5), RED, LENGTH),
    "coarse haar": lambda: Coefficients.make("haar", LENGTH, 1, (0, 0.1), RED, LENGTH),
    "bior": lambda: Coefficients.make("bior2.2", LENGTH, 1, (0.05, 0.5), RED, LENGTH),
    "samples": lambda: Samples(LENGTH, ()),
}


@pytest.mark.parametrize("white", [True, False])
@pytest.mark.parametrize("name", FEATURES)
def test_features_in_lanes_are_those_of_the_rows(name, white):
    synthesis = Synthesis(SAMPLES, SAMPLES, None) if white else Synthesis.of(PSD, PERIOD, SAMPLES, np.float32)
    features = FEATURES[name]()
    source = in_lanes(synthesis, features, COUNT, HOP)
    series = by_realization(np.concatenate([batch.series for batch in source.series.drawn(3, 1, 32, 5)]))
    for i, found in enumerate(source.spectra(3, 1, 32, 5)):
        expected = features.of(series[:, i * HOP :][:, :LENGTH])
        np.testing.assert_allclose(by_realization(found), expected, rtol=1e-3, atol=1e-4)


def test_series_in_lanes_have_the_covariance_of_the_rows():
    synthesis = Synthesis.of(PSD[::10], PERIOD // 10, 100, np.float32)
    lanes = synthesis.in_lanes()
    units = np.eye(160, synthesis.dimension, dtype=np.float32).reshape(10, 16, -1).swapaxes(1, 2)
    rows = synthesis.from_normals(units)[:, :100]
    ours = by_realization(np.concatenate([batch.series for batch in lanes.given(units)]))[:, :100]
    np.testing.assert_allclose(ours.T @ ours, rows.T @ rows, atol=1e-5)


def test_what_the_kernels_do_not_take_is_left_to_the_rows():
    assert in_lanes(Synthesis.of(PSD, PERIOD, SAMPLES), FEATURES["samples"](), 1, HOP) is None  # double precision
    assert in_lanes(Synthesis(2**22, 2**22, None), FEATURES["samples"](), 1, HOP) is None  # half a gigabyte in lanes
