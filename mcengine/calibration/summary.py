"""A table of thresholds, read from an ensemble."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from mcengine.calibration.search import searches
from mcengine.common.results import Result
from mcengine.distributions import textbook
from mcengine.store.distribution import Quantity, check_resolved, realizations_needed
from mcengine.store.ensemble import Ensemble

LEAKY = 2.0  # a bin this many times its model holds more power from elsewhere than from its own frequency


@dataclass(frozen=True)
class Textbook:
    """The thresholds for independent bins, and the false-alarm rates that they really give."""

    ks: float
    ks_false_alarm_rate: float
    ir_lower: float
    ir_upper: float
    ir_false_alarm_rate: float
    ks_two_sample: float
    ks_two_sample_false_alarm_rate: float
    ks_two_sample_raw_false_alarm_rate: float


@dataclass(frozen=True)
class Level:
    """The thresholds at one alpha, each with its 95% Monte Carlo interval.

    `ks_source` says how the KS thresholds and β were made, and `ir_source` the bounds of IR: "monte-carlo" from plain
    realizations, "rare-event" by climbing into the tail, or "exact" from IR's law, with no interval.
    A table made with `locate` also has the thresholds of the sub-bands and of the tilt, which are made as KS's are.
    """

    alpha: float
    ks: Quantity
    beta: Quantity
    ir_lower: Quantity
    ir_upper: Quantity
    ks_two_sample: Quantity
    ks_two_sample_raw: Quantity
    textbook: Textbook
    ks_source: str = field(default="monte-carlo", kw_only=True)
    ir_source: str = field(default="monte-carlo", kw_only=True)
    sub_bands: Quantity | None = field(default=None, kw_only=True)
    tilt_lower: Quantity | None = field(default=None, kw_only=True)
    tilt_upper: Quantity | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Calibration(Result):
    """The thresholds of one set-up. `computed` counts the realizations that this call had to add to the store.

    `realizations` are the plain ones. `climbed` is the part of `computed` that rare-event sampling measured.

    Where `beta_meaningful` is false, β holds for this very number of bins alone, and `notes` say why.
    `bins` are ranges of bin numbers, with both ends. `errors` are the planner's bounds on its approximations.
    For a log spectrum, `log` holds the settings of its plan; `segment` is then the longest, and `averages` their mean.
    """

    _shown = ("n_bins", "averages", "segment", "window", "model", "realizations", "levels", "notes")

    n_bins: int
    averages: int
    segment: int
    realizations: int
    route: str
    levels: tuple[Level, ...]
    bins: tuple[tuple[int, int], ...]
    window: str
    overlap: float
    detrend: str
    average: str
    model: str
    law: str
    seed: int
    key: str
    computed: int
    climbed: int = field(default=0, kw_only=True)
    log: dict[str, Any] | None = field(default=None, kw_only=True)
    beta_meaningful: bool
    errors: dict[str, float]
    notes: tuple[str, ...]


def bin_count(setup: dict[str, Any]) -> int:
    """The number of bins in a stored set-up."""
    return sum(last + 1 - first for first, last in setup["bins"])


def beta_of(ks: Quantity, alpha: float, n_bins: int) -> Quantity:
    """The effective over the true number of bins, by which Kolmogorov's law gives this threshold."""
    return Quantity(*(textbook.effective_size(d, alpha) / n_bins for d in (ks.value, ks.hi, ks.lo)))


def textbook_thresholds(alpha: float, n_bins: int, averages: int) -> tuple[float, float, float, float]:
    """For independent bins: KS of one spectrum and of two, and the lower and the upper bound of IR."""
    one, two = textbook.ks_critical(alpha, n_bins), textbook.ks_critical(alpha, max(1, n_bins / 2))
    return one, two, *textbook.ir_bounds(alpha, n_bins, averages)


