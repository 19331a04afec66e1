"""The commands and their own flags."""

import argparse
from types import ModuleType
from typing import Any

from mcengine._version import __version__
from mcengine.cli import coherence, flags, requirement, spectrum
from mcengine.cli.flags import Parser, add_command, add_ensemble, amount, fraction, seconds, whole

_METHODS = ("whittle", "ks", "ir", "mse", "huber")

#: Commands that have a module of their own, with `add` for the parser and `run`.
MODULES: dict[str, ModuleType] = {
    "coherence": coherence,
    "requirement": requirement,
    "spectrum": spectrum,
}

#: The order and the headings of the commands in `mcengine --help`. The README's table of questions has the same.
GROUPS: dict[str, tuple[str, ...]] = {
    "Check a measurement": ("spectrum", "test", "scan", "requirement"),
    "Explain the noise": ("coherence", "fit"),
    "Plan a measurement": ("simulate", "sensitivity", "estimators"),
    "Make thresholds for other programs": ("calibrate", "lookup", "tables"),
    "Work on LISA Pathfinder": ("project", "reproduce"),
}


def _tables_commands(commands: Any) -> None:
    wide = "--fs 4096 --samples 131072 --segment 16384 --band 70 300 --window hann"
    calibrate = add_command(
        commands,
        "calibrate",
        "make the thresholds of a set-up or a grid, and store them",
        "--model lpf",
        wide,
        "grid.toml --dry-run",
    )
    calibrate.add_argument("grid", nargs="?", metavar="GRID.toml", help="lists of set-ups; flags override its keys")
    calibrate.add_argument("--dry-run", action="store_true", help="give the size and the cost, and run nothing")
    calibrate.add_argument(
        "--precision",
        type=fraction,
        metavar="P",
        help="in place of --realizations: false-alarm rates within alpha (1 +- P)",
    )
    lookup = add_command(
        commands,
        "lookup",
        "read stored thresholds, or compute exact IR bounds",
        "--model lpf --alpha 0.05 --json",
        "--exact --alpha 1e-6",
    )
    lookup.add_argument("--exact", action="store_true", help="IR bounds from its exact law, with no ensemble")
    lookup.add_argument("--ir", type=float, metavar="X", help="with --exact: also the p-value of this IR")
    for parser in (calibrate, lookup):
        flags.add_alpha(parser, "0.32 0.10 0.05 0.01", several=True)
        flags.add_sigma(parser, several=True)
        flags.add_law(parser)
        parser.add_argument("--locate", action="store_true", help="with the thresholds of test --locate")
        parser.add_argument(
            "--witnesses", type=whole, metavar="N", help="thresholds for the coherence with N channels instead"
        )
        parser.add_argument(
            "--kurtosis", type=float, metavar="K", help="excess kurtosis of the whitened noise: 3 for Laplace (0)"
        )
        add_ensemble(parser, data=False)
        flags.add_log(parser, data=False)

    tables = add_command(
        commands,
        "tables",
        "list, export, merge or verify a store",
        "",
        "export --format latex --alpha 0.05",
        "merge other.zarr",
        "verify",
    )
    tables.add_argument(
        "action", nargs="?", choices=("list", "export", "merge", "verify"), default="list", help="(list)"
    )
    tables.add_argument("source", nargs="?", metavar="OTHER", help="for merge: the store to copy from")
    tables.add_argument(
        "--format", choices=("csv", "json", "markdown", "latex"), help="for export (by the output's name; csv)"
    )
    tables.add_argument("-o", "--output", metavar="FILE", help="for export (standard output)")
    flags.add_alpha(tables, "0.32 0.10 0.05 0.01", several=True)
    flags.add_sigma(tables, several=True)
    flags.add_store(tables)


def _verdict_flags(parser: Parser, thresholds: tuple[str, ...]) -> None:
    flags.add_alpha(parser, "0.05", several=False)
    flags.add_sigma(parser, several=False)
    parser.add_argument(
        "--alternative", choices=("two-sided", "excess", "deficit"), help="what to look for (two-sided)"
    )
    parser.add_argument("--thresholds", choices=thresholds, help="where they come from (monte-carlo)")
    parser.add_argument("--plot", metavar="FILE", help="draw it, as .png, .svg or .pdf")
    add_ensemble(parser, data=True)


