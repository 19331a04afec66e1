"""Peaks too narrow and too faint to count as lines. If both channels have them, they raise the coherence by chance.

The slides of one point are too few to show a rise of a tenth, yet the search of runs would add it up. So each point's
slides are moderated by those of all points, as in Smyth's moderated F-test (2004): the points' factors are taken to
come from one inverse gamma distribution, whose mean and spread are fitted by moments.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.analysis.coherence.slides import Slides
from mcengine.calibration.search import Search

_BY_CHANCE = 0.05  # how often the slides of smooth noise lie so high that they are allowed for
_ONE_SIDED = 1e-3  # how often the two directions of a point differ so much that only the lower one counts
_UNUSUAL = 2e-3  # how often a point of smooth noise has more than an ordinary excess
_EXACT = 1e9  # degrees of freedom of a factor that is known


@dataclass(frozen=True, eq=False)
class FineStructure:
    """Each point's `factor` on its coherence by chance, known as well as from so many (`freedom`) slides.

    An excess above `ordinary` counts only as far as the `stricter` view bears it out.
    """

    factor: np.ndarray
    freedom: np.ndarray
    stricter: "FineStructure | None" = None
    ordinary: float = np.inf

    def excess(self, raw: np.ndarray) -> np.ndarray:
        """The excess that smooth noise passes as often as these channels pass the `raw` one."""
        excess = self.freedom * np.log1p(raw / (self.factor * self.freedom))
        return np.minimum(excess, np.maximum(self.stricter.excess(raw), self.ordinary)) if self.stricter else excess

    def raw(self, excess: float) -> np.ndarray:
        with np.errstate(over="ignore"):
            raw = self.factor * self.freedom * np.expm1(excess / self.freedom)
        return np.maximum(raw, self.stricter.raw(excess)) if self.stricter and excess > self.ordinary else raw

    def suspecting(self, points: np.ndarray, slides: Slides, expected: np.ndarray, witnesses: int) -> "FineStructure":
        """These points may hold a line, so they stand out only against their own slides. A wide run still has them."""
        if not (points := points & (slides.independent > 0)).any():
            return self
        factor = np.where(points, np.maximum(slides.factor / expected, 1), self.factor)
        stricter = FineStructure(factor, np.where(points, slides.freedom, self.freedom))
        return FineStructure(self.factor, self.freedom, stricter, special.gammainccinv(witnesses, _UNUSUAL) / witnesses)


def _levels(slides: Slides, witnesses: int) -> np.ndarray:
    """The mean of each point's slides. A delay, or a coupling that rings, raises one direction only."""
    low, high, shapes = slides.directions.min(axis=0), slides.directions.max(axis=0), slides.independent
    shapes = 2 * witnesses * np.maximum(shapes if np.ptp(shapes) else shapes[:1], 1)
    one_sided = high > low * special.fdtri(shapes, shapes, 1 - _ONE_SIDED / 2)
    return np.where(one_sided, low, (low + high) / 2)


def fine_structure(
    slides: Slides, expected: np.ndarray, clear: np.ndarray, witnesses: int, search: Search
) -> FineStructure:
    """That at the `clear` points, beyond the factor that is `expected` of them for other reasons."""
    used, found = clear & (slides.independent > 0), FineStructure(np.ones(clear.size), np.full(clear.size, _EXACT))
    levels, counts = (_levels(slides, witnesses) / expected)[used], 2 * slides.independent[used]
    if (total := counts.sum()) == 0:
        return found
    covariance = search.bin_covariance.covariance[:, 0]
    mean, variance = counts @ levels / total, (2 * covariance.sum() / covariance[0] - 1) / (total * witnesses)
    if special.gammaincc(1 / variance, mean / variance) > _BY_CHANCE:
        return found
    scatter = counts @ (levels / mean - 1) ** 2 - (counts.size - 1) / witnesses
    prior = 2 + 1 / max(scatter / max(total - counts @ counts / total, 1), 1 / _EXACT)
    found.freedom[used] = prior + counts
    found.factor[used] = ((prior - 1) * mean + counts * levels) / (prior + counts)
    return FineStructure(slides.unslid(found.factor), found.freedom)
