"""The text of `coherence`, and its figure: the thresholds, the transfer functions, and the spectrum that is left."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mcengine.analysis.coherence.results import Coherence, CoherentRegion, Ranked, Transfer
from mcengine.common.layout import counted, doubted, noted, paragraphs, printable, table
from mcengine.report.decibels import density_unit, in_decibels, label_density, label_ratio, level_text
from mcengine.report.regions import hertz, more
from mcengine.report.spectrum import shown_points, span
from mcengine.report.style import BLUE, COLOURS, GREY, ORANGE, RED, as_text, broken, frequency_scale, new_figure
from mcengine.report.wording import confidence, data_text, in_doubt, p_text, sigmas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_REGIONS, _MOST_RANKED, _MOST_TRANSFERS = 20, 20, 4
_CLOSE, _SHARE_CLOSE = 0.99, 0.2  # where this share of the points lies above that coherence, the axis counts its nines
_MANY = 2000  # points, from which lines are thin, and drawn as pixels in a PDF
_WEAK = 0.2  # a coherence and thresholds that stay below this get an axis of their own size


def _p_value(found: Coherence | CoherentRegion | Ranked) -> str:
    return p_text(found.p_value, is_bound=found.p_is_bound)


def _share(coherence: float) -> str:
    """With three digits of what it lacks of 1, if that is the smaller."""
    nines = max(0, -math.floor(math.log10(max(1 - coherence, 1e-6))) - 1)
    return f"{coherence:.{3 + nines}g}"


def _range(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(map(_share, (values.min(), values.max()))))


def _where(region: CoherentRegion) -> str:
    width = (region.high - region.low) / region.n_bins
    if region.frequency is not None:
        return f"line at {hertz(region.frequency, width)}"
    return f"{hertz(region.low, width)} to {hertz(region.high, width)}"


def _ranking(ranking: Sequence[Ranked]) -> str:
    rows = [
        (
            number,
            ranked.witness,
            "coherent" if ranked.reject else "only in lines" if ranked.regions else "",
            f"{ranked.score:.1f}",
            _p_value(ranked),
            _where(ranked.regions[0]) if ranked.regions else "",
            _share(ranked.regions[0].coherence) if ranked.regions else "",
            ", ".join(dict.fromkeys(doubt.code for doubt in ranked.doubts)),
        )
        for number, ranked in enumerate(ranking, 1)
        if number <= _MOST_RANKED or ranked.regions or ranked.doubts
    ]
    header = ["", "witness", "", "score", "p-value", "strongest region, Hz", "its coherence", "in doubt"]
    explained = "\nA witness's doubts are explained when it is tried alone, and by --json."
    if not any(ranked.doubts for ranked in ranking):
        header, rows, explained = header[:-1], [row[:-1] for row in rows], ""  # type: ignore[misc]
    title = f"Each of {counted(len(ranking), 'witness')} by itself; p-values allow for all witnesses and bins together"
    return f"{title}\n{table(header, rows, left=3)}{more(len(ranking) - len(rows))}{explained}"


def _regions(regions: Sequence[CoherentRegion]) -> str | None:
    rows = [
        (
            number,
            _where(region),
            region.n_bins,
            _share(region.coherence),
            " to ".join(_share(1 - 1 / end) for end in (region.size.lo, region.size.hi)),
            _share(region.highest),
            f"{region.score:.1f}",
            _p_value(region),
        )
        for number, region in enumerate(regions[:_MOST_REGIONS], 1)
    ]
    header = ("", "Hz", "bins", "typical coherence", "interval", "highest", "score", "p-value")
    title = "Coherent regions, strongest first; p-values and intervals allow for the search"
    return f"{title}\n{table(header, rows)}{more(len(regions) - len(rows))}" if rows else None


def _gain(transfer: Transfer, point: int, db: bool) -> str:
    gain, lo, hi = transfer.gain[point], transfer.gain_lo[point], transfer.gain_hi[point]
    if db:
        return "{} ({} to {})".format(*(level_text(x, "", db, 0.5) for x in (gain, max(lo, 0), hi)))
    return f"{gain:.4g} +- {hi - gain:.2g}"


def _values(result: Coherence) -> str:
    """At some of the points where the coherence passes its threshold."""
    f, left, db = result.frequencies, result.residual, in_decibels(result.data)
    within = np.any([(f > region.low) & (f < region.high) for region in result.regions], axis=0)
    places = np.flatnonzero(within & (result.coherence > result.threshold))
    places = places[shown_points(f[places])] if places.size else np.flatnonzero(within)[:1]
    columns = {"Hz": [f"{f[i]:.4g}" for i in places], "coherence": [_share(result.coherence[i]) for i in places]}
    for number, t in enumerate(result.transfer[:_MOST_TRANSFERS], 1):
        which = f" {number}" * (len(result.transfer) > 1)
        columns[f"gain{which}"] = [_gain(t, int(i), db) for i in places]
        columns[f"phase{which}"] = [f"{t.phase[i]:.1f} +- {t.phase_hi[i] - t.phase[i]:.1f}" for i in places]
    for name, psd in (("PSD", result.psd), ("left", left.psd)):
        columns[name] = [level_text(psd[i], ".3g", db) for i in places]
    if result.biased[places].any():
        columns[""] = ["biased" * bool(result.biased[i]) for i in places]
    title = f"Some of those bins, with {confidence(result.alpha)} intervals; phases are in degrees"
    if db or any(t.unit for t in result.transfer):
        gains = ", ".join(
            f"{'dB re 1 ' * db}{printable(t.unit or 'unit/unit')}" for t in result.transfer[:_MOST_TRANSFERS]
        )
        title += f",\ngains in {gains}, and PSDs in {density_unit(result.data)}"
    return f"{title}\n{table(list(columns), zip(*columns.values(), strict=True))}"


def coherence_text(result: Coherence, output: str | None = None) -> str:
    f, several = result.frequencies, len(result.transfer) > 1
    names = printable(", ".join(transfer.witness for transfer in result.transfer))
    heading = [
        f"{counted(f.size, 'point' if result.log else 'bin')} from {f[0]:.4g} to {f[-1]:.4g} Hz; averages: "
        f"{span(result.averages)}, of {span(result.segments)} samples; window {result.window}",
        data_text(result.data),
        *(f"Witness{f' {n}' * several}: {printable(t.data)}" for n, t in enumerate(result.transfer, 1)),
    ]
    which = "any witness" if result.ranking and not result.reject else names
    in_lines = not result.reject and any(each.regions for each in result.ranking or [result])
    verdict = (
        f"{'COHERENT' if result.reject else 'No coherence'} with {which}{' outside shared lines' * in_lines} at alpha "
        f"= {result.alpha:g}: p-value {_p_value(result)}{sigmas(result.sigma)}{in_doubt(result)}.\n"
        f"Thresholds of the coherence: {_range(result.threshold)} in one chosen bin, "
        f"{_range(result.simultaneous_threshold)} anywhere in the band."
    )
    wrote = output and f"Wrote the spectrum that is left after subtracting {names} to {printable(output)}."
    return paragraphs(
        "\n".join(heading),
        _ranking(result.ranking) if result.ranking else None,
        verdict,
        _regions(result.regions),
        _values(result) if result.regions else None,
        wrote,
        doubted(result.doubts),
        noted(result.notes),
    )


def _curve(axes: Axes, f: np.ndarray, values: np.ndarray, colour: str, label: str | None = None) -> None:
    many = f.size > _MANY
    axes.plot(*broken(f, values), color=colour, lw=0.4 if many else 0.9, label=label, rasterized=many)


def _shade(axes: Axes, f: np.ndarray, lo: np.ndarray, hi: np.ndarray, colour: str) -> None:
    f, lo, hi = broken(f, lo, hi)
    axes.fill_between(f, lo, hi, color=colour, alpha=0.25, lw=0, rasterized=f.size > _MANY)


def _coherent(result: Coherence) -> np.ndarray:
    """Whether each point lies in a region."""
    starts, stops = result.frequencies.searchsorted(np.reshape([(r.low, r.high) for r in result.regions], (-1, 2))).T
    size = result.frequencies.size + 1
    return np.cumsum(np.bincount(starts, minlength=size) - np.bincount(stops, minlength=size))[:-1] > 0


def _nines(coherence: Any) -> Any:
    return -np.log10(np.maximum(1 - np.asarray(coherence), 1e-16))


def _coherence(axes: Axes, result: Coherence) -> None:
    f, within, one, together = broken(
        result.frequencies, _coherent(result), result.threshold, result.simultaneous_threshold
    )
    if result.regions:
        shade: dict[str, Any] = {"color": ORANGE, "alpha": 0.15, "lw": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(f, 0, within, step="mid", label="coherent", **shade)
    _curve(axes, result.frequencies, result.coherence, BLUE)
    axes.plot(f, one, "--", color=GREY, lw=1, label="threshold of one bin")
    axes.plot(f, together, color=RED, lw=1, label="threshold of all bins together")
    highest = max(result.coherence.max(), result.simultaneous_threshold.max())
    axes.set(ylabel="coherence", ylim=(0, 1.02 if highest > _WEAK else 1.3 * highest))
    if np.mean(result.coherence > _CLOSE) > _SHARE_CLOSE:
        axes.set_yscale("function", functions=(_nines, lambda nines: 1 - 10.0**-nines))
        nines = np.unique(np.linspace(0, np.ceil(min(_nines(result.coherence.max()), 12)), 7).round())
        axes.set_yticks(ticks := 1 - 10**-nines, [f"{tick:.12g}" for tick in ticks])
        axes.set_ylim(0, ticks[-1])
    axes.legend(fontsize=8, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def _transfer(gain: Axes, phase: Axes, result: Coherence, transfer: Transfer, colour: str) -> np.ndarray:
    """Where it is coherent it is drawn with its intervals, and elsewhere as upper limits. Gives the gains to show."""
    f, many = result.frequencies, result.frequencies.size > _MANY
    seen = (_coherent(result) | (result.coherence > result.simultaneous_threshold)) & (transfer.gain_lo > 0)
    unit = f",{as_text(transfer.unit)}" if transfer.unit and len(result.transfer) > 1 else ""
    dots: dict[str, Any] = {"ls": "", "marker": ".", "color": colour, "ms": 1 if many else 3, "rasterized": many}
    gain.plot(f[seen], transfer.gain[seen], label=as_text(transfer.witness) + unit, **dots)
    if not seen.all():
        limits = {**dots, "marker": "v", "alpha": 0.35, "mew": 0, "ms": dots["ms"] + 0.5}
        gain.plot(f[~seen], transfer.gain_hi[~seen], label=" upper limits" * (transfer is result.transfer[0]), **limits)
    phase.plot(f[seen], transfer.phase[seen], **dots)
    for axes, lo, hi in ((gain, transfer.gain_lo, transfer.gain_hi), (phase, transfer.phase_lo, transfer.phase_hi)):
        axes.vlines(f[seen], lo[seen], hi[seen], color=colour, alpha=0.25, lw=0.8, rasterized=many)
    return np.concatenate([transfer.gain[seen], transfer.gain_hi])


def coherence_figure(result: Coherence) -> Figure:
    f, figure = result.frequencies, new_figure(8, 9)
    top, gain, phase, spectra = figure.subplots(4, sharex=True, height_ratios=(3, 2.5, 2, 3))
    _coherence(top, result)

    gain.set(yscale="log")
    units = {transfer.unit for transfer in result.transfer}
    label_ratio(
        gain, result.data, f"gain,{as_text(unit)}" if len(units) == 1 and (unit := units.pop()) else "gain", 0.5
    )
    gains = np.concatenate(
        [_transfer(gain, phase, result, *each) for each in zip(result.transfer, itertools.cycle(COLOURS))]
    )
    gain.set_ylim(max(gains.min(), 1e-300) / 2, gains.max() * 2)
    gain.legend(fontsize=8, loc="best", markerscale=2)
    phase.set_ylabel("phase, degrees")
    if not 1 < np.ptp(phase.get_ylim()) < 180:
        phase.set(ylim=(-190, 190), yticks=range(-180, 181, 90))

    left = result.residual
    _curve(spectra, f, result.psd, GREY, "before")
    _curve(spectra, f, left.psd, BLUE, f"after subtraction, with its {confidence(result.alpha)} interval")
    _shade(spectra, f, left.lo, left.hi, BLUE)
    spectra.set(xscale=frequency_scale(f), yscale="log", xlabel="frequency, Hz", xmargin=0.01)
    label_density(spectra, result.data)
    spectra.legend(fontsize=8, loc="best")
    for axes in figure.axes:
        axes.grid(color="0.9", lw=0.6)
        axes.set_axisbelow(True)
    outcome = "COHERENT" if result.reject else "no coherence"
    p_value = f"p {'≤' if result.p_is_bound else '='} {result.p_value:.2g}"
    name = as_text(result.data.column or result.data.source)
    names = as_text(", ".join(transfer.witness for transfer in result.transfer))
    first = f" (the first of {len(result.ranking)})" if result.ranking else ""
    figure.suptitle(f"{name} and{names}{first}: {outcome}, {p_value}{in_doubt(result)}", fontsize=10)
    return figure
