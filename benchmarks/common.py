"""What the benchmarks share: a fair clock, scratch stores, whole processes and Markdown tables."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

MCENGINE = [sys.executable, "-m", "mcengine"]


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def seconds_each(work: Callable[[int], object], *, first: int = 1, seconds: float = 1.0) -> float:
    """The time of one item of `work(count)`: warm, in runs of about `seconds`, the best of three."""
    work(first)
    began = time.perf_counter()
    work(first)
    count = first * max(1, round(seconds / (time.perf_counter() - began)))
    times = []
    for _ in range(3):
        began = time.perf_counter()
        work(count)
        times.append(time.perf_counter() - began)
    return min(times) / count


def process(
    *words: object, env: Mapping[str, str] | None = None, statuses: Sequence[int] = (0, 1)
) -> tuple[float, float]:
    """The seconds and the peak megabytes of one `mcengine` command."""
    began = time.perf_counter()
    command = [*MCENGINE, *map(str, words), "--quiet"] if "--help" not in words else [*MCENGINE, "--help"]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env={**os.environ, **(env or {})})
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode not in statuses:
        raise RuntimeError(f"{command} ended with status {child.returncode}")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def noise(
    rng: np.random.Generator, model: Callable[[np.ndarray], np.ndarray], samples: int, fs: float = 1.0
) -> np.ndarray:
    """Gaussian noise by NumPy alone, cut from a period four times as long."""
    f = np.maximum(np.fft.rfftfreq(4 * samples, 1 / fs), fs / samples)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(4 * samples)) * np.sqrt(model(f) * fs / 2))[:samples]


def rate(hits: int, trials: int, alpha: float) -> str:
    """A rate, and how many binomial errors it lies from alpha."""
    return f"{100 * hits / trials:.1f}% ({(hits / trials - alpha) / np.sqrt(alpha * (1 - alpha) / trials):+.1f})"
