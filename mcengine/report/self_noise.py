"""The text and the figure of `coherence --self-noise`: each sensor's own noise, in means over bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mcengine.analysis.coherence.results import Coherence
from mcengine.analysis.sensors.intervals import Means
from mcengine.analysis.sensors.self_noise import SelfNoise
from mcengine.common.layout import printable, span_text
from mcengine.report.curves import PixelColumns, draw_curve, frequency_axis
from mcengine.report.decibels import density_kind, density_unit, in_decibels, label_density, level_text
from mcengine.report.style import (
    BLUE,
    COLOURS,
    GREY,
    frequency_scale,
    legend_above,
    light_grid,
    name_label,
    new_figure,
    title,
)
from mcengine.report.summary import Listing, report
from mcengine.report.wording import confidence, in_doubt, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROWS, _VERBOSE_ROWS, _STEPS = 6, 30, 120  # bands in the table, and in the figure


class _Bands(NamedTuple):
    """Runs of points, as rows (start, stop), with the mean of the self-noise in each and its interval."""

    runs: np.ndarray
    value: np.ndarray
    lo: np.ndarray
    hi: np.ndarray


def _bands(noise: SelfNoise, f: np.ndarray, count: int) -> _Bands:
    spacing = np.geomspace if frequency_scale(f) == "log" else np.linspace
    edges = np.union1d(f.searchsorted(spacing(f[0], f[-1], count, endpoint=False)), [0, f.size])
    runs = np.column_stack([edges[:-1], edges[1:]])
    means = Means(noise.errors, noise.data.conversion.power(f), runs)
    return _Bands(runs, means.value, means.lower(noise.alpha / 2), means.upper(noise.alpha / 2))


def _cell(value: float, lo: float, hi: float, db: bool) -> str:
    if not lo:
        return f"below {level_text(hi, '.3g', db)}"
    ends = (level_text(end / value, "", True) if db else f"{end / value - 1:+.0%}" for end in (lo, hi))
    return f"{level_text(value, '.3g', db)} ({', '.join(ends)})"


def _table(result: Coherence, noises: tuple[SelfNoise, ...], count: int) -> Listing:
    f, db = result.frequencies, in_decibels(result.data)
    found = [_bands(noise, f, count) for noise in noises]
    places = [span_text(f[start], f[stop - 1], ".3g") for start, stop in found[0].runs]
    columns = [[_cell(*each, db) for each in zip(*bands[1:], strict=True)] for bands in found]
    plain = [density_unit(noise.data).removeprefix("dB re 1 ") for noise in noises]
    units = "dB re 1 " * db + ", ".join(plain if len(set(plain)) > 1 else plain[:1])
    heading = f"Mean PSD of each band, in {units}, with its {confidence(result.alpha)} interval"
    header = ["Hz", *(printable(short_name(noise.channel)) for noise in noises)]
    return Listing(heading, header, list(zip(places, *columns, strict=True)), most=count)


def _finding(noises: tuple[SelfNoise, ...], f: np.ndarray) -> str:
    depths = []
    for noise in noises:
        runs, value, lo, hi = _bands(noise, f, _VERBOSE_ROWS)
        total = np.add.reduceat(noise.total, runs[:, 0]) / (runs[:, 1] - runs[:, 0])
        depths.append(max(0, 10 * np.log10(np.max(total / np.where(lo > 0, value, hi)))))
    return "The three sensors' own noises lie up to {:.0f}, {:.0f} and {:.0f} dB below what they record.".format(
        *depths
    )


def self_noise_text(result: Coherence, verdict: str, source: str, output: str | None, verbose: bool) -> str:
    """The `verdict` on the coherence and the `source` are those of any coherence."""
    assert result.self_noise
    name = printable(short_name(result.self_noise[0].channel))
    saved = (
        "--output FILE saves the first one; requirement judges that file, and spectrum draws it with --overlay nlnm."
    )
    return report(
        result,
        finding=_finding(result.self_noise, result.frequencies),
        main=[_table(result, result.self_noise, _VERBOSE_ROWS if verbose else _ROWS)],
        verdict=verdict + (f"\nWrote the self-noise of {name} to {printable(output)}." if output else ""),
        advice=[None if output else saved],
        source=source,
        verbose=verbose,
    )


def self_noise_panel(noise: SelfNoise, f: np.ndarray, axes: Axes, asd: bool, colour: str = BLUE) -> None:
    """What one sensor records, and its own noise."""
    (kind, power), bands = density_kind(noise.data, asd), _bands(noise, f, _STEPS)
    middles, seen = np.sqrt(f[bands.runs[:, 0]] * f[bands.runs[:, 1] - 1]), bands.lo > 0
    draw_curve(axes, PixelColumns(f), noise.total, GREY, name_label(noise.channel), power)
    axes.plot(middles[seen], bands.value[seen] ** power, ".", color=colour, ms=4, label=" its self-noise")
    axes.vlines(middles[seen], bands.lo[seen] ** power, bands.hi[seen] ** power, color=colour, alpha=0.5, lw=1)
    if not seen.all():
        axes.plot(middles[~seen], bands.hi[~seen] ** power, "v", color=colour, ms=4, mfc="none", label=" upper limits")
    axes.set_yscale("log")
    frequency_axis(axes, f)
    label_density(axes, noise.data, kind)
    legend_above(axes)
    light_grid(axes)


def self_noise_figure(result: Coherence, asd: bool = False) -> Figure:
    """A panel for each sensor. Those of one unit share their scale."""
    assert result.self_noise
    figure, alike = new_figure(8, 8), len({each.data.unit for each in result.self_noise}) == 1
    column = figure.subplots(3, sharex=True, sharey=alike)
    for axes, noise, colour in zip(column, result.self_noise, COLOURS, strict=False):
        self_noise_panel(noise, result.frequencies, axes, asd, colour)
        axes.label_outer()
    share = confidence(result.alpha)
    title(figure, f"Self-noise by the three-channel method, with {share} intervals{in_doubt(result)}")
    return figure
