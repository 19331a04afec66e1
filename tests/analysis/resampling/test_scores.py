"""Resampled scores, against SciPy's permutation test and Student's t."""

import numpy as np
import pytest
from scipy import stats

from mcengine.analysis.resampling.intervals import bound_of
from mcengine.analysis.resampling.scores import LINEAR, BlockFeatures, resampled_extremes
from mcengine.engine.options import Run

ALL = np.ones((1, 1), bool)
NO_FLOOR = np.full(1, 1e-16)


def test_permuted_scores_are_those_of_welchs_t():
    values = np.random.default_rng(0).exponential(size=13)
    exact = stats.permutation_test(
        (values[:5], values[5:]), lambda a, b, axis: stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic
    ).null_distribution
    features = BlockFeatures(1 + LINEAR * values[:, None], NO_FLOOR, 5, 5 / 13)
    ((high, low),) = resampled_extremes(features, ALL, Run(realizations=20_000, workers=1), 0.05)
    assert np.array_equal(high, -low)
    assert stats.ks_2samp(high, exact).statistic < 0.015


def test_the_bootstrap_of_few_blocks_is_studentised():
    """Percentiles of the plain mean would reach 1.83 standard errors."""
    values = stats.norm.ppf((np.arange(8) + 0.5) / 8)
    features = BlockFeatures(1 + LINEAR * values[:, None], NO_FLOOR)
    extremes = resampled_extremes(features, ALL, Run(realizations=20_000, workers=1), 0.05)
    assert bound_of(extremes[0].max(axis=0), 0.05) == pytest.approx(stats.t.ppf(0.975, 7), rel=0.05)


def test_a_resample_depends_on_the_seed_and_its_number_alone():
    features = BlockFeatures(np.random.default_rng(1).gamma(9, size=(12, 300)), np.full(300, 0.01))
    few, many, other = (
        resampled_extremes(features, np.ones((1, 300), bool), Run(**run), 0.05)
        for run in ({"realizations": 200, "workers": 1}, {"realizations": 9000, "workers": 2}, {"seed": 1})
    )
    assert np.array_equal(few, many[..., :200])
    assert not np.array_equal(few, other[..., :200])
