"""`mcengine coherence`."""

import re
from typing import Any

from mcengine.cli import flags
from mcengine.cli.commands import Flags, Outcome, plotted_and_saved


def add(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "coherence",
        "find the channels that couple into the data, and subtract them",
        "run.csv --column strain --rank --segment 4s",
        "run.csv --column strain --witness magnetometer --witness tilt.csv::x --plot both.png --output left.csv",
        "sensor.mseed --witness reference.mseed --log",
    )
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # so that -50ms is a value, and no flag
    parser.add_argument(
        "--witness", action="append", metavar="C", help="a column of DATA, a file, or FILE::COLUMN; may be repeated"
    )
    parser.add_argument(
        "--rank", action="store_true", help="judge each witness by itself, in order (all other columns of DATA)"
    )
    parser.add_argument(
        "--delay",
        action="append",
        type=flags.seconds,
        metavar="T",
        help="seconds by which the data lag the witnesses; or repeated, each witness (0)",
    )
    flags.add_alpha(parser, "0.05", several=False)
    flags.add_sigma(parser, several=False)
    parser.add_argument("-o", "--output", metavar="FILE", help="write the spectrum that is left, which serves as data")
    parser.add_argument("--plot", metavar="FILE", help="draw it, as .png, .svg or .pdf")
    flags.add_data(parser)
    flags.add_preprocessing(parser, tails=False)
    flags.add_setup(parser, data=True, averages="16, or 4 for each channel", median=False)
    flags.add_log(parser, data=False)
    flags.add_run(parser)


def run(words: Flags) -> Outcome:
    from mcengine.analysis.coherence.coherence import coherence
    from mcengine.analysis.coherence.witnesses import SEPARATOR
    from mcengine.report.coherence_text import coherence_text

    files = [name.rpartition(SEPARATOR)[0] or name for name in words.get("witness", ())]
    inputs = {"data": [*words["data"], *files]}
    result, output = plotted_and_saved(coherence, words, inputs)
    return result, lambda: coherence_text(result, output)
