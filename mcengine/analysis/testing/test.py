"""`test`: does a series follow a model, or the noise of another series? (The paper's section II.)"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from mcengine.analysis.allowances import check_reference, examined, is_welch_series, reference_note
from mcengine.analysis.examination import suspicions
from mcengine.analysis.examination.examine import Allowance, Care
from mcengine.analysis.examination.leakage import expected_ratio
from mcengine.analysis.examination.lines import ChangedLine, Line, without
from mcengine.analysis.locating.contrast import Contrast
from mcengine.analysis.locating.verdict import Locator, edge_bands
from mcengine.analysis.measurement import (
    DataOptions,
    Measurement,
    other_reading,
    smoothed_model,
)
from mcengine.analysis.notes import Notes
from mcengine.analysis.opening import Request, SpectralOptions, measure_two, measure_with_model
from mcengine.analysis.saved import is_saved
from mcengine.analysis.testing.results import Spectra, Verdict
from mcengine.analysis.testing.rules import AnyBasis, MonteCarlo, Rules, choose_basis
from mcengine.analysis.tolerance import Tolerance
from mcengine.analysis.verdicts import (
    ALTERNATIVES,
    IrResult,
    KsResult,
    Rule,
    direction,
    ir_results,
    ks_results,
)
from mcengine.calibration.pairs import COMPARISONS, Pair, share, share_factor, share_scale
from mcengine.calibration.search import Search, check_searchable, search_of
from mcengine.calibration.thresholds import LAWS, Thresholds, law_for, stored_law
from mcengine.calibration.weighing import Weighing, own_weighing, share_weighing
from mcengine.checks import one_of, sigma_of, significance_level
from mcengine.errors import InputError
from mcengine.laws.chebyshev import gamma_law
from mcengine.layout import counted
from mcengine.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_bound import bind
from mcengine.spectra.log_setup import LogSetup
from mcengine.spectra.models import Model, ModelLike, make_model
from mcengine.spectra.observed import Sides, ks_against, ks_between
from mcengine.spectra.shaped import WithinBand
from mcengine.spectra.welch import wosa
from mcengine.spectra.windows import main_lobe
from mcengine.units import Amount

_LARGEST_DISTANCE = 1 - 1e-6  # KS cannot exceed 1, which single precision rounds


@dataclass(frozen=True)
class _Question:
    """What is asked of the data, and what may be done to them."""

    basis: AnyBasis
    care: Care
    tolerance: Tolerance
    locate: bool

    def examine(
        self, measurements: Sequence[Measurement], bound: BoundModel | None
    ) -> tuple[list[Measurement], Allowance]:
        setup = measurements[0].setup
        if isinstance(setup, LogSetup) and not isinstance(self.basis, MonteCarlo):
            raise InputError("a log spectrum takes Monte Carlo thresholds; leave out --thresholds and --beta")
        bands = edge_bands(setup) if self.locate else ()
        allowed, allowance = examined(measurements, bound, self.care, self.basis.notes, bands)
        if self.locate:
            check_searchable(allowance.setup)
        return allowed, allowance

    def locator(
        self, search: Search, data: Measurement, expected: np.ndarray, rules: Rules, ks_of: Callable[..., Sides]
    ) -> Locator:
        """`ks_of(factor, points)` gives the distances of some points from the reference times a factor."""
        contrast = Contrast(search, data.setup.bins, data.psd, expected, self.basis.alternative, self.tolerance)
        return Locator(contrast, data.setup, rules, self.basis.alpha, ks_of)


def _ks_result(basis: AnyBasis, rules: Rules, sides: Sides, size: np.ndarray) -> KsResult:
    # With the median, say, one side is the larger even in true noise: each counts from its own middle.
    ensemble = rules.ensemble
    middles = [ensemble.distribution(f"ks_{side}").edge(0.5, upper=True) if ensemble else 0 for side in sides._fields]
    excess = np.array([sides.excess - middles[0] > sides.deficit - middles[1]])
    distance = np.array([sides.of(basis.alternative)])
    beyond = distance > rules.ks.null.bound(basis.alpha, upper=True)  # within the threshold, the sides are chance
    return ks_results(rules.ks, basis.alpha, distance, size, np.where(beyond, excess, size > 1))[0]


def _ir_result(question: _Question, rule: Rule, ir_against: Callable[[float], float], size: float) -> IrResult:
    basis, middle = question.basis, rule.null.bound(0.5, upper=True)
    ir = question.tolerance.nearest(ir_against, middle, basis.alternative)
    result = ir_results(rule, basis.alpha, np.array([ir]), np.array([size]))[0]
    return dataclasses.replace(result, direction=direction(ir_against(1.0) > middle))


def _direction(tests: dict[str, Any]) -> str:
    """That of the strongest test. A tilt is neither an excess nor a deficit, so it counts only if it rejects alone."""
    levels = [result for name, result in tests.items() if name != "tilt"]
    if "tilt" in tests and tests["tilt"].reject and not any(result.reject for result in levels):
        return tests["tilt"].direction
    return min(reversed(levels), key=lambda result: result.p_value).direction


def _verdict(
    question: _Question,
    data: Measurement,
    comparison: str,
    tests: dict[str, Any],
    rules: Rules,
    spectra: Spectra,
    locator: Locator | None,
) -> Verdict:
    basis = question.basis
    p_value = float(rules.joint([result.p_value for name, result in tests.items() if name != "line"]))
    p_value = min(p_value, tests["line"].p_value) if "line" in tests else p_value
    if tests["ks"].critical_value > _LARGEST_DISTANCE:
        basis.notes.doubt(
            "few-bins",
            f"with {counted(data.setup.n_bins, 'bin')}, KS cannot reject at alpha = {basis.alpha:g} whatever the data; "
            "widen --band, lengthen --segment, or use --comparison ratio",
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
        comparison=comparison,
        thresholds=basis.name,
        segment=data.setup.segment,
        log=isinstance(data.setup, LogSetup),
        band=data.setup.band,
        dropped_segments=data.dropped,
        realizations=rules.ensemble.realizations if rules.ensemble else 0,
        notes=tuple(basis.notes),
        data=data.provenance,
        doubts=tuple(basis.notes.doubts),
        spectra=spectra,
    )


def _against_model(question: _Question, data: Measurement, model: Model, law_name: str | None) -> Verdict:
    basis, tolerance, law_name = question.basis, question.tolerance, law_for(data.setup, law_name)
    setup, bound, notes = data.setup, bind(data.setup, model), basis.notes
    (data,), allowance = question.examine([data], bound)
    suspicions.doubt_model(data.psd, bound, notes)
    if law_name == "gamma" and setup.identity()["average"] == "median":
        notes.append(
            "a median does not follow the gamma law, so KS needs --law exact to see anything but a gross change"
        )
    ratio, calibrated = data.psd / bound.psd, allowance.calibration(bound)
    own = own_weighing(calibrated)
    ir = float(own.total(ratio) if own else ratio.sum())
    rules = basis.against_model(
        Thresholds.table(calibrated, law_name, locate=question.locate),
        np.array([tolerance.nearest(lambda factor: ir / factor, setup.n_bins, basis.alternative)]),
    )
    assert rules.ir is not None
    weighing = own or Weighing(stored_law(rules.ensemble) if rules.ensemble else gamma_law(setup.averages))
    law, size = weighing.law, np.array([np.median(ratio / weighing.quantile(0.5))])
    search = search_of(calibrated) if question.locate else None
    averages: np.ndarray | None
    if weighing.laws is not None:
        mean, averages = weighing.laws.mean, weighing.laws.shape
    else:
        mean = search.scatter.mean if search else expected_ratio(allowance.shaping(bound))
        averages = 1 / search.scatter.covariance[0] if search else None
    expected = bound.psd * mean
    spectra = Spectra(
        data.name,
        model.label,
        setup.frequencies,
        data.psd,
        bound.psd,
        weighing.values(ratio),
        None,
        law,
        None,
        expected=expected,
        averages=averages,
        laws=weighing.laws,
    )

    def ks_of(factor: float, points: np.ndarray) -> Sides:
        return ks_against(weighing.values(ratio / factor if own else ratio / mean / factor)[points], law.cdf)

    locator = question.locator(search, data, expected, rules, ks_of) if search else None
    located = locator.tests() if locator else {}  # first, as the time for climbing into tails may run short
    sides = tolerance.sides(lambda factor: ks_against(weighing.values(ratio / factor), law.cdf))
    tests = {
        "ks": _ks_result(basis, rules, sides, size),
        "ir": _ir_result(question, rules.ir, lambda factor: ir / factor, ir / setup.n_bins),
        **located,
    }
    return _verdict(question, data, "model", tests, rules, spectra, locator)


def _pooled_shape(one: Measurement, two: Measurement, lines: Sequence[Line]) -> Model:
    """The smoothed spectrum of both series, over all their bins but those of the `lines`."""
    setup = one.setup
    first = min(setup.runs[0][0], int(main_lobe(setup.window, setup.segment)))
    whole = dataclasses.replace(setup, runs=((max(1, first), (setup.segment - 1) // 2),))
    whole = without(whole, lines) or whole
    psd = sum(
        wosa(m.samples[None], dataclasses.replace(m.setup, runs=whole.runs))[0] * m.setup.averages for m in (one, two)
    )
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


def _raw_noise(bound: BoundModel | None, one: Measurement, two: Measurement, allowance: Allowance) -> BoundModel:
    """The noise whose raw spectra are compared: whitened, if the data were."""
    if bound is None:
        bound = BoundModel(one.setup, _pooled_shape(one, two, allowance.steady))
    else:
        bound = WithinBand.of(bound, allowance.prefilter) if allowance.prefilter.order else allowance.shaping(bound)
    return bound.with_kurtosis(allowance.kurtosis)


def _against_series(
    question: _Question,
    one: Measurement,
    two: Measurement,
    model: Model | None,
    comparison: str,
) -> Verdict:
    basis, notes, averages = question.basis, question.basis.notes, (one.setup.averages, two.setup.averages)
    given = bind(one.setup, model or make_model("white"))
    if comparison == "raw" and not (is_welch_series(one) and is_welch_series(two)):
        raise InputError("--comparison raw takes two series, on linear frequency")
    (one, two), allowance = question.examine([one, two], given if model else None)
    setup = allowance.setup
    if not any(doubt.code == "leakage" for doubt in notes.doubts):  # which keeps a ratio from scattering too
        notes.doubt("dependent", suspicions.dependence(one.psd, two.psd, averages))
    if model is not None:
        suspicions.doubt_model(one.psd, given, notes)
    if not np.all(one.psd + two.psd):
        raise InputError("both spectra are exactly zero in some bins")
    bound = (
        _raw_noise(given if model else None, one, two, allowance)
        if comparison == "raw"
        else allowance.calibration(given)
    )
    pair = Pair(bound, bound.on(dataclasses.replace(two.setup, runs=bound.setup.runs)), comparison, question.locate)
    weighing = share_weighing(pair.first, pair.second)
    law = weighing.law
    scale = allowance.prefilter.gain(setup.segment)[setup.bins] if comparison == "raw" else 1 / given.on(setup).psd

    def samples(factor: float) -> tuple[np.ndarray, np.ndarray | None]:
        """What KS compares, with the second spectrum times a factor."""
        if comparison == "ratio":
            return weighing.values(share(one.psd, factor * two.psd, *averages)), None
        return one.psd * scale, factor * two.psd * scale

    def ks_of(factor: float, points: np.ndarray | slice = slice(None)) -> Sides:
        sample, other = samples(factor)
        return ks_against(sample[points], law.cdf) if other is None else ks_between(sample[points], other[points])

    def ir_against(factor: float) -> float:
        return float(weighing.total(share(one.psd, factor * two.psd, *averages))) * share_scale(*averages)

    middle, quotient = weighing.quantile(0.5), one.psd / np.maximum(two.psd, 1e-300)
    size = np.array([np.median(quotient * (1 - middle) / middle) * averages[0] / averages[1]])
    rules = basis.against_series(pair)
    weight, search = averages[1] / averages[0], search_of(pair.first, pair.second) if question.locate else None
    shown = one.name, two.name, setup.frequencies, one.psd, two.psd, *samples(1.0), law, weight
    spectra = Spectra(*shown, expected=two.psd, laws=weighing.laws)
    locator = question.locator(search, one, two.psd * search.scatter.mean, rules, ks_of) if search else None
    located = locator.tests() if locator else {}
    tests: dict[str, Any] = {"ks": _ks_result(basis, rules, question.tolerance.sides(ks_of), size)}
    if rules.ir is not None:
        level = share_factor(np.array(ir_against(1.0) / setup.n_bins), *averages)
        tests["ir"] = _ir_result(question, rules.ir, ir_against, float(level))
    if allowance.changed:
        tests["line"] = _line_result(allowance.changed, basis.alpha, basis.alternative, question.tolerance)
    verdict = _verdict(question, one, comparison, tests | located, rules, spectra, locator)
    return dataclasses.replace(verdict, against=two.provenance)


@spelled_out
def test(
    data: Any,
    *,
    model: ModelLike | None = None,
    against: Any = None,
    against_column: int | str | None = None,
    against_start: Any = None,
    against_duration: Amount | None = None,
    alpha: float | None = None,
    sigma: float | None = None,
    alternative: str | None = None,
    comparison: str | None = None,
    thresholds: str | None = None,
    beta: float | None = None,
    law: str | None = None,
    locate: bool = False,
    tolerance: Amount | None = None,
    **options: Unpack[SpectralOptions],
) -> Verdict:
    """Test a series against a model, or against another series, by KS and IR together; and find where it differs.

    Thresholds that the store lacks are calibrated and stored.

    Parameters
    ----------
    data : path, array or object
        The series, as `read_series` takes it; or a spectrum.
    model : str, path, callable, pair of arrays or Model, optional
        The one-sided PSD that the series should follow. With `against`, the shape of both.
    against : path, array or object, optional
        The series or spectrum to compare with.
    against_column, against_start, against_duration : optional
        Which part of it, as `column`, `start` and `duration` for the data.
    alpha : float, optional
        The significance level, 0.05 by default.
    sigma : float, optional
        In place of `alpha`: so many standard deviations of one Gaussian tail; 5 is 2.87e-7.
    alternative : {'two-sided', 'excess', 'deficit'}, optional
        Which differences count; both by default.
    comparison : {'ratio', 'normalised', 'raw'}, optional
        What KS compares of two spectra: their ratio, or the two as samples, over the model or as they are. By default
        'normalised' with a model on linear frequency, else 'ratio'.
    thresholds : {'monte-carlo', 'beta', 'textbook'}, optional
        Where the thresholds come from; Monte Carlo by default.
    beta : float, optional
        The effective over the true number of bins. By default it is calibrated on white noise.
    law : {'gamma', 'exact'}, optional
        The law of one bin, from which KS is measured. 'exact' suits heavy overlap and the median.
    locate : bool
        Add a search over sub-bands of every width, and a test for a tilt, and list the regions that differ.
    tolerance : float or str, optional
        By what share the reference's PSD may be off at any frequency without that counting, such as 0.05 or '5%'.

    Returns
    -------
    Verdict
        `reject` and `p_value` of all the tests together, and each by itself in `tests`. With `locate`, the `regions`
        and the `rest`.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=4096)
    >>> verdict = mcengine.test(series, model="white:1.5", segment=256)
    >>> verdict.reject, verdict.direction
    (True, 'excess')
    >>> hummed = series.value + 0.5 * np.sin(2 * np.pi * 0.2 * np.arange(4096))
    >>> line = mcengine.test(hummed, fs=1, model="white:2", segment=256, locate=True).regions[0]
    >>> line.kind, round(line.frequency, 2)
    ('line', 0.2)
    """
    request, alpha = Request.of(options), significance_level(alpha, sigma)
    alternative = one_of("alternative", alternative or "two-sided", ALTERNATIVES)
    basis = choose_basis(thresholds, beta, alpha, alternative, request.run, Notes())
    one_of("law", law or "gamma", LAWS)
    if measured_model := is_saved(model):
        check_reference(request, against)
        model, against = None, model
    chosen = None if model is None else make_model(model, **request.model_reading)
    if law == "exact" and (against is not None or not isinstance(basis, MonteCarlo)):
        raise InputError("--law exact goes with a test against a model, and Monte Carlo thresholds")
    if locate and not isinstance(basis, MonteCarlo):
        raise InputError("--locate goes with Monte Carlo thresholds")
    question = _Question(basis, request.care, Tolerance.of(tolerance), bool(locate))
    if question.tolerance.share:
        basis.notes.append(question.tolerance.note())
    if against is None:
        if chosen is None:
            raise InputError("give --model, or --against another series")
        if any(word is not None for word in (comparison, against_column, against_start, against_duration)):
            raise InputError("--comparison and the --against-... options need --against")
        return _against_model(question, *measure_with_model(data, request, chosen, basis.notes), law)

    one_of("comparison", comparison or "ratio", COMPARISONS)
    if comparison == "normalised" and chosen is None:
        raise InputError("--comparison normalised needs a --model to normalise by")
    part: DataOptions = {
        **other_reading(request.reading, against_column),
        "start": against_start,
        "duration": against_duration,
    }
    one, two, chosen = measure_two(data, against, part, request, chosen, basis.notes)
    basis.notes.extend([reference_note(two)] * measured_model)
    usual = "ratio" if chosen is None or isinstance(one.setup, LogSetup) else "normalised"
    return _against_series(question, one, two, chosen, comparison or usual)


test.__test__ = False  # type: ignore[attr-defined]  # pytest must not collect it from a module that imports it
