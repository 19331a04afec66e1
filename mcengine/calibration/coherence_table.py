"""The table of thresholds for coherence."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcengine.calibration.coherence import COHERENCE, MAX_WITNESSES, CoherenceThresholds, check_averages
from mcengine.calibration.spectrum_table import Calibration
from mcengine.calibration.statistic import Statistic
from mcengine.calibration.table_kind import Reader, StoredTable, TableKind, bin_count, leakage_note
from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.textbook import coherence_critical
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Quantity
from mcengine.store.ensemble import Ensemble


@dataclass(frozen=True)
class CoherenceTextbook:
    """The thresholds for independent segments and bins, and the false-alarm rates that they really give."""

    coherence: float
    coherence_false_alarm_rate: float
    coherence_max: float
    coherence_max_false_alarm_rate: float


@dataclass(frozen=True)
class CoherenceLevel:
    """The thresholds at one alpha, of one bin and of the band's largest, each with its 95% Monte Carlo interval.

    `source` is "monte-carlo" for plain realizations, or "rare-event" for a climb into the tail.
    """

    alpha: float
    coherence: Quantity
    coherence_max: Quantity
    textbook: CoherenceTextbook
    source: str


@dataclass(frozen=True)
class CoherenceTable(StoredTable):
    """Thresholds for the magnitude-squared coherence of one channel with so many `witnesses` together.

    The other fields are those of a `Calibration`.
    """

    _shown = ("witnesses", "n_bins", "averages", "segment", "window", "model", "realizations", "levels", "notes")
    _described_by = tuple("witnesses" if name == "law" else name for name in Calibration._described_by)

    witnesses: int
    n_bins: int
    averages: int
    segment: int
    realizations: int
    route: str
    levels: tuple[CoherenceLevel, ...]
    bins: tuple[tuple[int, int], ...]
    window: str
    overlap: float
    detrend: str
    average: str
    model: str
    seed: int
    key: str
    computed: int
    climbed: int
    errors: dict[str, float]
    notes: tuple[str, ...]


class CoherenceKind(TableKind):
    name, listed_in = CoherenceThresholds.kind, "coherence"

    def experiment(self, bound: BoundModel, options: Mapping[str, Any]) -> CoherenceThresholds | None:
        if options.get("witnesses") is None:
            return None
        if not bound.setup.uniform:
            raise InputError(
                f"each point of a log spectrum has its own threshold, which coherence gives with {option('log', True)}"
            )
        idle = {option(name): options.get(name) for name in ("law", "statistic", "kurtosis")}
        idle[option("locate", True)] = options.get("locate")
        idle[option("average", "median")] = bound.setup.average == "median"
        for spelled in filter(idle.get, idle):
            raise InputError(f"{spelled} does not apply to coherence; leave out either it or {option('witnesses')}")
        witnesses = whole_number("witnesses", options["witnesses"], 1, MAX_WITNESSES)
        check_averages(bound.setup.averages, witnesses)
        return CoherenceThresholds(bound, witnesses)

    def columns(self, identity: Mapping[str, Any]) -> dict[str, Statistic]:
        return {each.name: each for each in COHERENCE}

    def level(self, identity: Mapping[str, Any], reader: Reader, alpha: float) -> CoherenceLevel:
        setup, (one, largest) = identity["setup"], (reader.limits(each, alpha) for each in COHERENCE)
        formula: list[float] = []
        for statistic, n_bins in zip(COHERENCE, (1, bin_count(setup)), strict=True):
            critical = coherence_critical(alpha, setup["averages"], identity["witnesses"], n_bins)
            formula += [critical, reader.share_outside(statistic, -math.inf, critical)]
        assert one.upper and largest.upper
        return CoherenceLevel(alpha, one.upper, largest.upper, CoherenceTextbook(*formula), one.source)

    def table(
        self, ensemble: Ensemble, levels: tuple[CoherenceLevel, ...], notes: list[str], shared: dict[str, Any]
    ) -> CoherenceTable:
        if leakage_note(ensemble):
            notes.append("leakage makes the bins unlike: the threshold of one bin is that of the band's middle one")
        return CoherenceTable(witnesses=ensemble.identity["witnesses"], levels=levels, notes=tuple(notes), **shared)
