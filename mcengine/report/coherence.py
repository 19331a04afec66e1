"""The text of `coherence`, and its figure: the thresholds, the transfer functions, and the spectrum that is left."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mcengine.analysis.coherence.results import Coherence, CoherentRegion, Ranked, Transfer
from mcengine.common.display import spread
from mcengine.common.layout import counted, printable
from mcengine.report.curves import PixelColumns, draw_band, draw_curve, frequency_axis
from mcengine.report.decibels import (
    decibels,
    density_kind,
    density_unit,
    in_decibels,
    label_density,
    label_ratio,
    level_text,
)
from mcengine.report.regions import bin_width, hertz, place_text
from mcengine.report.self_noise import self_noise_figure, self_noise_panel, self_noise_text
from mcengine.report.spectrum import setup_text
from mcengine.report.style import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    RED,
    as_text,
    broken,
    legend_above,
    light_grid,
    name_label,
    new_figure,
    p_label,
    title,
)
from mcengine.report.summary import MOST_ROWS, Listing, report
from mcengine.report.wording import confidence, data_text, doubt_codes, in_doubt, p_text, short_name, verdict_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_WITNESSES = 2  # that the default report describes
_VERBOSE_POINTS = 24
_CLOSE, _SHARE_CLOSE = 0.99, 0.2  # where this share of the points lies above that coherence, the axis counts its nines
_MANY = 2000  # points, from which a shade is drawn as pixels in a PDF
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
    width = bin_width(region)
    if region.frequency is not None:
        return f"line at {hertz(region.frequency, width)}"
    return f"{hertz(region.low, width)} to {hertz(region.high, width)}"


def _ranking(ranking: Sequence[Ranked]) -> Listing:
    rows = [
        (
            number,
            short_name(ranked.witness),
            "coherent" if ranked.reject else "only in lines" if ranked.regions else "",
            f"{ranked.score:.1f}",
            _p_value(ranked),
            _where(ranked.regions[0]) if ranked.regions else "",
            _share(ranked.regions[0].coherence) if ranked.regions else "",
            doubt_codes(ranked),
        )
        for number, ranked in enumerate(ranking, 1)
    ]
    doubts = "in doubt" * any(ranked.doubts for ranked in ranking)
    header = "", "witness", "", "score", "p-value", "strongest region, Hz", "its coherence", doubts
    heading = (
        f"Each of {counted(len(ranking), 'witness')} by itself; p-values allow for all witnesses and bins together"
    )
    return Listing(heading, header, rows, left=3)


def _regions(regions: Sequence[CoherentRegion]) -> Listing:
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
        for number, region in enumerate(regions, 1)
    ]
    header = ("", "Hz", "bins", "typical coherence", "interval", "highest", "score", "p-value")
    return Listing("Coherent regions, strongest first; p-values and intervals allow for the search", header, rows)


def _gain(transfer: Transfer, point: int, db: bool) -> str:
    gain, lo, hi = transfer.gain[point], transfer.gain_lo[point], transfer.gain_hi[point]
    if db:
        return "{} ({} to {})".format(*(level_text(x, "", db, 0.5) for x in (gain, max(lo, 0), hi)))
    return f"{gain:.4g} +- {hi - gain:.2g}"


def _phase(transfer: Transfer, point: int) -> str:
    """With enough decimals to show its error."""
    error = transfer.phase_hi[point] - transfer.phase[point]
    decimals = max(1, -math.floor(math.log10(error))) if 1e-9 < error < 1 else 1
    return f"{transfer.phase[point]:z.{decimals}f} +- {error:.{decimals}f}"


def _values(result: Coherence, verbose: bool) -> Listing:
    """At some of the points where the coherence passes its threshold."""
    f, left, db = result.frequencies, result.residual, in_decibels(result.data)
    within, transfers = _coherent(result), result.transfer[: None if verbose else _MOST_WITNESSES]
    places, most = (
        np.flatnonzero(within & (result.coherence > result.threshold)),
        _VERBOSE_POINTS if verbose else MOST_ROWS,
    )
    places = places[spread(f[places], most)] if places.size else np.flatnonzero(within)[:1]
    columns = {"Hz": [f"{f[i]:.4g}" for i in places], "coherence": [_share(result.coherence[i]) for i in places]}
    for number, t in enumerate(transfers, 1):
        which = f" {number}" * (len(result.transfer) > 1)
        columns[f"gain{which}"] = [_gain(t, int(i), db) for i in places]
        columns[f"phase{which}"] = [_phase(t, int(i)) for i in places]
    for name, psd in (("PSD", result.psd), ("left", left.psd)):
        columns[name] = [level_text(psd[i], ".3g", db) for i in places]
    if result.biased[places].any():
        columns[""] = ["biased" * bool(result.biased[i]) for i in places]
    heading = f"Some coherent bins, with {confidence(result.alpha)} intervals; phases in degrees"
    if db or any(t.unit for t in result.transfer):
        gains = ", ".join(f"{'dB re 1 ' * db}{printable(t.unit or 'unit/unit')}" for t in transfers)
        heading += f", gains in {gains}, and PSDs in {density_unit(result.data)}"
    return Listing(heading, list(columns), list(zip(*columns.values(), strict=True)))


def _witnesses(result: Coherence) -> str:
    if len(result.transfer) > _MOST_WITNESSES:
        return f"the {len(result.transfer)} witnesses"
    return " and ".join(short_name(transfer.witness) for transfer in result.transfer)


def _finding(result: Coherence) -> str:
    if not result.regions:
        if result.reject:
            return "The coherence is spread thinly: no region stands out by itself."
        needed = _range(result.simultaneous_threshold)
        return f"No coupling is found. In a single bin, it would have taken a coherence of {needed}."
    region, count = result.regions[0], len(result.regions)
    share, factor = f"{100 * float(_share(region.coherence)):.9g}%", region.size.value
    by = f"{decibels(factor):.3g} dB" if in_decibels(result.data) else f"a factor of {float(f'{factor:.3g}'):g}"
    return (
        f"Typically {share} of the power {place_text(region)} is shared with {_witnesses(result)}.\n"
        f"Subtraction lowers the PSD there by {by}.{f' That is the strongest of {count} regions.' * (count > 1)}"
    )


def _advice(result: Coherence, output: str | None) -> list[str | None]:
    coherent = sum(ranked.reject for ranked in result.ranking or ())
    return [
        f"To subtract the {coherent} coherent witnesses together, name each with --witness." * (coherent > 1),
        "--output FILE writes the spectrum that is left." * (result.reject and coherent < 2 and not output),
        "Try a witness alone to have its doubts explained." * any(each.doubts for each in (result.ranking or ())[1:]),
        "More averages would show a weaker coupling: shorten --segment." * (not result.reject and not result.regions),
    ]


def _source(result: Coherence, verbose: bool) -> str:
    count = len(result.transfer)
    shown = result.transfer[: None if verbose else _MOST_WITNESSES]
    witnesses = [f"Witness{f' {n}' * (count > 1)}: {printable(t.data)}" for n, t in enumerate(shown, 1)]
    witnesses[-1] += f"; --verbose has {counted(count - len(shown), 'more witness')}" * (count > len(shown))
    setup = setup_text(result, counted(result.frequencies.size, "point" if result.log else "bin"))
    return "\n".join([data_text(result.data), *witnesses, f"Set-up: {setup}"])


def coherence_text(result: Coherence, output: str | None = None, verbose: bool = False) -> str:
    which = "any witness" if result.ranking and not result.reject else _witnesses(result)
    in_lines = not result.reject and any(each.regions for each in result.ranking or [result])
    outcome = f"{'COHERENT' if result.reject else 'No coherence'} with {which}{' outside shared lines' * in_lines}"
    if result.self_noise:
        verdict = verdict_line(result, outcome, is_bound=result.p_is_bound)
        return self_noise_text(result, verdict, _source(result, verbose), output, verbose)
    wrote = output and f"\nWrote the spectrum that is left after the subtraction to {printable(output)}."
    main = [_regions(result.regions), _values(result, verbose)] if result.regions else []
    thresholds = (
        f"Thresholds of the coherence: {_range(result.threshold)} in one chosen bin, "
        f"{_range(result.simultaneous_threshold)} anywhere in the band."
    )
    return report(
        result,
        finding=_finding(result),
        main=[_ranking(result.ranking)] if result.ranking else main,
        verdict=verdict_line(result, outcome, is_bound=result.p_is_bound) + (wrote or ""),
        advice=_advice(result, output),
        details=[*(main if result.ranking else ()), thresholds],
        source=_source(result, verbose),
        verbose=verbose,
    )


def _coherent(result: Coherence) -> np.ndarray:
    """Whether each point lies in a region."""
    starts, stops = result.frequencies.searchsorted(np.reshape([(r.low, r.high) for r in result.regions], (-1, 2))).T
    size = result.frequencies.size + 1
    return np.cumsum(np.bincount(starts, minlength=size) - np.bincount(stops, minlength=size))[:-1] > 0


def _nines(coherence: Any) -> Any:
    return -np.log10(np.maximum(1 - np.asarray(coherence), 1e-16))


def coherence_panel(result: Coherence, axes: Axes, asd: bool = False) -> None:
    """The self-noise of the data if it was asked for, and else the coherence."""
    if result.self_noise:
        self_noise_panel(result.self_noise[0], result.frequencies, axes, asd)
    else:
        _coherence_panel(result, axes)


def _coherence_panel(result: Coherence, axes: Axes) -> None:
    f, within = broken(result.frequencies, _coherent(result))
    columns = PixelColumns(result.frequencies)
    if result.regions:
        shade: dict[str, Any] = {"color": ORANGE, "alpha": 0.15, "lw": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(f, 0, within, step="mid", label="coherent", rasterized=f.size > _MANY, **shade)
    draw_curve(axes, columns, result.coherence, BLUE)
    one, together = columns.mean(result.threshold), columns.mean(result.simultaneous_threshold)
    axes.plot(columns.frequencies, one, "--", color=GREY, lw=1, label="threshold of one bin")
    axes.plot(columns.frequencies, together, color=RED, lw=1, label="threshold of all bins together")
    highest = max(result.coherence.max(), result.simultaneous_threshold.max())
    axes.set(ylabel="coherence", ylim=(0, 1.02 if highest > _WEAK else 1.3 * highest))
    if np.mean(result.coherence > _CLOSE) > _SHARE_CLOSE:
        axes.set_yscale("function", functions=(_nines, lambda nines: 1 - 10.0**-nines))
        most = math.ceil(min(_nines(result.coherence.max()), 12))
        nines = np.arange(0.0, most + (step := 1 + most // 8), step)
        axes.set_yticks(ticks := 1 - 10**-nines, [f"{tick:.12g}" for tick in ticks])
        axes.set_ylim(0, ticks[-1])
    frequency_axis(axes, result.frequencies)
    light_grid(axes)
    legend_above(axes)


def _transfer(gain: Axes, phase: Axes, result: Coherence, transfer: Transfer, colour: str) -> np.ndarray:
    """Where it is coherent it is drawn with its intervals, and elsewhere as upper limits. Gives the gains to show.

    Of points that fall together, one is drawn.
    """
    f, columns = result.frequencies, PixelColumns(result.frequencies)
    is_seen = (_coherent(result) | (result.coherence > result.simultaneous_threshold)) & (transfer.gain_lo > 0)
    seen, unseen = columns.one_each(is_seen), columns.one_each(~is_seen)
    unit = f",{as_text(transfer.unit)}" if transfer.unit and len(result.transfer) > 1 else ""
    gain.plot(f[seen], transfer.gain[seen], ".", color=colour, ms=3, label=name_label(transfer.witness) + unit)
    if unseen.size:
        gain.plot(
            f[unseen], transfer.gain_hi[unseen], "v", color=colour, alpha=0.35, mew=0, ms=3.5, label=" upper limits"
        )
    phase.plot(f[seen], transfer.phase[seen], ".", color=colour, ms=3)
    for axes, lo, hi in ((gain, transfer.gain_lo, transfer.gain_hi), (phase, transfer.phase_lo, transfer.phase_hi)):
        axes.vlines(f[seen], lo[seen], hi[seen], color=colour, alpha=0.25, lw=0.8)
    return np.concatenate([transfer.gain[seen], transfer.gain_hi[seen], transfer.gain_hi[unseen]])


def _spectra_panel(axes: Axes, result: Coherence, asd: bool) -> None:
    left, columns, (kind, power) = result.residual, PixelColumns(result.frequencies), density_kind(result.data, asd)
    draw_curve(axes, columns, result.psd, GREY, name_label(result.data.column or result.data.source), power)
    draw_curve(axes, columns, left.psd, BLUE, "after subtraction", power)
    if not columns.is_pooled:
        draw_band(axes, columns, left.lo**power, left.hi**power, BLUE, label=f"its {confidence(result.alpha)} interval")
    axes.set_yscale("log")
    frequency_axis(axes, result.frequencies)
    label_density(axes, result.data, kind)
    legend_above(axes)


def coherence_figure(result: Coherence, asd: bool = False) -> Figure:
    if result.self_noise:
        return self_noise_figure(result, asd)
    figure = new_figure(8, 9)
    top, gain, phase, spectra = figure.subplots(4, sharex=True, height_ratios=(3, 2.5, 2, 3))
    _coherence_panel(result, top)
    top.set_xlabel("")

    gain.set(yscale="log")
    units = {transfer.unit for transfer in result.transfer}
    label_ratio(
        gain, result.data, f"gain,{as_text(unit)}" if len(units) == 1 and (unit := units.pop()) else "gain", 0.5
    )
    gains = np.concatenate(
        [_transfer(gain, phase, result, *each) for each in zip(result.transfer, itertools.cycle(COLOURS))]
    )
    gain.set_ylim(max(gains.min(), 1e-300) / 2, gains.max() * 2)
    legend_above(gain, 3)
    phase.set_ylabel("phase, degrees")
    if not 1 < np.ptp(phase.get_ylim()) < 180:
        phase.set(ylim=(-190, 190), yticks=range(-180, 181, 90))

    _spectra_panel(spectra, result, asd)
    for axes in figure.axes:
        light_grid(axes)
    outcome, first = "Coherent" if result.reject else "No coherence", ""
    if result.ranking:
        first = f" (the first of {len(result.ranking)} witnesses)"
    p_value = p_label(result.p_value, is_bound=result.p_is_bound)
    title(figure, f"{outcome} at α = {result.alpha:g}{first}, {p_value}{in_doubt(result)}")
    return figure
