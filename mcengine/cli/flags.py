"""The flags that commands share. Their names are those of the Python keywords."""

import argparse
import sys
from typing import Any, NoReturn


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


def add_band(group: Any, flag: str, text: str, *, repeated: bool = False) -> None:
    group.add_argument(
        flag, nargs=2, type=float, metavar=("LO", "HI"), action="append" if repeated else "store", help=text
    )


def add_length(group: Any, *, data: bool) -> None:
    group.add_argument(
        "--samples", type=whole, metavar="N", help="use the first N samples" if data else "length of the series (86400)"
    )
    group.add_argument(
        "--fs", type=float, metavar="HZ", help="sample rate, if the file has none" if data else "sample rate (1)"
    )


def add_setup(parser: Parser, *, data: bool) -> None:
    group = parser.add_argument_group(
        "Welch set-up", None if data else "With none of these flags, the paper's: 341 bins from 0.1 to 9.97 mHz."
    )
    add_length(group, data=data)
    group.add_argument("--averages", type=whole, metavar="K", help="number of segments (4); it gives their length")
    group.add_argument("--segment", type=whole, metavar="L", help="samples in a segment; it gives their number")
    group.add_argument(
        "--window", metavar="NAME[:SHAPE]", help="any SciPy window, such as hann or kaiser:9 (blackmanharris)"
    )
    group.add_argument("--overlap", type=float, metavar="X", help="fraction by which segments overlap (0.5)")
    group.add_argument("--detrend", choices=("none", "constant", "linear"), help="for each segment (constant)")
    group.add_argument("--average", choices=("mean", "median"), help="over the segments (mean)")
    add_band(group, "--band", "Hz, edges included (all bins clear of DC and Nyquist)")
    add_band(group, "--exclude", "leave these frequencies out, a line say; may be repeated", repeated=True)
    group.add_argument(
        "--bins",
        type=whole,
        metavar="N",
        help="take the first N bins of the band" + ("" if data else "; alone, it sizes the segment"),
    )
    if not data:
        group.add_argument("--drop", type=whole, nargs="+", metavar="I", help="segments lost to gaps, numbered from 1")


def add_model(parser: Parser, default: str | None, *, required: bool = False) -> None:
    group = parser.add_argument_group("noise model")
    text = "white[:LEVEL], powerlaw:INDEX[,LEVEL], lpf[:theta=X], lpf-flight, lisa-acceleration, or a file"
    group.add_argument("--model", metavar="M", required=required, help=text + (f" ({default})" if default else ""))
    group.add_argument(
        "--model-kind", choices=("psd", "asd"), help="what a model file holds, if its header does not say"
    )
    group.add_argument("--model-column", metavar="C", help="its column, by name or by number from 1")


def add_data(parser: Parser, *, column: bool = True) -> None:
    group = parser.add_argument_group("data")
    if column:
        group.add_argument("data", metavar="DATA", help="text table, .npy, .npz, HDF5, .mat or Zarr")
        group.add_argument("--column", metavar="C", help="column or dataset, by name or by number from 1")
    group.add_argument("--time-column", metavar="C", help="column of times, or none (found by itself)")
    group.add_argument("--start", type=float, metavar="S", help="seconds to skip")
    group.add_argument("--duration", type=float, metavar="S", help="seconds to use")


def add_alpha(parser: Parser, default: str, *, several: bool) -> None:
    text = f"significance level{'s' if several else ''} ({default})"
    parser.add_argument("--alpha", type=float, nargs="+" if several else None, metavar="A", help=text)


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
    group.add_argument("--wait", type=float, metavar="S", help="seconds to wait for the scheduler and a worker (5)")
    for name, what in (("ca", "certificate authority"), ("cert", "client certificate"), ("key", "client key")):
        group.add_argument(f"--tls-{name}", metavar="FILE", help=f"the cluster's {what}")
