"""At which frequencies the changes of a scan lie."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mcengine.analysis.locating.contrast import Contrast
from mcengine.analysis.locating.regions import Standard, find_regions
from mcengine.analysis.scanning.features import Bins
from mcengine.analysis.scanning.results import Change, Stretch
from mcengine.analysis.scanning.survey import ScanSurvey
from mcengine.calibration.multiplicity import bonferroni
from mcengine.calibration.nulls import NullSimulation
from mcengine.calibration.pairs import Pair
from mcengine.calibration.search import Search
from mcengine.calibration.statistics import SUB_BANDS
from mcengine.calibration.thresholds import Thresholds
from mcengine.calibration.verdicts import extended
from mcengine.engine.options import Run
from mcengine.spectra.bound import BoundModel


def _apart(rows: np.ndarray, survey: ScanSurvey) -> list[int]:
    """As many of these stretches as share no samples."""
    starts, kept = survey.cut.starts, list[int]()
    for row in rows.tolist():
        if not kept or starts[row] - starts[kept[-1]] >= survey.design.length:
            kept.append(row)
    return kept


def _mean(rows: list[int], survey: ScanSurvey) -> np.ndarray:
    chosen = np.zeros((len(survey.cut.values), 1), bool)
    chosen[rows] = True
    return survey.cut.values.sum(axis=0, dtype=float, where=chosen) * (survey.cut.level / len(rows))


def _reference(change: np.ndarray, flagged: np.ndarray, survey: ScanSurvey) -> tuple[np.ndarray, int] | None:
    """The mean of the stretches that a change is compared with, and their number; None for a model."""
    if survey.total is None:
        return None
    if survey.members is None:
        return survey.total / survey.design.pooled, survey.design.pooled
    starts, length = survey.cut.starts, survey.design.length
    outside = (starts <= starts[change[0]] - length) | (starts >= starts[change[-1]] + length)
    choices = outside & survey.members & ~flagged, outside, ~np.isin(np.arange(starts.size), change), survey.members
    rows = _apart(np.flatnonzero(next(choice for choice in choices if choice.any())), survey)
    return _mean(rows, survey), len(rows)


def located(
    changes: Sequence[Change],
    stretches: Sequence[Stretch],
    survey: ScanSurvey,
    bound: BoundModel,
    alpha: float,
    run: Run,
) -> tuple[Change, ...]:
    """The changes with the regions of their mean spectra. `bound` is the noise of one stretch, to calibrate on.

    Scores are on one scale for any number of stretches, so the table of one stretch serves changes of every length.
    """
    features, alternative = survey.features, survey.design.alternative
    assert isinstance(features, Bins)
    table = Thresholds(bound, locate=True) if survey.total is None else Pair(bound, bound, "ratio", locate=True)
    rule = extended(NullSimulation.at(table, run, alpha), SUB_BANDS.of(alternative).name, "excess", alpha)
    standard, one = Standard(rule, bonferroni, alpha), bound.moments.covariance
    starts, ends = np.array([(stretch.start, stretch.end) for stretch in stretches]).T
    flagged = np.array([stretch.flagged for stretch in stretches])

    def with_regions(change: Change) -> Change:
        rows = np.flatnonzero((starts >= change.start) & (ends <= change.end))
        own, reference = _apart(rows, survey), _reference(rows, flagged, survey)
        bin_covariance = one.pooled(len(own))
        bin_covariance = bin_covariance if reference is None else bin_covariance.against(one.pooled(reference[1]))
        expected = bin_covariance.mean * (1 if reference is None else reference[0])
        search = Search.over(bin_covariance, bound.setup.positions)
        psd, expected = _mean(own, survey) * features.expected, expected * features.expected
        contrast = Contrast(search, features.setup.bins, psd, expected, alternative, survey.tolerance)
        return dataclasses.replace(
            change, regions=find_regions(contrast, features.setup, standard, at_least_one=True)[0]
        )

    return tuple(map(with_regions, changes))
