import numpy as np
import pytest
from scipy import stats

import mcengine
import naive
from mcengine.analysis.sensitivity.detection import Detector
from mcengine.analysis.sensitivity.ranges import gamma_distance, textbook_ranges
from mcengine.analysis.sensitivity.sensitivity import changed_model
from mcengine.engine.options import Run
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from rates import Rate

INDEPENDENT = {"bins": 40, "averages": 4, "window": "boxcar", "overlap": 0}


@pytest.mark.parametrize("fraction", [1, 0.3])
def test_ranges_are_where_the_expected_statistic_meets_its_threshold(fraction):
    ranges, x = textbook_ranges(341, 4, fraction, 0.05), np.linspace(0, 8, 20_001)
    for factor, bound in zip(ranges["ir"], stats.gamma.interval(0.95, 4 * 341, scale=1 / 4), strict=True):
        assert 341 * (1 - fraction + fraction * factor) == pytest.approx(bound)
    for factor in ranges["ks"]:
        distance = np.abs(stats.gamma.cdf(x / factor, 4, scale=1 / 4) - stats.gamma.cdf(x, 4, scale=1 / 4)).max()
        assert gamma_distance(4, factor) == pytest.approx(distance, rel=1e-6)
        assert fraction * distance == pytest.approx(stats.kstwo.isf(0.05, 341), rel=1e-4)
    assert textbook_ranges(341, 4, 0.07, 0.05)["ks"] == (0, np.inf)


def test_power_and_duration_of_ir_on_independent_bins():
    def power(factor, averages):
        law = stats.gamma(40 * averages, scale=1 / averages)
        return law.cdf(law.ppf(0.025) / factor) + law.sf(law.isf(0.025) / factor)

    result = mcengine.sensitivity(excess=1.15, test="ir", realizations=20_000, **INDEPENDENT)
    slack = 4 * np.hypot(
        0.019 * 0.4, 0.0035
    )  # the threshold's error in sigmas times the normal density, and the count's
    assert result.detection["ir"].value == pytest.approx(power(1.15, 4), abs=slack)
    assert power(result.detectable["ir"], 4) == pytest.approx(0.9, abs=slack / 2)
    assert power(1.15, result.duration.averages) == pytest.approx(0.9, abs=slack)
    assert result.detectable["ir"] < result.detectable["ks"] < result.detectable["ks_two_sample"]


@pytest.mark.filterwarnings("ignore:the noise.s level")
@pytest.mark.filterwarnings("ignore:the noise is not Gaussian")  # which chance brings once in some hundred series
@pytest.mark.slow
def test_a_band_limited_excess_is_seen_by_test_as_often_as_predicted():
    words = {"fs": 1, "segment": 256, "band": (0.1, 0.4), "model": "white", "realizations": 3000}
    predicted = mcengine.sensitivity(samples=640, excess=2, excess_band=(0.2, 0.25), power=0.6, **words)
    assert predicted.non_detection["ks"].calibrated == (0, np.inf)

    def truth(f):
        return 1.0 + ((f > 51.5 / 256) & (f < 64.5 / 256))

    rng = np.random.default_rng(0)
    seen = Rate(predicted.detection["verdict"].value, 3000)
    seen.check(mcengine.test(naive.noise(rng, truth, 640), **words).reject for _ in range(max(400, seen.trials)))


def test_the_ratio_test_has_nearly_the_raw_tests_power():
    detector = Detector(BoundModel(make_setup({}), mcengine.make_model("lpf")), 0.05, Run(realizations=20_000))
    found = detector.probabilities(mcengine.make_model("lpf:0.14"), 1.0)
    assert found["ks_two_sample_raw"].value - 0.06 < found["ks_ratio"].value < found["ks"].value < found["ir"].value


def test_the_excess_may_be_a_table_beside_a_built_in_model():
    words = {"realizations": 1000, **INDEPENDENT}
    table = mcengine.sensitivity(excess_model=([1e-3, 0.5], [1.2, 1.2]), model_kind="asd", **words)
    assert table.detection == mcengine.sensitivity(excess=1.44, **words).detection


def test_an_excess_in_a_band_leaves_a_narrow_line_elsewhere_as_it_is():
    model = mcengine.make_model(([1e-4, 0.1, 0.100001, 0.100002, 0.5], [2, 2, 2e6, 2, 2]))
    setup = make_setup({"segment": 256, "averages": 4})
    bounds = (
        BoundModel(setup, each) for each in (model, changed_model(model, setup.with_bins(np.arange(60, 71)), 3)[0])
    )
    plain, raised = (Noise(bound).mean * bound.psd for bound in bounds)
    assert plain[setup.bins == 26] > 10
    assert raised[setup.bins < 50] == pytest.approx(plain[setup.bins < 50])
    assert raised[setup.bins == 65] == pytest.approx(6)
