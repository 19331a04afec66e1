"""`mcengine spectrum`."""

from typing import Any

from mcengine.cli import flags
from mcengine.cli.commands import Flags, Outcome, plotted_and_saved
from mcengine.common.errors import InputError


def add(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "spectrum",
        "estimate the PSD, with intervals and a band that hold",
        "day.csv --log --asd --plot day.pdf",
        "day.csv --segment 1h --rms 1mHz 10mHz --output day-psd.csv",
        "today.csv --log --overlay yesterday-psd.csv --model lpf --plot both.png",
    )
    flags.add_alpha(parser, "0.05", several=False)
    flags.add_sigma(parser, several=False)
    flags.add_band(parser, "--rms", "give the RMS between these frequencies; may be repeated (all)", repeated=True)
    parser.add_argument("--asd", action="store_true", help="show, draw and write the ASD in place of the PSD")
    parser.add_argument("-o", "--output", metavar="FILE", help="write a .csv, .tsv or .txt table, which serves as data")
    parser.add_argument("--plot", metavar="FILE", help="draw it, and any --model, as .png, .svg or .pdf")
    parser.add_argument("--overlay", action="append", metavar="DATA", help="draw this one too; may be repeated")
    flags.add_data(parser)
    flags.add_preprocessing(parser, lines=False)
    flags.add_setup(parser, data=True)
    flags.add_log(parser, data=True)
    flags.add_model(parser, None)
    flags.add_run(parser)


def run(words: Flags) -> Outcome:
    from mcengine.analysis.spectrum.spectrum import spectrum
    from mcengine.report.spectrum_text import spectrum_text

    if "plot" not in words and (drawn := sorted(words.keys() & {"model", "overlay"})):
        raise InputError(f"--{drawn[0]} is for the picture; give --plot FILE too")
    inputs = {**words, "data": [*words["data"], *words.get("overlay", ())]}
    result, output = plotted_and_saved(spectrum, words, inputs)
    return result, lambda: spectrum_text(result, output)
