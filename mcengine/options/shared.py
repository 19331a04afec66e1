"""The options that several commands share. None stands for the default."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from mcengine.common.units import Amount
from mcengine.options.declaration import Option
from mcengine.options.values import amount, fraction, frequency, seconds, whole

if TYPE_CHECKING:
    from numpy import ndarray as Array
else:
    Array = Any

ALTERNATIVES = ("two-sided", "excess", "deficit")
AVERAGES = ("mean", "median")
DETRENDS = ("none", "constant", "linear")  # the index is the number of polynomials taken off
LAWS = ("gamma", "exact")
TAKES = ("ratio", "spectrum", "transforms", "series")
ROUTES = ("auto", "band", "time", "bins")
_KINDS = ("psd", "asd", "db", "psd,two-sided", "asd,two-sided", "db,two-sided")

StorePath = str | os.PathLike[str]
#: What `make_model` takes. A `Model` is a callable.
ModelLike = str | os.PathLike[str] | Callable[..., Any] | tuple[Any, Any] | Array
Bands = Sequence[Sequence[Amount]]


def band_option(text: str, **form: Any) -> Option:
    """An option that takes a pair of frequencies."""
    return Option(text, ("LO", "HI"), frequency, nargs=2, **form)


def model_option(text: str, **form: Any) -> Option:
    """The option `model`, after a `text` that says what this command does with it."""
    forms = (
        "It may be white[:LEVEL], powerlaw:INDEX[,LEVEL], line:CENTRE,WIDTH,PEAK, lpf[:theta=X], lpf-flight, "
        "lisa-acceleration, nlnm, nhnm, a file, or a sum of them with +; in Python, whatever `make_model` takes."
    )
    return Option(f"{text} {forms}", "M", file="input", essential=True, **form)


NoiseModel = Annotated[ModelLike | None, model_option("The noise's one-sided PSD; white by default.")]
Alternative = Annotated[str | None, Option("Which differences count; both by default.", choices=ALTERNATIVES)]
BinDistribution = Annotated[
    str | None,
    Option(
        "The distribution of one bin, from which KS is measured: 'gamma' by default. 'exact' suits heavy overlap and "
        "the median.",
        choices=LAWS,
    ),
]
Whiten = Annotated[
    str | None,
    Option(
        "Whether to filter the data flat first. 'auto', the default, does so where leakage would sway the result.",
        choices=("auto", "always", "never"),
    ),
]
Rate = Annotated[
    Amount | None,
    Option(
        "The sample rate, in Hz unless it has a unit, as in '2kHz'. By default that of the data, with which it "
        "must agree; without data, 1.",
        "HZ",
        frequency,
        essential=True,
    ),
]
AddedStatistics = Annotated[
    Any,
    Option(
        "A statistic of your own, as module:function or file.py:function: a function of the normalised spectrum R, or "
        "a mcengine.Statistic. Python also takes either as it is, or a list.",
        "MODULE:FUNCTION",
        repeated=True,
    ),
]
_SIGMA = "In place of `alpha`: standard deviations of one Gaussian tail; 5 is 2.87e-7."
Sigmas = Annotated[float | Sequence[float] | None, Option(_SIGMA, "N", float, nargs="+")]


class LevelOptions(TypedDict, total=False):
    """One significance level."""

    alpha: Annotated[
        float | None,
        Option(
            "The significance level, 0.05 by default. Intervals have the confidence 1 - alpha.",
            "A",
            fraction,
            essential=True,
        ),
    ]
    sigma: Annotated[float | None, Option(_SIGMA, "N", float)]


class LevelsOptions(TypedDict, total=False):
    """The significance levels of a table."""

    alpha: Annotated[
        float | Sequence[float] | None,
        Option(
            "The significance levels; 0.32, 0.10, 0.05 and 0.01 by default.", "A", fraction, nargs="+", essential=True
        ),
    ]
    sigma: Sigmas


class LengthOptions(TypedDict, total=False):
    """The length and the rate of a series."""

    samples: Annotated[
        Amount | None,
        Option(
            "The length of the series, in samples or as a time such as '1d'. By default all data; without data, 86400.",
            "N",
            amount,
        ),
    ]
    fs: Rate


class SetupOptions(LengthOptions, total=False):
    """The Welch set-up."""

    averages: Annotated[
        int | None, Option("The number of segments, 4 by default. Their length follows from it.", "K", whole)
    ]
    segment: Annotated[
        Amount | None,
        Option(
            "A segment's length, in samples or as a time such as '4s'. The number of segments follows from it. 'auto' "
            "chooses it, and the overlap, for the length of the record and the band.",
            "L",
            amount,
            essential=True,
        ),
    ]
    window: Annotated[
        str | tuple[Any, ...] | Array | None,
        Option(
            "A periodic SciPy window, such as 'hann' or 'kaiser:9'; 'blackmanharris' by default. Python also takes "
            "('kaiser', 9), or the samples of any window. 'dpss:NW' is multitaper, and so are rows of samples.",
            "NAME[:SHAPE]",
        ),
    ]
    tapers: Annotated[
        int | None, Option("With a `window` of dpss:NW: the number of Slepian tapers, 2 NW - 1 by default.", "K", whole)
    ]
    overlap: Annotated[
        Amount | None,
        Option("By how much segments overlap: a fraction (0.5 by default), '50%', or a time.", "X", amount),
    ]
    detrend: Annotated[str | None, Option("What is taken off each segment; 'constant' by default.", choices=DETRENDS)]
    average: Annotated[str | None, Option("How segments are averaged; 'mean' by default.", choices=AVERAGES)]
    band: Annotated[
        Sequence[Amount] | None,
        band_option(
            "The lowest and the highest frequency, in Hz unless they have a unit, as in '0.1mHz'; edges are included. "
            "By default all bins that are clear of DC and Nyquist, and that a tabulated model covers.",
            essential=True,
        ),
    ]
    bins: Annotated[
        int | None,
        Option(
            "Use only the first so many bins of the band. Alone and without data, it sizes the segment.", "N", whole
        ),
    ]
    exclude: Annotated[
        Bands | None, band_option("Pairs of frequencies between which bins are left out: a line, say.", repeated=True)
    ]
    drop: Annotated[Sequence[int] | None, Option("The segments lost to gaps, numbered from 1.", "I", whole, nargs="+")]
    gap: Annotated[
        Sequence[Sequence[Amount]] | None,
        Option(
            "Pairs that bound missing samples, counted from 0 or as times. The sample at the stop is not missing.",
            ("START", "STOP"),
            amount,
            nargs=2,
            repeated=True,
        ),
    ]


class LogOptions(TypedDict, total=False):
    """A spectrum on logarithmic frequency. The names in brackets are LTPDA's."""

    log: Annotated[
        bool | None,
        Option(
            "Logarithmic frequency (LPSD): each point has segments of its own length. The window is then by default "
            "'kaiser:25.4', with side lobes at -200 dB, and the overlap 0.766.",
            essential=True,
        ),
    ]
    points: Annotated[int | None, Option("With `log`: the points aimed at (Jdes), 500 by default.", "J", whole)]
    min_averages: Annotated[int | None, Option("With `log`: the averages aimed at (Kdes), 100 by default.", "K", whole)]
    min_bin: Annotated[
        float | None, Option("With `log`: the fewest cycles in a segment (bmin); by default the main lobe.", "B", float)
    ]
    min_segment: Annotated[Amount | None, Option("With `log`: the fewest samples in a segment (Lmin).", "L", amount)]


