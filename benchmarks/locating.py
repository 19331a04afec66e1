"""False alarms, coverage, power and cost of `--locate` and `--tolerance`: python benchmarks/locating.py [PART ...]

The environment variable TRIALS scales the number of series in every part.
"""

import collections
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import mcengine
from common import noise, rate, rng_of, scratch, show
from mcengine.estimation.welch_covariance import welch_covariance
from real_noise import ALPHA, NOISES, SAMPLES, SEGMENT, STRETCH, STRETCHES, WORDS

TRIALS = int(os.environ.get("TRIALS", "500"))
FIRST, BINS = 4, 341  # as many bins and averages as in the paper
LOW, HIGH = FIRST / SEGMENT, (FIRST + BINS - 1) / SEGMENT
PAPER: dict[str, Any] = {**WORDS, "segment": SEGMENT, "bins": BINS}
Shape = Callable[[np.ndarray], np.ndarray]


def between(first: float, last: float, factor: float) -> Shape:
    return lambda f: np.where((f * SEGMENT >= first - 0.5) & (f * SEGMENT < last + 0.5), factor, 1.0)


def tone(rng: np.random.Generator, amplitude: float, frequency: float, samples: int = SAMPLES) -> np.ndarray:
    return amplitude * np.sin(2 * np.pi * (frequency * np.arange(samples) + rng.uniform()))


def shaped(shape: Shape) -> Callable[[np.random.Generator], np.ndarray]:
    return lambda rng: noise(rng, lambda f: 2 * shape(f), SAMPLES)


