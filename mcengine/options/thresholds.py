"""The options of the functions that make and read tables of thresholds."""

from typing import Annotated

from mcengine.options.declaration import Option
from mcengine.options.shared import (
    TAKES,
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


class LookupOptions(TableOptions, total=False):
    """The options of `lookup`."""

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


class ExactOptions(TableOptions, total=False):
    """The options of `lookup_exact`."""

    ir: Annotated[float | None, Option("A measured IR, whose two-sided p-value is wanted.", "X", float, needs="exact")]


class CalibrateOptions(LookupOptions, total=False):
    """The options of `calibrate`."""

    precision: Precision


class GridOptions(CalibrateOptions, total=False):
    """The options of `calibrate_grid`."""

    dry_run: Annotated[bool | None, Option("Give the size and the cost, and run nothing.")]


class TablesOptions(LevelsOptions, StoreOptions, total=False):
    """The options of `tables`."""