def _testing_commands(commands: Any) -> None:
    test = add_command(
        commands,
        "test",
        "test a series against a model or another series",
        "day.csv --model lpf --band 0.1mHz 10mHz --plot day.png",
        "today.csv --against yesterday.csv",
        "day.csv --model lpf --locate --tolerance 5%",
    )
    test.add_argument("--against", metavar="OTHER", help="the series to compare with")
    test.add_argument("--against-column", metavar="C", help="its column (as --column)")
    test.add_argument("--against-start", type=amount, metavar="T", help="where to begin in it, given as --start is")
    test.add_argument("--against-duration", type=seconds, metavar="T", help="how much of it to use")
    test.add_argument(
        "--comparison",
        choices=("ratio", "normalised", "raw"),
        help="of two spectra (normalised with a model, else ratio)",
    )
    test.add_argument("--beta", type=float, metavar="B", help="for --thresholds beta (calibrated on white noise)")
    test.add_argument("--locate", action="store_true", help="also search sub-bands and for a tilt; list what differs")
    test.add_argument(
        "--tolerance", type=fraction, metavar="X", help="the reference's PSD may be off by this much, such as 5%% (0)"
    )
    flags.add_law(test)
    _verdict_flags(test, ("monte-carlo", "beta", "textbook"))
    flags.add_log(test, data=True)

    scan = add_command(
        commands,
        "scan",
        "find when the noise of a long series changed",
        "run.h5 --stretch 1h --plot run.png",
        "run.h5 --stretch 4096 --method wavelet --reference 0",
    )
    scan.add_argument(
        "--stretch",
        type=amount,
        metavar="N",
        help="samples in a stretch, or a time such as 1h; the set-up flags describe one stretch",
    )
    scan.add_argument("--method", choices=("spectrogram", "wavelet", "plane", "gaussian"), help="(spectrogram)")
    scan.add_argument(
        "--stretch-overlap", type=amount, metavar="X", help="of stretches: a fraction, 50%%, or a time (0)"
    )
    flags.add_band(scan, "--sub-band", "also test these frequencies by themselves; may be repeated", repeated=True)
    scan.add_argument("--wavelet", metavar="NAME", help="a discrete wavelet of PyWavelets (db4)")
    scan.add_argument(
        "--reference", type=amount, metavar="T", help="compare with the part that starts here, given as --start is"
    )
    scan.add_argument("--reference-duration", type=seconds, metavar="T", help="its length (one stretch)")
    scan.add_argument("--against", metavar="OTHER", help="take the reference from this file")
    scan.add_argument("--against-column", metavar="C", help="its column (as --column)")
    scan.add_argument("--locate", action="store_true", help="find the frequencies at which each change lies")
    _verdict_flags(scan, ("monte-carlo", "textbook"))


def _fitting_commands(commands: Any) -> None:
    fit = add_command(
        commands,
        "fit",
        "estimate a model's parameters, with calibrated intervals",
        "day.csv --model lpf --band 1e-4 1e-2",
        "day.csv --model lpf --free theta readout",
        "clock.txt --model 'white + flicker=powerlaw:-1 + walk=powerlaw:-2' --plot fit.png",
    )
    fit.add_argument(
        "--free", nargs="+", metavar="NAME", help="the parameters to fit (theta, or the level; of each term in a sum)"
    )
    fit.add_argument("--plot", metavar="FILE", help="draw the data, the components and the residuals")
    fit.add_argument("--thresholds", choices=("monte-carlo", "beta"), help="of the KS region (monte-carlo)")
    flags.add_alpha(fit, "0.05, for 95%% intervals", several=False)
    study = add_command(
        commands,
        "estimators",
        "compare the bias, spread, coverage and cost of estimators",
        "--model lpf --realizations 5000",
    )
    study.add_argument("--free", metavar="NAME", help="the parameter to estimate (theta, or the level)")
    flags.add_alpha(study, "0.05 0.32", several=True)
    for parser in (fit, study):
        parser.add_argument("--method", nargs="+", choices=_METHODS, help="(all that apply)")
        parser.add_argument(
            "--bounds",
            nargs=3,
            action="append",
            metavar=("NAME", "LO", "HI"),
            help="limits of a parameter; may be repeated",
        )
        parser.add_argument("--huber-c", type=float, metavar="C", help="the corner of Huber's norm (0.05)")
        add_ensemble(parser, data=parser is fit, model_required=parser is fit)
    flags.add_log(fit, data=True)

    reach = add_command(
        commands,
        "sensitivity",
        "find what excess can be seen, and how long it takes",
        "--power 0.9",
        "--excess 1.05",
        "--excess-band 1e-3 2e-3",
    )
    reach.add_argument(
        "--excess",
        type=float,
        metavar="G",
        help="a factor on the PSD: find its chance of detection, and the time needed",
    )
    flags.add_band(reach, "--excess-band", "where the excess lies (the whole band)")
    reach.add_argument(
        "--excess-model", metavar="M", help="in place of --excess: the model that the noise really follows"
    )
    reach.add_argument("--power", type=fraction, metavar="P", help="the probability of detection wanted (0.9)")
    tests = ("verdict", "ks", "ir", "ks_two_sample", "ks_two_sample_raw", "ks_ratio", "locate", "sub_bands", "tilt")
    reach.add_argument("--test", choices=tests, help="for the time needed (verdict: KS and IR together; or locate)")
    reach.add_argument("--locate", action="store_true", help="also for the verdict of test --locate, and its two tests")
    flags.add_alpha(reach, "0.05", several=False)
    add_ensemble(reach, data=False)


