"""The parts of false_alarms.py on noise as instruments make it: steep, with lines, or with heavy tails."""

import collections
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import mcengine
from common import noise, rate, rng_of, scratch
from mcengine.store.store import Store

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import noises

ALPHA, TRIALS = 0.05, 1000
SAMPLES, SEGMENT, STRETCH, STRETCHES = 2560, 1024, 1280, 16
WORDS: dict[str, Any] = {"fs": 1, "realizations": 20_000, "workers": 1}

NOISES: dict[str, noises.Noise] = {
    "white": noises.white(),
    "red": noises.red(),
    "slow corner": noises.slow_corner(),
    "random walk, f⁻⁴": noises.random_walk(),
    "f⁻⁶": noises.random_walk(3),
    "resonance": noises.resonance(),
    "mains": noises.mains(),
    "roll-off": noises.roll_off(),
    "Student-t(5)": noises.heavy_tails(),
    "Laplace": noises.filtered([1.0], [1, -0.5], 100, lambda rng, n: rng.laplace(size=n) / 2**0.5),
}
WAYS = ("model", "against", "scan")
NOISE_CASES = [(name, window) for name in NOISES for window in ("blackmanharris", "hann")]
NOISE_HEADER = ("noise", "window", "against its model", "against a series", "scan", "in doubt")


def _result(kind: noises.Noise, way: str, rng: np.random.Generator, factor: float = 1.0, **words: Any) -> Any:
    """With a `factor`, the series or the last stretch has so much more power."""
    if way == "scan":
        run = kind.draw(rng, STRETCHES * STRETCH)
        run[-STRETCH:] *= factor**0.5
        return mcengine.scan(run, stretch=STRETCH, **WORDS, **words)
    other = {"model": kind.psd} if way == "model" else {"against": kind.draw(rng, SAMPLES)}
    return mcengine.test(kind.draw(rng, SAMPLES) * factor**0.5, segment=SEGMENT, **other, **WORDS, **words)


def noise_row(case: tuple[str, str]) -> tuple[object, ...]:
    name, window = case
    kind, cells, doubted = NOISES[name], [], []
    for way in WAYS:
        if way == "model" and kind.psd is None:
            cells.append("")
            continue
        rng, tails = rng_of(f"{name} {window} {way}"), "gaussian" if kind.gaussian else "measured"
        found = [
            (r.reject, bool(r.doubts))
            for r in (_result(kind, way, rng, window=window, tails=tails) for _ in range(TRIALS))
        ]
        cells.append(rate(sum(reject for reject, _ in found), TRIALS, ALPHA))
        doubted.append(np.mean([doubt for _, doubt in found]))
    return name, window, *cells, f"{max(doubted):.1%}"


OTHER_SCANS: dict[str, tuple[str, int, dict[str, Any]]] = {
    "resonance, in a sub-band": ("resonance", TRIALS, {"sub_band": [(0.09, 0.13)]}),
    "mains, in two sub-bands": ("mains", TRIALS, {"sub_band": [(0.08, 0.14), (0.2, 0.3)]}),
    "resonance, gaussian method": ("resonance", TRIALS, {"method": "gaussian"}),
    "Student-t(5), gaussian method: should reject": ("Student-t(5)", 100, {"method": "gaussian"}),
}


def other_scan_row(name: str) -> tuple[object, ...]:
    (kind, trials, words), rng = OTHER_SCANS[name], rng_of(name)
    hits = sum(_result(NOISES[kind], "scan", rng, **words).reject for _ in range(trials))
    return name, trials, rate(hits, trials, ALPHA) if NOISES[kind].gaussian else f"{hits / trials:.0%}"


def tails_row(name: str) -> tuple[object, ...]:
    rng, trials = rng_of(name), 300
    found = (_result(NOISES[name], way, rng) for way in WAYS for _ in range(trials))
    raised = np.reshape([any(doubt.code == "heavy-tails" for doubt in r.doubts) for r in found], (3, -1))
    return name, trials, *(f"{share:.1%}" for share in raised.mean(axis=1))


def power_row(name: str) -> tuple[object, ...]:
    """The same series with the examination's remedies, and with none."""
    trials, cells = 400, []
    for way, factor in zip(WAYS, (1.08, 1.12, 1.2), strict=True):
        for words in ({}, {"whiten": "never", "lines": "keep"}):
            rng = rng_of(name + way)
            cells.append(np.mean([_result(NOISES[name], way, rng, factor, **words).reject for _ in range(trials)]))
    return name, trials, *(f"{ours:.1%}, {plain:.1%}" for ours, plain in zip(cells[::2], cells[1::2], strict=True))


