"""What a kind of table must say of itself, for `calibrate`, `lookup`, grids, listings and exports to serve it."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.statistic import Statistic
from mcengine.common.errors import InputError
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.spectra.bound import BoundModel
from mcengine.store.distribution import Quantity
from mcengine.store.ensemble import Ensemble

LEAKY = 2.0  # a bin this many times its model holds more power from elsewhere than from its own frequency


@dataclass(frozen=True)
class Limits:
    """The thresholds of a statistic at one alpha. A tail that does not count has None, and two tails share alpha."""

    lower: Quantity | None
    upper: Quantity | None
    source: str


@dataclass(frozen=True)
class Bands(Limits):
    """The thresholds of an array: those of each entry by itself, and a band that holds all entries together.

    Beyond the plain ensemble there is only the simultaneous band.
    """

    simultaneous_lower: Quantity | None
    simultaneous_upper: Quantity | None


class Reader(Protocol):
    """The distributions of a table's statistics: those of its plain ensemble, or its far tails."""

    def limits(self, statistic: Statistic, alpha: float) -> Limits: ...

    def share_outside(self, statistic: Statistic, lower: float, upper: float) -> float:
        """The real false-alarm rate of these thresholds."""


class ThresholdTable(Result):
    """A result with `levels`, each of which is a row of an export."""

    #: The fields that describe it to people, and those that an export for programs adds.
    _described_by: ClassVar[tuple[str, ...]]
    _made_by: ClassVar[tuple[str, ...]] = ("route", "seed")


@dataclass(frozen=True, kw_only=True)
class StoredTable(ThresholdTable):
    """A table that is read from a store, in which it has this `identity`.

    `seeds` are those of all the ensembles that were pooled. `p_values` are those that `lookup` was asked for, and
    `p_is_bound` says of each whether it is only an upper bound.
    """

    seeds: tuple[int, ...] = ()
    identity: dict[str, Any] = field(default_factory=dict)
    p_values: dict[str, float] = field(default_factory=dict)
    p_is_bound: dict[str, bool] = field(default_factory=dict)
    _nulls: Any = field(default=None, metadata=NOT_IN_JSON, repr=False, compare=False)

    def p_value(self, statistic: str, value: Any) -> Any:
        """The p-value of a measured value of a statistic, such as "ks" or "ir"; or of each value in an array.

        It is two-sided if the statistic has two thresholds. Nothing is simulated: a value beyond all that the store
        holds gets the least p-value, as an upper bound.
        """
        if self._nulls is None:
            raise InputError("only a table that was read from a store has p-values")
        return self._nulls.p_value(statistic, value)


class TableKind(abc.ABC):
    #: The `kind` in the identity of its experiment.
    name: ClassVar[str]
    #: The field of `Tables` that lists it.
    listed_in: ClassVar[str]

    @abc.abstractmethod
    def experiment(self, bound: BoundModel, options: Mapping[str, Any]) -> SpectralExperiment | None:
        """The one that the options name; None if they are not of this kind."""

    @abc.abstractmethod
    def columns(self, identity: Mapping[str, Any]) -> dict[str, Statistic]:
        """The statistic that is read for each name, in an ensemble of this identity."""

    @abc.abstractmethod
    def level(self, identity: Mapping[str, Any], reader: Reader, alpha: float) -> Any:
        """The table's thresholds at one alpha."""

    @abc.abstractmethod
    def table(
        self, ensemble: Ensemble, levels: tuple[Any, ...], notes: list[str], shared: dict[str, Any]
    ) -> ThresholdTable:
        """The table as a result, from the `shared` fields of all tables."""


def bin_count(setup: Mapping[str, Any]) -> int:
    """The number of bins in a stored set-up."""
    return sum(last + 1 - first for first, last in setup["bins"])


def leakage_note(ensemble: Ensemble) -> str | None:
    high = ensemble.attributes["facts"]["mean_range"][1]
    if high < LEAKY:
        return None
    return (
        f"leakage lifts some bins to {high:.3g} times the model; the thresholds allow for it, "
        "but those bins say little about the model at their own frequency"
    )


def setup_fields(setup: Mapping[str, Any]) -> dict[str, Any]:
    """What a table tells of the set-up that has this identity."""
    return {
        **{name: setup[name] for name in ("averages", "segment", "window", "detrend", "average")},
        "identity": {"setup": setup},
        "n_bins": bin_count(setup),
        "bins": tuple((first, last) for first, last in setup["bins"]),
        "overlap": setup["log"]["overlap"] if "log" in setup else 1 - setup["step"] / setup["segment"],
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class DescribedTable(ThresholdTable):
    """A table that has, beside its own fields, those by which a `Calibration` states its set-up."""

    model: str = ""
    window: str = ""
    overlap: float = 0.0
    detrend: str = ""
    average: str = ""
    bins: tuple[tuple[int, int], ...] = ()
    log: dict[str, Any] | None = None
    identity: dict[str, Any] = field(default_factory=dict)