def _series_commands(commands: Any) -> None:
    formats = "a .csv, .txt, .npy, .npz, .h5 or .mat file"
    simulate = add_command(
        commands,
        "simulate",
        "write Gaussian noise with a given spectrum",
        "--model lpf --output day.csv",
        "--chain chain.toml --output channels.csv",
    )
    simulate.add_argument("-o", "--output", required=True, metavar="FILE", help=formats)
    simulate.add_argument(
        "--chain", metavar="FILE.toml", help="in place of a model: LISA Pathfinder's channels in closed loop"
    )
    simulate.add_argument("--seed", type=whole, metavar="S", help="of the random numbers (2011)")
    flags.add_length(simulate, data=False)
    flags.add_model(simulate, "white")

    project = add_command(
        commands,
        "project",
        "turn LISA Pathfinder's channels into an acceleration",
        "channels.csv --chain chain.toml --output g.csv --model-output g-psd.txt",
    )
    project.add_argument(
        "data", nargs="*", metavar="DATA", help="the channels; without them, only the model is written"
    )
    project.add_argument("-o", "--output", metavar="FILE", help=formats)
    project.add_argument("--model-output", metavar="FILE", help="write the projected PSD, as a model for test and fit")
    project.add_argument(
        "--chain", metavar="FILE.toml", help="masses, stiffnesses, controllers and noises (pre-flight values)"
    )
    project.add_argument("--channel", choices=("delta", "1"), help="(delta: the differential acceleration)")
    for flag, text in (
        ("o1", "(o1)"),
        ("o-delta", "(o_delta)"),
        ("f-c2", "the force on test mass 2"),
        ("f-csc", "the force on the spacecraft"),
    ):
        project.add_argument(
            f"--{flag}", metavar="C", help=f"column {text}" if flag[0] == "o" else f"column that records {text}"
        )
    flags.add_rate(project, data=True)
    flags.add_data(project, column=False)
    for parser in (simulate, project):  # so that a script can pass its store to every command
        parser.add_argument("--store", help="ignored")

    report = add_command(
        commands, "reproduce", "recompute the paper's tables and figures, as one HTML report", "--output report.html"
    )
    report.add_argument("-o", "--output", metavar="FILE", default="report.html", help="(report.html)")
    flags.add_run(report)


def _listing(parsers: dict[str, Parser]) -> str:
    """Each command under its heading, with its summary. argparse itself can only list them all in one run."""
    width = max(map(len, parsers))
    paragraphs = []
    for heading, names in GROUPS.items():
        summaries = {name: str(parsers[name].description).removesuffix(".") for name in names}
        rows = [f"  {name:{width}}  {text[0].lower()}{text[1:]}" for name, text in summaries.items()]
        paragraphs.append("\n".join([f"{heading}:", *rows]))
    return "\n\n".join(paragraphs)


def build_parser() -> Parser:
    parser = Parser(
        prog="mcengine",
        usage="mcengine [-h] [--version] COMMAND ...",
        epilog="mcengine COMMAND --help gives a command's flags and examples.\n"
        "Exit status: 0 done or compatible, 1 rejected, coherent or not met, 2 error.",
    )
    parser.add_argument("--version", action="version", version=f"mcengine {__version__}")
    commands = parser.add_subparsers(
        prog="mcengine", dest="command", metavar="COMMAND", required=True, help=argparse.SUPPRESS
    )
    for add in (_tables_commands, _testing_commands, _fitting_commands, _series_commands):
        add(commands)
    for module in MODULES.values():
        module.add(commands)
    parser.description = f"Tests of noise spectra that hold on correlated Welch bins.\n\n{_listing(commands.choices)}"
    return parser
