"""The test of one spectrum against another."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mcengine.analysis.measurement.series import smoothed_model
from mcengine.analysis.testing.added import added_for_pair, added_results
from mcengine.analysis.testing.question import Question, ir_result, ks_result, verdict_of
from mcengine.analysis.testing.resampled import resampled_tests
from mcengine.analysis.testing.results import Spectra, Verdict
from mcengine.analysis.testing.rules import Resampled
from mcengine.calibration.batch import share, share_scale
from mcengine.calibration.pairs import Pair, share_bin_weights, share_factor
from mcengine.calibration.search import search_of
from mcengine.calibration.tolerance import Tolerance
from mcengine.calibration.verdicts import IrResult, direction
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.diagnostics import suspicions
from mcengine.diagnostics.diagnose import Diagnosis
from mcengine.diagnostics.line_changes import ChangedLine
from mcengine.diagnostics.lines import Line, under_lines
from mcengine.diagnostics.measurement import Measurement
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model, make_model
from mcengine.spectra.observed import Sides, ks_against, ks_between
from mcengine.spectra.shaped import WithinBand


def _pooled_shape(one: Measurement, two: Measurement, lines: Sequence[Line]) -> Model:
    """The smoothed spectrum of both series, over all their bins but those of the `lines`."""
    setup = one.setup
    first = min(setup.runs[0][0], int(setup.lobe))
    whole = setup.as_welch().replace(runs=((max(1, first), (setup.segment - 1) // 2),))
    if not (under := under_lines(lines, whole, whole.effective_averages, whole)).all():
        whole = whole.with_bins(whole.bins[~under])
    psd = sum(m.psd_by(m.setup.replace(runs=whole.runs)) * m.setup.averages for m in (one, two))
    return smoothed_model(whole.bins, np.asarray(psd), setup.fs / setup.segment, np.clip(whole.bins // 2, 4, 64))


def _line_result(changed: Sequence[ChangedLine], alpha: float, alternative: str, tolerance: Tolerance) -> IrResult:
    """The line that differs most between two series, which KS and IR hardly see.

    The ratio of its powers is judged as that of the narrowest resonance, F(2, 2), which scatters more than any other.
    """
    ratios = [max(change.ratio, 1e-300) for change in changed]
    highest, lowest = max(ratios) / tolerance.factor(1), min(ratios) / tolerance.factor(-1)
    above, below = 1 / (1 + highest), lowest / (1 + lowest)
    excess = alternative == "excess" or (alternative == "two-sided" and above < below)
    tails = len(ratios) * (2 if alternative == "two-sided" else 1)
    ratio, size = (highest, max(ratios)) if excess else (lowest, min(ratios))
    p_value, limit = min(1.0, tails * (above if excess else below)), tails / alpha - 1
    lower, upper = None if alternative == "excess" else 1 / limit, None if alternative == "deficit" else limit
    return IrResult(ratio, lower, upper, p_value, p_value <= alpha, direction(size > 1), size, "bound")


def _raw_noise(bound: BoundModel | None, one: Measurement, two: Measurement, diagnosis: Diagnosis) -> BoundModel:
    """The noise whose raw spectra are compared: whitened, if the data were."""
    if bound is None:
        bound = BoundModel(one.setup, _pooled_shape(one, two, diagnosis.steady))
    else:
        bound = (
            WithinBand.of(bound, diagnosis.prefilter)
            if diagnosis.prefilter.order
            else diagnosis.whitening.shaping(bound)
        )
    return bound.with_kurtosis(diagnosis.kurtosis)


def against_series(
    question: Question, one: Measurement, two: Measurement, model: Model | None, comparison: str
) -> Verdict:
    basis, notes, averages = question.basis, question.basis.notes, (one.setup.averages, two.setup.averages)
    given = BoundModel(one.setup, model or make_model("white"))
    if comparison == "raw" and not (one.is_welch_series and two.is_welch_series):
        raise InputError(f"{option('comparison', 'raw')} takes two series, on linear frequency")
    diagnosis = question.examine([one, two], given if model else None)
    (one, two), setup = diagnosis.measurements, diagnosis.setup
    suspicions.doubt_dependence(one.psd, two.psd, averages, notes)
    if model is not None:
        suspicions.doubt_model(one.psd, given, notes)
    if not np.all(one.psd + two.psd):
        raise InputError("both spectra are exactly zero in some bins")
    bound = (
        _raw_noise(given if model else None, one, two, diagnosis)
        if comparison == "raw"
        else diagnosis.calibration(given)
    )
    pair = Pair(
        bound,
        bound.on(two.setup.replace(runs=bound.setup.runs)),
        comparison,
        locate=question.locate,
        added=added_for_pair(question.statistic, bound, basis.run),
    )
    bin_weights = share_bin_weights(pair.bound, pair.second)
    law = bin_weights.law
    scale = setup.gain(diagnosis.prefilter) if comparison == "raw" else 1 / given.on(setup).psd

    def samples(factor: float) -> tuple[np.ndarray, np.ndarray | None]:
        """What KS compares, with the second spectrum times a factor."""
        if comparison == "ratio":
            return bin_weights.values(share(one.psd, factor * two.psd, *averages)), None
        return one.psd * scale, factor * two.psd * scale

    def ks_of(factor: float, points: np.ndarray | slice = slice(None)) -> Sides:
        sample, other = samples(factor)
        return ks_against(sample[points], law.cdf) if other is None else ks_between(sample[points], other[points])

    def ir_against(factor: float) -> float:
        return float(bin_weights.total(share(one.psd, factor * two.psd, *averages))) * share_scale(*averages)

    middle, quotient = bin_weights.quantile(0.5), one.psd / np.maximum(two.psd, 1e-300)
    size = np.array([np.median(quotient * (1 - middle) / middle) * averages[0] / averages[1]])
    shown = one.name, two.name, setup.frequencies, one.psd, two.psd, *samples(1.0), law, averages[1] / averages[0]
    spectra, line = Spectra(*shown, expected=two.psd, laws=bin_weights.laws), {}
    if diagnosis.changed:
        line["line"] = _line_result(diagnosis.changed, basis.alpha, basis.alternative, question.tolerance)
    if isinstance(basis, Resampled):
        gaussian = search_of(pair.bound, pair.second)
        tests, rules, locator = resampled_tests(question, diagnosis, gaussian, two.psd * gaussian.bin_covariance.mean)
        tests |= line
    else:
        rules, search = basis.against_series(pair), search_of(pair.bound, pair.second) if question.locate else None
        locator = question.locator(search, one, two.psd * search.bin_covariance.mean, rules, ks_of) if search else None
        located = locator.tests() if locator else {}
        tests = {"ks": ks_result(basis, rules, question.tolerance.sides(ks_of), size)}
        if rules.ir is not None:
            level = share_factor(np.array(ir_against(1.0) / setup.n_bins), *averages)
            tests["ir"] = ir_result(question, rules.ir, ir_against, float(level))
        unit = one.psd + two.psd  # single precision must hold them in any unit
        tests |= (
            line
            | located
            | added_results(
                pair,
                rules,
                basis.alpha,
                basis.alternative,
                lambda: pair.batch(one.psd / unit, two.psd / unit),
                quotient,
            )
        )
    verdict = verdict_of(question, diagnosis, comparison, spectra, tests, rules, locator)
    return dataclasses.replace(verdict, against=two.provenance)
