"""The options of the commands that explain the noise: `coherence` and `fit`."""

import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Required, TypedDict

from mcengine.common.units import Amount
from mcengine.options.checking import LevelTolerance
from mcengine.options.declaration import Option
from mcengine.options.shared import (
    AVERAGES,
    DataOptions,
    EstimatorOptions,
    LevelOptions,
    ModelLike,
    RunOptions,
    SpectralOptions,
    UnitOptions,
    Whiten,
    WithoutData,
    model_option,
)
from mcengine.options.values import by_first_word, seconds, whole

FIT_METHODS = ("whittle", "ks", "ir", "mse", "huber")

Bounds = Mapping[str, Sequence[float]]


class CoherenceOptions(LevelOptions, DataOptions, UnitOptions, EstimatorOptions, RunOptions, total=False):
    """The options of `coherence`."""

    witness: Annotated[
        Any,
        Option(
            "A column of the data, a file, or 'FILE::COLUMN'. Python also takes a series, a list of any of these, or "
            "a dict that gives them names.",
            "C",
            repeated=True,
            file="input",
            essential=True,
        ),
    ]
    rank: Annotated[
        bool | None,
        Option(
            "Judge each witness by itself, and put them in order. With no `witness`, all other columns are tried.",
            essential=True,
        ),
    ]
    self_noise: Annotated[
        bool | None,
        Option("With two witnesses that see the data's signal: the noise of each of the three sensors by itself."),
    ]
    cleaned: Annotated[
        str | os.PathLike[str] | None,
        Option(
            "Write the series without the witnesses' part, to a .csv, .txt, .npy, .npz, .h5 or .mat file.",
            "FILE",
            file="output",
        ),
    ]
    delay: Annotated[
        Amount | Sequence[Amount] | None,
        Option(
            "The seconds by which the data lag the witnesses, or one delay for each; 0 by default. Segments are cut "
            "so much apart, and the phase still includes it.",
            "T",
            seconds,
            repeated=True,
        ),
    ]
    whiten: Whiten
    lines: Annotated[
        str | None,
        Option(
            "'auto', the default, leaves lines that the channels share out of the verdict; 'keep' counts them.",
            choices=("auto", "keep"),
        ),
    ]
    averages: Annotated[  # type: ignore[misc]
        int | None,
        Option("The number of segments, which gives their length: 16, or 4 for each channel if more.", "K", whole),
    ]
    average: Annotated[str | None, Option("Only 'mean' applies.", choices=AVERAGES)]  # type: ignore[misc]
    drop: WithoutData  # type: ignore[misc]
    gap: WithoutData  # type: ignore[misc]


class MethodOptions(TypedDict, total=False):
    """The methods of a fit, and their limits."""

    method: Annotated[
        str | Sequence[str] | None,
        Option("One method or several; all that apply by default.", choices=FIT_METHODS, nargs="+"),
    ]
    bounds: Annotated[
        Bounds | None,
        Option(
            "The two limits of a parameter, by its name. One that starts positive otherwise stays so.",
            ("NAME", "LO", "HI"),
            nargs=3,
            repeated=True,
            gather=by_first_word,
        ),
    ]
    huber_c: Annotated[float | None, Option("The corner of Huber's norm, 0.05 by default.", "C", float)]


class FitOptions(SpectralOptions, MethodOptions, total=False):
    """The options of `fit`."""

    model: Required[
        Annotated[
            ModelLike,
            model_option(
                "The one-sided PSD, whose parameters start the search. Those of a function are its keyword defaults."
            ),
        ]
    ]
    free: Annotated[
        str | Sequence[str] | None,
        Option(
            "The parameters to fit: by default theta, else the level, else all. In a sum, that of each term.",
            "NAME",
            nargs="+",
            essential=True,
        ),
    ]
    tolerance: LevelTolerance
    thresholds: Annotated[
        str | None,
        Option(
            "Where the thresholds come from; Monte Carlo by default. 'beta' is for the KS region alone, and "
            "'resampled' takes all from blocks of the data.",
            choices=("monte-carlo", "beta", "resampled"),
        ),
    ]
