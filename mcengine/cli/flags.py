"""The flags that commands share. Their names are those of the Python keywords."""

import argparse
import contextlib
import sys
from typing import Any, NoReturn

from mcengine.common.errors import InputError

DATA_HELP = (
    "a text table, Excel, NumPy, HDF5, netCDF, MATLAB, Zarr, miniSEED, SAC, TDMS, WAV, Parquet, FITS or GWF file, "
    "also zipped; - for standard input; several that follow one another"
)


class Parser(argparse.ArgumentParser):
    """Flags that are not given stay out of the namespace, so the Python defaults are the only ones."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **settings,
        )

    def error(self, message: str) -> NoReturn:
        print(f"{self.prog}: error: {message} (see {self.prog} --help)", file=sys.stderr)
        raise SystemExit(2)


def whole(text: str) -> int:
    """A whole number, which may be written 1e6."""
    try:
        return int(text)
    except ValueError:
        if not float(text).is_integer():
            raise
        return int(float(text))


whole.__name__ = "whole number"  # argparse names the type in its message


def _typed(convert: str, text: str, *arguments: Any) -> Any:
    """Convert by a function of `mcengine.common.units`, which --help has no need to load."""
    from mcengine.common import units

    try:
        return getattr(units, convert)("it", text, *arguments)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def frequency(text: str) -> float:
    """In Hz, from a number or from words such as 0.1mHz."""
    return _typed("hertz", text)


def seconds(text: str) -> float:
    """From a number or from words such as 10min."""
    return _typed("seconds", text)


def fraction(text: str) -> float:
    """From a number or from a percentage."""
    return _typed("fraction", text)


def amount(text: str) -> int | float | str:
    """A bare number, or else words that only the data can convert: a time into samples, or a date into seconds."""
    for convert in (whole, float):
        with contextlib.suppress(ValueError):
            return convert(text)
    return text


def add_band(group: Any, flag: str, text: str, *, repeated: bool = False) -> None:
    group.add_argument(
        flag, nargs=2, type=frequency, metavar=("LO", "HI"), action="append" if repeated else "store", help=text
    )


def add_length(group: Any, *, data: bool) -> None:
    what = "use only the first N samples" if data else "length of the series"
    group.add_argument(
        "--samples", type=amount, metavar="N", help=f"{what}, or a time such as 1d" + " (86400)" * (not data)
    )
    add_rate(group, data=data)


def add_rate(group: Any, *, data: bool) -> None:
    text = "sample rate, such as 100 or 2kHz" + (", if the file has none" if data else " (1)")
    group.add_argument("--fs", type=frequency, metavar="HZ", help=text)
    if data:
        group.add_argument("--force-fs", action="store_true", help="take --fs whatever the file states")


def add_setup(parser: Parser, *, data: bool, averages: str = "4", median: bool = True) -> None:
    group = parser.add_argument_group(
        "Welch set-up", None if data else "With none of these flags, the paper's: 341 bins from 0.1 to 9.97 mHz."
    )
    add_length(group, data=data)
    group.add_argument(
        "--averages", type=whole, metavar="K", help=f"number of segments ({averages}); it gives their length"
    )
    group.add_argument(
        "--segment", type=amount, metavar="L", help="samples in a segment, or a time such as 4s; it gives their number"
    )
    group.add_argument(
        "--window", metavar="NAME[:SHAPE]", help="any SciPy window, such as hann or kaiser:9 (blackmanharris)"
    )
    group.add_argument("--overlap", type=amount, metavar="X", help="of segments: a fraction, 50%%, or a time (0.5)")
    group.add_argument("--detrend", choices=("none", "constant", "linear"), help="for each segment (constant)")
    average = "over the segments (mean)" if median else argparse.SUPPRESS
    group.add_argument("--average", choices=("mean", "median"), help=average)
    add_band(
        group,
        "--band",
        "Hz, or with units as 0.1mHz 10mHz; edges included (all bins clear of DC and Nyquist that a model file covers)",
    )
    add_band(group, "--exclude", "leave these frequencies out, a line say; may be repeated", repeated=True)
    group.add_argument(
        "--bins",
        type=whole,
        metavar="N",
        help="take the first N bins of the band" + ("" if data else "; alone, it sizes the segment"),
    )
    if not data:
        group.add_argument("--drop", type=whole, nargs="+", metavar="I", help="segments lost to gaps, numbered from 1")


def add_log(parser: Parser, *, data: bool) -> None:
    group = parser.add_argument_group("logarithmic frequency (LPSD)")
    group.add_argument(
        "--log", action="store_true", help="give each point its own segments (window kaiser:25.4, overlap 0.766)"
    )
    group.add_argument("--points", type=whole, metavar="J", help="the number of points aimed at, Jdes (500)")
    group.add_argument("--min-averages", type=whole, metavar="K", help="the averages aimed at, Kdes (100)")
    group.add_argument("--min-bin", type=float, metavar="B", help="fewest cycles in a segment, bmin (the main lobe)")
    group.add_argument("--min-segment", type=amount, metavar="L", help="fewest samples in a segment, Lmin")
    if data:
        parser.add_argument_group("another tool's spectrum as data").add_argument(
            "--data-kind",
            type=str.lower,
            choices=("psd", "asd", "db", "psd,two-sided", "asd,two-sided", "db,two-sided"),
            metavar="KIND",
            help="what it holds: psd, asd or db; give its --averages, --window and --overlap too",
        )


def add_model(parser: Parser, default: str | None, *, required: bool = False) -> None:
    group = parser.add_argument_group("noise model")
    text = (
        "white[:LEVEL], powerlaw:INDEX[,LEVEL], line:CENTRE,WIDTH,PEAK, lpf[:theta=X], lpf-flight, lisa-acceleration, "
        "a file, or a sum of them with +"
    )
    group.add_argument("--model", metavar="M", required=required, help=text + (f" ({default})" if default else ""))
    group.add_argument(
        "--model-kind",
        type=str.lower,
        choices=("psd", "asd", "db", "one-sided", "two-sided", "psd,two-sided", "asd,two-sided", "db,two-sided"),
        metavar="KIND",
        help="what a model file holds, if its header does not say: psd, asd, db, two-sided",
    )
    group.add_argument("--model-column", metavar="C", help="its column, by name or by number from 1")


def add_data(parser: Parser, *, column: bool = True) -> None:
    group = parser.add_argument_group("data")
    if column:
        group.add_argument("data", nargs="+", metavar="DATA", help=DATA_HELP)
        group.add_argument("--column", metavar="C", help="column or dataset, by name or by number from 1")
    group.add_argument("--time-column", metavar="C", help="column of times, or none (found by itself)")
    group.add_argument("--time-unit", metavar="U", help="what the times count: ms, d, a tick as 25ns, a clock as 60MHz")
    group.add_argument("--start", type=amount, metavar="T", help="seconds to skip, a time as 2h, a date, or a GPS time")
    group.add_argument("--duration", type=seconds, metavar="T", help="seconds to use, or a time such as 10min")


def add_preprocessing(parser: Parser, *, lines: bool = True, tails: bool = True) -> None:
    group = parser.add_argument_group("noise that is steep, has lines, or is not Gaussian")
    group.add_argument(
        "--whiten",
        choices=("auto", "always", "never"),
        help="filter the series flat first (auto: if leakage would sway the verdict)",
    )
    if lines:
        group.add_argument(
            "--lines", choices=("auto", "keep"), help="with no model: leave steady lines out, or test them too (auto)"
        )
    if tails:
        group.add_argument(
            "--tails", choices=("gaussian", "measured"), help="the tails that the thresholds are for (gaussian)"
        )


def add_alpha(parser: Parser, default: str, *, several: bool) -> None:
    text = f"significance level{'s' if several else ''} ({default})"
    parser.add_argument("--alpha", type=fraction, nargs="+" if several else None, metavar="A", help=text)


def add_sigma(parser: Parser, *, several: bool) -> None:
    text = "in place of --alpha: standard deviations of one Gaussian tail; 5 is 2.87e-7"
    parser.add_argument("--sigma", type=float, nargs="+" if several else None, metavar="N", help=text)


def add_law(parser: Parser) -> None:
    parser.add_argument(
        "--law", choices=("gamma", "exact"), help="of a bin, for KS; exact suits heavy overlap and the median (gamma)"
    )


def add_store(group: Any) -> None:
    group.add_argument("--store", metavar="PATH", help="the Zarr store (MCENGINE_STORE, else a per-user folder)")


def add_run(parser: Parser) -> None:
    group = parser.add_argument_group("ensemble")
    group.add_argument("--realizations", type=whole, metavar="M", help="at least this many (5000 or more)")
    group.add_argument("--seed", type=whole, metavar="S", help="of the random numbers (any stored one, else 2011)")
    group.add_argument(
        "--route", choices=("auto", "band", "time"), help="how spectra are made (auto: the fastest that is right)"
    )
    add_store(group)
    group.add_argument("--workers", type=whole, metavar="N", help="local threads (all cores)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument("--wait", type=seconds, metavar="S", help="seconds to wait for the scheduler and a worker (5)")
    for name, what in (("ca", "certificate authority"), ("cert", "client certificate"), ("key", "client key")):
        group.add_argument(f"--tls-{name}", metavar="FILE", help=f"the cluster's {what}")


def add_command(commands: Any, name: str, summary: str, *examples: str) -> Parser:
    epilog = "examples:\n" + "\n".join(f"  mcengine {name} {example}".rstrip() for example in examples)
    parser: Parser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", epilog=epilog
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    return parser


def add_ensemble(parser: Parser, *, data: bool, model_required: bool = False) -> None:
    if data:
        add_data(parser)
        add_preprocessing(parser)
    add_setup(parser, data=data)
    add_model(parser, None if data else "white", required=model_required)
    add_run(parser)
