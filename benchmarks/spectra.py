"""Spectra: how often their intervals hold, false alarms with --log and on saved spectra, and the race with speckit.

python benchmarks/spectra.py [coverage] [alarms] [saved] [speed] [--trials N]; all parts by default. `speed` needs the
`bench` extra. Beside each rate stands its distance from the nominal one, in standard errors.
"""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import integrate

import mcengine
from common import process, rate, rng_of, run_parts, scratch, show
from mcengine.engine.threads import thread_count
from mcengine.estimation.registry import make_setup
from mcengine.spectra.lpsd import lpsd
from real_noise import ALPHA, NOISES, noises

SAMPLES = 4096
WORDS: dict[str, Any] = {"fs": 1, "realizations": 20_000, "workers": 1}
LOG = {"log": True, "points": 100, "min_averages": 30}
KINDS = {name: kind for name, kind in NOISES.items() if name not in ("f⁻⁶", "Laplace")}
TRUTHS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "random walk, f⁻⁴": lambda f: 2 / (2 * np.sin(np.pi * f)) ** 4,
    "mains": lambda f: np.full_like(f, 2.0),  # between its tones
}
SETUPS: dict[str, dict[str, Any]] = {
    "one average": {"averages": 1},
    "Hann, 75% overlap": {"segment": 512, "window": "hann", "overlap": 0.75},
    "median": {"segment": 512, "average": "median"},
    "gaps": {"segment": 256, "gaps": True},
    "581 averages": {"segment": 32, "overlap": 0.8},
    "8000 bins": {"samples": 40_000},
    "log, one average": {**LOG, "min_averages": 1, "bins": 20},
    "log, Hann": {**LOG, "window": "hann", "overlap": 0.5},
    "log, gaps": {**LOG, "gaps": True},
}


def _series(kind: noises.Noise, rng: np.random.Generator, gaps: bool = False, samples: int = SAMPLES) -> np.ndarray:
    series = kind.draw(rng, samples)
    if gaps:
        series[1000:1010] = series[2500:2900] = np.nan
    return series


