"""Realizations per second on one core, beside other tools in the same run.

    python benchmarks/speed.py [rivals] [cliffs] [leakage] [lines] [growth] [--avx2] [--ligo PSD_FILE] [--only TEXT]

mcengine is timed through `calibrate` into an empty store, planning and writing included. The floor is the time to draw
2 x bins x samples / segment normals, which is as many as the spectrum has degrees of freedom. A row takes 12 s or so.
"""

import argparse
import functools
import importlib.util
import math
import os
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"


import mcengine
from common import scratch, seconds_each, show
from mcengine.calibration.thresholds import Thresholds
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.setup import PAPER_BAND, Setup
from rivals import Rivals

PAPER = {"band": PAPER_BAND}


def calibrate_seconds(words: Any, model: Any, route: str = "auto", seconds: float = 2.5) -> tuple[float, str]:
    job = Thresholds(BoundModel(make_setup(words), model)).plan(route)
    job.run(0, 0, 16)
    count, times = max(1600, int(seconds / job.seconds)), []
    for _ in range(2):
        with scratch() as store:
            began = time.process_time()
            mcengine.calibrate(model=model, route=route, realizations=count, workers=1, store=store, **words)
            times.append(time.process_time() - began)
    return min(times) / count, job.route


@functools.cache
def _normal_seconds() -> float:
    from mcengine_kernels.buffers import rows
    from mcengine_kernels.normals import draw_normals

    out = rows(4, 2048)
    return seconds_each(lambda count: [draw_normals(out, 0, 0, 0) for _ in range(count)], first=16) / out.size


def floor_seconds(setup: Setup) -> float:
    return 2 * setup.n_bins * setup.samples / setup.segment * _normal_seconds()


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
        times["floor: the normals alone"] = floor_seconds(others.setup)
        for way, seconds in times.items():
            found.setdefault(way, []).extend([1e6 * seconds, times["batched NumPy"] / seconds])
    for way, numbers in found.items():
        yield way, *(f"{x:.0f}" if x >= 100 else f"{x:.3g}" for x in numbers)


class Case(NamedTuple):
    name: str
    words: dict[str, Any]
    model: Any
    route: str = "auto"


CLIFFS = [
    Case("the paper's", PAPER, "lpf"),
    Case("the paper's, by the time route", PAPER, "lpf", "time"),
    Case("Hann, half overlap", {**PAPER, "window": "hann"}, "lpf"),
    Case("Blackman-Harris, 66.1%", {**PAPER, "overlap": 0.661}, "lpf"),
    Case("32 averages of the paper's segment", {**PAPER, "averages": 32, "segment": 34560}, "lpf"),
    Case("32 averages in a day, from the first bin", {**PAPER, "averages": 32}, "lpf"),
    Case("the median", {**PAPER, "average": "median"}, "lpf"),
    Case("50,000 bins, 38% of the spectrum", {"bins": 50_000}, "white"),
    Case("50,000 bins, 9.5% of the spectrum", {"bins": 50_000, "segment": 2**20, "averages": 4}, "powerlaw:-1"),
    Case("the full band", {"samples": 86400}, "white"),
    Case("the full band", {"samples": 86400}, "lpf"),
    Case("the full band, Hann", {"samples": 86400, "window": "hann"}, "lpf"),
]
LEAKAGE = [
    Case("a boxcar", {**PAPER, "window": "boxcar"}, "white"),
    Case("Hamming", {**PAPER, "window": "hamming"}, "lpf"),
    Case(
        "Hann, linear detrend, from bin 2",
        {"band": (5e-5, PAPER_BAND[1]), "window": "hann", "detrend": "linear"},
        "lpf",
    ),
    Case("Kaiser 20", {**PAPER, "window": "kaiser:20"}, "powerlaw:-6"),
    Case("the full band, a boxcar, a prime segment", {"segment": 34549, "averages": 4, "window": "boxcar"}, "lpf"),
    Case("the full band of 2560 samples", {"samples": 2560}, "powerlaw:-6"),
]


def ligo_cases(path: str) -> list[Case]:
    lines, hanford = mcengine.make_model(path, model_column=2), {"samples": 131072, "fs": 4096, "segment": 16384}
    wide = {**hanford, "band": (20, 1000)}
    return [
        Case("LIGO, 70 to 300 Hz", {**hanford, "band": (70, 300)}, lines),
        Case("LIGO, 20 to 1000 Hz", wide, lines),
        Case("LIGO, 20 to 1000 Hz, Hann, the median", {**wide, "window": "hann", "average": "median"}, lines),
        Case("LIGO, 20 to 1000 Hz, Tukey 0.1", {**wide, "window": "tukey:0.1"}, lines),
        Case("LIGO, 20 to 1000 Hz, Tukey 0.1, no overlap", {**wide, "window": "tukey:0.1", "overlap": 0}, lines),
    ]


def compare(cases: list[Case]) -> Iterator[tuple[object, ...]]:
    for name, words, model, route in cases:
        model = mcengine.make_model(model)
        others = Rivals(make_setup(words), model)
        theirs, (ours, route) = seconds_each(others.batched, first=others.batch), calibrate_seconds(words, model, route)
        label, floor = "its PSD" if model.tabulated else model.label, floor_seconds(others.setup)
        numbers = 1e6 * ours, theirs / ours, 1e6 * floor, ours / floor
        yield name, label, others.setup.n_bins, route, *(f"{x:.1f}" for x in numbers)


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
    parser.add_argument("parts", nargs="*", default=["rivals", "cliffs", "leakage", "lines", "growth"])
    parser.add_argument("--avx2", action="store_true", help="hold the JIT, but not the rivals, to AVX2")
    parser.add_argument("--ligo", help="the GWTC-1 PSD file of GW150914 (LIGO-P1900011), for `lines`")
    parser.add_argument("--only", default="", help="of cliffs, leakage and lines, the rows whose name holds this")
    flags = parser.parse_args()
    if flags.avx2:  # Numba is not imported yet
        os.environ |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2"}
    if "rivals" in flags.parts:
        show(("way", "white, µs", "speed over batched NumPy", "`lpf`, µs", "speed over batched NumPy"), rivals())
    tables = {"cliffs": CLIFFS, "leakage": LEAKAGE, "lines": ligo_cases(flags.ligo) if flags.ligo else []}
    for part in flags.parts:
        if cases := [case for case in tables.get(part, []) if flags.only in case.name]:
            columns = "µs", "speed over batched NumPy", "floor, µs", "times the floor"
            show(("set-up", "model", "bins", "route", *columns), compare(cases))
    if "growth" in flags.parts:
        show(("ten times the size", "times the cost", "in step"), growth())


if __name__ == "__main__":
    main()
