"""A scan's events: whether they are those that were put in; and the false alarms of `--log` and `--locate`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import mcengine
from common import noise, rate, rng_of, run_parts, show
from mcengine.analysis.scanning.results import Event

ALPHA, STRETCH, COUNT = 0.05, 2048, 24
WORDS = {"fs": 1, "stretch": STRETCH, "realizations": 2000, "progress": False}
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "white": lambda f: np.full(f.shape, 2.0),
    "steep": lambda f: 2 + (0.05 / (f + 1e-3)) ** 4,
}


def _stretches(event: Event) -> tuple[int, int]:
    return round(event.start / STRETCH), round(event.end / STRETCH)


def _event_row(name: str, window: str, trials: int) -> tuple[str, ...]:
    """A tone at about 30 times its bin for 1 to 4 stretches, and three times the PSD in a band for the last 4 to 10."""
    shape, rng, counts = SHAPES[name], rng_of(name + window), np.zeros(4)
    for _ in range(trials):
        series, f, low = noise(rng, shape, COUNT * STRETCH), rng.uniform(0.05, 0.45), rng.uniform(0.05, 0.3)
        length, step = int(rng.integers(1, 5)), COUNT - int(rng.integers(4, 11))
        first = int(rng.integers(0, COUNT - length + 1))
        during = np.arange(first * STRETCH, (first + length) * STRETCH)
        within = first + length > step and low < f < low + 0.15  # it then stands on the higher floor
        series[during] += math.sqrt(120 * (1 + 2 * within) * shape(np.array(f)) / 256) * np.sin(2 * np.pi * f * during)
        band = noise(rng, lambda x, low=low: 2 * shape(x) * ((x > low) & (x < low + 0.15)), (COUNT - step) * STRETCH)
        series[step * STRETCH :] += band
        events = mcengine.scan(series, segment=256, window=window, locate=True, **WORDS).events
        excess = [x for x in events if x.direction == "excess"]
        tones = [x for x in excess if x.low < f < x.high < x.low + 0.06 and _stretches(x) == (first, first + length)]
        steps = [
            x for x in excess if _stretches(x) == (step, COUNT) and abs(x.low - low) + abs(x.high - low - 0.15) < 0.03
        ]
        counts += bool(tones), bool(steps), len(events) > 2, len(events) > len(excess)
    return name, window, *(f"{count / trials:.0%}" for count in counts)


def events(trials: int) -> None:
    header = "noise", "window", "the tone, at its time", "the step, at its time", "a third event", "a deficit"
    cases = [(name, window) for name in SHAPES for window in ("blackmanharris", "hann")]
    show(header, (_event_row(name, window, trials // 5) for name, window in cases))


def _alarm_row(name: str, trials: int) -> tuple[str, ...]:
    shape, log, cells = SHAPES[name], {"log": True, "points": 40}, []
    cases: list[dict[str, Any]] = [{"segment": 256}, log, {**log, "model": mcengine.make_model(shape)}]
    for number, case in enumerate(cases):
        rng = rng_of(f"{name} {number}")
        found = (mcengine.scan(noise(rng, shape, 8 * STRETCH), locate=True, **case, **WORDS) for _ in range(trials))
        cells.append(rate(sum(each.reject for each in found), trials, ALPHA))
    return name, *cells


def alarms(trials: int) -> None:
    show(("noise, with `--locate`", "Welch", "log", "log, against its model"), (_alarm_row(x, trials) for x in SHAPES))


if __name__ == "__main__":
    run_parts(__doc__, events, alarms)