@functools.cache
def _power(psd: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> float:
    f = np.geomspace(low, high, 500_001)
    return integrate.trapezoid(psd(f), f)


def _coverage(name: str, setup: str, words: dict[str, Any], trials: int) -> tuple[str, ...]:
    """Points that are marked as biased promise nothing, and do not count. Nor does the RMS of tones."""
    kind, rng, words = KINDS[name], rng_of(name + setup), {**WORDS, **words}
    truth, gaps = TRUTHS.get(name) or kind.psd, words.pop("gaps", False)
    words |= {} if kind.gaussian else {"tails": "measured"}
    shares, marked, bands, rms = [], [], 0, 0
    for _ in range(trials):
        found = mcengine.spectrum(_series(kind, rng, gaps, words.get("samples", SAMPLES)), **words)
        true, sound = truth(found.frequencies), ~found.biased
        shares.append(np.mean(((found.lo <= true) & (true <= found.hi))[sound]))
        bands += np.all(((found.simultaneous_lo <= true) & (true <= found.simultaneous_hi))[sound])
        marked.append(found.biased.mean())
        total = found.rms[0]
        lo, hi = (name == "resonance" and total.with_resonances) or (total.lo, total.hi)
        rms += lo**2 <= _power(truth, total.low, total.high) <= hi**2
    error = np.std(shares) / np.sqrt(trials)
    single = f"{np.mean(shares):.1%} ({(np.mean(shares) - 1 + ALPHA) / error:+.1f})"
    whole = "" if name == "mains" else rate(rms, trials, 1 - ALPHA)
    return name, setup, single, rate(bands, trials, 1 - ALPHA), whole, f"{np.mean(marked):.1%}"


def coverage(trials: int) -> None:
    cases = [("white", setup, words) for setup, words in SETUPS.items()]
    cases += [(name, *setup) for name in KINDS for setup in (("4 averages", {}), ("log", LOG))]
    header = ("noise", "set-up", "single points", "whole band", "RMS", "marked as biased")
    show(header, (_coverage(*case, trials) for case in cases))


def _rejections(verdicts: Iterator[mcengine.Verdict], trials: int) -> str:
    return rate(sum(verdict.reject for verdict in verdicts), trials, ALPHA)


def _alarms(name: str, setup: str, words: dict[str, Any], trials: int) -> tuple[str, ...]:
    kind, rng, words = KINDS[name], rng_of(name + setup), {**WORDS, **words}
    gaps, cells = words.pop("gaps", False), []
    words |= {} if kind.gaussian else {"tails": "measured"}
    for other in (kind.psd and (lambda: {"model": kind.psd}), lambda: {"against": _series(kind, rng)}):
        verdicts = (mcengine.test(_series(kind, rng, gaps), **other(), **words) for _ in range(trials))
        cells.append(_rejections(verdicts, trials) if other else "")
    return name, setup, *cells


def alarms(trials: int) -> None:
    cases = [(name, "log", LOG) for name in KINDS]
    cases += [("white", setup, words) for setup, words in SETUPS.items() if "log" in words]
    show(("noise", "set-up", "against its model", "against a series"), (_alarms(*case, trials) for case in cases))


def _saved(name: str, trials: int) -> tuple[str, ...]:
    kind, rng, cells = KINDS[name], rng_of(name), []
    for words in ({"segment": 1024}, LOG):
        kept = (mcengine.spectrum(_series(kind, rng), **WORDS, **words) for _ in range(trials))
        cells.append(_rejections((mcengine.test(_series(kind, rng), against=old, **WORDS) for old in kept), trials))
    return name, *cells


def saved(trials: int) -> None:
    rows = (_saved(name, trials) for name, kind in KINDS.items() if kind.gaussian)
    show(("noise", "against a saved spectrum", "against a saved log spectrum"), rows)


def _timed(work: Callable[[], Any], repeats: int) -> tuple[Any, float]:
    """The result, and the least processor seconds."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(time.process_time() - began)
    return result, min(times)


def _race(samples: int) -> tuple[str, ...]:
    import speckit

    series, repeats = rng_of("race").standard_normal(samples), 3 if samples < 10**6 else 1
    setup = make_setup({"log": True, "samples": samples, "min_bin": 1})
    ours, seconds = _timed(lambda: lpsd(series[None], setup, thread_count(None))[0], repeats)
    speckit.compute_spectrum(series[:2000], 1.0, scheduler="ltf")  # compiles its kernels
    theirs, their_seconds = _timed(lambda: speckit.compute_spectrum(series, 1.0, scheduler="ltf"), repeats)
    with scratch() as folder:
        np.save(folder / "x.npy", series)
        whole = process("spectrum", folder / "x.npy", "--fs", 1, "--log", "--min-bin", 1)
    return (
        f"{samples:,}",
        f"{seconds:.3g} s",
        f"{their_seconds:.3g} s",
        f"{their_seconds / seconds:.1f}",
        f"{np.abs(ours / theirs.psd - 1).max():.0e}",
        "{:.1f} s, {:.0f} MB".format(*whole),
    )


def speed(_: int) -> None:
    process("calibrate", "--log", "--samples", 4096, "--realizations", 200, "--alpha", 0.3)  # compiles the kernels
    header = ("samples", "mcengine", "speckit", "ratio", "largest relative difference", "the whole command")
    show(header, map(_race, (10**5, 10**7)))
    words = ("calibrate", "--log", "--realizations", 5000, "--model")
    rows = ((f"`{model}`", "{:.1f} s, {:.0f} MB".format(*process(*words, model))) for model in ("white", "lpf"))
    show(("model", "`calibrate --log --realizations 5000` of a day at 1 Hz"), rows)


if __name__ == "__main__":
    run_parts(__doc__, coverage, alarms, saved, speed)
