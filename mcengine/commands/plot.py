"""`plot`: the figure of any result, as its command draws it."""

import dataclasses
import os
import typing
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcengine.commands.catalogue import COMMANDS
from mcengine.commands.command import Command, call, load
from mcengine.common.errors import InputError
from mcengine.common.results import Result
from mcengine.report.style import save


def _drawn_by(command: Command) -> type | tuple[type, ...]:
    """The results that a command's figure takes."""
    first, *_ = typing.get_type_hints(load(str(command.figure)), localns={"Figure": Figure}).values()
    return first


def _with_decibels(result: Any, db: bool | None) -> Any:
    if db is None or getattr(result, "data", None) is None:
        return result
    conversion = dataclasses.replace(result.data.conversion, decibels=db)
    return dataclasses.replace(result, data=dataclasses.replace(result.data, conversion=conversion))


def plot(
    result: Result,
    path: str | os.PathLike[str] | None = None,
    *,
    ax: Axes | None = None,
    asd: bool | None = None,
    db: bool | None = None,
) -> Figure:
    """The picture of a result, which its method `plot` gives too.

    Parameters
    ----------
    result : Verdict, Scan, Fit, Requirement, Spectrum, Coherence, Comparison or SetupComparison
        What to draw.
    path : path, optional
        Where to save it, as PNG, SVG or PDF.
    ax : matplotlib.axes.Axes, optional
        Draw only the main panel, with no title, into these axes. Several spectra may share them.
    asd, db : bool, optional
        Whether to draw spectra as amplitudes, and in decibels. By default they are as the result was asked for.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, for further changes.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=4096)
    >>> figure = mcengine.plot(mcengine.test(series, model="white:2", segment=256), "verdict.png")
    """
    command = next((each for each in COMMANDS.values() if each.figure and isinstance(result, _drawn_by(each))), None)
    if command is None:
        raise InputError(f"there is no picture of a {type(result).__name__}")
    result, options = _with_decibels(result, db), {} if asd is None else {"asd": asd}
    if ax is None:
        figure = call(str(command.figure), options, result)
    elif isinstance(ax, Axes) and command.panel:
        call(command.panel, options, result, ax)
        figure = ax.figure.figure  # past any subfigure
    else:
        raise InputError(f"ax must be Matplotlib's axes, not {type(ax).__name__}; the figure's savefig writes a file")
    if path is not None:
        save(figure, path)
    return figure
