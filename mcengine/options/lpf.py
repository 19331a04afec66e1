"""The options of the commands for LISA Pathfinder: `project` and `reproduce`."""

import os
from typing import Annotated, Any

from mcengine.options.declaration import Option
from mcengine.options.shared import Rate, RunOptions, ScaleOptions, TimeOptions

CHANNELS = ("1", "delta")


class ProjectOptions(TimeOptions, ScaleOptions, total=False):
    """The options of `project`."""

    chain: Annotated[
        Any,
        Option(
            "The masses, stiffnesses, controllers and noises; the pre-flight values by default. It is a TOML file, or "
            "in Python whatever `make_chain` takes.",
            "FILE.toml",
            file="input",
            essential=True,
        ),
    ]
    fs: Rate
    channel: Annotated[str | None, Option("Which acceleration; the differential one by default.", choices=CHANNELS)]
    o1: Annotated[int | str | None, Option("The column of the first test mass's channel; 'o1' by default.", "C")]
    o_delta: Annotated[int | str | None, Option("The column of the differential channel; 'o_delta' by default.", "C")]
    f_csc: Annotated[
        int | str | None, Option("A column that records the force on the spacecraft, in place of its controller.", "C")
    ]
    f_c2: Annotated[
        int | str | None, Option("A column that records the force on test mass 2, in place of its controller.", "C")
    ]


class ReproduceOptions(RunOptions, total=False):
    """The options of `reproduce`."""

    output: Annotated[
        str | os.PathLike[str],
        Option(
            "The file to write; 'report.html' by default.",
            "FILE",
            short="-o",
            file="output",
            default="report.html",
            essential=True,
        ),
    ]
