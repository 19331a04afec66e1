"""What a test asks of the data, and how its statistics become a verdict."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.locating.contrast import Contrast
from mcengine.analysis.locating.verdict import Locator, edge_bands
from mcengine.analysis.measurement.converting import shown
from mcengine.analysis.testing.results import Spectra, Verdict
from mcengine.analysis.testing.rules import AnyBasis, MonteCarlo, Resampled
from mcengine.calibration.search import Search, check_searchable
from mcengine.calibration.tolerance import Tolerance
from mcengine.calibration.verdicts import IrResult, KsResult, Rule, Rules, direction, ir_results, ks_results
from mcengine.common.checks import sigma_of
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.spelling import option
from mcengine.diagnostics.diagnose import Diagnosis, diagnose
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.diagnostics.tail_policy import doubt_rejection
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.observed import Sides

_LARGEST_DISTANCE = 1 - 1e-6  # KS cannot exceed 1, which single precision rounds


@dataclass(frozen=True)
class Question:
    """What is asked of the data, and what may be done to them."""

    basis: AnyBasis
    preprocessing: Preprocessing
    tolerance: Tolerance
    locate: bool
    statistic: Any = None

    def examine(self, measurements: Sequence[Measurement], bound: BoundModel | None) -> Diagnosis:
        setup = measurements[0].setup
        if not setup.uniform and not isinstance(self.basis, MonteCarlo | Resampled):
            raise InputError(
                f"a log spectrum takes Monte Carlo or resampled thresholds; leave out {option('thresholds')} and "
                f"{option('beta')}"
            )
        bands = edge_bands(setup) if self.locate else ()
        diagnosis = diagnose(measurements, bound, self.preprocessing, self.basis.notes, bands)
        if self.locate:
            check_searchable(diagnosis.setup)
        return diagnosis

    def locator(
        self, search: Search, data: Measurement, expected: np.ndarray, rules: Rules, ks_of: Callable[..., Sides]
    ) -> Locator:
        """`ks_of(factor, points)` gives the distances of some points from the reference times a factor."""
        contrast = Contrast(search, data.setup.bins, data.psd, expected, self.basis.alternative, self.tolerance)
        return Locator(contrast, data.setup, rules, self.basis.alpha, ks_of)


def ks_result(basis: AnyBasis, rules: Rules, sides: Sides, size: np.ndarray) -> KsResult:
    # With the median, say, one side is the larger even in true noise: each counts from its own middle.
    ensemble = rules.ensemble
    assert rules.ks is not None
    middles = [ensemble.distribution(f"ks_{side}").edge(0.5, upper=True) if ensemble else 0 for side in sides._fields]
    excess = np.array([sides.excess - middles[0] > sides.deficit - middles[1]])
    distance = np.array([sides.of(basis.alternative)])
    beyond = distance > rules.ks.null.bound(basis.alpha, upper=True)  # within the threshold, the sides are chance
    return ks_results(rules.ks, basis.alpha, distance, size, np.where(beyond, excess, size > 1))[0]


def ir_result(question: Question, rule: Rule, ir_against: Callable[[float], float], size: float) -> IrResult:
    basis, middle = question.basis, rule.null.bound(0.5, upper=True)
    ir = question.tolerance.nearest(ir_against, middle, basis.alternative)
    result = ir_results(rule, basis.alpha, np.array([ir]), np.array([size]))[0]
    return dataclasses.replace(result, direction=direction(ir_against(1.0) > middle))


def _direction(tests: dict[str, Any]) -> str:
    """The direction of the strongest test. One that sees no excess or deficit counts only if none of those rejects."""
    levels = [result for result in tests.values() if result.direction in ("excess", "deficit")]
    rejecting = [result for result in levels if result.reject] or [result for result in tests.values() if result.reject]
    others = [result for result in rejecting if result not in levels]
    return min(reversed(others or levels), key=lambda result: result.p_value).direction


def verdict_of(
    question: Question,
    diagnosis: Diagnosis,
    comparison: str,
    spectra: Spectra,
    tests: dict[str, Any],
    rules: Rules,
    locator: Locator | None,
) -> Verdict:
    basis, data = question.basis, diagnosis.measurements[0]
    p_value = float(rules.joint([result.p_value for name, result in tests.items() if name != "line"]))
    p_value = min(p_value, tests["line"].p_value) if "line" in tests else p_value
    if p_value <= basis.alpha and "ks" in tests:
        excess = max(x.statistic / x.critical_value for x in tests.values() if isinstance(x, KsResult))
        doubt_rejection(diagnosis.tails, excess, basis.alpha, question.preprocessing, basis.notes)
    if "ks" in tests and tests["ks"].critical_value > _LARGEST_DISTANCE:
        basis.notes.doubt(
            "few-bins",
            f"with {counted(data.setup.n_bins, 'bin')}, KS cannot reject at alpha = {basis.alpha:g} whatever the "
            f"data; widen {option('band')}, lengthen {option('segment')}, or use {option('comparison', 'ratio')}",
        )
    regions, rest = locator.regions(tests, p_value) if locator else (None, None)
    return Verdict(
        n_bins=data.setup.n_bins,
        averages=data.setup.averages,
        fs=data.setup.fs,
        alpha=basis.alpha,
        p_value=p_value,
        sigma=sigma_of(p_value),
        reject=p_value <= basis.alpha,
        tests=tests,
        regions=regions,
        rest=rest,
        direction=_direction(tests),
        alternative=basis.alternative,
        tolerance=question.tolerance.share,
        tolerated=question.tolerance.factors,
        comparison=comparison,
        thresholds=basis.name,
        segment=data.setup.segment,
        log=not data.setup.uniform,
        band=data.setup.band,
        dropped_segments=data.dropped,
        realizations=rules.ensemble.realizations if rules.ensemble else rules.resamples,
        notes=tuple(basis.notes),
        data=data.provenance,
        doubts=tuple(basis.notes.doubts),
        spectra=shown(spectra, spectra.frequencies, data.provenance, "psd", "reference", "expected"),
    )
