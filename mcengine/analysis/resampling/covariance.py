"""The covariance of a spectrum's points as its blocks show it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.resampling.scores import LINEAR, block_variance
from mcengine.calibration.search import every_width
from mcengine.distributions.covariance import BinCovariance


def broad_runs(points: int) -> np.ndarray:
    """Those runs of a search that hold a quarter of the points or more. The last holds all."""
    runs = every_width(points)
    return runs[4 * (runs[:, 1] - runs[:, 0]) >= points]


def run_means(blocks: np.ndarray, weights: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """The weighted means, (blocks, runs), over rows (start, stop). A huge line would spoil running sums."""
    sums = np.add.reduceat(np.pad(np.vstack([blocks * weights, weights]), ((0, 0), (0, 1))), runs.ravel(), axis=1)
    return sums[:-1, ::2] / sums[-1, ::2]


def contrasts(blocks: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The sums of each block's points times these factors, over the level of those points, as a feature."""
    level = np.average(blocks.mean(axis=0), weights=np.abs(factors) + 1e-300)
    sums = blocks @ factors / max(level, 1e-300)
    return 1 + LINEAR * (sums - sums.mean())


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockCovariance(BinCovariance):
    """That of Gaussian noise, or that which the `blocks` of each series show where it is larger.

    The blocks are those of the values that runs average, (blocks, points).
    """

    blocks: Sequence[np.ndarray]

    @classmethod
    def over(cls, gaussian: BinCovariance, blocks: Sequence[np.ndarray]) -> "BlockCovariance":
        return cls(**{each.name: getattr(gaussian, each.name) for each in dataclasses.fields(gaussian)}, blocks=blocks)

    def _measured(self, features: Sequence[np.ndarray]) -> np.ndarray:
        return (1 - (self.share or 0)) ** 2 * np.sum([block_variance(each) for each in features], axis=0)

    def variances(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        if not starts.size:
            return np.zeros(0)
        runs = np.column_stack([starts, stops])
        measured = self._measured([run_means(each, self.weights, runs) for each in self.blocks])
        return np.maximum(super().variances(starts, stops), measured)

    def variance_of(self, factors: np.ndarray) -> float:
        measured = self._measured([contrasts(each, factors)[:, None] for each in self.blocks])[0] / LINEAR**2
        return max(super().variance_of(factors), float(measured))

    def of(self, points: np.ndarray) -> "BlockCovariance":
        some = super().of(points)
        assert isinstance(some, BlockCovariance)
        return dataclasses.replace(some, blocks=[each[:, points] for each in self.blocks])
