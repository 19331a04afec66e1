"""The tests of a verdict whose thresholds come from blocks of the data.

KS has no scatter between blocks to be studentised by. The shape is judged by the search over sub-bands instead: over
those of a quarter of the band or more, or with `locate` over all.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcengine.analysis.locating.contrast import Contrast
from mcengine.analysis.locating.verdict import Locator
from mcengine.analysis.resampling.blocks import cut_blocks
from mcengine.analysis.resampling.covariance import BlockCovariance, broad_runs, contrasts, run_means
from mcengine.analysis.resampling.scores import LINEAR, BlockFeatures, resampled_extremes
from mcengine.analysis.testing.question import Question
from mcengine.calibration.multiplicity import Joint
from mcengine.calibration.search import Search, every_width, parts_of, scores_of
from mcengine.calibration.verdicts import IrResult, Rule, Rules, direction, ir_results
from mcengine.diagnostics.diagnose import Diagnosis
from mcengine.distributions.roots import bisection
from mcengine.store.distribution import Distribution

_HALVINGS = 50
_SHAPE_SHARE = 0.1  # of alpha: as with KS and IR, the usual verdict is mostly on the level


def _features(gaussian: Search, blocks: list[np.ndarray], runs: np.ndarray) -> BlockFeatures:
    """The means of the runs, of which the last is the whole band; and then the tilt."""
    pooled, floors = np.vstack(blocks), gaussian.bin_covariance.variances(*runs.T)
    values = np.column_stack([run_means(pooled, gaussian.weights, runs), contrasts(pooled, gaussian.levers)])
    return BlockFeatures(values, np.append(floors, LINEAR**2), len(blocks[0]), gaussian.share)


def _level_first(p_values: Sequence[float]) -> float:
    """One p-value from those of IR and of the sub-bands, by Bonferroni's rule with unequal shares."""
    level, shape = p_values
    return min(1.0, level / (1 - _SHAPE_SHARE), shape / _SHAPE_SHARE)


def _rules(question: Question, features: BlockFeatures) -> Rules:
    basis, places = question.basis, np.arange(features.floors.size)[::-1]
    (level, _), (high, low), (tilt, _) = resampled_extremes(
        features, np.array([places == 1, places >= 1, places == 0]), basis.run, basis.alpha
    )
    searched = {"two-sided": np.maximum(high, low), "excess": high, "deficit": low}[basis.alternative]
    samples = {"ir": level, "sub_bands": searched}
    if question.locate and basis.alternative == "two-sided":
        samples["tilt"] = tilt
    rules = {
        name: Rule(Distribution(np.sort(values)), "excess" if name == "sub_bands" else basis.alternative, basis.name)
        for name, values in samples.items()
    }
    joint = Joint(samples, rules).p_value if question.locate else _level_first
    return Rules(None, rules["ir"], joint, None, rules["sub_bands"], rules.get("tilt"), resamples=level.size)


def _ir_result(contrast: Contrast, rule: Rule, alpha: float) -> IrResult:
    """The test of the whole band's score, told in the sums over the bins that have those scores."""
    points, share, variance = contrast.bins.size, contrast.search.share, contrast.search.variances[-1]

    def score(mean: float) -> float:
        return float(
            scores_of(np.array([mean, (1 - share * mean) / (1 - share)] if share else [mean]), variance, share)
        )

    def total(wanted: float) -> float:
        most = -np.log(share) if share else 300.0
        return points * float(np.exp(bisection(lambda x: score(np.exp(x)) < wanted, -300.0, most, _HALVINGS)[0]))

    size = contrast.sizes(np.arange(points))[0]
    (found,) = ir_results(rule, alpha, np.array([contrast.level()]), np.array([size]))
    lower, upper = (None if bound is None else total(bound) for bound in (found.lower, found.upper))
    return dataclasses.replace(
        found, statistic=total(found.statistic), lower=lower, upper=upper, direction=direction(size > 1)
    )


def resampled_tests(
    question: Question, diagnosis: Diagnosis, gaussian: Search, expected: np.ndarray
) -> tuple[dict[str, Any], Rules, Locator | None]:
    """The tests of the first measurement against its `expected` mean, where `gaussian` is the search for such noise."""
    basis, data = question.basis, diagnosis.measurements[0]
    contrast = Contrast(gaussian, data.setup.bins, data.psd, expected, basis.alternative, question.tolerance)
    parts = parts_of(contrast.ratio, gaussian.share)
    blocks = [
        each.powers * part for each, part in zip(cut_blocks(diagnosis, basis.alpha, basis.notes), parts, strict=True)
    ]
    runs = (every_width if question.locate else broad_runs)(data.setup.n_bins)
    rules = _rules(question, _features(gaussian, blocks, runs))
    search = Search.over(BlockCovariance.over(gaussian.bin_covariance, blocks), gaussian.frequencies, runs)
    locator = Locator(dataclasses.replace(contrast, search=search), data.setup, rules, basis.alpha, None)
    assert rules.ir is not None
    tests = {"ir": _ir_result(locator.contrast, rules.ir, basis.alpha), **locator.tests()}
    return tests, rules, locator if question.locate else None
