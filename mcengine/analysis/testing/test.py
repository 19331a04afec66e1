"""`test`: does a series follow a model, or the noise of another series? (The paper's section II.)"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from mcengine.analysis.examination import suspicions
from mcengine.analysis.examination.examine import Allowance, Care, allowing_for_tails, examine
from mcengine.analysis.examination.lines import ChangedLine, Line, without
from mcengine.analysis.measurement import (
    DataOptions,
    MeasuredOptions,
    Measurement,
    allowed_for,
    in_unit_of,
    measure,
    open_series,
    other_reading,
    sample_of,
    setup_for,
    smoothed_model,
    split_data,
)
from mcengine.analysis.notes import Doubt, Notes
from mcengine.analysis.testing.rules import AnyBasis, MonteCarlo, Rules, choose_basis
from mcengine.analysis.verdicts import (
    ALTERNATIVES,
    IrResult,
    KsResult,
    direction,
    ir_results,
    ks_results,
)
from mcengine.calibration.pairs import COMPARISONS, Pair, share, share_factor, share_scale
from mcengine.calibration.thresholds import LAWS, Thresholds, stored_law
from mcengine.checks import one_of, sigma_of, significance_level
from mcengine.engine.options import split_options
from mcengine.errors import InputError
from mcengine.io import Series
from mcengine.io.rates import CLOCK_ERROR
from mcengine.io.series import Provenance
from mcengine.laws.chebyshev import Law, gamma_law, share_law
from mcengine.layout import counted
from mcengine.results import NOT_IN_JSON, Result
from mcengine.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model, ModelLike, make_model
from mcengine.spectra.observed import Sides, ks_against, ks_between
from mcengine.spectra.setup import SetupOptions
from mcengine.spectra.shaped import WithinBand
from mcengine.spectra.welch import wosa
from mcengine.spectra.windows import main_lobe
from mcengine.units import Amount, prefix_ratio

_LARGEST_DISTANCE = 1 - 1e-6  # KS cannot exceed 1, which single precision rounds


@dataclass(frozen=True, eq=False)
class Spectra:
    """What a test looked at. KS compared `sample` with `law`, or with the `other` sample if there is one."""

    name: str
    reference_name: str
    frequencies: np.ndarray
    psd: np.ndarray
    reference: np.ndarray
    sample: np.ndarray
    other: np.ndarray | None
    law: Law
    weight: float | None  # of the second series' segments against the first's, if `law` is of their share


@dataclass(frozen=True, eq=False)
class Verdict(Result):
    """The result of `test`. `p_value` and `reject` are those of all its tests together.

    `sigma` is that p-value as standard deviations of one Gaussian tail.
    `comparison` is "model", or how two series were compared. `direction` is that of the strongest test.
    `data` and `against` tell the column that was read, its rate, and where the rate came from.
    """

    _shown = ("reject", "p_value", "direction", "alpha", "n_bins", "averages", "tests", "data", "notes", "doubts")

    n_bins: int
    averages: int
    fs: float
    alpha: float
    p_value: float
    sigma: float = field(default=0.0, kw_only=True)
    reject: bool
    tests: dict[str, KsResult | IrResult]
    direction: str
    alternative: str
    comparison: str
    thresholds: str
    segment: int
    band: tuple[float, float]
    dropped_segments: int
    realizations: int
    notes: tuple[str, ...]
    data: Provenance | None = field(default=None, kw_only=True)
    against: Provenance | None = field(default=None, kw_only=True)
    doubts: tuple[Doubt, ...] = field(default=(), kw_only=True)
    spectra: Spectra = field(metadata=NOT_IN_JSON, repr=False)


def _ks_result(basis: AnyBasis, rules: Rules, sides: Sides, size: np.ndarray) -> KsResult:
    # With the median, say, one side is the larger even in true noise: each counts from its own middle.
    ensemble = rules.ensemble
    middles = [ensemble.distribution(f"ks_{side}").edge(0.5, upper=True) if ensemble else 0 for side in sides._fields]
    excess = np.array([sides.excess - middles[0] > sides.deficit - middles[1]])
    distance = np.array([sides.of(basis.alternative)])
    beyond = distance > rules.ks.null.bound(basis.alpha, upper=True)  # within the threshold, the sides are chance
    return ks_results(rules.ks, basis.alpha, distance, size, np.where(beyond, excess, size > 1))[0]


def _verdict(
    basis: AnyBasis, data: Measurement, comparison: str, tests: dict[str, Any], rules: Rules, spectra: Spectra
) -> Verdict:
    p_value = float(rules.joint([result.p_value for name, result in tests.items() if name != "line"]))
    p_value = min(p_value, tests["line"].p_value) if "line" in tests else p_value
    if tests["ks"].critical_value > _LARGEST_DISTANCE:
        basis.notes.doubt(
            "few-bins",
            f"with {counted(data.setup.n_bins, 'bin')}, KS cannot reject at alpha = {basis.alpha:g} whatever the data; "
            "widen --band, lengthen --segment, or use --comparison ratio",
        )
    strongest = min(reversed(tests.values()), key=lambda result: result.p_value)
    return Verdict(
        n_bins=data.setup.n_bins,
        averages=data.setup.averages,
        fs=data.setup.fs,
        alpha=basis.alpha,
        p_value=p_value,
        sigma=sigma_of(p_value),
        reject=p_value <= basis.alpha,
        tests=tests,
        direction=strongest.direction,
        alternative=basis.alternative,
        comparison=comparison,
        thresholds=basis.name,
        segment=data.setup.segment,
        band=data.setup.band,
        dropped_segments=data.dropped,
        realizations=rules.ensemble.realizations if rules.ensemble else 0,
        notes=tuple(basis.notes),
        data=data.provenance,
        doubts=tuple(basis.notes.doubts),
        spectra=spectra,
    )


def _against_model(basis: AnyBasis, care: Care, name: str, data: Measurement, model: Model, law_name: str) -> Verdict:
    setup, bound, notes = data.setup, BoundModel(data.setup, model), basis.notes
    allowance = allowing_for_tails(examine(sample_of([data]), bound, care, notes), care, notes)
    data = allowed_for(data, allowance)
    suspicions.doubt_model(data.psd, bound, notes)
    if law_name == "gamma" and setup.identity()["average"] == "median":
        notes.append(
            "a median does not follow the gamma law, so KS needs --law exact to see anything but a gross change"
        )
    ratio = data.psd / bound.psd
    ir = np.array([ratio.sum()])
    rules = basis.against_model(Thresholds(allowance.calibration(bound), law_name), ir)
    assert rules.ir is not None
    law = stored_law(rules.ensemble) if rules.ensemble else gamma_law(setup.averages)
    size = np.array([np.median(ratio) / law.quantile(0.5)])
    tests = {
        "ks": _ks_result(basis, rules, ks_against(ratio, law.cdf), size),
        "ir": ir_results(rules.ir, basis.alpha, ir, ir / setup.n_bins)[0],
    }
    spectra = Spectra(name, model.label, setup.frequencies, data.psd, bound.psd, ratio, None, law, None)
    return _verdict(basis, data, "model", tests, rules, spectra)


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


def _line_result(changed: Sequence[ChangedLine], alpha: float, alternative: str) -> IrResult:
    """The line that differs most between two series, which KS and IR hardly see.

    The ratio of its powers is judged as that of the narrowest resonance, F(2, 2), which scatters more than any other.
    """
    ratios = [max(change.ratio, 1e-300) for change in changed]
    above, below = 1 / (1 + max(ratios)), min(ratios) / (1 + min(ratios))
    excess = alternative == "excess" or (alternative == "two-sided" and above < below)
    tails = len(ratios) * (2 if alternative == "two-sided" else 1)
    ratio, p_value, limit = (
        max(ratios) if excess else min(ratios),
        min(1.0, tails * (above if excess else below)),
        tails / alpha - 1,
    )
    lower, upper = None if alternative == "excess" else 1 / limit, None if alternative == "deficit" else limit
    return IrResult(ratio, lower, upper, p_value, p_value <= alpha, direction(ratio > 1), ratio, "bound")


def _raw_noise(bound: BoundModel | None, one: Measurement, two: Measurement, allowance: Allowance) -> BoundModel:
    """The noise whose raw spectra are compared: whitened, if the data were."""
    if bound is None:
        bound = BoundModel(one.setup, _pooled_shape(one, two, allowance.steady))
    else:
        bound = WithinBand.of(bound, allowance.prefilter) if allowance.prefilter.order else allowance.shaping(bound)
    return bound.with_kurtosis(allowance.kurtosis)


def _against_series(
    basis: AnyBasis,
    care: Care,
    names: tuple[str, str],
    one: Measurement,
    two: Measurement,
    model: Model | None,
    comparison: str,
) -> Verdict:
    notes, averages = basis.notes, (one.setup.averages, two.setup.averages)
    given = BoundModel(one.setup, model or make_model("white"))
    allowance = allowing_for_tails(examine(sample_of([one, two]), given if model else None, care, notes), care, notes)
    one, two, setup = allowed_for(one, allowance), allowed_for(two, allowance), allowance.setup
    if not any(doubt.code == "leakage" for doubt in notes.doubts):  # which keeps a ratio from scattering too
        notes.doubt("dependent", suspicions.dependence(one.psd, two.psd, averages))
    if model is not None:
        suspicions.doubt_model(one.psd, given, notes)
    if not np.all(one.psd + two.psd):
        raise InputError("both spectra are exactly zero in some bins")
    shares, law = share(one.psd, two.psd, *averages), share_law(*averages)
    if comparison == "ratio":
        sample, other = shares, None
        sides = ks_against(shares, law.cdf)
    else:
        scale = allowance.prefilter.gain(setup.segment)[setup.bins] if comparison == "raw" else 1 / given.psd
        sample, other = (m.psd * scale for m in (one, two))
        sides = ks_between(sample, other)
    middle = law.quantile(0.5)
    size = np.array(
        [np.median(one.psd / np.maximum(two.psd, 1e-300)) * (1 - middle) / middle * averages[0] / averages[1]]
    )

    bound = (
        _raw_noise(given if model else None, one, two, allowance)
        if comparison == "raw"
        else allowance.calibration(given)
    )
    rules = basis.against_series(
        Pair(bound, bound.on(dataclasses.replace(two.setup, runs=bound.setup.runs)), comparison)
    )
    tests: dict[str, Any] = {"ks": _ks_result(basis, rules, sides, size)}
    if rules.ir is not None:
        ir = np.array([shares.sum() * share_scale(*averages)])
        tests["ir"] = ir_results(rules.ir, basis.alpha, ir, share_factor(ir / setup.n_bins, *averages))[0]
    if allowance.changed:
        tests["line"] = _line_result(allowance.changed, basis.alpha, basis.alternative)
    spectra = Spectra(*names, setup.frequencies, one.psd, two.psd, sample, other, law, averages[1] / averages[0])
    return dataclasses.replace(_verdict(basis, one, comparison, tests, rules, spectra), against=two.provenance)


def _two_measurements(
    opened: tuple[Series, int], other: tuple[Series, int], words: SetupOptions, model: Model | None, notes: Notes
) -> tuple[Measurement, Measurement]:
    """Both on the same bins: `averages` refers to the shorter series, and the longer gets more."""
    (first, length), (second, other_length) = opened, other
    if abs(first.fs / second.fs - 1) > CLOCK_ERROR:
        raise InputError(f"{first.name} is sampled at {first.fs:g} Hz, but {second.name} at {second.fs:g} Hz")
    if prefix_ratio(first.unit, second.unit) not in (None, 1):
        notes.warn(f"{first.name} is in {first.unit} and {second.name} in {second.unit}, and neither is converted")
    shorter = setup_for(first, min(length, other_length), words, model, notes)
    same_segment: SetupOptions = {**words, "averages": None, "segment": shorter.segment}
    longer = setup_for(first, max(length, other_length), same_segment, model, notes)
    longer = dataclasses.replace(shorter, averages=longer.averages)
    one = measure(first, longer if length > other_length else shorter, notes)
    two = measure(second, longer if other_length > length else shorter, notes)
    overlap = -two.setup.samples < second.skipped - first.skipped < one.setup.samples
    if first.name == second.name and first.files and first.files == second.files and overlap:
        notes.doubt(
            "dependent",
            "the two parts of the file overlap, but the test takes them to be independent; move --against-start",
        )
    return one, two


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
    **options: Unpack[MeasuredOptions],
) -> Verdict:
    """Test a series against a model, or against another series, by KS and IR together.

    Thresholds that the store lacks are calibrated and stored.

    Parameters
    ----------
    data : path, array or object
        The series, as `read_series` takes it.
    model : str, path, callable, pair of arrays or Model, optional
        The one-sided PSD that the series should follow. With `against`, the shape of both.
    against : path, array or object, optional
        The series to compare with.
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
        'normalised' with a model, else 'ratio'.
    thresholds : {'monte-carlo', 'beta', 'textbook'}, optional
        Where the thresholds come from; Monte Carlo by default.
    beta : float, optional
        The effective over the true number of bins. By default it is calibrated on white noise.
    law : {'gamma', 'exact'}, optional
        The law of one bin, from which KS is measured. 'exact' suits heavy overlap and the median.

    Returns
    -------
    Verdict
        `reject` and `p_value` of all the tests together, and each by itself in `tests`.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=4096)
    >>> verdict = mcengine.test(series, model="white:1.5", segment=256)
    >>> verdict.reject, verdict.direction
    (True, 'excess')
    """
    reading, care, shared = split_data(options)
    words, model_reading, run = split_options(shared)
    alpha = significance_level(alpha, sigma)
    alternative = one_of("alternative", alternative or "two-sided", ALTERNATIVES)
    basis = choose_basis(thresholds, beta, alpha, alternative, run, Notes())
    law = one_of("law", law or "gamma", LAWS)
    chosen = None if model is None else make_model(model, **model_reading)
    if law == "exact" and (against is not None or not isinstance(basis, MonteCarlo)):
        raise InputError("--law exact goes with a test against a model, and Monte Carlo thresholds")
    if against is None:
        if chosen is None:
            raise InputError("give --model, or --against another series")
        if any(word is not None for word in (comparison, against_column, against_start, against_duration)):
            raise InputError("--comparison and the --against-... options need --against")
        series, samples = open_series(data, reading, words)
        chosen = in_unit_of(series, chosen, basis.notes)
        measured = measure(series, setup_for(series, samples, words, chosen, basis.notes), basis.notes)
        return _against_model(basis, care, series.name, measured, chosen, law)

    comparison = one_of("comparison", comparison or ("ratio" if chosen is None else "normalised"), COMPARISONS)
    if comparison == "normalised" and chosen is None:
        raise InputError("--comparison normalised needs a --model to normalise by")
    part: DataOptions = {**other_reading(reading, against_column), "start": against_start, "duration": against_duration}
    opened, other = open_series(data, reading, words), open_series(against, part, words)
    chosen = chosen and in_unit_of(opened[0], chosen, basis.notes)
    one, two = _two_measurements(opened, other, words, chosen, basis.notes)
    return _against_series(basis, care, (opened[0].name, other[0].name), one, two, chosen, comparison)


test.__test__ = False  # type: ignore[attr-defined]  # pytest must not collect it from a module that imports it
