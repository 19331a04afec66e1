"""Far tails against what is known of them: python benchmarks/far_tails.py [time] [laws] [plain] [coverage] [scans]"""

import argparse
import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

import mcengine
from common import process, rate, scratch, show
from mcengine.store.distribution import Quantity

ALPHAS = [1e-5, 1e-7, 1e-9]
INDEPENDENT = {"window": "boxcar", "overlap": 0, "detrend": "none"}
PLAIN_ALPHAS = [0.9999e-4, 1e-5]  # 1e-4 itself would be left to plain realizations
PLAIN = 10_000_000

Rows = Iterator[tuple[object, ...]]


def _interval(value: float, lo: float, hi: float) -> str:
    return f"{value:.5g} ({lo:.5g} to {hi:.5g})"


def _row(name: str, alpha: float, found: Quantity, truth: float) -> tuple[object, ...]:
    return name, f"{alpha:g}", _interval(**vars(found)), f"{truth:.5g}", f"{100 * (found.value / truth - 1):+.2f}%"


def two_sample_threshold(alpha: float, n: int) -> float:
    """By Gnedenko and Korolyuk's law, of which the first term is enough this far out."""
    return next(k for k in range(n + 1) if 2 * math.comb(2 * n, max(n - k - 1, 0)) <= alpha * math.comb(2 * n, n)) / n


def times() -> None:
    def rows() -> Rows:
        for model in ("white", "lpf"):
            with scratch() as store:
                words = ["calibrate", "--sigma", 5, "--model", model, "--workers", 1, "--store", store]
                (first, megabytes), (again, _) = process(*words), process(*words)
                ks = mcengine.lookup(sigma=5, model=model, store=store).levels[0].ks
            reach = f"{50 * (ks.hi - ks.lo) / ks.value:.2f}%"
            yield model, f"{first:.2f}", f"{again:.2f}", f"{megabytes:.0f}", _interval(**vars(ks)), reach

    with scratch() as store:
        process("calibrate", "--sigma", 5, "--bins", 10, "--model", "powerlaw:-1", "--store", store)  # compiles
    show(("the paper's table at 5σ", "seconds", "from the store", "MB", "KS", "its 95% error"), rows())


def laws() -> None:
    def rows() -> Rows:
        for n in (20, 341):
            for level in mcengine.calibrate(bins=n, averages=2, alpha=ALPHAS, store=store, **INDEPENDENT).levels:
                alpha = level.alpha
                yield _row(f"KS, {n} independent bins", alpha, level.ks, stats.kstwo.isf(alpha, n))
                yield _row("the same, two spectra", alpha, level.ks_two_sample, two_sample_threshold(alpha, n))
        exact = mcengine.lookup_exact(model="lpf", alpha=[2 * alpha for alpha in ALPHAS], store=store).levels
        climbed = mcengine.calibrate_statistic("ir", model="lpf", alpha=ALPHAS, store=store).levels
        for level, truth in zip(climbed, exact, strict=True):
            yield _row("IR, the paper's set-up, lower", level.alpha, level.lower, truth.ir_lower.value)
            yield _row("the same, upper", level.alpha, level.upper, truth.ir_upper.value)

    with scratch() as store:
        show(("statistic", "α", "rare-event sampling", "exact", "difference"), rows())


def plain() -> None:
    with scratch() as store:
        climbed = mcengine.calibrate(alpha=PLAIN_ALPHAS, store=store / "climbed").levels
        counted = mcengine.calibrate(alpha=PLAIN_ALPHAS, realizations=PLAIN, seed=1, store=store / "plain").levels
    rows = (
        (f"`{name}`", f"{levels[0].alpha:.0e}", *(_interval(**vars(getattr(level, name))) for level in levels))
        for name in ("ks", "ks_two_sample", "ir_lower", "ir_upper")
        for levels in zip(climbed, counted, strict=True)
    )
    show(("threshold", "α", "rare-event sampling, or IR's exact law", f"{PLAIN:,} plain realizations"), rows)


def coverage(seeds: int) -> None:
    n, averages = 20, 1
    words = {"bins": n, "averages": averages, "alpha": ALPHAS, "realizations": 1000, **INDEPENDENT}
    total = stats.gamma(n * averages, scale=1 / averages)
    truths = {"KS": stats.kstwo(n).isf(ALPHAS), "IR, lower": total.ppf(ALPHAS), "IR, upper": total.isf(ALPHAS)}
    hits = {name: np.zeros(len(ALPHAS), int) for name in truths}
    for seed in range(seeds):
        with scratch() as store:
            table = mcengine.calibrate(seed=seed, store=store, **words).levels
            ir = mcengine.calibrate_statistic("ir", seed=seed, store=store, **words).levels
        found = [x.ks for x in table], [x.lower for x in ir], [x.upper for x in ir]
        for (name, column), quantities in zip(truths.items(), found, strict=True):
            hits[name] += [q.lo <= truth <= q.hi for q, truth in zip(quantities, column, strict=True)]
    rows = ((name, *(rate(count, seeds, 0.95) for count in counts)) for name, counts in hits.items())
    show((f"95% intervals that cover, of {seeds} seeds", *(f"α = {alpha:g}" for alpha in ALPHAS)), rows)


def scans(trials: int) -> None:
    """Long scans take their threshold from rare-event sampling, and at 5% their false alarms can be counted."""
    designs = {
        "model": (500, {"model": "white:2"}),
        "model, medians": (500, {"model": "white:2", "average": "median"}),
        "typical, 2 sub-bands": (500, {"sub_band": [(0.05, 0.2), (0.2, 0.45)]}),
        "model, overlap 50%": (1000, {"model": "white:2", "stretch_overlap": 0.5}),
        "one reference stretch": (3000, {"reference": 0}),
        "wavelet, model": (500, {"model": "white:2", "method": "wavelet"}),
        "gaussian, model": (500, {"model": "white:2", "method": "gaussian"}),
    }

    def rows() -> Rows:
        for name, (count, words) in designs.items():
            random, hits = np.random.default_rng(1), 0
            with scratch() as store:
                for _ in range(trials):
                    series = random.standard_normal(count * 128)
                    hits += mcengine.scan(series, fs=1, stretch=128, store=store, **words).reject
                climbed = any(other.kind == "tail" for other in mcengine.tables(store=store).others)
            yield name, count, "yes" if climbed else "no", rate(hits, trials, 0.05)

    show(("scan", "stretches", "climbed", f"false alarms at 5%, of {trials}"), rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["time", "laws", "plain", "coverage", "scans"])
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--trials", type=int, default=400)
    flags = parser.parse_args()
    parts = {
        "time": times,
        "laws": laws,
        "plain": plain,
        "coverage": lambda: coverage(flags.seeds),
        "scans": lambda: scans(flags.trials),
    }
    for part in flags.parts:
        parts[part]()
