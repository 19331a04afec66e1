"""The part of false_alarms.py on `requirement`: false verdicts, coverage, and a narrow excess."""

from typing import Any

import numpy as np

import mcengine
from common import noise, rng_of
from real_noise import NOISES, WORDS

TRIALS, SAMPLES, SEGMENT = 500, 8192, 512
F = np.geomspace(1e-4, 0.5, 20_000)


def _judged(series: np.ndarray, curve: Any, **words: Any) -> mcengine.Requirement:
    return mcengine.requirement(series, model=curve, segment=SEGMENT, **WORDS, **words)


def on_the_curve_row(name: str) -> tuple[object, ...]:
    """Noise exactly on the curve, where a band called met and one called violated are both wrong."""
    kind, rng = NOISES[name], rng_of(name)
    psd = kind.psd or (lambda f: 2 / (2 * np.sin(np.pi * f)) ** (6 if name == "f⁻⁶" else 4))
    curve, tails = mcengine.make_model((F, psd(F))), "gaussian" if kind.gaussian else "measured"
    found = [_judged(kind.draw(rng, SAMPLES), curve, tails=tails) for _ in range(TRIALS)]
    wrong = [np.mean([any(band.status == status for band in r.bands) for r in found]) for status in ("met", "violated")]
    covered = np.mean([[band.ratio.lo <= 1 <= band.ratio.hi for band in r.bands] for r in found], axis=0)
    return name, TRIALS, *(f"{x:.1%}" for x in (*wrong, covered.min(), np.mean([bool(r.doubts) for r in found])))


SHAPES = {
    "half the limit": lambda f: 0.5 + 0 * f,
    "half the limit, but 10 times it in 2% of the band": lambda f: np.where(abs(f - 0.3) < 0.005, 10, 0.5),
    "far below, but 2.5 times the limit in 40% of one band: a mean of 1": lambda f: np.where(
        abs(f - 0.32) < 0.0146, 2.5, 0.01
    ),
}


def shape_row(name: str) -> tuple[object, ...]:
    rng, trials = rng_of(name), 200
    statuses = [_judged(noise(rng, SHAPES[name], 4 * SAMPLES), "white").status for _ in range(trials)]
    return name, trials, *(f"{statuses.count(status) / trials:.0%}" for status in ("met", "undecided", "violated"))


PARTS: dict[str, tuple[Any, ...]] = {
    "limits": (
        ("noise on the curve", "trials", "a band met", "a band violated", "least coverage of a band", "in doubt"),
        on_the_curve_row,
        [name for name in NOISES if name != "mains"],  # whose tones have no density to put a curve on
    ),
    "shapes": (("noise", "trials", "met", "undecided", "violated"), shape_row, SHAPES),
}