def _level(ensemble: Ensemble, alpha: float, n_bins: int, averages: int) -> Level:
    check_resolved(alpha, ensemble.realizations)
    ks, ir, pair, raw = map(ensemble.distribution, ("ks", "ir", "ks_two_sample", "ks_two_sample_raw"))
    one, two, lower, upper = textbook_thresholds(alpha, n_bins, averages)
    critical, located = ks.upper(alpha), dict[str, Any]()
    if searches(ensemble.statistics):
        bands, tilt = map(ensemble.distribution, ("sub_bands", "tilt"))
        located = {
            "sub_bands": bands.upper(alpha),
            "tilt_lower": tilt.lower(alpha / 2),
            "tilt_upper": tilt.upper(alpha / 2),
        }
    return Level(
        alpha=alpha,
        ks=critical,
        beta=beta_of(critical, alpha, n_bins),
        ir_lower=ir.lower(alpha / 2),
        ir_upper=ir.upper(alpha / 2),
        ks_two_sample=pair.upper(alpha, paired=True),
        ks_two_sample_raw=raw.upper(alpha, paired=True),
        textbook=Textbook(
            ks=one,
            ks_false_alarm_rate=ks.share_outside(-math.inf, one),
            ir_lower=lower,
            ir_upper=upper,
            ir_false_alarm_rate=ir.share_outside(lower, upper),
            ks_two_sample=two,
            ks_two_sample_false_alarm_rate=pair.share_outside(-math.inf, two),
            ks_two_sample_raw_false_alarm_rate=raw.share_outside(-math.inf, two),
        ),
        **located,
    )


def leakage_note(ensemble: Ensemble) -> str | None:
    high = ensemble.attributes["facts"]["mean_range"][1]
    if high < LEAKY:
        return None
    return (
        f"leakage lifts some bins to {high:.3g} times the model; the thresholds allow for it, "
        "but those bins say little about the model at their own frequency"
    )


def resolved(
    ensemble: Ensemble, alphas: tuple[float, ...], far: Collection[float]
) -> tuple[tuple[float, ...], list[str]]:
    """The alphas that are `far` or that the ensemble resolves, and a note for each of the others."""
    beyond = [alpha for alpha in alphas if alpha not in far and realizations_needed(alpha) > ensemble.realizations]
    notes = [
        f"alpha = {a:g} is left out: it needs {realizations_needed(a)} realizations, or its own calibration"
        for a in beyond
    ]
    return tuple(alpha for alpha in alphas if alpha not in beyond), notes


def table_fields(ensemble: Ensemble, model: str | None, climbed: int) -> dict[str, Any]:
    """What every kind of table tells of its set-up and its making."""
    setup = ensemble.identity["setup"]
    return {
        **{name: setup[name] for name in ("averages", "segment", "window", "detrend", "average")},
        "n_bins": bin_count(setup),
        "bins": tuple((first, last) for first, last in setup["bins"]),
        "overlap": setup["log"]["overlap"] if "log" in setup else 1 - setup["step"] / setup["segment"],
        "model": model or ensemble.attributes["labels"]["model"],
        "realizations": ensemble.realizations,
        "route": ensemble.lineage.route,
        "seed": ensemble.lineage.seed,
        "key": ensemble.key,
        "computed": ensemble.computed + climbed,
        "climbed": climbed,
        "errors": ensemble.attributes["facts"]["errors"],
    }


def summarise(
    ensemble: Ensemble,
    alphas: tuple[float, ...],
    far: Mapping[float, Level],
    *,
    model: str | None = None,
    strict: bool = True,
    climbed: int = 0,
) -> Calibration:
    """The table at these alphas. One that is neither `far` nor resolved is an error, or if not `strict` a note."""
    setup = ensemble.identity["setup"]
    alphas, notes = (alphas, []) if strict else resolved(ensemble, alphas, far)
    if caveat := ensemble.attributes["facts"]["beta_caveat"]:
        notes.append(f"beta has no meaning beyond this number of bins: {caveat}")
    if leakage := leakage_note(ensemble):
        notes.append(leakage)
    return Calibration(
        levels=tuple(far.get(a) or _level(ensemble, a, bin_count(setup), setup["averages"]) for a in alphas),
        log=setup.get("log"),
        law=ensemble.identity["law"],
        beta_meaningful=not caveat,
        notes=tuple(notes),
        **table_fields(ensemble, model, climbed),
    )