DIFFERENCES = {
    "none": shaped(np.ones_like),
    "12% more everywhere": shaped(lambda f: np.full(f.size, 1.12)),
    "a tone of amplitude 0.2 σ": lambda rng: rng.standard_normal(SAMPLES) + tone(rng, 0.2, rng.uniform(0.05, 0.3)),
    "7 bins at 3 times": lambda rng: shaped(between(first := rng.integers(50, 300), first + 6, 3))(rng),
    "the lowest tenth at 1.8 times": shaped(between(0, FIRST + BINS // 10 - 1, 1.8)),
    "a tilt of ±25%": shaped(lambda f: np.interp(f, [LOW, HIGH], [0.75, 1.25])),
}


def power_row(name: str) -> tuple[object, ...]:
    rng, hits = rng_of(name), np.zeros(4)
    for _ in range(2 * TRIALS):
        series = DIFFERENCES[name](rng)
        plain, located = (mcengine.test(series, model="white:2", locate=flag, **PAPER) for flag in (False, True))
        hits += plain.reject, located.tests["sub_bands"].reject, located.tests["tilt"].reject, located.reject
    return name, 2 * TRIALS, *(f"{share:.1%}" for share in hits / (2 * TRIALS))


def noise_row(case: tuple[str, str]) -> tuple[object, ...]:
    name, window = case
    kind, cells = NOISES[name], list[object]()
    words = {**WORDS, "segment": SEGMENT, "window": window, "tails": "gaussian" if kind.gaussian else "measured"}
    for way in ("model", "against"):
        if way == "model" and kind.psd is None:
            cells += ["", ""]
            continue
        rng, rejected, listed = rng_of(f"locate {name} {window} {way}"), 0, 0
        for _ in range(TRIALS):
            other = {"model": kind.psd} if way == "model" else {"against": kind.draw(rng, SAMPLES)}
            found = mcengine.test(kind.draw(rng, SAMPLES), locate=True, **other, **words)
            rejected, listed = rejected + found.reject, listed + bool(found.regions)
        cells += [rate(rejected, TRIALS, ALPHA), f"{listed / TRIALS:.1%}"]
    return name, window, *cells


# name: the true ratio, the noise that it multiplies, the segments, and whether the reference is another series
FEATURES: dict[str, tuple[Shape, str, int, bool]] = {
    "40 bins at 1.8 times, barely seen": (between(200, 239, 1.8), "white", 4, False),
    "40 bins at 4 times": (between(200, 239, 4), "white", 4, False),
    "40 bins at a third": (between(200, 239, 1 / 3), "white", 4, False),
    "40 bins at 1.3 times, 64 averages": (between(200, 239, 1.3), "white", 64, False),
    "40 bins at 4 times, against a series": (between(200, 239, 4), "white", 4, True),
    "40 bins at 3 times, on the slow corner": (between(200, 239, 3), "slow corner", 4, False),
    "40 bins at 3 times, beside the resonance": (between(130, 169, 3), "resonance", 4, False),
    "40 bins at 5 times, on the mains, against a series": (between(207, 246, 5), "mains", 4, True),
}


def _added(rng: np.random.Generator, name: str, ratio: Shape, samples: int) -> np.ndarray:
    kind = NOISES[name]
    if name == "white":
        return noise(rng, lambda f: 2 * ratio(f), samples)
    floor = kind.psd or NOISES["white"].psd
    return kind.draw(rng, samples) + noise(rng, lambda f: floor(f) * (ratio(f) - 1), samples)


def _seen(ratio: Shape) -> np.ndarray:
    """The mean ratio in each bin, through the default window."""
    from scipy.signal import get_window

    response = np.abs(np.fft.fft(get_window("blackmanharris", SEGMENT), 16 * SEGMENT)) ** 2
    smeared = np.fft.ifft(
        np.fft.fft(ratio(np.abs(np.fft.fftfreq(response.size)))) * np.fft.fft(response / response.sum())
    )
    return smeared.real[::16]


def coverage_row(name: str) -> tuple[object, ...]:
    (ratio, kind, averages, paired), rng = FEATURES[name], rng_of(name)
    samples, seen, count = SEGMENT * (averages + 1) // 2, _seen(ratio), collections.Counter[str]()
    inside = np.flatnonzero(ratio(np.arange(SEGMENT // 2) / SEGMENT) != 1)
    for _ in range(TRIALS // 2):
        other = {"against": NOISES[kind].draw(rng, samples)} if paired else {"model": NOISES[kind].psd}
        found = mcengine.test(_added(rng, kind, ratio, samples), locate=True, segment=SEGMENT, **other, **WORDS)
        bins = [np.arange(round(r.low * SEGMENT + 0.5), round(r.high * SEGMENT + 0.5)) for r in found.regions]
        hits = [(r, k) for r, k in zip(found.regions, bins, strict=True) if np.isin(k, inside).any()]
        count["false"] += len(hits) < len(bins)
        if hits:
            count["found"] += 1
            count["whole"] += len(hits) == 1 and hits[0][0].kind == "band"
            count["rest"] += found.rest.reject
            count["edges"] += abs(min(k[0] for _, k in hits) - inside[0]) + abs(
                max(k[-1] for _, k in hits) - inside[-1]
            )
        for region, k in hits:
            truth = seen[k].mean() if region.kind == "band" else seen[round(region.frequency * SEGMENT)]
            count["regions"] += 1
            count["covered"] += region.size.lo <= truth <= region.size.hi
    trials, found = TRIALS // 2, count["found"]
    shares = found / trials, count["whole"] / found, count["covered"] / count["regions"], count["false"] / trials
    return name, trials, *(f"{x:.1%}" for x in (*shares, count["rest"] / found)), f"{count['edges'] / found / 2:.1f}"


TONES = [
    (a, window, way)
    for a in (0.25, 0.5, 1, 100)
    for window in ("blackmanharris", "hann")
    for way in ("model", "against")
]


def tone_row(case: tuple[float, str, str]) -> tuple[object, ...]:
    (amplitude, window, way), rng, trials = case, rng_of(str(case)), TRIALS // 4
    found, errors, rest = 0, [], 0
    for _ in range(trials):
        frequency, white = rng.uniform(0.05, 0.45), rng.standard_normal((2, SAMPLES))
        other = {"model": "white:2"} if way == "model" else {"against": white[1]}
        words = {"segment": SEGMENT, "window": window, **other, **WORDS}
        verdict = mcengine.test(white[0] + tone(rng, amplitude, frequency), locate=True, **words)
        if there := [r for r in verdict.regions if r.low < frequency < r.high]:
            found, rest = found + 1, rest + verdict.rest.reject
            errors += [(r.frequency - frequency) * SEGMENT for r in there[:1] if r.kind == "line"]
    shares = (f"{x:.1%}" for x in (found / trials, len(errors) / max(found, 1), rest / max(found, 1)))
    return amplitude, window, way, trials, *shares, f"{np.sqrt(np.mean(np.square(errors))):.2f}" if errors else ""


ERRORS: dict[str, Shape] = {
    "none": np.ones_like,
    "2% high": lambda f: np.full(f.size, 1.02),
    "5% high": lambda f: np.full(f.size, 1.05),
    "5% low": lambda f: np.full(f.size, 0.95),
    "a step from 5% low to 5% high": lambda f: np.where(f < 0.13, 0.95, 1.05),
    "8% high, beyond it": lambda f: np.full(f.size, 1.08),
}


def tolerance_row(name: str) -> tuple[object, ...]:
    rng, samples, trials, hits = rng_of(name), SEGMENT * 65 // 2, TRIALS // 2, np.zeros(4)
    ways: list[dict[str, Any]] = [{}, {"tolerance": 0.05}, {"tolerance": 0.05, "locate": True}]
    for _ in range(trials):
        series, other = noise(rng, lambda f: 2 * ERRORS[name](f), samples), rng.standard_normal(samples)
        verdicts = [mcengine.test(series, model="white:2", **way, **PAPER) for way in ways]
        hits += [verdict.reject for verdict in (*verdicts, mcengine.test(series, against=other, **ways[2], **PAPER))]
    return name, trials, *(f"{share:.1%}" for share in hits / trials)


def scan_row(case: tuple[str, int]) -> tuple[object, ...]:
    (way, length), rng, trials, count = case, rng_of(str(case)), TRIALS // 5, collections.Counter[str]()
    words = {"model": {"model": "white:2"}, "reference": {"reference": 0}, "typical": {}}[way]
    for _ in range(trials):
        run = rng.standard_normal(STRETCHES * STRETCH)
        run[8 * STRETCH : (8 + length) * STRETCH] = noise(rng, lambda f: 2 * between(200, 299, 5)(f), length * STRETCH)
        changes = mcengine.scan(run, stretch=STRETCH, locate=True, **words, **WORDS).changes
        for change in (c for c in changes if c.start < (8 + length) * STRETCH and c.end > 8 * STRETCH):
            there = [r.low < 299 / SEGMENT and r.high > 200 / SEGMENT for r in change.regions]
            count.update(changes=1, right=bool(there and there[0]), false=not all(there))
    return way, length, count["changes"], *(f"{count[key] / count['changes']:.1%}" for key in ("right", "false"))


SETUPS: dict[str, dict[str, Any]] = {
    "the paper's, white": {"realizations": 100_000},
    "the paper's, lpf": {"model": "lpf", "realizations": 100_000},
    "a resonance, 15 averages": {
        "model": NOISES["resonance"].psd,
        "segment": 4096,
        "averages": 15,
        "realizations": 5000,
    },
    "20,000 bins": {"bins": 20_000, "realizations": 2000},
}


def cost_row(name: str) -> tuple[object, ...]:
    def seconds(locate: bool) -> float:
        with scratch() as store:
            welch_covariance.cache_clear()
            began = time.process_time()
            mcengine.calibrate(locate=locate, alpha=0.05, store=store, workers=1, **SETUPS[name])
            return time.process_time() - began

    mcengine.calibrate(locate=True, bins=20, realizations=1000)  # loads the kernels
    plain, located = np.min([[seconds(False), seconds(True)] for _ in range(2)], axis=0)
    return name, f"{plain:.2f} s", f"{located:.2f} s", f"{located / plain:.2f}"


PARTS: dict[str, tuple[Any, ...]] = {
    "power": (
        ("difference", "trials", "KS and IR", "sub-bands alone", "tilt alone", "`--locate`"),
        power_row,
        DIFFERENCES,
    ),
    "noises": (
        ("noise", "window", "rejected against its model", "lists a region", "against a series", "lists a region"),
        noise_row,
        [(name, "blackmanharris") for name in NOISES] + [("resonance", "hann"), ("mains", "hann")],
    ),
    "coverage": (
        (
            "feature",
            "trials",
            "found",
            "as one band",
            "size covered",
            "a false region",
            "rest rejected",
            "edges off, bins",
        ),
        coverage_row,
        FEATURES,
    ),
    "tones": (
        ("amplitude", "window", "reference", "trials", "found", "as a line", "rest rejected", "frequency off, bins"),
        tone_row,
        TONES,
    ),
    "tolerance": (
        ("level at 64 averages", "trials", "rejected", "with `--tolerance 5%`", "and `--locate`", "against a series"),
        tolerance_row,
        ERRORS,
    ),
    "scans": (
        ("reference", "stretches changed", "changes", "strongest region is right", "a false region"),
        scan_row,
        [(way, length) for way in ("model", "reference", "typical") for length in (1, 5)],
    ),
    "cost": (("table", "plain", "`--locate`", "ratio"), cost_row, SETUPS),
}


def main() -> None:
    with scratch() as store:
        os.environ["MCENGINE_STORE"] = str(store)
        for name in sys.argv[1:] or PARTS:
            header, row, cases = PARTS[name]
            show(header, map(row, cases))


if __name__ == "__main__":
    main()
