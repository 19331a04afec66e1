"""What the benchmarks share: a fair clock, scratch stores, whole processes and Markdown tables."""

import argparse
import compileall
import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

import mcengine
import mcengine_kernels

MCENGINE = [sys.executable, "-m", "mcengine"]
DATA = Path(os.environ.get("MCENGINE_DATA", "."))  # the folder of the real records


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def seconds_each(work: Callable[[int], object], *, first: int = 1, seconds: float = 1.0) -> float:
    """The processor time of one item of `work(count)`: warm, in runs of about `seconds`, the best of three."""
    work(first)
    began = time.process_time()
    work(first)
    count = first * max(1, round(seconds / (time.process_time() - began)))
    times = []
    for _ in range(3):
        began = time.process_time()
        work(count)
        times.append(time.process_time() - began)
    return min(times) / count


# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


@functools.cache
def _as_installed() -> None:
    """Write the bytecode, as pip does: Python may be set not to, and would then compile the source in every command."""
    for package in (mcengine, mcengine_kernels):
        compileall.compile_dir(package.__path__[0], quiet=1)


def process(
    *words: object, env: Mapping[str, str] | None = None, program: Sequence[str] = MCENGINE
) -> tuple[float, float]:
    """The processor seconds and the peak megabytes of one `mcengine` command."""
    _as_installed()
    command = [sys.executable, "-c", _MEASURE, *program, *map(str, words)]
    done = subprocess.run(command, env={**os.environ, **(env or {})}, capture_output=True, text=True, check=True)
    status, seconds, megabytes = map(float, done.stdout.split())
    if status not in (0, 1):
        raise RuntimeError(done.stderr)
    return seconds, megabytes


def timed(*words: object, program: Sequence[str] = MCENGINE) -> np.ndarray:
    """The wall seconds, the processor seconds and the peak megabytes of one command."""
    _as_installed()
    began = time.perf_counter()
    seconds, megabytes = process(*words, program=program)
    return np.array([time.perf_counter() - began, seconds, megabytes])


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def rng_of(name: str) -> np.random.Generator:
    """The generator of one row of a table, whose warnings are not wanted."""
    warnings.simplefilter("ignore", mcengine.McengineWarning)
    return np.random.default_rng(zlib.crc32(name.encode()))


def noise(
    rng: np.random.Generator, model: Callable[[np.ndarray], np.ndarray], samples: int, fs: float = 1.0
) -> np.ndarray:
    """Gaussian noise by NumPy alone, cut from a period four times as long."""
    f = np.maximum(np.fft.rfftfreq(4 * samples, 1 / fs), fs / samples)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(4 * samples)) * np.sqrt(model(f) * fs / 2))[:samples]


def rate(hits: int, trials: int, alpha: float) -> str:
    """A rate, and how many binomial errors it lies from alpha."""
    return f"{100 * hits / trials:.1f}% ({(hits / trials - alpha) / np.sqrt(alpha * (1 - alpha) / trials):+.1f})"


def run_parts(description: str | None, *functions: Callable[[int], None]) -> None:
    """Run the parts that the command line names, or all, on a scratch store. Each takes the number of trials."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--trials", type=int, default=500)
    arguments = parser.parse_args()
    with scratch() as store:
        os.environ["MCENGINE_STORE"] = str(store / "store.zarr")
        for part in arguments.parts or parts:
            parts[part](arguments.trials)
