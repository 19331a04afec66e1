"""Time and memory of whole commands, beside Python's own start with NumPy in the same run.

python benchmarks/commands.py [startup] [paper] [store] [scan]
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py
import numpy as np

import mcengine
from common import process, scratch, show

Row = tuple[str, tuple[float, float]]


def _median(run: Callable[[int], tuple[float, float]]) -> tuple[float, float]:
    return sorted(run(i) for i in range(5))[2]


def startup(folder: Path) -> Iterator[Row]:
    cold = {"NUMBA_CACHE_DIR": str(folder / "jit")}
    yield (
        "first `calibrate`, JIT included",
        process("calibrate", "--model", "lpf", "--store", folder / "first", env=cold),
    )
    for model in ("white", "lpf"):
        words = ("calibrate", "--model", model, "--realizations", 5000, "--store")
        yield (
            f"`calibrate` of 5000, `{model}`",
            _median(lambda i, words=words: process(*words, folder / f"s{i}", env=cold)),
        )
    yield "`lookup`", _median(lambda _: process("lookup", "--model", "lpf", "--store", folder / "first"))
    yield "`--help`", _median(lambda _: process("--help"))
    yield "`lookup --exact`", _median(lambda _: process("lookup", "--exact", "--alpha", 0.05, 1e-9))
    yield "`lookup --exact --bins 50000`", process("lookup", "--exact", "--alpha", 1e-9, "--bins", 50_000)


def paper(folder: Path) -> Iterator[Row]:
    for name in ("JIT included", "warm"):
        env, store = {"NUMBA_CACHE_DIR": str(folder / "a")}, folder / name
        yield (
            f"`estimators --model lpf`, 5000, {name}",
            process("estimators", "--model", "lpf", "--realizations", 5000, "--store", store, env=env),
        )
    env = {"NUMBA_CACHE_DIR": str(folder / "b")}
    yield (
        "`reproduce`, empty store, JIT included",
        process("reproduce", "-o", folder / "r.html", "--store", folder / "r", env=env),
    )


def store(folder: Path) -> Iterator[Row]:
    yield "`calibrate` of 10⁸", process("calibrate", "--realizations", "1e8", "--store", folder / "large")
    size = sum(path.stat().st_size for path in (folder / "large").rglob("*") if path.is_file())
    yield (
        f"`lookup` of it at α = 1e-6 (the store is {size / 1e6:.0f} MB)",
        process("lookup", "--alpha", 1e-6, "--store", folder / "large"),
    )
    sizes = range(10, 1010)
    mcengine.calibrate_grid({"bins": list(sizes), "realizations": 5000}, store=folder / "many")
    times = []
    for bins in sizes:
        began = time.perf_counter()
        mcengine.lookup(bins=bins, store=folder / "many")
        times.append(time.perf_counter() - began)
    yield "`mcengine.lookup()` among 1000 tables, median", (statistics.median(times), np.nan)
    yield "the same, 99th percentile", (sorted(times)[989], np.nan)


def scan(folder: Path) -> Iterator[Row]:
    day, rng = 864_000, np.random.default_rng(0)
    with h5py.File(folder / "run.h5", "w") as file, (folder / "run.npy").open("wb") as raw:
        data = file.create_dataset("x", (90 * day,), float)
        np.lib.format.write_array_header_1_0(raw, {"descr": "<f8", "fortran_order": False, "shape": data.shape})
        for start in range(0, data.size, day):
            data[start : start + day] = values = rng.standard_normal(day)
            values.tofile(raw)
    for number, (days, name, words) in enumerate(
        [
            (90, "run.npy", "--stretch 864000 --band 1e-4 1e-2 --model white:0.2"),
            (90, "run.npy", "--stretch 36000 --model white:0.2"),
            (9, "run.h5", "--stretch 36000"),
            (30, "run.h5", "--stretch 36000"),
            (90, "run.h5", "--stretch 36000"),
            (90, "run.npy", "--stretch 864000"),
            (90, "run.npy", "--stretch 4096 --json"),
        ]
    ):
        flags = (*words.split(), "--fs", 10, "--duration", days * 86400, "--store", folder / str(number))
        yield f"`scan {name} {words}`, {days} days at 10 Hz", process("scan", folder / name, *flags)


def main() -> None:
    def python(_: int) -> tuple[float, float]:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import numpy"], check=True)
        return time.perf_counter() - began, 0

    unit, parts = _median(python)[0], {part.__name__: part for part in (startup, paper, store, scan)}
    for name in sys.argv[1:] or parts:
        with scratch() as folder:
            rows = (
                (what, f"{s:.3g}", f"{s / unit:.3g}", "" if np.isnan(mb) else f"{mb:.0f}")
                for what, (s, mb) in parts[name](folder)
            )
            show(("command", "seconds", 'over `python -c "import numpy"`', "peak MB"), rows)


if __name__ == "__main__":
    main()
