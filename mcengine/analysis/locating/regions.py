"""The regions in which a spectrum differs from its reference: first its lines, then the bands among the other bins."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.analysis.locating.bands import find_bands
from mcengine.analysis.locating.contrast import Contrast
from mcengine.analysis.locating.lines import Lines, Peak
from mcengine.analysis.locating.results import Region
from mcengine.calibration.verdicts import Rule, direction
from mcengine.spectra.estimator import Estimator
from mcengine.store.distribution import Quantity

MOST_TESTS = 4  # of one verdict: KS, IR, the sub-bands and the tilt
_STEPS = 4096  # of the p-values among which the critical one is sought


@dataclass(frozen=True)
class Standard:
    """How a score is judged: by the `rule` of the search, whose p-value `joint` widens for the tests beside it."""

    rule: Rule
    joint: Callable[[Sequence[Any]], Any]
    alpha: float

    @functools.cached_property
    def critical(self) -> float:
        """The score beyond which a run alone would reject."""
        own = np.geomspace(self.alpha / MOST_TESTS, self.alpha, _STEPS)
        passed = max(1, int(np.count_nonzero(self.joint([own]) <= self.alpha)))
        return self.rule.null.edge(float(own[passed - 1]), upper=True)  # type: ignore[attr-defined]

    @property
    def plain(self) -> float:
        """The score at either end of an interval for bins that were not searched for."""
        return -float(special.ndtri(self.alpha / 2))


@dataclass(frozen=True, eq=False)
class _Finding:
    points: np.ndarray
    sign: int
    score: float
    peak: Peak | None = None


def _strongest(contrast: Contrast, findings: list[_Finding]) -> list[_Finding]:
    """Each with the score of the strongest run within it."""
    (strengths, signs), runs = contrast.strengths, contrast.search.runs
    rows = np.flatnonzero(strengths > min(finding.score for finding in findings))
    rows = rows[np.argsort(runs[rows, 0], kind="stable")]
    starts, scored = runs[rows, 0], []
    for finding in findings:
        first, last = finding.points[[0, -1]]
        own = rows[starts.searchsorted(first) : starts.searchsorted(last, side="right")]
        own = own[(runs[own, 1] <= last + 1) & (signs[own] == finding.sign)]
        whole = finding.peak is not None or finding.points.size == last + 1 - first  # a line's runs are not a band's
        scored.append(
            dataclasses.replace(finding, score=strengths[own].max(initial=finding.score)) if whole else finding
        )
    return scored


def _left(size: int, findings: Sequence[_Finding]) -> np.ndarray:
    left = np.ones(size, bool)
    for finding in findings:
        left[finding.points] = False
    return np.flatnonzero(left)


def _with_shoulder(lines: list[_Finding], band: _Finding) -> bool:
    """Add the band to a line that it touches and is no wider than, if there is one."""
    for i, line in enumerate(lines):
        touches = band.points[0] - 1 <= line.points[-1] and line.points[0] <= band.points[-1] + 1
        if touches and line.sign == band.sign and band.points.size <= line.points.size:
            lines[i] = dataclasses.replace(line, points=np.union1d(line.points, band.points))
            return True
    return False


def _findings(contrast: Contrast, setup: Estimator, critical: float) -> list[_Finding]:
    search = Lines(contrast, setup)
    lines = [
        _Finding(peak.points, sign, critical, peak)
        for sign in contrast.signs
        for peak in search.outstanding(sign, critical)
    ]
    others, left = [], _left(contrast.bins.size, lines)
    for band in find_bands(contrast.of(left), critical, search.lobe) if left.size else ():
        found = _Finding(left[band.start : band.stop], band.sign, band.score)
        if _with_shoulder(lines, found):
            continue
        if peak := search.within(found.points, band.sign):
            found = dataclasses.replace(found, points=np.union1d(found.points, peak.points), peak=peak)
        others.append(found)
    return _strongest(contrast, lines + others)


def edges(bins: np.ndarray, setup: Estimator) -> tuple[float, float]:
    """In Hz, halfway to the bins on either side."""
    return float(setup.hertz(bins[0] - 0.5)), float(setup.hertz(bins[-1] + 0.5))


def _region(contrast: Contrast, setup: Estimator, standard: Standard, finding: _Finding) -> Region:
    sign, peak, score = finding.sign, finding.peak, np.array(finding.score)
    # The search favours bins that chance has moved away from the reference, so the end towards it allows for that.
    near, far = sign * max(standard.critical, standard.plain), -sign * standard.plain
    size, *ends = contrast.sizes(finding.points if peak is None else np.array([peak.top]), near, far)
    return Region(
        *edges(contrast.bins[finding.points], setup),
        kind="band" if peak is None else "line",
        frequency=None if peak is None else float(setup.hertz(peak.centre)),
        direction=direction(sign > 0),
        size=Quantity(size, min(size, *ends), max(size, *ends)),
        score=float(score),
        p_value=float(standard.joint([standard.rule.p_value(score)])),
        p_is_bound=bool(standard.rule.is_bound(score)),
        n_bins=finding.points.size,
    )


def find_regions(
    contrast: Contrast, setup: Estimator, standard: Standard, *, at_least_one: bool = False
) -> tuple[tuple[Region, ...], np.ndarray]:
    """The regions, strongest first, and the points that are in none. `at_least_one` takes the best, however weak."""
    best = float(contrast.strengths[0].max())
    critical = min(standard.critical, best * (1 - 1e-9)) if at_least_one and best > 0 else standard.critical
    findings = _findings(contrast, setup, critical) if best > critical else []
    findings.sort(key=lambda finding: -finding.score)
    return tuple(_region(contrast, setup, standard, finding) for finding in findings), _left(setup.n_bins, findings)
