"""The text and the figure of `estimators`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mcengine.analysis.fitting.estimators import Comparison
from mcengine.analysis.fitting.setups import SetupComparison, SetupPerformance
from mcengine.common.layout import counted, paragraphs, percent, printable, table
from mcengine.report.curves import PixelColumns, frequency_axis
from mcengine.report.style import COLOURS, GREY, as_text, name_label, new_figure, title
from mcengine.report.wording import confidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINES = ("-", "--", ":", "-.")  # that tell set-ups apart once the colours have run out
_SMALLEST_BIAS = 1e-4  # that is shown


def _parameter_text(result: Comparison, parameter: str) -> str:
    rows = []
    for name, x in result.parameters[parameter].items():
        covered = [*map(percent, x.coverages or ()), *["-"] * len(result.alphas)][: len(result.alphas)]
        rows.append(
            (
                name,
                f"{x.mean:.5g}",
                f"{x.bias:+.2g}",
                f"{x.mean_error:.1g}",
                f"{x.std:.4g}",
                *covered,
                f"{1e6 * x.seconds:.3g}",
            )
        )
    covers = [f"{confidence(alpha)} covers" for alpha in result.alphas]
    return paragraphs(
        f"{parameter} = {result.truths[parameter]:g} in model {printable(result.model)}: "
        f"{counted(result.n_bins, 'bin')}, {counted(result.averages, 'average')}, {result.realizations} realizations",
        table(("estimator", "mean", "bias", "its error", "spread", *covers, "microseconds"), rows, left=1),
    )


def _bias(value: float, sign: str = "") -> str:
    return "0" if abs(value) < _SMALLEST_BIAS else f"{100 * value:{sign},.{2 if abs(value) < 0.1 else 0}f}%"


def _setup_row(x: SetupPerformance) -> tuple[object, ...]:
    return (
        x.name,
        x.n_bins,
        _bias(x.bias),
        _bias(x.worst_bias, "+"),
        f"{100 * x.scatter.value:.2f}% ± {100 * (x.scatter.hi - x.scatter.value):.2f}",
        f"{x.share:.0%}",
        f"{x.resolution:.3g}" + (f" to {x.coarsest:.3g}" if x.coarsest != x.resolution else ""),
        f"{percent(x.power.value)} ± {100 * max(x.power.hi - x.power.value, x.power.value - x.power.lo):.1f}",
        f"{1e3 * x.seconds:.2g}" if x.seconds < 0.1 else f"{1e3 * x.seconds:.0f}",
    )


def _excess(result: SetupComparison) -> str:
    return f"{result.excess:g} times the PSD" + (
        " from {:g} to {:g} Hz".format(*band) if (band := result.excess_band) else ""
    )


def _setups_text(result: SetupComparison) -> str:
    header = "set-up", "points", "rms bias", "worst", "scatter", "data used", "resolution, Hz", "power", "ms"
    test = "test" if result.excess_band is None else "test --locate"
    strongest, truest = max(result.setups, key=lambda x: x.power.value), min(result.setups, key=lambda x: x.bias)
    return paragraphs(
        f"The most power, {percent(strongest.power.value)}: {printable(strongest.name)}\n"
        f"The least bias, {_bias(truest.bias)}: {printable(truest.name)}",
        f"{counted(len(result.setups), 'set-up')} for {result.samples} samples at {result.fs:g} Hz of model "
        f"{printable(result.model)}",
        table(header, map(_setup_row, result.setups), left=1),
        "A set-up is its window, its segments and their overlap. Bias is from leakage and smearing, unwhitened.\n"
        f"Power is the chance that {test} sees {_excess(result)}, at alpha = {result.alpha:g}.\n"
        "The last column is the time to take one spectrum, and ± gives 95% Monte Carlo intervals.",
    )


def _least_errors(result: Comparison) -> str:
    lines = []
    for parameter, found in result.parameters.items():
        error, name = min((float(np.hypot(x.bias, x.std)), name) for name, x in found.items())
        lines.append(f"The least RMS error in {printable(parameter)}, {error:.3g}, is that of {printable(name)}.")
    return "\n".join(lines)


def comparison_text(result: Comparison | SetupComparison) -> str:
    if isinstance(result, SetupComparison):
        return _setups_text(result)
    return paragraphs(_least_errors(result), *(_parameter_text(result, parameter) for parameter in result.parameters))


def _bias_panel(result: SetupComparison, axes: Axes) -> None:
    for i, x in enumerate(result.setups):
        columns = PixelColumns(x.frequencies)
        bias = columns.highest(100 * np.maximum(np.abs(x.mean - 1), _SMALLEST_BIAS))
        dashes, colour = _LINES[i // len(COLOURS) % len(_LINES)], COLOURS[i % len(COLOURS)]
        axes.plot(columns.frequencies, bias, dashes, color=colour, lw=1, label=as_text(x.name))
    frequency_axis(axes, np.sort([edge for x in result.setups for edge in x.band]))
    axes.set(yscale="log", ylabel="size of the bias, %")
    if len(result.setups) <= len(COLOURS) * len(_LINES):
        axes.legend(fontsize=7, loc="upper left", bbox_to_anchor=(1, 1))


def _setups_figure(result: SetupComparison) -> Figure:
    setups = result.setups
    rows, colours = np.arange(len(setups)), [COLOURS[i % len(COLOURS)] for i in range(len(setups))]
    figure = new_figure(12, 4.5 + (height := min(30, 0.8 + 0.28 * len(setups))))
    grid = figure.add_gridspec(2, 1, height_ratios=(4, height + 0.5))
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    _bias_panel(result, upper.add_subplot())
    panels = {
        "scatter of a point, %": [100 * np.array([x.scatter.value, x.scatter.lo, x.scatter.hi]) for x in setups],
        "data used, %": [[100 * x.share] * 3 for x in setups],
        "resolution, Hz": [[x.resolution, x.resolution, x.coarsest] for x in setups],
        "power, %": [100 * np.array([x.power.value, x.power.lo, x.power.hi]) for x in setups],
        "ms for a spectrum": [[1e3 * x.seconds] * 3 for x in setups],
    }
    for axes, (label, values) in zip(lower.subplots(1, len(panels), sharey=True), panels.items(), strict=True):
        value, low, high = np.array(values).T
        axes.hlines(rows, low, high, colors=colours)
        axes.scatter(value, rows, c=colours, s=20)
        axes.set(xlabel=label, xscale="log" if high.max() > 30 * low.min() > 0 else "linear")
        if axes.get_xscale() == "linear":
            axes.locator_params("x", nbins=3)
        axes.set_yticks(rows, [as_text(x.name) for x in setups], fontsize=8)
        axes.set_ylim(len(setups) - 0.5, -0.5)
        axes.grid(axis="y", alpha=0.3)
    title(figure, f"Set-ups for {result.samples} samples of{name_label(result.model)}; power against {_excess(result)}")
    return figure


def _estimates_panel(result: Comparison, axes: Axes, parameter: str) -> None:
    found = result.parameters[parameter]
    ends = np.quantile([x.values for x in found.values()], [0.001, 0.999])
    for i, (name, x) in enumerate(found.items()):
        colour = COLOURS[i % len(COLOURS)]
        axes.hist(x.values, 60, range=tuple(ends), histtype="step", color=colour, label=as_text(name))
    axes.axvline(result.truths[parameter], color=GREY, ls="--", label=" truth")
    axes.set(xlabel=f"estimate of{as_text(parameter)}", ylabel="realizations")
    axes.legend(fontsize=8)


def comparison_panel(result: Comparison | SetupComparison, axes: Axes) -> None:
    """The bias of set-ups, or the estimates of the first parameter."""
    if isinstance(result, SetupComparison):
        _bias_panel(result, axes)
    else:
        _estimates_panel(result, axes, result.parameter)


def comparison_figure(result: Comparison | SetupComparison) -> Figure:
    if isinstance(result, SetupComparison):
        return _setups_figure(result)
    figure = new_figure(8, 1 + 3 * len(result.parameters))
    for number, parameter in enumerate(result.parameters, 1):
        _estimates_panel(result, figure.add_subplot(len(result.parameters), 1, number), parameter)
    title(figure, f"Estimators on {result.realizations} realizations of{name_label(result.model)}")
    return figure
