"""Spectral lines, which affect coherence in two ways.

The points under a line hold a single number between them, so only its top counts. And lines of one frequency in two
channels are coherent whether or not they are related, so such points are judged against their own time slides.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from mcengine.analysis.coherence.channel import Channel
from mcengine.analysis.coherence.slides import Slides

_BY_CHANCE, _BESIDE = 1e-3, 0.05  # how often the slides mark a point of smooth noise, and one next to a marked point


def _chance_of_slides(slides: Slides, expected: np.ndarray, coherence: np.ndarray, witnesses: int) -> np.ndarray:
    """The chance that the slides of each point lie so far above their `expected` mean in both directions.

    A delay, or a coupling that rings, raises one direction only. The two correlate as the square of the coherence.
    """
    levels, chance = slides.directions.min(axis=0) / expected, np.ones(coherence.size)
    high = np.flatnonzero((levels > 1) & (slides.independent > 0))
    shape = slides.independent[high] * witnesses
    chance[high] = special.gammaincc(shape, shape * levels[high]) ** (2 / (1 + coherence[high] ** 2))
    return chance


def _runs_with(marked: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Those runs of marked points that hold one of the seeds."""
    numbers = np.cumsum(~marked)
    return marked & np.isin(numbers, numbers[marked & seeds]) if seeds.any() else seeds


@dataclass(frozen=True, eq=False)
class LineMasks:
    """Masks of points: `line_dominated` in any channel, their `tops`, and those under `shared` lines."""

    line_dominated: np.ndarray
    tops: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(
        cls,
        channels: Sequence[Channel],
        psds: np.ndarray,
        slides: Slides,
        coherence: np.ndarray,
        tonal: np.ndarray,
        lobe: int,
    ) -> "LineMasks":
        """The masks of these channels, the target last. A line is shared if both have it, or the slides show it."""
        dominated, tops = np.any([channel.line_dominated for channel in channels], axis=0), np.zeros(tonal.size, bool)
        for channel, psd in zip(channels, psds, strict=True):
            if channel.line_affected.any():
                tops |= channel.line_affected & (psd == ndimage.maximum_filter1d(psd, 2 * lobe + 1))
        both = channels[-1].line_affected & np.any([witness.line_affected for witness in channels[:-1]], axis=0)
        chance = _chance_of_slides(slides, np.where(dominated, tonal, 1), coherence, len(channels) - 1)
        return cls(dominated, tops, _runs_with(both | dominated | (chance < _BESIDE), both | (chance < _BY_CHANCE)))


def excess_over_slides(excess: np.ndarray, slides: Slides, loudness: np.ndarray, witnesses: int) -> np.ndarray:
    """An excess over the slides' coherence in place of smooth noise's, with the same tail as an ordinary excess.

    The ratio r to the mean of m independent slides follows Fisher's distribution, and passes r with the chance
    (1 + r / m)^-m. The line may be in one witness only, so that chance is then put on the scale of several.
    """
    exponent = slides.freedom * np.log1p(excess / (slides.factor * np.maximum(loudness, 1) * slides.freedom))
    return np.asarray(1 + (exponent - 1) / witnesses)
