"""The bins route against the routes that simulate every segment.

    python benchmarks/many_averages.py [tables] [others] [scans] [far] [ir] [cost] [--realizations M] [--only TEXT]

Thresholds are taken from 5 M realizations of the bins route. A cell is the share of M realizations of the band or the
time route that lie beyond them, over alpha, so 1 is right. Each table ends with the standard error of a cell.
"""

import argparse
import math
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import mcengine
from common import rate, rng_of, scratch, show
from mcengine.analysis.requirement.experiment import Limit
from mcengine.calibration.pairs import Pair
from mcengine.calibration.thresholds import Thresholds
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.exact_ir.many_averages import many_averages_ir
from mcengine.spectra.exact_ir.solver import solve_ir
from mcengine.spectra.many_averages import NotManyAverages
from mcengine.spectra.source import SEGMENTS

BAND = {"segment": 512, "band": (0.125, 0.32)}  # 100 bins
LINES = "white+line:centre=0.2,width=0.001,peak=300+line:centre=0.27,width=0.004,peak=30"
CASES: dict[str, tuple[dict[str, Any], str]] = {
    "Blackman-Harris, 32 averages": ({"averages": 32}, "white"),
    "Hann, 64": ({"averages": 64, "window": "hann"}, "white"),
    "Hann at 75%, 128": ({"averages": 128, "window": "hann", "overlap": 0.75}, "white"),
    "Kaiser 20, 32, f⁻⁴": ({"averages": 32, "window": "kaiser:20"}, "powerlaw:-4"),
    "a boxcar, 32": ({"averages": 32, "window": "boxcar"}, "white"),
    "Hann, 64, from the first bin": ({"averages": 64, "window": "hann", "band": (0, 0.2)}, "powerlaw:-1"),
    "Hann, 64, two lines": ({"averages": 64, "window": "hann"}, LINES),
    "Hann, 96 less every third": ({"averages": 96, "window": "hann", "drop": range(2, 96, 3)}, "white"),
    "the median, Hann, 256": ({"averages": 256, "window": "hann", "average": "median"}, "white"),
    "the median, Hann at 75%, 600": (
        {"averages": 600, "window": "hann", "overlap": 0.75, "average": "median"},
        "white",
    ),
    "the median, 320, two lines": ({"averages": 320, "average": "median"}, LINES),
    "a boxcar, 64, f⁻²": ({"averages": 64, "window": "boxcar"}, "powerlaw:-2"),
}
# A statistic, and whether its upper tail is meant.
SIDES = [("ks", True), ("ir", False), ("ir", True), ("sub_bands_excess", True), ("sub_bands_deficit", True)]
COLUMNS = "KS", "IR low", "IR high", "sub-band excess", "sub-band deficit"


def bound_of(words: dict[str, Any], model: str) -> BoundModel:
    return BoundModel(make_setup({**BAND, **words}), mcengine.make_model(model))


def rates(experiment: Any, sides: Sequence[tuple[str, bool]], alphas: Sequence[float], count: int) -> list[str]:
    def tails(route: str, seed: int, count: int) -> np.ndarray:
        job, kept = experiment.plan(route), np.empty((len(sides), 0))
        rows, signs = [job.statistics.index(name) for name, _ in sides], [[1 if up else -1] for _, up in sides]
        for start in range(0, count, 2**16):
            values = np.hstack([kept, job.run(seed, start, min(start + 2**16, count))[rows] * signs])
            kept = np.sort(values)[:, -math.ceil(2 * max(alphas) * count) :]
        return kept

    try:
        ours = tails("bins", 1, 5 * count)
    except mcengine.InputError:
        return ["not taken"] * len(sides)
    theirs = tails(SEGMENTS, 2, count)
    return [
        ", ".join(f"{np.sum(true > made[-round(5 * alpha * count)]) / (alpha * count):.2f}" for alpha in alphas)
        for made, true in zip(ours, theirs, strict=True)
    ]


def chance(alphas: Sequence[float], count: int) -> tuple[str, str]:
    errors = (f"{math.sqrt(1.2 / (alpha * count)):.3f} at {alpha:g}" for alpha in alphas)
    return "standard error", ", ".join(errors)


