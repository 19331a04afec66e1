"""The text of `fit`, and its figure: the data, the components of the model, and the residuals."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from mcengine.analysis.fitting.fit import Fit, FittedSpectra
from mcengine.calibration.tolerance import tolerance_text
from mcengine.common.errors import InputError
from mcengine.common.layout import counted, printable
from mcengine.report.curves import PixelColumns, draw_band, draw_curve, frequency_axis
from mcengine.report.decibels import decibels, density_kind, in_decibels, label_density, label_ratio, size_text
from mcengine.report.regions import hertz, place_text, regions_listing, test_name
from mcengine.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    as_text,
    legend_above,
    light_grid,
    name_label,
    new_figure,
    p_label,
    verdict_title,
)
from mcengine.report.summary import MOST_ROWS, Listing, report
from mcengine.report.wording import confidence, data_text, in_doubt, number_text, significance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PARAMETERS = 12  # that the default report lists
_ROOM = 8  # rows for parameters and regions together
_SLIGHT = 1.0  # an rms misfit, below which a rejected model may still serve


def _share(share: float, db: bool) -> str:
    if db:
        return f"{decibels(1 + share):.2g} dB"
    return f"{float(f'{100 * share:.2g}'):g}%" if share < 1 else f"a factor of {float(f'{1 + share:.2g}'):g}"


def _finding(result: Fit) -> str:
    if (misfit := result.misfit) is None or (len(misfit.bands) < 2 and not misfit.regions):
        return "The band has too few bins and averages to tell how far the data are off the fit."
    db, (low, high) = in_decibels(result.data), result.band
    rms, chance = _share(misfit.rms, db), _share(misfit.chance, db)
    lines = [f"From {low:.4g} to {high:.4g} Hz, the data are off the fit by {rms} rms; chance gives about {chance}."]
    if misfit.regions:
        region = misfit.regions[0]
        lines.append(f"At worst, they are {size_text(region.size.value, db)} the fit {place_text(region)}.")
    else:
        band = max(misfit.bands, key=lambda band: abs(math.log(band.size)))
        place = f"from {hertz(band.low, band.high - band.low)} to {hertz(band.high, band.high - band.low)} Hz"
        lines.append(f"At worst, they are {size_text(band.size, db)} the fit {place}.")
    return "\n".join(lines)


def _methods(result: Fit, verbose: bool) -> list[str]:
    """All of them if there is room, and else the first, which is the one to quote."""
    few = sum(map(len, result.estimates.values())) <= MOST_ROWS
    return list(result.estimates)[: None if verbose or few else 1]


def _estimates(result: Fit, verbose: bool) -> Listing:
    rows = [
        (method, name, f"{x.value:.6g}", number_text(x.lo), number_text(x.hi), "" if x.status == "ok" else x.status)
        for method in _methods(result, verbose)
        for name, x in result.estimates[method].items()
    ]
    header = "method", "parameter", "estimate", f"{confidence(result.alpha)} from", "to", ""
    return Listing("", header, rows, left=2, most=_MOST_PARAMETERS)


def _verdict(result: Fit) -> str:
    goodness = result.goodness_of_fit
    outcome = "REJECTED" if goodness.reject else "compatible"
    return (
        f"Goodness of fit: {outcome} at alpha = {result.alpha:g}{tolerance_text(result.tolerated)}, by "
        f"{test_name(goodness.test)}: {significance(goodness.p_value, is_bound=goodness.p_is_bound)}{in_doubt(result)}."
    )


def _advice(result: Fit, verbose: bool) -> list[str | None]:
    misfit, others = result.misfit, len(result.estimates) > len(_methods(result, verbose))
    steps: list[str | None] = []
    if misfit and misfit.regions:
        steps.append("Add a term to the model for what is left, or --exclude it.")
    if misfit and result.goodness_of_fit.reject and not result.tolerance:
        steps.append("If that much does not matter, give a --tolerance." if misfit.rms < _SLIGHT else "See --plot.")
    return [*steps, "--verbose has the other methods." * others]


def fit_text(result: Fit, verbose: bool = False) -> str:
    goodness, estimates, regions = result.goodness_of_fit, _estimates(result, verbose), None
    if result.misfit and ((room := min(MOST_ROWS, _ROOM - len(estimates.rows))) > 1 or verbose):
        listing = regions_listing(result.misfit.regions, result.alpha, in_decibels(result.data))
        regions = Listing("Where the data are off the fit, furthest first", listing.header, listing.rows, most=room)
    return report(
        result,
        finding=_finding(result),
        main=[
            estimates,
            "mse and huber are biased upwards, and have no interval."
            if {"mse", "huber"} & set(_methods(result, verbose))
            else None,
            regions,
        ],
        verdict=_verdict(result),
        advice=_advice(result, verbose),
        details=[
            f"{test_name(goodness.test)} is {goodness.statistic:.4g}, and passes up to {goodness.critical_value:.4g}.\n"
            f"Fitted model: {printable(result.model)}"
        ],
        source=f"{data_text(result.data)}\nSet-up: {counted(result.n_bins, 'bin')}, "
        f"{counted(result.averages, 'average')}; intervals calibrated on {result.realizations} realizations",
        verbose=verbose,
    )


def _spectra(result: Fit) -> tuple[FittedSpectra, np.ndarray]:
    """The spectra, and the sum of the model's terms."""
    if (spectra := result.spectra) is None:
        raise InputError("this fit holds no spectrum to draw")
    return spectra, np.sum(list(spectra.components.values()), axis=0)


