"""The options of the functions that make and read tables of thresholds."""

from collections.abc import Mapping
from typing import Annotated, Any, TypedDict

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.options.declaration import Option
from mcengine.options.shared import (
    AddedStatistics,
    BinDistribution,
    LevelsOptions,
    LogOptions,
    NoiseModel,
    Options,
    StoreOptions,
)
from mcengine.options.values import fraction, whole

EXPORT_FORMATS = ("csv", "json", "markdown", "latex")


class TableOptions(LevelsOptions, Options, LogOptions, total=False):
    """The options that name the noise and the set-up of a table."""

    model: NoiseModel
    kurtosis: Annotated[
        float | None,
        Option(
            "For heavy tails: the excess kurtosis of the whitened noise, such as 3 for Laplace's; 0 by default.",
            "K",
            float,
        ),
    ]


class LookupOptions(TableOptions, total=False):
    """The options that name a table of any kind."""

    law: BinDistribution
    statistic: AddedStatistics
    locate: Annotated[
        bool | None, Option("The table that also has the thresholds of the search over sub-bands and of the tilt.")
    ]
    witnesses: Annotated[
        int | None,
        Option(
            "In place of KS and IR: thresholds for the coherence of one channel with so many others together.",
            "N",
            whole,
        ),
    ]


class PoolOptions(TypedDict, total=False):
    """The reading of a table that has several ensembles."""

    pool: Annotated[bool | None, Option("Read a table's ensembles of different seeds together, as one larger one.")]


MeasuredIr = Annotated[float | None, Option("A measured IR, whose two-sided p-value is wanted.", "X", float)]


class QueryOptions(LookupOptions, PoolOptions, total=False):
    """The options of `lookup`."""

    ks: Annotated[float | None, Option("A measured KS distance, whose p-value is wanted.", "X", float)]
    ir: MeasuredIr


class ExactOptions(TableOptions, total=False):
    """The options of `lookup_exact`."""

    ir: MeasuredIr


class CalibrateOptions(LookupOptions, total=False):
    """The options of `calibrate`."""

    precision: Annotated[
        float | None,
        Option(
            "In place of `realizations`: 0.1 asks that every threshold's real false-alarm rate be within 10% of its "
            "alpha.",
            "P",
            fraction,
        ),
    ]


class GridOptions(CalibrateOptions, total=False):
    """The options of `calibrate_grid`."""

    dry_run: Annotated[bool | None, Option("Give the size, and the cost of what is still to do, and run nothing.")]
    shard: Annotated[
        str | tuple[int, int] | None,
        Option("Make only the I-th of N parts of equal cost, as one task of a job array: 'I/N', with I from 1.", "I/N"),
    ]


def _conditions(words: list[str]) -> dict[str, list[str]]:
    """The values of each column, any of which will do."""
    conditions: dict[str, list[str]] = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"{option('where')} takes COLUMN=VALUE, such as window=hann, not {word!r}")
        conditions.setdefault(name.strip().replace("-", "_"), []).append(value.strip())
    return conditions


class TablesOptions(LevelsOptions, StoreOptions, PoolOptions, total=False):
    """The options of `tables`."""

    where: Annotated[
        Mapping[str, Any] | None,
        Option(
            "Only the tables with this value in a column of the set-up, such as window=hann or n_bins=100..1000. In "
            "Python, a mapping of columns to values or to lists of them.",
            "COLUMN=VALUE",
            repeated=True,
            gather=_conditions,
        ),
    ]