class EstimatorOptions(SetupOptions, LogOptions, total=False):
    """A spectrum on linear or logarithmic frequency."""


class ModelOptions(TypedDict, total=False):
    """The reading of a model file."""

    model_kind: Annotated[
        str | None,
        Option(
            "What a model's file or table holds, if no header or unit says: 'psd', 'asd', 'db' or 'two-sided'.",
            "KIND",
            str.lower,
            choices=(*_KINDS, "one-sided", "two-sided"),
        ),
    ]
    model_column: Annotated[int | str | None, Option("The column of a model file, by name or by number from 1.", "C")]


class TimeOptions(TypedDict, total=False):
    """The clock of a file or object, and the part of it that is used."""

    time_column: Annotated[
        int | str | None,
        Option("The column of times, by name or by number; 'none' ignores them. By default it is found.", "C"),
    ]
    time_unit: Annotated[
        Amount | None, Option("What the times count: a unit ('ms'), a tick ('25ns') or a clock's rate ('60MHz').", "U")
    ]
    force_fs: Annotated[bool | None, Option("Take `fs` whatever the data state. Their times still show the gaps.")]
    start: Annotated[
        Any,
        Option("Where to begin: seconds or a time such as '2h' into the series, a date, or a GPS time.", "T", amount),
    ]
    duration: Annotated[
        Amount | None, Option("How much to use, in seconds unless it has a unit, as in '10min'.", "T", seconds)
    ]


class DataOptions(TimeOptions, total=False):
    """The part of a file or object that is the series."""

    column: Annotated[
        int | str | None,
        Option(
            "The column or dataset, by name or by number from 1, if there are several. Any file may also be given "
            "as 'FILE::COLUMN'.",
            "C",
            essential=True,
        ),
    ]
    minus: Annotated[
        Any,
        Option(
            "A channel to subtract, sample by sample: a column of the data, a file, or 'FILE::COLUMN'. Python also "
            "takes a series.",
            "C",
            file="input",
        ),
    ]