def fit_panel(result: Fit, axes: Axes, asd: bool = False) -> None:
    """The spectrum, the fitted model and its terms."""
    (spectra, total), (kind, power) = _spectra(result), density_kind(result.data, asd)
    columns, terms = PixelColumns(spectra.frequencies), spectra.components if len(spectra.components) > 1 else {}
    draw_curve(axes, columns, spectra.psd, BLUE, name_label(spectra.name), power)
    axes.plot(columns.frequencies, columns.mean(total) ** power, color=ORANGE, lw=1.6, label=" fitted model")
    axes.set_yscale("log")
    frequency_axis(axes, spectra.frequencies)
    label_density(axes, result.data, kind)
    axes.set_ylim(axes.get_ylim()[0] / (3 if terms else 1) ** power, axes.get_ylim()[1])  # terms may fall for ever
    styles = itertools.cycle(itertools.product(("--", ":", "-."), (GREEN, RED, GREY)))
    for (name, part), (dashes, colour) in zip(terms.items(), styles, strict=False):
        label = as_text(name) + " (fitted as 0)" * (not part.any())
        axes.plot(columns.frequencies, columns.mean(part) ** power, dashes, color=colour, lw=1, label=label)
    light_grid(axes)
    legend_above(axes, 5)


def _residual_panel(result: Fit, axes: Axes) -> None:
    (spectra, total), tail = _spectra(result), max(result.alpha, 1e-5) / 2
    f, columns = spectra.frequencies, PixelColumns(spectra.frequencies)
    low, high = (np.broadcast_to(spectra.bin_weights.quantile(p), f.size) for p in (tail, 1 - tail))
    draw_band(axes, columns, low, high, ORANGE, label=f"{confidence(2 * tail)} of single bins")
    axes.axhline(1, color=ORANGE, lw=1)
    draw_curve(axes, columns, spectra.psd / total, BLUE)
    if result.misfit:
        low, high, level = np.array([(band.low, band.high, band.size) for band in result.misfit.bands]).T
        axes.hlines(level, low, high, color="black", lw=1.5, zorder=3, label="mean of a band")
    for factor, label in zip(result.tolerated if result.tolerance else (), ("tolerance", None), strict=False):
        axes.axhline(factor, color=GREY, ls="--", lw=1, label=label)
    for i, region in enumerate(result.misfit.regions[:MOST_ROWS] if result.misfit else ()):
        label = None if i else "furthest off"
        axes.axvspan(region.low, region.high, color=RED, alpha=0.15, lw=0.8, zorder=0, label=label)
    axes.set_yscale("log")
    frequency_axis(axes, f)
    label_ratio(axes, result.data, "PSD / fit")
    light_grid(axes)
    legend_above(axes)


def fit_figure(result: Fit, asd: bool = False) -> Figure:
    figure, goodness = new_figure(9, 6.4), result.goodness_of_fit
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(5, 2.4))
    fit_panel(result, top, asd)
    _residual_panel(result, bottom)
    top.set_xlabel("")
    misfit, db = result.misfit, in_decibels(result.data)
    size = f", off by {_share(misfit.rms, db)} rms" if misfit and len(misfit.bands) > 1 else ""
    subject, p = f"Fit of{name_label(_spectra(result)[0].name)}{size}", goodness.p_value
    verdict_title(figure, result, subject, reject=goodness.reject, p=p_label(p, is_bound=goodness.p_is_bound))
    return figure
