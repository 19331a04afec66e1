"""`plot`: the figure of any result, as its command draws it."""

import os
import typing

from matplotlib.figure import Figure

from mcengine.commands.catalogue import COMMANDS
from mcengine.commands.command import Command, load
from mcengine.common.errors import InputError
from mcengine.common.results import Result
from mcengine.report.style import save


def _drawn_by(command: Command) -> type | tuple[type, ...]:
    """The results that a command's figure takes."""
    first, *_ = typing.get_type_hints(load(str(command.figure)), localns={"Figure": Figure}).values()
    return first


def plot(result: Result, path: str | os.PathLike[str] | None = None) -> Figure:
    """The picture of a result.

    Parameters
    ----------
    result : Verdict, Scan, Fit, Requirement, Spectrum, Coherence, Comparison or SetupComparison
        What to draw.
    path : path, optional
        Where to save it, as PNG, SVG or PDF.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, for further changes.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=4096)
    >>> figure = mcengine.plot(mcengine.test(series, model="white:2", segment=256), "verdict.png")
    """
    for command in COMMANDS.values():
        if command.figure and isinstance(result, _drawn_by(command)):
            figure = load(command.figure)(result)
            if path is not None:
                save(figure, path)
            return figure
    raise InputError(f"there is no picture of a {type(result).__name__}")
