"""Log spectra from the covariance of their points, against those of plain time series."""

import numpy as np
import pytest
from scipy import stats

import noises
from mcengine import InputError, make_model
from mcengine.engine.experiment import by_realization
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.lpsd import lpsd
from mcengine.synthesis.log_route import log_points
from mcengine.synthesis.streams import drawn_normals

WORDS = {"log": True, "samples": 1024, "points": 40, "min_averages": 10}


@pytest.mark.parametrize(
    ("noise", "words", "route"),
    [
        (noises.white(), {"min_averages": 1, "min_bin": 1, "bins": 12}, "band"),
        (noises.resonance(width=2e-3, gain=0.5), {}, "band"),
        (noises.red(), {"window": "boxcar", "points": 120, "overlap": 0, "band": (0.3, 0.4)}, "time"),
    ],
)
def test_statistics_have_the_law_of_those_of_time_series(noise, words, route):
    bound, rng = BoundModel(make_setup(WORDS | words), make_model(noise.psd)), np.random.default_rng(3)
    source, laws = bound.moments.plan("auto").source, log_points(bound).laws
    ours = by_realization(source.spectra(1, 0, 0, 150 if route == "band" else 30))
    plain = (
        lpsd(np.array([noise.draw(rng, 1024) for _ in range(2000 if route == "band" else 480)]), bound.setup)
        / bound.psd
    )

    def statistics(ratio):
        scores = laws.score(ratio)
        return scores.max(axis=1), scores.min(axis=1), scores.std(axis=1), ratio @ laws.shape, ratio[:, 0], ratio[:, -1]

    assert source.route == route
    assert min(stats.ks_2samp(*pair).pvalue for pair in zip(statistics(ours), statistics(plain), strict=True)) > 1e-3


def test_a_realization_is_a_function_of_its_normals_and_its_number():
    source = BoundModel(make_setup(WORDS), make_model("white")).moments.plan("auto").source
    spectra = source.spectra(5, 1, 0, 3)
    assert np.array_equal(source.spectra(5, 1, 32, 1), spectra[2:])
    assert np.array_equal(source.from_normals(drawn_normals(source.dimension, None, 5, 1, 0, 3)), spectra)


def test_the_band_route_is_refused_where_its_bound_fails():
    with pytest.raises(InputError, match="cannot meet its error bound"):
        setup = make_setup(WORDS | {"window": "boxcar", "points": 120})
        BoundModel(setup, make_model("powerlaw:-2")).moments.plan("band")