def resampling_row(factor: float) -> tuple[object, ...]:
    """The same pairs of white series, with simulated and with resampled thresholds."""
    rng, trials, hits = rng_of("resampling"), 300, np.zeros(2)
    for _ in range(trials):
        one, two = rng.standard_normal((2, 8192)) * np.sqrt([[factor], [1]])
        for i, words in enumerate(({}, {"thresholds": "resampled", "realizations": 1024})):
            hits[i] += mcengine.test(one, against=two, segment=256, **WORDS | words).reject
    return factor, trials, *(f"{share:.1%}" for share in hits / trials)


def loop_cost_row(name: str) -> tuple[object, ...]:
    cells, kind = [], NOISES[name]
    for way in WAYS[:2]:
        if way == "model" and kind.psd is None:
            cells.append("")
            continue
        with scratch() as store:
            rng, times = rng_of(name), []
            for _ in range(200):
                one, two = kind.draw(rng, SAMPLES), kind.draw(rng, SAMPLES)
                other, began = {"model": kind.psd} if way == "model" else {"against": two}, time.perf_counter()
                mcengine.test(one, fs=1, segment=SEGMENT, store=store, **other)
                times.append(time.perf_counter() - began)
            cells.append(f"{1e3 * np.median(times):.0f} ms, {len(Store(store).entries())}")
    return name, *cells


def bump(f: np.ndarray, floor: float = 1.0, height: float = 1.0, place: float = 0.2, width: float = 0.01) -> np.ndarray:
    return floor + height / (1 + ((f - place) / width) ** 2)


def drifting(f: np.ndarray, level: float = 1.0) -> np.ndarray:
    return level * NOISES["slow corner"].psd(f)


CLOCK = "white + flicker=powerlaw:-1 + walk=powerlaw:-2"


# name: the model, the truth of its free parameters, and the trials
FITS: dict[str, tuple[Any, dict[str, float], int]] = {
    "a faint bump, not at the start": (bump, {"floor": 2, "height": 1, "place": 0.3, "width": 0.01}, 300),
    "a clear bump": (bump, {"floor": 2, "height": 8, "place": 0.205, "width": 0.012}, 100),
    "no bump": (bump, {"floor": 2, "height": 0, "place": 0.2, "width": 0.01}, 100),
    "a clock, as a sum": (CLOCK, {"white.level": 1, "flicker.level": 0.05, "walk.level": 1e-3}, 100),
    "the level of the slow corner": (drifting, {"level": 1}, 400),
}


def coverage_row(name: str) -> tuple[object, ...]:
    (model, truth, trials), rng = FITS[name], rng_of(name)
    true_psd = mcengine.make_model(model).with_parameters(**truth)
    covered: collections.Counter[str] = collections.Counter()
    for _ in range(trials):
        words = {**WORDS, "realizations": 5000 if model is drifting else 400}
        series = NOISES["slow corner"].draw(rng, SAMPLES) if model is drifting else noise(rng, true_psd, SAMPLES)
        found = mcengine.fit(series, model=model, free=list(truth), segment=SEGMENT, method="whittle", **words)
        for parameter, x in found.estimates["whittle"].items():
            covered[parameter] += (x.lo is None or x.lo <= truth[parameter]) and (
                x.hi is None or truth[parameter] <= x.hi
            )
    return name, trials, ", ".join(f"{key} {rate(count, trials, 1 - ALPHA)}" for key, count in covered.items())


PARTS: dict[str, tuple[Any, ...]] = {
    "noises": (NOISE_HEADER, noise_row, NOISE_CASES),
    "lines": (("scan", "trials", "rejected"), other_scan_row, OTHER_SCANS),
    "tails": (("doubt of heavy tails", "trials", *NOISE_HEADER[2:5]), tails_row, ("Student-t(5)", "Laplace")),
    "power": (
        ("noise", "trials", "8% over the model", "12% over a series", "20% in a stretch"),
        power_row,
        ("white", "red"),
    ),
    "resampling": (("excess", "trials", "found by default", "resampled"), resampling_row, (1.075,)),
    "cost": (("noise", "against its model: a call, tables", "against a series"), loop_cost_row, list(NOISES)[:8]),
    "coverage": (("fit", "trials", "Whittle's 95% intervals cover"), coverage_row, FITS),
}
