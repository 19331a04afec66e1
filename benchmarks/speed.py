"""Realizations per second on one core, beside other tools in the same run.

    python benchmarks/speed.py [rivals] [cliffs] [growth] [--avx2] [--ligo PSD_FILE]

mcengine is timed through `calibrate` into an empty store, planning and writing included.
"""

import argparse
import functools
import importlib.util
import math
import os
import time
from collections.abc import Iterator
from typing import Any

from mcengine.spectra.bound import BoundModel

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import mcengine
from common import scratch, seconds_each, show
from mcengine.calibration.thresholds import Thresholds
from mcengine.spectra.setup import PAPER_BAND, make_setup
from rivals import Rivals

PAPER = {"band": PAPER_BAND}


def calibrate_seconds(words: Any, model: Any, route: str = "auto", seconds: float = 2.5) -> tuple[float, str]:
    job = Thresholds(BoundModel(make_setup(words), model)).plan(route)
    job.run(0, 0, 16)
    count, times = max(1600, int(seconds / job.seconds)), []
    for _ in range(2):
        with scratch() as store:
            began = time.perf_counter()
            mcengine.calibrate(model=model, route=route, realizations=count, workers=1, store=store, **words)
            times.append(time.perf_counter() - began)
    return min(times) / count, job.route


def floor_seconds(model: Any) -> float:
    """Drawing as many normals as the band route does, and nothing else."""
    from mcengine_kernels.normals import fill_normals

    draws = Thresholds(BoundModel(make_setup({}), model)).plan("band").source.dimension
    out = np.empty((64, -(-draws // 64) * 64), np.float32)
    each = seconds_each(lambda count: [fill_normals(out, 0, 0, 0) for _ in range(count)], first=16)
    return each * draws / out.size


def rivals() -> Iterator[tuple[str, ...]]:
    found: dict[str, list[float]] = {}
    for name in ("white", "lpf"):
        model = mcengine.make_model(name)
        others = Rivals(make_setup({}), model)
        ways = {
            "`scipy.signal.welch` loop": others.welch_loop,
            "`scipy.stats.monte_carlo_test`": others.monte_carlo_test,
        }
        ways["batched NumPy"] = others.batched
        if importlib.util.find_spec("pyfftw"):
            ways["pyFFTW, float32"] = others.pyfftw
        times = {way: seconds_each(work, first=4 * others.batch) for way, work in ways.items()}
        times |= {f"{route} route": calibrate_seconds({}, model, route)[0] for route in ("time", "band")}
        times["floor: the normals alone"] = floor_seconds(model)
        for way, seconds in times.items():
            found.setdefault(way, []).extend([1e6 * seconds, times["batched NumPy"] / seconds])
    for way, numbers in found.items():
        yield way, *(f"{x:.0f}" if x >= 100 else f"{x:.3g}" for x in numbers)


def cliffs(ligo: str | None) -> Iterator[tuple[object, ...]]:
    cases: list[tuple[str, Any, Any]] = [
        ("Hann, half overlap", {**PAPER, "window": "hann"}, "lpf"),
        ("Blackman-Harris, 66.1%", {**PAPER, "overlap": 0.661}, "lpf"),
        ("32 averages of the paper's segment", {**PAPER, "averages": 32, "segment": 34560}, "lpf"),
        ("32 averages in a day, from the first bin", {**PAPER, "averages": 32}, "lpf"),
        ("the median", {**PAPER, "average": "median"}, "lpf"),
        ("50,000 bins, 38% of the spectrum", {"bins": 50_000}, "white"),
        ("50,000 bins, 9.5% of the spectrum", {"bins": 50_000, "segment": 2**20, "averages": 4}, "powerlaw:-1"),
        ("the full band", {"samples": 86400}, "white"),
        ("the full band", {"samples": 86400}, "lpf"),
        ("the full band, Hann", {"samples": 86400, "window": "hann"}, "lpf"),
        ("a boxcar", {**PAPER, "window": "boxcar"}, "white"),
    ]
    if ligo:
        lines, hanford = mcengine.make_model(ligo, model_column=2), {"samples": 131072, "fs": 4096, "segment": 16384}
        cases += [
            (f"LIGO, {low} to {high} Hz", {**hanford, "band": (low, high)}, lines)
            for low, high in ((70, 300), (20, 1000))
        ]
    for name, words, model in cases:
        model = mcengine.make_model(model)
        others = Rivals(make_setup(words), model)
        theirs, (ours, route) = seconds_each(others.batched, first=others.batch), calibrate_seconds(words, model)
        label = "its PSD" if model.tabulated else model.label
        yield name, label, others.setup.n_bins, route, f"{1e6 * ours:.1f}", f"{theirs / ours:.1f}"


def growth() -> Iterator[tuple[object, ...]]:
    white = mcengine.make_model("white")

    @functools.cache
    def cost(bins: int, averages: int) -> float:
        job = Thresholds(BoundModel(make_setup({"bins": bins, "averages": averages}), white)).plan("auto")
        return seconds_each(lambda count: job.run(0, 0, count), first=16 * max(1, 8192 // bins))

    for bins in (341, 5000, 50_000):
        allowed = 10 * math.log(10 * bins) / math.log(bins)
        yield f"{bins} to {10 * bins} bins", f"{cost(10 * bins, 4) / cost(bins, 4):.1f}", f"{allowed:.1f} (n log n)"
    for averages in (4, 32):
        yield f"{averages} to {10 * averages} averages", f"{cost(341, 10 * averages) / cost(341, averages):.1f}", "10"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rivals", "cliffs", "growth"])
    parser.add_argument("--avx2", action="store_true", help="hold the JIT, but not the rivals, to AVX2")
    parser.add_argument("--ligo", help="the GWTC-1 PSD file of GW150914 (LIGO-P1900011)")
    flags = parser.parse_args()
    if flags.avx2:  # Numba is not imported yet
        os.environ |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}
    if "rivals" in flags.parts:
        show(("way", "white, µs", "speed over batched NumPy", "`lpf`, µs", "speed over batched NumPy"), rivals())
    if "cliffs" in flags.parts:
        show(("set-up", "model", "bins", "route", "µs", "speed over batched NumPy"), cliffs(flags.ligo))
    if "growth" in flags.parts:
        show(("ten times the size", "times the cost", "in step"), growth())


if __name__ == "__main__":
    main()
