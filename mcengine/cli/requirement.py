"""`mcengine requirement`."""

from typing import Any

from mcengine.cli import flags
from mcengine.cli.commands import Flags, Outcome, plotted


def add(commands: Any) -> None:
    parser = flags.add_command(
        commands,
        "requirement",
        "find whether the noise is below a limiting curve",
        "day.csv --model lisa-acceleration --band 0.1mHz 30mHz --plot day.png",
        "run.h5 --model limit.txt --sub-band 1 10 --sub-band 10 100",
    )
    flags.add_band(
        parser, "--sub-band", "judge these frequencies together; may be repeated (third-octaves)", repeated=True
    )
    flags.add_alpha(parser, "0.05", several=False)
    flags.add_sigma(parser, several=False)
    parser.add_argument("--plot", metavar="FILE", help="draw the ASD under the curve, as .png, .svg or .pdf")
    flags.add_ensemble(parser, data=True, model_required=True)
    flags.add_log(parser, data=True)


def run(words: Flags) -> Outcome:
    from mcengine.analysis.requirement.requirement import requirement
    from mcengine.report.requirement_text import requirement_text

    result = plotted(requirement, words)
    return result, lambda: requirement_text(result)