def tables(count: int, only: str) -> Iterator[Sequence[str]]:
    for name, case in CASES.items():
        if only in name:
            yield name, *rates(Thresholds(bound_of(*case), locate=True), SIDES, (0.05, 0.005), count)
    yield chance((0.05, 0.005), count)


def others(count: int) -> Iterator[Sequence[str]]:
    first, second, alphas = bound_of({"averages": 32}, "white"), bound_of({"averages": 48}, "white"), (0.05, 0.005)
    yield "two series, 32 and 48 averages", *rates(Pair(first, second, "ratio", locate=True), SIDES, alphas, count)
    sides = [("highest", True), ("lowest", False)]
    yield "a requirement, 32", "", "", "", *rates(Limit(first, ((0, 10), (10, 100))), sides, alphas, count)
    yield "a kurtosis of 6, 32", *rates(Thresholds(first.with_kurtosis(6), locate=True), SIDES, alphas, count)
    yield chance(alphas, count)


def scans(trials: int) -> Iterator[Sequence[str]]:
    """Whole scans of white noise, each judged by both routes."""
    words = {"fs": 1, "segment": 128, "stretch": 33 * 64, "realizations": 20_000, "workers": 1}
    for name, more in (("against a model", {"model": "white:2"}), ("against the other stretches", {})):
        rng, hits = rng_of(name), np.zeros(2, int)
        with scratch() as store:
            for _ in range(trials):
                x = rng.standard_normal(8 * 33 * 64)
                hits += [mcengine.scan(x, **words, **more, route=way, store=store).reject for way in ("bins", "band")]
        yield name, *(rate(count, trials, 0.05) for count in hits)


def far(count: int) -> Iterator[Sequence[str]]:
    bound, alphas = bound_of({"averages": 32, "band": (0.125, 0.186)}, "white"), (1e-3, 1e-4, 1e-5)
    yield "Blackman-Harris, 32 averages, 32 bins", *rates(Thresholds(bound, locate=True), SIDES, alphas, 100 * count)
    yield chance(alphas, 100 * count)


def ir() -> Iterator[Sequence[str]]:
    for name, case in CASES.items():
        if "median" not in name:
            try:
                ours, solved = many_averages_ir(bound := bound_of(*case)), solve_ir(bound, seconds=600)
            except NotManyAverages:
                yield name, "not taken", ""
                continue
            moved = [(ours.bound(1e-9, upper=up) - solved.bound(1e-9, upper=up)) / solved.std for up in (False, True)]
            yield name, *(f"{x:+.4f}" for x in moved)


def cost() -> Iterator[Sequence[str]]:
    for samples in (10**6, 10**7, 10**9, 10**11):
        bound = BoundModel(make_setup({"samples": samples, "segment": 16384}), mcengine.make_model("powerlaw:-2"))
        tracemalloc.start()
        began = time.process_time()
        job = Thresholds(bound).plan("bins")
        planning, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        job.run(0, 0, 16)
        began = time.process_time()
        job.run(0, 0, 4000)
        yield f"{samples:.0e}", f"{planning:.2f}", f"{peak / 1e6:.0f}", f"{(time.process_time() - began) * 250:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["tables", "others", "scans", "far", "ir", "cost"])
    parser.add_argument("--realizations", type=int, default=100_000)
    parser.add_argument("--only", default="", help="of tables, the rows whose name holds this")
    flags = parser.parse_args()
    parts = {
        "tables": (("set-up", *COLUMNS), tables(flags.realizations, flags.only)),
        "others": (("experiment", *COLUMNS), others(flags.realizations)),
        "scans": (("8 stretches of 32 averages", "bins route", "band route"), scans(flags.realizations // 100)),
        "far": (("set-up", *COLUMNS), far(flags.realizations)),
        "ir": (("set-up", "lower bound at 1e-9, off by σ", "upper"), ir()),
        "cost": (("samples", "planning, s", "its memory, MB", "a realization, µs"), cost()),
    }
    for part in flags.parts:
        show(*parts[part])


if __name__ == "__main__":
    main()
