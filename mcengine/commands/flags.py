"""The flags that have no keyword: in Python, their work is done by a positional argument or by another function."""

from typing import Annotated, Any, Required, TypedDict

from mcengine.options.declaration import Option
from mcengine.options.thresholds import EXPORT_FORMATS

_SERIES_FILE = "a .csv, .txt, .npy, .npz, .h5 or .mat file"


def picture_path(text: str) -> str:
    """The name of a file that a picture can be saved to."""
    from mcengine.report.style import check_picture_path

    check_picture_path(text)
    return text


def spectrum_path(text: str) -> str:
    """The name of a file that a spectrum can be saved to."""
    from mcengine.io.spectrum_file import separator_of

    separator_of(text)
    return text


def _output(text: str, parse: Any = None) -> Option:
    return Option(text, "FILE", parse, short="-o", file="output", essential=True)


def _positional(text: str, metavar: str | None, nargs: str, **form: Any) -> Option:
    return Option(text, metavar, nargs=nargs, form="positional", essential=True, **form)


IgnoredStore = Annotated[str, Option("Ignored, so that a script can pass its store to every command.", "PATH")]


class PrintFlags(TypedDict, total=False):
    """The flags of every command."""

    json: Annotated[bool, Option("Print one JSON document.", essential=True)]
    quiet: Annotated[bool, Option("Show no progress.")]


class PlotFlags(TypedDict, total=False):
    """The flag of a command that has a figure."""

    plot: Annotated[
        str, Option("Draw the result, as .png, .svg or .pdf.", "FILE", picture_path, file="output", essential=True)
    ]


class DataFlags(TypedDict, total=False):
    """The flags of a command that takes data."""

    data: Annotated[
        list[str],
        _positional(
            "A text table, Excel, NumPy, HDF5, netCDF, MATLAB, Zarr, miniSEED, SAC, TDMS, WAV, Parquet, FITS or GWF "
            "file, also zipped; - for standard input; or several that follow one another.",
            "DATA",
            "+",
            file="input",
        ),
    ]
    strict: Annotated[bool, Option("Exit with status 3 if the result is in doubt, whatever its verdict.")]


class SpectrumFlags(DataFlags, total=False):
    output: Annotated[str, _output("Write a .csv, .tsv or .txt table, which serves as data.", spectrum_path)]


class CoherenceFlags(DataFlags, total=False):
    output: Annotated[
        str, _output("Write the spectrum that is left, or the data's self-noise. It serves as data.", spectrum_path)
    ]


class SimulateFlags(TypedDict, total=False):
    output: Required[Annotated[str, _output(f"Write the series to {_SERIES_FILE}.")]]
    chain: Annotated[
        str, Option("In place of a model: LISA Pathfinder's channels in closed loop.", "FILE.toml", file="input")
    ]
    store: IgnoredStore


class CalibrateFlags(TypedDict, total=False):
    grid: Annotated[str, _positional("Lists of set-ups. Flags override its keys.", "GRID.toml", "?", file="input")]


class LookupFlags(TypedDict, total=False):
    exact: Annotated[bool, Option("The bounds of IR from its exact distribution, with no ensemble.")]


class TablesFlags(TypedDict, total=False):
    action: Annotated[
        str,
        _positional(
            "'list' by default.", None, "?", choices=("list", "export", "merge", "verify", "publish"), default="list"
        ),
    ]
    source: Annotated[
        str, _positional("For merge: the store to copy from. For publish: the folder or .zip to write.", "OTHER", "?")
    ]
    format: Annotated[str, Option("For export: by default as `output` ends, else 'csv'.", choices=EXPORT_FORMATS)]
    output: Annotated[str, _output("For export: the file to write; standard output by default.")]


class ProjectFlags(TypedDict, total=False):
    data: Annotated[
        list[str], _positional("The channels. Without them, only the model is written.", "DATA", "*", file="input")
    ]
    output: Annotated[str, _output(f"Write the acceleration to {_SERIES_FILE}.")]
    model_output: Annotated[str, Option("Write the projected PSD, as a model for test and fit.", "FILE", file="output")]
    strict: Annotated[bool, Option("Taken as by every command with data; a projection raises no doubt.")]
    store: IgnoredStore
