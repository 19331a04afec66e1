"""Studentised scores of block means, and the job that resamples them.

A *feature* is a number that each block has, such as its mean power in a run of bins. The score of its mean takes the
variance from the scatter between the blocks, but never less than Gaussian noise has. That floor keeps the power which
a variance from a few blocks would cost. Two series have their blocks permuted. One has them drawn with replacement,
which makes its intervals those of the studentised bootstrap.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcengine.calibration.search import scores_of
from mcengine.engine.experiment import Job
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, run_unstored
from mcengine.synthesis.streams import Stream

#: The scale at which a linear contrast is added to 1 to be a feature: its scores are then those of a normal variable.
LINEAR = 1e-4

_GROUP = 128  # resamples that share a generator
_FEATURES = 96  # that are scored at a time, so that they stay in the cache
_SCORE_SECONDS, _BLOCK_SECONDS = 4e-8, 3e-10
_LEAST_MEAN = 1e-3  # a block's power may be negative, as its scatter has been raised
_LEAST_VARIANCE = 1e-16
_FEWEST_RESAMPLES = 1000


def _mean_and_variance(weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the blocks that each row of weights counts, and its variance over its square."""
    count, centre = weights[0].sum(), values.mean(axis=0)
    shift, square = (weights @ (values - centre) ** power / count for power in (1, 2))
    mean = np.maximum(centre + shift, _LEAST_MEAN * np.abs(centre) + 1e-150)
    return mean, (square - shift**2) / (count - 1) / mean**2


def block_variance(values: np.ndarray) -> np.ndarray:
    """The variance of the mean of these blocks, over its square."""
    return _mean_and_variance(np.ones((1, len(values))), values)[1][0]


@dataclass(frozen=True, eq=False)
class BlockFeatures:
    """The `values`, (blocks, features), and the relative variances of their means in Gaussian noise: the `floors`.

    Of two series, the `first` so many blocks are those of one, which has this `share` as in a `BinCovariance`.
    """

    values: np.ndarray
    floors: np.ndarray
    first: int = 0
    share: float | None = None

    def draw(self, seed: int, group: int) -> np.ndarray:
        """How often each block counts in a group of resamples: for the first series, if there are two."""
        rng, count = np.random.default_rng([seed, Stream.RESAMPLING, group]), len(self.values)
        if self.share is None:
            return rng.multinomial(count, np.full(count, 1 / count), _GROUP).astype(float)
        return rng.permuted(np.tile(np.arange(count) < self.first, (_GROUP, 1)), axis=1).astype(float)

    def _scores(self, weights: np.ndarray, part: slice) -> np.ndarray:
        values, floors = self.values[:, part], self.floors[part]
        means, variances = _mean_and_variance(weights, values)
        if (share := self.share) is None:
            # Resamples scatter as these blocks do. Where that is less than the floor, it would shrink their scores.
            floors = np.minimum(floors, block_variance(values) * (1 - 1 / len(values))).clip(_LEAST_VARIANCE)
            return scores_of(means[None] / values.mean(axis=0).clip(1e-150), np.maximum(variances, floors), None)
        others, more = _mean_and_variance(1 - weights, values)
        parts = np.stack([means, others]) / (share * means + (1 - share) * others)
        return scores_of(parts, np.maximum((1 - share) ** 2 * (variances + more), floors), share)

    def scores(self, weights: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The scores, (resamples, features), of a few features at a time."""
        for start in range(0, self.floors.size, _FEATURES):
            yield (part := slice(start, start + _FEATURES)), self._scores(weights, part)


@dataclass(frozen=True, eq=False)
class _Extremes(Job):
    features: BlockFeatures
    families: np.ndarray
    scales: np.ndarray

    def _group(self, seed: int, group: int) -> np.ndarray:
        out = np.full((len(self.families), 2, _GROUP), -np.inf)
        for part, scores in self.features.scores(self.features.draw(seed, group)):
            sides = np.stack([scores, -scores]) / self.scales[:, None, part]
            for own, members in zip(out, self.families[:, part], strict=True):
                np.maximum(own, sides.max(axis=2, where=members, initial=-np.inf), out=own)
        return out.reshape(-1, _GROUP)

    def run(self, seed: int, start: int, stop: int) -> np.ndarray:
        groups = range(start // _GROUP, -(-stop // _GROUP))
        return np.hstack([self._group(seed, group) for group in groups])[:, start % _GROUP :][:, : stop - start]


def resampled_extremes(
    features: BlockFeatures, families: np.ndarray, run: Run, alpha: float, scales: np.ndarray | None = None
) -> np.ndarray:
    """The highest score in each family of features, and minus the lowest: (families, 2, resamples).

    `families` has a row of flags for each. High and low scores are first divided by the two rows of `scales`.
    """
    size = features.floors.size
    job = _Extremes(
        features,
        families,
        np.ones((2, size)) if scales is None else scales,
        route="resampled",
        seconds=(_SCORE_SECONDS + _BLOCK_SECONDS * len(features.values)) * (size + _FEATURES),
        facts={},
        unit=_GROUP,
        counts="resamples",
    )
    return run_unstored(job, run, Size(alpha, floor=_FEWEST_RESAMPLES)).reshape(len(families), 2, -1)
