"""The text of `fit`, and its figure: the data, the components of the model, and the residuals."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from mcengine.analysis.fitting.fit import Fit
from mcengine.common.errors import InputError
from mcengine.common.layout import counted, doubted, noted, paragraphs, table
from mcengine.report.decibels import label_density, label_ratio
from mcengine.report.regions import test_name
from mcengine.report.style import BLUE, GREEN, GREY, ORANGE, RED, as_text, broken, frequency_scale, new_figure
from mcengine.report.wording import confidence, data_text, in_doubt, number_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GROUPS = 40  # of bins, whose means show a misfit that single bins hide


def fit_text(result: Fit) -> str:
    rows = [
        (method, name, f"{x.value:.6g}", number_text(x.lo), number_text(x.hi), "" if x.status == "ok" else x.status)
        for method, estimates in result.estimates.items()
        for name, x in estimates.items()
    ]
    level, goodness = confidence(result.alpha), result.goodness_of_fit
    biased = (
        "mse and huber are biased upwards, and have no interval."
        if result.estimates.keys() & {"mse", "huber"}
        else None
    )
    return paragraphs(
        f"{counted(result.n_bins, 'bin')}, {counted(result.averages, 'average')}; intervals calibrated on "
        f"{result.realizations} realizations\n{data_text(result.data)}",
        table(("method", "parameter", "estimate", f"{level} from", "to", ""), rows, left=2),
        biased,
        f"Goodness of fit: {test_name(goodness.test)} {goodness.statistic:.4g}, passes up to "
        f"{goodness.critical_value:.4g}, p-value {goodness.p_value:.3g}{in_doubt(result)}.",
        doubted(result.doubts),
        noted(result.notes),
    )


def _group_means(f: np.ndarray, ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = (np.geomspace if frequency_scale(f) == "log" else np.linspace)(f[0], f[-1], _GROUPS, endpoint=False)
    starts = np.unique(f.searchsorted(edges))
    counts = np.diff(starts, append=f.size)
    return np.add.reduceat(f, starts) / counts, np.add.reduceat(ratio, starts) / counts


def fit_figure(result: Fit) -> Figure:
    if (spectra := result.spectra) is None:
        raise InputError("this fit holds no spectrum to draw")
    total = np.sum(list(spectra.components.values()), axis=0)
    f, psd, model, *parts = broken(spectra.frequencies, spectra.psd, total, *spectra.components.values())
    figure = new_figure(9, 6)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(5, 2))
    top.plot(f, psd, color=BLUE, lw=0.6, label=as_text(spectra.name))
    top.plot(f, model, color=ORANGE, lw=2, label=" fitted model")
    top.set(xscale=frequency_scale(spectra.frequencies), yscale="log")
    label_density(top, result.data)
    top.set_ylim(top.get_ylim()[0] / (3 if len(parts) > 1 else 1), top.get_ylim()[1])  # terms may fall for ever
    styles = itertools.cycle(itertools.product(("--", ":", "-."), (GREEN, RED, GREY)))
    for name, part, (dashes, colour) in zip(spectra.components, parts if len(parts) > 1 else (), styles, strict=False):
        top.plot(f, part, dashes, color=colour, lw=1.2, label=as_text(name))
    top.legend(fontsize=8)

    tail = max(result.alpha, 1e-5) / 2
    low, high = (spectra.bin_weights.quantile(p) for p in (tail, 1 - tail))
    band = f"{confidence(result.alpha)} of single bins, roughly"
    bottom.fill_between(spectra.frequencies, low, high, color=ORANGE, alpha=0.25, lw=0, label=band)
    bottom.axhline(1, color=ORANGE)
    bottom.plot(f, psd / model, ".", color=BLUE, ms=3 if f.size < 2000 else 1, rasterized=True)
    bottom.plot(*_group_means(spectra.frequencies, spectra.psd / total), color="black", lw=1, label="local mean")
    bottom.set(yscale="log", xlabel="frequency, Hz")
    label_ratio(bottom, result.data, "data / model")
    bottom.legend(fontsize=8, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    goodness = result.goodness_of_fit
    outcome = "Fit rejected" if goodness.reject else "Fit compatible"
    figure.suptitle(
        f"{outcome} at α = {result.alpha:g}, p = {goodness.p_value:.2g}{in_doubt(result)}",
        color=RED if goodness.reject else ORANGE if result.doubts else "black",
    )
    return figure
