"""The table of thresholds for KS and IR, and for any statistics beside them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mcengine.calibration.added import added_statistics, series_length
from mcengine.calibration.search import check_searchable
from mcengine.calibration.statistic import Statistic
from mcengine.calibration.statistics import (
    KS_TWO_SAMPLE,
    KS_TWO_SAMPLE_RAW,
    LOCATING,
    USUAL,
    stored_added,
)
from mcengine.calibration.table_kind import Limits, Reader, StoredTable, TableKind, bin_count, leakage_note
from mcengine.calibration.thresholds import Thresholds
from mcengine.common.errors import InputError
from mcengine.common.results import INLINE
from mcengine.distributions import textbook
from mcengine.engine.options import split_options
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Quantity
from mcengine.store.ensemble import Ensemble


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
    Each statistic that was `added` also stands under its own name.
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
    added: dict[str, Limits] = field(default_factory=dict, kw_only=True, metadata=INLINE, hash=False)

    def __getattr__(self, name: str) -> Limits:
        try:
            return self.__dict__["added"][name]
        except KeyError:
            raise AttributeError(name) from None


@dataclass(frozen=True)
class Calibration(StoredTable):
    """The thresholds of one set-up. `computed` counts the realizations that this call had to add to the store.

    `realizations` are the plain ones. `climbed` is the part of `computed` that rare-event sampling measured.

    Where `beta_meaningful` is false, β holds for this very number of bins alone, and `notes` say why.
    `bins` are ranges of bin numbers, with both ends. `errors` are the planner's bounds on its approximations.
    For a log spectrum, `log` holds the settings of its plan; `segment` is then the longest, and `averages` their mean.
    """

    _shown = ("n_bins", "averages", "segment", "window", "model", "realizations", "levels", "notes")
    _described_by = (
        "model",
        "window",
        "overlap",
        "detrend",
        "average",
        "law",
        "averages",
        "segment",
        "n_bins",
        "realizations",
    )
    _made_by = ("route", "seed", "beta_meaningful")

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


def beta_of(ks: Quantity, alpha: float, n_bins: int) -> Quantity:
    """The effective over the true number of bins, by which Kolmogorov's law gives this threshold."""
    return Quantity(*(textbook.effective_size(d, alpha) / n_bins for d in (ks.value, ks.hi, ks.lo)))


class SpectrumKind(TableKind):
    name, listed_in = Thresholds.kind, "tables"

    def experiment(self, bound: BoundModel, options: Mapping[str, Any]) -> Thresholds:
        if locate := bool(options.get("locate")):
            check_searchable(bound.setup)
        added = added_statistics(
            options.get("statistic"), bound, split_options(options)[2], series_length(options, bound.setup)
        )
        if taken := [each.name for each in added if each.name in Level.__dataclass_fields__]:
            raise InputError(f"{taken[0]} is a column of every table; give the statistic another name")
        return Thresholds(bound, bound.moments.law_name(options.get("law")), locate=locate, added=added)

    def columns(self, identity: Mapping[str, Any]) -> dict[str, Statistic]:
        columns = {each.name: each for each in (*USUAL, *LOCATING * ("search" in identity), *stored_added(identity))}
        return columns | ({KS_TWO_SAMPLE_RAW.name: KS_TWO_SAMPLE} if identity["shape"] == "white" else {})

    def level(self, identity: Mapping[str, Any], reader: Reader, alpha: float) -> Level:
        columns, n_bins = self.columns(identity), bin_count(identity["setup"])
        limits: dict[str, Any] = {name: reader.limits(each, alpha) for name, each in columns.items()}
        formula = {
            name: each.textbook(alpha, n_bins, identity["setup"]["averages"])
            for name, each in columns.items()
            if each.textbook
        }
        rate = {name: reader.share_outside(columns[name], *bounds) for name, bounds in formula.items()}
        ks, ir, pair, raw = (each.name for each in USUAL)
        sub_bands, tilt = (limits.get(each.name, Limits(None, None, "")) for each in LOCATING)
        return Level(
            alpha,
            limits[ks].upper,
            beta_of(limits[ks].upper, alpha, n_bins),
            limits[ir].lower,
            limits[ir].upper,
            limits[pair].upper,
            limits[raw].upper,
            Textbook(formula[ks][1], rate[ks], *formula[ir], rate[ir], formula[pair][1], rate[pair], rate[raw]),
            ks_source=limits[ks].source,
            ir_source=limits[ir].source,
            sub_bands=sub_bands.upper,
            tilt_lower=tilt.lower,
            tilt_upper=tilt.upper,
            added={each.name: limits[each.name] for each in stored_added(identity)},
        )

    def table(
        self, ensemble: Ensemble, levels: tuple[Level, ...], notes: list[str], shared: dict[str, Any]
    ) -> Calibration:
        if caveat := ensemble.attributes["facts"]["beta_caveat"]:
            notes.append(f"beta has no meaning beyond this number of bins: {caveat}")
        notes.extend(filter(None, [leakage_note(ensemble)]))
        law, log = ensemble.identity["law"], ensemble.identity["setup"].get("log")
        return Calibration(levels=levels, log=log, law=law, beta_meaningful=not caveat, notes=tuple(notes), **shared)