class ScaleOptions(TypedDict, total=False):
    """What the stored numbers stand for."""

    scale: Annotated[float | None, Option("Multiply the stored numbers by this.", "X", float)]
    data_unit: Annotated[
        str | None, Option("The unit of the data after `scale`, where the file states none or a wrong one.", "U")
    ]


class UnitOptions(ScaleOptions, total=False):
    """The way from the stored numbers to the unit of the results."""

    response: Annotated[
        Any,
        Option(
            "Divide by an instrument's response: a table of frequency, gain and phase, or StationXML, RESP or SAC "
            "poles and zeros. Python also takes those arrays, or an Inventory of obspy.",
            "FILE",
            file="input",
        ),
    ]
    unit: Annotated[
        str | None,
        Option(
            "The unit wanted for the series, such as 'nm/s^2', or 'dBc/Hz' for phase noise. It may differ from the "
            "data's by powers of time.",
            "U",
        ),
    ]
    carrier: Annotated[
        Amount | None,
        Option("The frequency that relates phase, time error, frequency and fractional frequency.", "F", frequency),
    ]
    db: Annotated[bool | None, Option("Print and plot in decibels. Arrays, JSON and saved spectra stay linear.")]


class PreprocessingOptions(TypedDict, total=False):
    """The preprocessing that may be done to make a verdict hold."""

    whiten: Whiten
    lines: Annotated[
        str | None,
        Option(
            "With no model: 'auto', the default, leaves the bins of steady lines out; 'keep' tests them too.",
            choices=("auto", "keep"),
        ),
    ]
    tails: Annotated[
        str | None,
        Option(
            "Thresholds for 'gaussian' noise, the default, or for the 'measured' tails of the data.",
            choices=("gaussian", "measured"),
        ),
    ]


class StoreOptions(TypedDict, total=False):
    """The store of ensembles."""

    store: Annotated[
        StorePath | None,
        Option(
            "The store's folder: by default MCENGINE_STORE, else a per-user one. It may also be the zip or the URL of "
            "a published store.",
            "PATH",
        ),
    ]


class RunOptions(StoreOptions, total=False):
    """The ensemble, and where it is run."""

    realizations: Annotated[int | None, Option("Simulate at least so many; 5000 or more by default.", "M", whole)]
    seed: Annotated[int | None, Option("The seed: by default that of a stored ensemble, else 2011.", "S", whole)]
    route: Annotated[
        str | None,
        Option(
            "How spectra are simulated. 'auto', the default, takes the fastest route that meets its error bounds.",
            choices=ROUTES,
        ),
    ]
    no_simulate: Annotated[bool | None, Option("Use stored tables only: a missing one is an error.")]
    workers: Annotated[int | None, Option("The number of local threads; all cores by default.", "N", whole)]
    scheduler: Annotated[str | None, Option("The address of a Dask scheduler to run on.", "ADDRESS")]
    client: Annotated[
        Any, Option("A `distributed.Client`, or a cluster object such as dask-jobqueue's, to run on.", form=None)
    ]
    wait: Annotated[
        float | None,
        Option(
            "The seconds to wait for the scheduler and a first worker: 5, or as long as a cluster object needs.",
            "S",
            seconds,
        ),
    ]
    tls_ca: Annotated[StorePath | None, Option("The certificate authority of a cluster with TLS.", "FILE")]
    tls_cert: Annotated[StorePath | None, Option("The client's certificate for it.", "FILE")]
    tls_key: Annotated[StorePath | None, Option("The client's key for it.", "FILE")]
    progress: Annotated[bool | None, Option("Whether to show progress on standard error.", form=None)]


class Options(SetupOptions, ModelOptions, RunOptions, total=False):
    """The options of every function that simulates spectra of a model."""


WithoutData = Annotated[Any, Option("Only for a set-up without data, since data show their own gaps.", form=None)]


class MeasuredOptions(LevelOptions, DataOptions, UnitOptions, PreprocessingOptions, Options, total=False):
    """The options of a function that takes a series."""

    drop: WithoutData  # type: ignore[misc]
    gap: WithoutData  # type: ignore[misc]


class SpectralOptions(MeasuredOptions, LogOptions, total=False):
    """The options of a function that takes a series or a spectrum, on linear or logarithmic frequency."""

    data_kind: Annotated[
        str | None,
        Option(
            "The data are another tool's spectrum, and hold a 'psd', an 'asd' or 'db'; give its `averages`, `window` "
            "and `overlap` too. A spectrum that mcengine made needs none of these.",
            "KIND",
            str.lower,
            choices=_KINDS,
        ),
    ]
