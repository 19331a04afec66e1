"""`test`: does a series follow a model, or the noise of another series? (The paper's section II.)"""

import dataclasses
import os
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from mcengine.analysis.measurement import (
    DataOptions,
    MeasuredOptions,
    Measurement,
    Notes,
    dependence_suspicion,
    kind_suspicion,
    leakage_suspicion,
    measure,
    open_series,
    setup_for,
    smoothed_model,
    split_data,
)
from mcengine.analysis.uncalibrated import THRESHOLDS, beta_for, beta_table, textbook_ir_rule, textbook_ks_rule
from mcengine.analysis.verdicts import (
    ALTERNATIVES,
    IrResult,
    Joint,
    KsResult,
    Rule,
    bonferroni,
    exact_ir_rule,
    ir_results,
    ks_results,
    simulated_rules,
)
from mcengine.calibration.exact_bounds import ir_law
from mcengine.calibration.pairs import COMPARISONS, Pair, share, share_factor, share_scale
from mcengine.calibration.summary import leakage_note
from mcengine.calibration.thresholds import LAWS, Thresholds, stored_law
from mcengine.checks import one_of, positive_number, probability
from mcengine.engine.options import Run, split_options
from mcengine.engine.runner import Size, obtain
from mcengine.errors import InputError
from mcengine.laws.chebyshev import Law, gamma_law, share_law
from mcengine.results import NOT_IN_JSON, Result
from mcengine.spectra.models import Model, ModelLike, make_model
from mcengine.spectra.observed import Sides, ks_against, ks_between
from mcengine.spectra.sampling import band_psd
from mcengine.spectra.setup import SetupOptions
from mcengine.spectra.welch import wosa
from mcengine.spectra.windows import main_lobe
from mcengine.store.ensemble import Ensemble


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

    `comparison` is "model", or how two series were compared. `direction` is that of the strongest test.
    """

    n_bins: int
    averages: int
    fs: float
    alpha: float
    p_value: float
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
    spectra: Spectra = field(metadata=NOT_IN_JSON, repr=False)


@dataclass(frozen=True)
class _Question:
    alpha: float
    alternative: str
    thresholds: str
    beta: float | None
    run: Run
    notes: Notes

    def ks_result(self, rule: Rule, sides: Sides, size: np.ndarray, ensemble: Ensemble | None) -> KsResult:
        # With the median, say, one side is the larger even in true noise: each counts from its own middle.
        middles = [
            ensemble.distribution(f"ks_{side}").edge(0.5, upper=True) if ensemble else 0 for side in sides._fields
        ]
        excess = np.array([sides.excess - middles[0] > sides.deficit - middles[1]])
        distance = np.array([sides.of(self.alternative)])
        beyond = distance > rule.null.bound(self.alpha, upper=True)  # within the threshold, the sides are chance
        return ks_results(rule, self.alpha, distance, size, np.where(beyond, excess, size > 1))[0]

    def ks_rule(self, data: Measurement, size: float) -> Rule:
        """KS by the textbook, or by β."""
        beta = self.beta
        if self.thresholds == "beta" and beta is None:
            beta = beta_for(data.setup, self.alpha, self.alternative, self.run, self.notes)
        return textbook_ks_rule(size, self.alternative, beta)


def _verdict(
    question: _Question,
    data: Measurement,
    comparison: str,
    tests: dict[str, Any],
    ensemble: Ensemble | None,
    spectra: Spectra,
) -> Verdict:
    p_values = [result.p_value for result in tests.values()]
    if ensemble is not None and question.thresholds == "monte-carlo":
        p_value = float(Joint(ensemble, simulated_rules(ensemble, question.alternative)).p_value(p_values))
        question.notes.warn(leakage_note(ensemble))
    elif question.thresholds == "beta" and question.beta is None and len(tests) > 1:
        white = beta_table(data.setup, question.alpha, question.run, question.notes)  # for how KS and IR go together
        p_value = float(Joint(white, simulated_rules(white, question.alternative)).p_value(p_values))
    else:
        p_value = float(bonferroni(p_values))
    strongest = min(reversed(tests.values()), key=lambda result: result.p_value)
    return Verdict(
        n_bins=data.setup.n_bins,
        averages=data.setup.averages,
        fs=data.setup.fs,
        alpha=question.alpha,
        p_value=p_value,
        reject=p_value <= question.alpha,
        tests=tests,
        direction=strongest.direction,
        alternative=question.alternative,
        comparison=comparison,
        thresholds=question.thresholds,
        segment=data.setup.segment,
        band=data.setup.band,
        dropped_segments=data.dropped,
        realizations=ensemble.realizations if ensemble else 0,
        notes=tuple(question.notes),
        spectra=spectra,
    )


def _against_model(question: _Question, name: str, data: Measurement, model: Model, law_name: str) -> Verdict:
    setup, expected = data.setup, band_psd(model, data.setup)
    question.notes.warn(kind_suspicion(data.psd, expected))
    ratio = data.psd / expected
    ir, ensemble = np.array([ratio.sum()]), None
    table = Thresholds(setup, model, law_name)
    if question.thresholds == "monte-carlo":
        ensemble = obtain(table, question.run, Size(question.alpha))
        ks_rule, ir_rule = simulated_rules(ensemble, question.alternative).values()
        ir_rule = exact_ir_rule(setup, model, ir_rule, ir)
    else:
        ks_rule, ir_rule = question.ks_rule(data, setup.n_bins), textbook_ir_rule(setup, question.alternative)
    if question.thresholds == "beta":  # β is for KS alone
        try:
            ir_rule = Rule(ir_law(setup, model, 60.0), question.alternative, "exact")
        except InputError:
            ir_rule = simulated_rules(obtain(table, question.run, Size(question.alpha)), question.alternative)["ir"]
    law = stored_law(ensemble) if ensemble else gamma_law(setup.averages)
    size = np.array([np.median(ratio) / law.quantile(0.5)])
    tests = {
        "ks": question.ks_result(ks_rule, ks_against(ratio, law.cdf), size, ensemble),
        "ir": ir_results(ir_rule, question.alpha, ir, ir / setup.n_bins)[0],
    }
    spectra = Spectra(name, model.label, setup.frequencies, data.psd, expected, ratio, None, law, None)
    return _verdict(question, data, "model", tests, ensemble, spectra)


def _pooled_shape(one: Measurement, two: Measurement) -> Model:
    """The smoothed spectrum of both series, over all their bins."""
    setup = one.setup
    first = min(setup.runs[0][0], int(main_lobe(setup.window, setup.segment)))
    runs = ((max(1, first), (setup.segment - 1) // 2),)
    psd = sum(wosa(m.values[None], dataclasses.replace(m.setup, runs=runs))[0] * m.setup.averages for m in (one, two))
    bins = np.arange(runs[0][0], runs[0][1] + 1)
    return smoothed_model(bins, np.asarray(psd), setup.fs / setup.segment, np.clip(bins // 2, 4, 64))


def _against_series(
    question: _Question,
    names: tuple[str, str],
    one: Measurement,
    two: Measurement,
    model: Model | None,
    comparison: str,
) -> Verdict:
    setup, averages = one.setup, (one.setup.averages, two.setup.averages)
    scale = 1.0 if model is None else band_psd(model, setup)
    # Leakage, too, keeps a ratio from scattering.
    leakage = None if model else leakage_suspicion(one.values, one.setup) or leakage_suspicion(two.values, two.setup)
    question.notes.warn(leakage or dependence_suspicion(one, two))
    if model is not None:
        question.notes.warn(kind_suspicion(one.psd, band_psd(model, setup)))
    else:
        model = _pooled_shape(one, two) if comparison == "raw" else make_model("white")
    if not np.all(one.psd + two.psd):
        raise InputError("both spectra are exactly zero in some bins")
    shares, law = share(one.psd, two.psd, *averages), share_law(*averages)
    if comparison == "ratio":
        sample, other = shares, None
        sides = ks_against(shares, law.cdf)
    else:
        sample, other = (m.psd / (1.0 if comparison == "raw" else scale) for m in (one, two))
        sides = ks_between(sample, other)
    middle = law.quantile(0.5)
    size = np.array(
        [np.median(one.psd / np.maximum(two.psd, 1e-300)) * (1 - middle) / middle * averages[0] / averages[1]]
    )

    ensemble, level = None, {}
    if question.thresholds == "monte-carlo":
        ensemble = obtain(Pair(setup, two.setup, model, comparison), question.run, Size(question.alpha))
        ks_rule, ir_rule = simulated_rules(ensemble, question.alternative).values()
        ir = np.array([shares.sum() * share_scale(*averages)])
        level["ir"] = ir_results(ir_rule, question.alpha, ir, share_factor(ir / setup.n_bins, *averages))[0]
    else:
        ks_rule = question.ks_rule(one, setup.n_bins / (1 if comparison == "ratio" else 2))
    ks = question.ks_result(ks_rule, sides, size, ensemble)
    spectra = Spectra(*names, setup.frequencies, one.psd, two.psd, sample, other, law, averages[1] / averages[0])
    return _verdict(question, one, comparison, {"ks": ks, **level}, ensemble, spectra)


def _two_measurements(
    data: Any, against: Any, reading: DataOptions, other_reading: DataOptions, words: SetupOptions, notes: Notes
) -> tuple[tuple[str, str], Measurement, Measurement]:
    """Both on the same bins: `averages` refers to the shorter series, and the longer gets more."""
    (first, length), (second, other_length) = (
        open_series(data, reading, words),
        open_series(against, other_reading, words),
    )
    if abs(first.fs / second.fs - 1) > 1e-6:
        raise InputError(f"{first.name} is sampled at {first.fs:g} Hz, but {second.name} at {second.fs:g} Hz")
    shorter = setup_for(first, min(length, other_length), words)
    longer = setup_for(first, max(length, other_length), {**words, "averages": None, "segment": shorter.segment})
    longer = dataclasses.replace(shorter, averages=longer.averages)
    one = measure(first, longer if length > other_length else shorter, notes)
    two = measure(second, longer if other_length > length else shorter, notes)
    if first.name == second.name and str(data) == str(against) and isinstance(data, str | os.PathLike):
        shift = ((other_reading.get("start") or 0) - (reading.get("start") or 0)) * first.fs
        if -two.setup.samples + 0.5 < shift < one.setup.samples - 0.5:
            notes.warn("the two parts of the file overlap, but the test takes them to be independent")
    return (first.name, second.name), one, two


def test(
    data: Any,
    *,
    model: ModelLike | None = None,
    against: Any = None,
    against_column: int | str | None = None,
    against_start: float | None = None,
    against_duration: float | None = None,
    alpha: float | None = None,
    alternative: str | None = None,
    comparison: str | None = None,
    thresholds: str | None = None,
    beta: float | None = None,
    law: str | None = None,
    **options: Unpack[MeasuredOptions],
) -> Verdict:
    """Test a series against a `model`, or `against` another series, by KS and IR together.

    `data` and `against` are files, arrays, or pandas, xarray or gwpy-like objects. `alternative` is
    "two-sided", "excess" or "deficit". Two series are compared by the "ratio" of their spectra, or by the
    two-sample KS of their "normalised" (the default with a model) or "raw" spectra. `thresholds` are by
    "monte-carlo", by "beta" or from the "textbook". Thresholds that the store lacks are calibrated and stored.
    """
    reading, shared = split_data(options)
    words, model_reading, run = split_options(shared)
    question = _Question(
        alpha=probability("alpha", 0.05 if alpha is None else alpha),
        alternative=one_of("alternative", alternative or "two-sided", ALTERNATIVES),
        thresholds=one_of("thresholds", thresholds or ("monte-carlo" if beta is None else "beta"), THRESHOLDS),
        beta=None if beta is None else positive_number("beta", beta),
        run=run,
        notes=Notes(),
    )
    law = one_of("law", law or "gamma", LAWS)
    chosen = None if model is None else make_model(model, **model_reading)
    if beta is not None and question.thresholds != "beta":
        raise InputError("--beta goes with --thresholds beta")
    if law == "exact" and (against is not None or question.thresholds != "monte-carlo"):
        raise InputError("--law exact goes with a test against a model, and Monte Carlo thresholds")
    if question.thresholds == "textbook":
        question.notes.append("textbook thresholds take the bins for independent: false alarms exceed alpha")
    if against is None:
        if chosen is None:
            raise InputError("give --model, or --against another series")
        if (comparison, against_column, against_start, against_duration) != (None,) * 4:
            raise InputError("--comparison and the --against-... options need --against")
        series, samples = open_series(data, reading, words)
        measured = measure(series, setup_for(series, samples, words), question.notes)
        return _against_model(question, series.name, measured, chosen, law)

    comparison = one_of("comparison", comparison or ("ratio" if chosen is None else "normalised"), COMPARISONS)
    if comparison == "normalised" and chosen is None:
        raise InputError("--comparison normalised needs a --model to normalise by")
    if comparison == "raw" and question.thresholds == "beta":
        raise InputError("β does not apply to raw spectra, whose threshold depends on their shape")
    other_reading: DataOptions = {
        "column": reading.get("column") if against_column is None else against_column,
        "time_column": reading.get("time_column"),
        "start": against_start,
        "duration": against_duration,
    }
    names, one, two = _two_measurements(data, against, reading, other_reading, words, question.notes)
    return _against_series(question, names, one, two, chosen, comparison)


test.__test__ = False  # type: ignore[attr-defined]  # pytest must not collect it from a module that imports it
