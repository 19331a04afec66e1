"""Time and memory of whole commands, beside Python's own start with NumPy in the same run.

python benchmarks/commands.py [startup] [paper] [store] [verdict] [scan] [methods] [--ligo STRAIN_FILE PSD_FILE]
"""

import argparse
import functools
import statistics
import subprocess
import sys
import time
import warnings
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


def _steep(f: np.ndarray) -> np.ndarray:
    return f**-4.0


def _resonant(f: np.ndarray) -> np.ndarray:
    return 1 + 1e4 / (1 + ((f - 0.2) / 5e-4) ** 2)


def _timed(work: Callable[[], object]) -> tuple[float, float]:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began, np.nan


def verdict(folder: Path, ligo: list[str] | None = None) -> Iterator[Row]:
    """The kernels are compiled beforehand."""
    if ligo:
        words = ("test", ligo[0], "--model", ligo[1], "--model-kind", "psd", "--model-column", 2)
        words += ("--segment", 16384, "--band", 25, 1000, "--store")
        process(*words, folder / "compiling")
        yield "`test` of GW150914, 25 to 1000 Hz, empty store", _median(lambda i: process(*words, folder / f"{i}"))
        yield "the same again", _median(lambda _: process(*words, folder / "0"))
    small = {"samples": 2560, "segment": 1024}
    for name, model in (("steep", _steep), ("resonant", _resonant)):

        def table_and_law(number: int, model: Callable[[np.ndarray], np.ndarray] = model) -> None:
            for call in (mcengine.calibrate, mcengine.lookup_exact):
                call(model=model, store=folder / f"small{number}", **small)

        yield (
            f"a new table and exact law of 2560 samples, a {name} function",
            _median(lambda i, work=table_and_law: _timed(lambda: work(i))),
        )
        series = mcengine.simulate(model=model, samples=2560)
        test = functools.partial(mcengine.test, series, model=model, store=folder / "small0", **small)
        with warnings.catch_warnings(action="ignore"):
            test()
            yield "`mcengine.test()` of them, again", _median(lambda _, test=test: _timed(test))


def _scans(folder: Path, cases: list[tuple[int, str, str]]) -> Iterator[Row]:
    day, rng = 864_000, np.random.default_rng(0)
    with h5py.File(folder / "run.h5", "w") as file, (folder / "run.npy").open("wb") as raw:
        data = file.create_dataset("x", (90 * day,), float)
        np.lib.format.write_array_header_1_0(raw, {"descr": "<f8", "fortran_order": False, "shape": data.shape})
        for start in range(0, data.size, day):
            data[start : start + day] = values = rng.standard_normal(day)
            values.tofile(raw)
    for number, (days, name, words) in enumerate(cases):
        flags = (*words.split(), "--fs", 10, "--duration", days * 86400, "--store", folder / str(number))
        yield f"`scan {name} {words}`, {days} days at 10 Hz", process("scan", folder / name, *flags)


def scan(folder: Path) -> Iterator[Row]:
    cases = [
        (90, "run.npy", "--stretch 864000 --band 1e-4 1e-2 --model white:0.2"),
        (90, "run.npy", "--stretch 36000 --model white:0.2"),
        (9, "run.h5", "--stretch 36000"),
        (30, "run.h5", "--stretch 36000"),
        (90, "run.h5", "--stretch 36000"),
        (90, "run.npy", "--stretch 864000"),
        (90, "run.npy", "--stretch 4096 --json"),
    ]
    return _scans(folder, cases)


def methods(folder: Path, only: str = "") -> Iterator[Row]:
    """Every method, against the typical stretch but as said. Wavelets are for short bursts, and get short stretches."""
    cases = [
        "--stretch 36000",
        "--stretch 36000 --stretch-overlap 0.5",
        "--stretch 36000 --stretch-overlap 0.5 --model white:0.2",
        "--stretch 4096 --method wavelet",
        "--stretch 4096 --method wavelet --model white:0.2",
        "--stretch 4096 --method wavelet --stretch-overlap 0.25",
        "--stretch 36000 --method gaussian",
        "--stretch 864000 --band 1e-4 1e-2 --method plane",
    ]
    return _scans(folder, [(90, "run.npy", words) for words in cases if only in words])


def main() -> None:
    def python(_: int) -> tuple[float, float]:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import numpy"], check=True)
        return time.perf_counter() - began, 0

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--ligo", nargs=2, help="Hanford's 32 s around GW150914 and its GWTC-1 PSD, for `verdict`")
    parser.add_argument("--only", default="", help="of `methods`, the rows whose flags hold this")
    flags, unit = parser.parse_args(), _median(python)[0]
    parts = {part.__name__: part for part in (startup, paper, store, verdict, scan, methods)}
    parts |= {
        "verdict": functools.partial(verdict, ligo=flags.ligo),
        "methods": functools.partial(methods, only=flags.only),
    }
    for name in flags.parts or parts:
        with scratch() as folder:
            rows = (
                (what, f"{s:.3g}", f"{s / unit:.3g}", "" if np.isnan(mb) else f"{mb:.0f}")
                for what, (s, mb) in parts[name](folder)
            )
            show(("command", "seconds", 'over `python -c "import numpy"`', "peak MB"), rows)


if __name__ == "__main__":
    main()
