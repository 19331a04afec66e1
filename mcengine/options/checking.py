"""The options of the commands that check a measurement: `spectrum`, `test`, `scan` and `requirement`."""

from collections.abc import Sequence
from typing import Annotated, Any, Required, TypedDict

from mcengine.common.units import Amount
from mcengine.options.declaration import Option
from mcengine.options.shared import (
    AddedStatistics,
    Alternative,
    Bands,
    BinDistribution,
    ModelLike,
    SpectralOptions,
    band_option,
    model_option,
)
from mcengine.options.values import amount, seconds

COMPARISONS = ("ratio", "normalised", "raw")
SCAN_METHODS = ("spectrogram", "wavelet", "plane", "gaussian")

IntervalThresholds = Annotated[
    str | None,
    Option(
        "Where the intervals come from; Monte Carlo by default. 'resampled' takes them from blocks of the data.",
        choices=("monte-carlo", "resampled"),
    ),
]
LevelTolerance = Annotated[
    Amount | None,
    Option(
        "How far the PSD may be off its reference at any frequency without that counting: a share such as 0.05 or "
        "'5%', or decibels such as '3dB'; 0 by default.",
        "X",
        amount,
    ),
]
AgainstColumn = Annotated[int | str | None, Option("Its column, given as `column` is.", "C")]


class SpectrumOptions(SpectralOptions, total=False):
    """The options of `spectrum`."""

    rms: Annotated[
        Bands | None,
        band_option("Pairs of frequencies between which the RMS is wanted; by default all of it.", repeated=True),
    ]
    asd: Annotated[
        bool | None,
        Option("Show, draw and save the ASD. The result's own arrays are of the PSD all the same.", essential=True),
    ]
    model: Annotated[ModelLike | None, model_option("A one-sided PSD for the picture.", needs="plot")]
    overlay: Annotated[
        Sequence[Any] | None,
        Option(
            "More series, spectra or built-in models for the picture. Series are read and estimated like the first.",
            "DATA",
            repeated=True,
            file="input",
            needs="plot",
        ),
    ]
    thresholds: IntervalThresholds
    lines: Annotated[str | None, Option("Refused, since a spectrum keeps its lines.", form=None)]  # type: ignore[misc]


class TestOptions(SpectralOptions, total=False):
    """The options of `test`."""

    model: Annotated[
        ModelLike | None,
        model_option("The one-sided PSD that the series should follow; with `against`, the shape of both."),
    ]
    against: Annotated[Any, Option("The series or spectrum to compare with.", "OTHER", file="input", essential=True)]
    against_column: AgainstColumn
    against_start: Annotated[Any, Option("Where to begin in it, given as `start` is.", "T", amount)]
    against_duration: Annotated[Amount | None, Option("How much of it to use, given as `duration` is.", "T", seconds)]
    alternative: Alternative
    comparison: Annotated[
        str | None,
        Option(
            "What KS compares of two spectra: their ratio, or the two as samples, over the model or as they are. By "
            "default 'normalised' with a model on linear frequency, else 'ratio'.",
            choices=COMPARISONS,
        ),
    ]
    thresholds: Annotated[
        str | None,
        Option(
            "Where the thresholds come from; Monte Carlo by default. 'resampled' takes them from blocks of the data.",
            choices=("monte-carlo", "beta", "textbook", "resampled"),
        ),
    ]
    beta: Annotated[
        float | None,
        Option(
            "For the thresholds 'beta': the effective over the true number of bins. By default it is calibrated on "
            "white noise.",
            "B",
            float,
        ),
    ]
    law: BinDistribution
    statistic: AddedStatistics
    locate: Annotated[
        bool | None,
        Option(
            "Add a search over sub-bands of every width, and a test for a tilt, and list the regions that differ.",
            essential=True,
        ),
    ]
    tolerance: LevelTolerance


class StretchOptions(TypedDict, total=False):
    """The stretches of a scan, and what they are compared with."""

    stretch: Annotated[
        Amount | None,
        Option(
            "A stretch's length, in samples or as a time such as '1h'. The set-up describes one stretch. The gaussian "
            "method takes the whole series by default.",
            "N",
            amount,
            essential=True,
        ),
    ]
    stretch_overlap: Annotated[
        Amount | None, Option("By how much stretches overlap: a fraction, '50%', or a time; 0 by default.", "X", amount)
    ]
    sub_band: Annotated[
        Bands | None, band_option("Pairs of frequencies whose bands are also tested by themselves.", repeated=True)
    ]
    wavelet: Annotated[str | None, Option("A discrete wavelet of PyWavelets; 'db4' by default.", "NAME")]
    reference: Annotated[Any, Option("Compare with the part that begins here, given as `start` is.", "T", amount)]
    reference_duration: Annotated[Amount | None, Option("Its length; one stretch by default.", "T", seconds)]
    against: Annotated[Any, Option("Another series that holds the reference.", "OTHER", file="input")]
    against_column: AgainstColumn


class ScanOptions(SpectralOptions, StretchOptions, total=False):
    """The options of `scan`."""

    model: Annotated[
        ModelLike | None,
        model_option("The one-sided PSD that every stretch should follow; with a reference, the shape of both."),
    ]
    method: Annotated[
        str | None, Option("What is tested in each stretch; its spectrum by default.", choices=SCAN_METHODS)
    ]
    alternative: Alternative
    thresholds: Annotated[
        str | None,
        Option(
            "The thresholds of each stretch alone; Monte Carlo by default. The scan's verdict is always calibrated.",
            choices=("monte-carlo", "textbook"),
        ),
    ]
    locate: Annotated[
        bool | None,
        Option(
            "Also flag a stretch for a strong tone or bump, and list the regions of each change. It goes with the "
            "spectrogram.",
            essential=True,
        ),
    ]
    tolerance: LevelTolerance
    percentiles: Annotated[
        Sequence[float] | None,
        Option(
            "Give these percentiles of the stretches' PSDs at each frequency, such as 10 50 90.", "P", float, nargs="+"
        ),
    ]


class RequirementOptions(SpectralOptions, total=False):
    """The options of `requirement`."""

    model: Required[Annotated[ModelLike, model_option("The limit, as a one-sided PSD.")]]
    sub_band: Annotated[
        Bands | None,
        band_option("Pairs of frequencies whose bands are judged; third-octaves by default.", repeated=True),
    ]
    thresholds: IntervalThresholds
