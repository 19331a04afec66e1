"""The options of the commands that plan a measurement: `simulate`, `sensitivity` and `estimators`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

from mcengine.common.units import Amount
from mcengine.options.declaration import OpenChoices, Option
from mcengine.options.explaining import MethodOptions
from mcengine.options.shared import (
    AddedStatistics,
    LengthOptions,
    LevelOptions,
    LogOptions,
    ModelLike,
    ModelOptions,
    NoiseModel,
    Options,
    Sigmas,
    band_option,
)
from mcengine.options.values import fraction, whole

_TESTS = ("verdict", "ks", "ir", "ks_two_sample", "ks_two_sample_raw", "ks_ratio", "locate", "sub_bands", "tilt")


class SeriesOptions(LengthOptions, total=False):
    """The options of a simulated series."""

    seed: Annotated[int | None, Option("The seed, 2011 by default.", "S", whole)]


class SimulateOptions(SeriesOptions, ModelOptions, total=False):
    """The options of `simulate`."""

    model: NoiseModel


class SensitivityOptions(LevelOptions, Options, LogOptions, total=False):
    """The options of `sensitivity`."""

    model: NoiseModel
    statistic: AddedStatistics
    excess: Annotated[
        float | None,
        Option(
            "A factor on the PSD, whose chance of detection and measuring time are wanted; 1.1 is 10% more.",
            "G",
            float,
            essential=True,
        ),
    ]
    excess_band: Annotated[
        Sequence[Amount] | None,
        band_option("The frequencies between which the excess lies; the whole band by default."),
    ]
    excess_model: Annotated[
        ModelLike | None, Option("In place of `excess`: the model that the noise really follows.", "M", file="input")
    ]
    power: Annotated[
        float | None, Option("The chance of detection that is wanted, 0.9 by default.", "P", fraction, essential=True)
    ]
    test: Annotated[
        str | None,
        Option(
            "The test whose measuring time is found. By default 'verdict', which is KS and IR together; with `locate`, "
            "'locate'. It may also be a `statistic`.",
            choices=OpenChoices(_TESTS),
        ),
    ]
    locate: Annotated[
        bool | None,
        Option("Add the verdict of a test that locates, as 'locate', and its tests 'sub_bands' and 'tilt'."),
    ]


class EstimatorsOptions(MethodOptions, Options, LogOptions, total=False):
    """The options of `estimators`."""

    model: NoiseModel
    free: Annotated[
        str | Sequence[str] | None,
        Option(
            "The parameters to estimate: by default theta, else the levels. With several, the default method is "
            "Whittle's alone.",
            "NAME",
            nargs="+",
        ),
    ]
    extra: Annotated[
        Mapping[str, Callable[..., Any]] | None,
        Option(
            "Your own estimators by name: functions of (frequencies, psd) that return an estimate, or (estimate, low, "
            "high). A `Statistic` may take the series instead.",
            form=None,
        ),
    ]
    alpha: Annotated[
        float | Sequence[float] | None,
        Option("Intervals have the confidence 1 - alpha; 0.05 and 0.32 by default.", "A", fraction, nargs="+"),
    ]
    sigma: Sigmas
    setups: Annotated[
        str | os.PathLike[str] | Mapping[str, Any] | None,
        Option(
            "Compare the set-ups of this grid instead: a TOML file, or in Python a mapping, with lists of windows, "
            "overlaps, averages, tapers and so on.",
            "GRID",
            file="input",
            essential=True,
        ),
    ]
    excess: Annotated[
        float | None,
        Option("With `setups`: the factor on the PSD whose chance of detection is wanted, 1.1 by default.", "G", float),
    ]
    excess_band: Annotated[
        Sequence[Amount] | None,
        band_option("With `setups`: the frequencies between which the excess lies; the whole band by default."),
    ]
