"""The options of the functions that make and read tables of thresholds."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, TypedDict

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.common.units import Amount
from mcengine.options.checking import RequirementOptions, ScanOptions, SpectrumOptions, TestOptions
from mcengine.options.declaration import Option, fields, given
from mcengine.options.explaining import CoherenceOptions
from mcengine.options.shared import (
    TAKES,
    AddedStatistics,
    Bands,
    BinDistribution,
    LevelsOptions,
    LogOptions,
    NoiseModel,
    Options,
    StoreOptions,
)
from mcengine.options.values import fraction, whole

EXPORT_FORMATS = ("csv", "json", "markdown", "latex")
Precision = Annotated[
    float | None,
    Option(
        "In place of `realizations`: 0.1 asks that every threshold's real false-alarm rate be within 10% of its alpha.",
        "P",
        fraction,
    ),
]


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


class StatisticOptions(TableOptions, total=False):
    """The options of `calibrate_statistic`."""

    takes: Annotated[
        str | None,
        Option(
            "What the function takes: R, by default; the frequencies and the PSD; the segments' DFTs; or the samples.",
            choices=TAKES,
        ),
    ]
    name: Annotated[str | None, Option("The statistic's name in the store and in errors; by default the function's.")]
    precision: Precision


class ForCommand(NamedTuple):
    """A command whose tables can be made beforehand: its function, its options, and the kind of its ensembles."""

    function: str
    options: type
    kind: str


FOR_COMMANDS = {
    "test": ForCommand("test", TestOptions, "thresholds"),
    "against": ForCommand("test", TestOptions, "pair"),
    "scan": ForCommand("scan", ScanOptions, "scan"),
    "coherence": ForCommand("coherence", CoherenceOptions, "coherence-search"),
    "requirement": ForCommand("requirement", RequirementOptions, "requirement"),
    "spectrum": ForCommand("spectrum", SpectrumOptions, "band"),
}


def _as_in(declaration: type, name: str, text: str) -> Option:
    """A command's own option, for use with `for_`."""
    return dataclasses.replace(fields(declaration)[name].option, text=text, needs="for_", essential=False)


class ForOptions(TypedDict, total=False):
    """The command that tables are for, and those of its own options that decide which it reads."""

    for_: Annotated[
        str | None,
        Option(
            "All the tables that this command needs for clean data of so many `samples`; 'against' is `test` of two "
            "series. The other options are then that command's, and `alpha` is 0.05 by default.",
            choices=tuple(FOR_COMMANDS),
        ),
    ]
    against_duration: Annotated[Amount | None, _as_in(TestOptions, "against_duration", "The second series' length.")]
    comparison: Annotated[str | None, _as_in(TestOptions, "comparison", "As in `test`.")]
    alternative: Annotated[str | None, _as_in(TestOptions, "alternative", "As in `test` and `scan`.")]
    thresholds: Annotated[str | None, _as_in(TestOptions, "thresholds", "As in the command.")]
    whiten: Annotated[str | None, _as_in(TestOptions, "whiten", "As in the command.")]
    response: Annotated[Any, _as_in(TestOptions, "response", "As in the command.")]
    data_unit: Annotated[str | None, _as_in(TestOptions, "data_unit", "The unit that the data will have.")]
    unit: Annotated[str | None, _as_in(TestOptions, "unit", "As in the command.")]
    carrier: Annotated[Amount | None, _as_in(TestOptions, "carrier", "As in the command.")]
    stretch: Annotated[Amount | None, _as_in(ScanOptions, "stretch", "As in `scan`.")]
    stretch_overlap: Annotated[Amount | None, _as_in(ScanOptions, "stretch_overlap", "As in `scan`.")]
    method: Annotated[str | None, _as_in(ScanOptions, "method", "As in `scan`.")]
    wavelet: Annotated[str | None, _as_in(ScanOptions, "wavelet", "As in `scan`.")]
    reference: Annotated[Amount | None, _as_in(ScanOptions, "reference", "As in `scan`, as a time into the series.")]
    reference_duration: Annotated[Amount | None, _as_in(ScanOptions, "reference_duration", "As in `scan`.")]
    sub_band: Annotated[Bands | None, _as_in(ScanOptions, "sub_band", "As in `scan` and `requirement`.")]
    rank: Annotated[bool | None, _as_in(CoherenceOptions, "rank", "As in `coherence`, of so many `witnesses`.")]


def check_for(options: Mapping[str, Any]) -> None:
    """Refuse a command's own options without that command."""
    for name in given(ForOptions, options) if options.get("for_") is None else ():
        raise InputError(f"{option(name)} goes with {option('for_')}")


class LookupOptions(TableOptions, ForOptions, total=False):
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

    precision: Precision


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

    for_: Annotated[
        str | None, Option("In place of the usual tables: those that this command reads.", choices=tuple(FOR_COMMANDS))
    ]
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
