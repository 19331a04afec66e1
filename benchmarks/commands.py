"""Processor time and memory of whole commands, beside Python's own start with NumPy in the same run.

python benchmarks/commands.py [startup] [paper] [store] [verdict] [script] [scans] [--ligo STRAIN_FILE PSD_FILE]
"""

import argparse
import functools
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import mcengine
from common import process, scratch, show, timed

Row = tuple[str, tuple[float, float]]


def _median(run: Callable[[int], tuple[float, float]]) -> tuple[float, float]:
    return sorted(run(i) for i in range(5))[2]


def startup(folder: Path) -> Iterator[Row]:
    cold = {"NUMBA_CACHE_DIR": str(folder / "jit")}
    yield (
        "the first `calibrate` ever, which compiles",
        process("calibrate", "--model", "lpf", "--store", folder / "first", env=cold),
    )
    for model in ("white", "lpf"):
        words = ("calibrate", "--model", model, "--realizations", 5000, "--store")
        yield (
            f"`calibrate --model {model} --realizations 5000`",
            _median(lambda i, words=words: process(*words, folder / f"s{i}", env=cold)),
        )
    yield "`lookup`", _median(lambda _: process("lookup", "--model", "lpf", "--store", folder / "first"))
    yield "`--help`", _median(lambda _: process("--help"))
    yield "`lookup --exact`", _median(lambda _: process("lookup", "--exact", "--alpha", 0.05, 1e-9))
    yield "`lookup --exact --bins 50000`", process("lookup", "--exact", "--alpha", 1e-9, "--bins", 50_000)


def paper(folder: Path) -> Iterator[Row]:
    for name in ("compiling", "compiled"):
        env, store = {"NUMBA_CACHE_DIR": str(folder / "a")}, folder / name
        yield (
            f"`estimators --model lpf --realizations 5000`, {name}",
            process("estimators", "--model", "lpf", "--realizations", 5000, "--store", store, env=env),
        )
    env = {"NUMBA_CACHE_DIR": str(folder / "b")}
    yield (
        "`reproduce`, compiling",
        process("reproduce", "-o", folder / "r.html", "--store", folder / "r", env=env),
    )


def store(folder: Path) -> Iterator[Row]:
    yield "`calibrate --realizations 1e7`", process("calibrate", "--realizations", "1e7", "--store", folder / "large")
    size = sum(path.stat().st_size for path in (folder / "large").rglob("*") if path.is_file())
    yield (
        f"`lookup` of it at α = 1e-6 (the store is {size / 1e6:.0f} MB)",
        process("lookup", "--alpha", 1e-6, "--store", folder / "large"),
    )
    sizes = range(10, 1010)
    mcengine.calibrate_grid({"bins": list(sizes), "realizations": 5000}, store=folder / "many")
    times = []
    for bins in sizes:
        began = time.process_time()
        mcengine.lookup(bins=bins, store=folder / "many")
        times.append(time.process_time() - began)
    yield "`mcengine.lookup()` among 1000 tables, median", (statistics.median(times), np.nan)
    yield "the same, 99th percentile", (sorted(times)[989], np.nan)


def _steep(f: np.ndarray) -> np.ndarray:
    return f**-4.0


def _resonant(f: np.ndarray) -> np.ndarray:
    return 1 + 1e4 / (1 + ((f - 0.2) / 5e-4) ** 2)


def _timed(work: Callable[[], object]) -> tuple[float, float]:
    began = time.process_time()
    work()
    return time.process_time() - began, np.nan


def _hanford(strain: str, psd: str) -> tuple[object, ...]:
    model = "--model", psd, "--model-kind", "psd", "--model-column", 2
    return "test", strain, *model, "--segment", 16384, "--band", 25, 1000, "--store"


#: The same question with the textbook's thresholds, which do not hold.
HANFORD_SCRIPT = """
import sys, h5py, numpy
from scipy import signal, stats
strain, model = h5py.File(sys.argv[1])["strain/Strain"][:], numpy.loadtxt(sys.argv[2])
f, psd = signal.welch(strain, 4096, "blackmanharris", 16384)
ratio = (psd / numpy.interp(f, model[:, 0], model[:, 1]))[(f >= 25) & (f <= 1000)]
print(stats.kstest(ratio, stats.gamma(15, scale=1 / 15).cdf))
print(stats.gamma(15 * ratio.size, scale=1 / 15).sf(ratio.sum()))
"""


def beside_a_script(folder: Path, ligo: list[str]) -> None:
    """The first verdict on Hanford's data, and a plain script, in turns."""
    words, plain = _hanford(*ligo), [sys.executable, "-c", HANFORD_SCRIPT]
    process(*words, folder / "compiling")
    script, ours = np.median([(timed(*ligo, program=plain), timed(*words, folder / f"{i}")) for i in range(3)], axis=0)
    named = {"a SciPy script": script, "`test` of GW150914, empty store": ours}
    rows = ((name, *(f"{x:.2f}" for x in (*used[:2], *used[:2] / script[:2]))) for name, used in named.items())
    show(("command", "wall, s", "processor, s", "wall over the script's", "processor over the script's"), rows)


def verdict(folder: Path, ligo: list[str] | None = None) -> Iterator[Row]:
    """The kernels are compiled beforehand."""
    if ligo:
        words = _hanford(*ligo)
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


SCANS = [
    "--stretch 36000",
    "--stretch 36000 --stretch-overlap 0.5 --model white:0.2",
    "--stretch 4096 --method wavelet",
    "--stretch 4096 --method wavelet --model white:0.2",
    "--stretch 36000 --method gaussian",
    "--stretch 864000 --band 1e-4 1e-2 --method plane",
]


def scans(folder: Path) -> Iterator[Row]:
    """Every method on 90 days at 10 Hz. Wavelets are for short bursts, and get short stretches."""
    np.save(folder / "run.npy", np.random.default_rng(0).standard_normal(90 * 864_000))
    for number, words in enumerate(SCANS):
        flags = (*words.split(), "--fs", 10, "--store", folder / str(number))
        yield f"`scan run.npy {words}`", process("scan", folder / "run.npy", *flags)


def main() -> None:
    def python(_: int) -> tuple[float, float]:
        return process("-c", "import numpy", program=[sys.executable])

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument(
        "--ligo", nargs=2, help="Hanford's 32 s around GW150914 and its GWTC-1 PSD, for `verdict` and `script`"
    )
    flags, unit = parser.parse_args(), _median(python)[0]
    parts = {part.__name__: part for part in (startup, paper, store, verdict, scans)}
    parts["verdict"] = functools.partial(verdict, ligo=flags.ligo)
    for name in flags.parts or parts:
        with scratch() as folder:
            if name == "script":
                beside_a_script(folder, flags.ligo or parser.error("`script` needs --ligo"))
                continue
            rows = (
                (what, f"{s:.3g}", f"{s / unit:.3g}", "" if np.isnan(mb) else f"{mb:.0f}")
                for what, (s, mb) in parts[name](folder)
            )
            show(("command", "seconds", "times NumPy's import", "peak MB"), rows)


if __name__ == "__main__":
    main()
