"""The paper's five figures."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcengine.analysis.sensitivity.ranges import Range, textbook_ranges
from mcengine.lpf import published
from mcengine.lpf.chain import Chain
from mcengine.lpf.experiments import Reproduction
from mcengine.report.style import BLUE, GREEN, GREY, ORANGE, RED, new_figure

_AVERAGES = (1, 4, 16)
_BINS = np.unique(np.geomspace(30, 10_000, 40).astype(int))
_FRACTIONS = np.geomspace(0.02, 1, 80)
_TESTS = {"ks": ("KS", ORANGE), "ir": ("IR", BLUE), "ks_two_sample": ("two-sample KS", GREEN)}
NAMES = {"ks": "KS", "ir": "IR", "mse": "least squares", "huber": "Huber", "whittle": "Whittle"}


def _shade(
    axes: Axes, x: np.ndarray, ranges: Callable[[float], dict[str, Range]], tests: tuple[str, ...], top: float
) -> None:
    found = [ranges(value) for value in x]
    for test in tests:
        low, high = np.clip(np.array([row[test] for row in found]).T, 0.01, 100)
        axes.fill_between(
            x, low, high, color=_TESTS[test][1], alpha=0.55 if test != "ir" else 1, lw=0, label=_TESTS[test][0]
        )
    ticks = [
        tick for tick in (0.2, 0.5, 0.7, 1, 1.5, 2, 5) if 1 / top <= tick <= top and (top < 3 or tick not in (0.7, 1.5))
    ]
    axes.set(xscale="log", yscale="log", xlim=(x[0], x[-1]), ylim=(1 / top, top))
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)


def _ranges(rows: list[bool], tests: tuple[str, ...]) -> Figure:
    """One row of panels for each entry: broadband if it is true, else band-limited at the paper's 341 bins."""
    figure = new_figure(10, 0.4 + 2.9 * len(rows))
    for broadband, panels in zip(rows, figure.subplots(len(rows), 3, sharey="row", squeeze=False), strict=True):
        for k, axes in zip(_AVERAGES, panels, strict=True):
            if broadband:
                _shade(axes, _BINS, lambda n, k=k: textbook_ranges(int(n), k, 1.0, 0.05), tests, 2.5)  # type: ignore[misc]
            else:
                _shade(axes, _FRACTIONS, lambda x, k=k: textbook_ranges(341, k, x, 0.05), tests, 8)  # type: ignore[misc]
            axes.set(title=f"averages: {k}", xlabel="bins" if broadband else "fraction of 341 bins with the excess")
        panels[0].set_ylabel("undetected factor γ")
        panels[-1].legend(loc="upper right")
    return figure


def _projection() -> Figure:
    figure, f, chain = new_figure(8, 4.8), np.geomspace(1e-4, 0.1, 300), Chain()
    axes, parts = figure.add_subplot(), chain.projection(f)
    curves = [
        ("test masses, θ = 0.1", chain.theta * parts["force"], GREEN, "--"),
        ("readout", parts["readout"], ORANGE, "--"),
        ("both: the baseline", chain.model()(f), BLUE, "-"),
        ("worst case, θ = 1", chain.model().with_parameters(theta=1)(f), RED, "-"),
        ("mission requirement", (3e-14 * (1 + (f / 3e-3) ** 2)) ** 2, GREY, ":"),
    ]
    for label, psd, colour, style in curves:
        axes.loglog(f, np.sqrt(psd), style, color=colour, label=label)
    axes.axvspan(1e-4, 1e-2, color="0.94", zorder=0)
    axes.set(
        xlim=(f[0], f[-1]),
        xlabel="frequency, Hz (shaded: the band tested)",
        ylabel="effective acceleration, m s⁻² / √Hz",
    )
    axes.legend()
    return figure


def _estimators(results: Reproduction) -> Figure:
    figure, edges = new_figure(11, 3.6), np.linspace(0.05, 0.22, 69)
    for axes, (name, title) in zip(figure.subplots(1, 5, sharey=True), NAMES.items(), strict=True):
        found, curve = results.estimators.estimators[name], results.curves[name]
        axes.hist(found.values, edges, density=True, color=BLUE if found.coverage else ORANGE, alpha=0.8)
        axes.axvline(results.estimators.truth, color=RED, lw=1)
        axes.plot(results.thetas, 48 * (curve - curve.min()) / np.ptp(curve), ".", color="black", ms=2)
        printed = "{:.3f} ± {:.3f}".format(*published.ESTIMATORS[name]) if name in published.ESTIMATORS else "none"
        axes.set_title(f"{title}: {found.mean:.3f} ± {found.std:.3f}\npaper: {printed}", fontsize=10)
        axes.set(
            xlabel="estimate of θ", ylim=(0, 50), xlim=(edges[0], edges[-1]), yticks=[], xticks=[0.05, 0.1, 0.15, 0.2]
        )
    return figure


def paper_figures(results: Reproduction) -> list[Figure]:
    return [
        _ranges([True], ("ks", "ir")),
        _ranges([False], ("ks", "ir")),
        _ranges([True, False], ("ks_two_sample",)),
        _projection(),
        _estimators(results),
    ]
