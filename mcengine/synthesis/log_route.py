"""Random log spectra, from the covariance of their points or else from whole series.

Points with few segments are far from Gaussian, alone and together. Their DFTs are drawn, and squared. Every other point
is a quantile of its own law at a Gaussian score, and the scores have the correlation that gives the points theirs.
"""

import dataclasses
import functools
import math
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cachetools
import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.points import PointDistributions, form_distributions
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_covariance import LogNoise
from mcengine.spectra.log_setup import LONGEST_HELD, LogSetup
from mcengine.spectra.lpsd import lpsd
from mcengine.spectra.setup import MAX_SAMPLES
from mcengine.spectra.source import by_segments
from mcengine.store.ensemble import table_key
from mcengine.synthesis.streams import drawn_normals, given_normals
from mcengine.synthesis.time_route import Synthesis
from mcengine_kernels import LANES

if TYPE_CHECKING:
    from mcengine_kernels.sparse import Sparse

_FEW_SEGMENTS, _MOST_DRAWN = 32, 800  # of a point whose DFTs are drawn, and of all those points together
_MOST_FAR = 0.03  # of a point's power, from beyond the cells that it shares: far points then correlate below 0.001
_MOST_UNSEEN = 0.01  # of a point's standard deviation, by which its mean may be off
_RIDGE = 0.02  # keeps the scores of drawn points, which are not quite Gaussian together, from being amplified
_NEGLIGIBLE = 1e-4  # an entry of a factor, whose rows have unit length
_UNEXPLAINED = 1e-5  # of the variance of a DFT
_SERIES_SAMPLES = 2**22  # that are made at a time


class LogPoints:
    """What a log set-up and a model make of the points: their moments, and each one's law."""

    def __init__(self, bound: BoundModel) -> None:
        self.noise = LogNoise(bound)

    @functools.cached_property
    def laws(self) -> PointDistributions:
        return form_distributions(map(self.noise.form, range(self.noise.mean.size)))


@cachetools.cached(
    cachetools.LRUCache(8), key=lambda bound: table_key(bound.with_kurtosis(0).identity()), lock=threading.Lock()
)
def log_points(bound: BoundModel) -> LogPoints:
    """Made once for the verdict, its experiments and its picture."""
    return LogPoints(bound)


def _sparse(matrix: np.ndarray) -> "Sparse":
    from mcengine_kernels.sparse import Sparse

    kept = np.abs(matrix) > _NEGLIGIBLE * np.linalg.norm(matrix, axis=1, keepdims=True)
    offsets = np.append(0, np.cumsum(kept.sum(axis=1)))
    return Sparse(np.arange(len(matrix)), offsets, kept.nonzero()[1].astype(np.uint32), matrix[kept].astype(np.float32))


def _times(matrix: "Sparse", values: np.ndarray) -> np.ndarray:
    from mcengine_kernels.buffers import rows
    from mcengine_kernels.sparse import multiply

    out = rows(len(values), matrix.targets.size)
    multiply(matrix, values, out)
    return out


@dataclass(frozen=True, eq=False)
class PointSource:
    """The first normals make the DFTs of the `drawn` points; each of the `scored` points has one more."""

    drawn: np.ndarray
    drawn_distributions: PointDistributions
    to_transforms: "Sparse"
    offsets: np.ndarray  # where the values of each drawn point start
    scored: np.ndarray
    scored_distributions: PointDistributions
    to_scores: "Sparse"  # from the scores of the drawn points, and then the last normals
    dimension: int
    errors: dict[str, float]
    route = "band"

    @property
    def seconds(self) -> float:
        entries = self.to_transforms.weights.size + self.to_scores.weights.size
        return 1e-9 * (0.05 * entries + 2 * self.to_transforms.targets.size + 25 * (self.drawn.size + self.scored.size))

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        from mcengine_kernels.buffers import rows

        normals = given_normals(self.dimension, None, normals)
        out, inputs = (rows(len(normals), self.drawn.size + self.scored.size) for _ in range(2))
        if self.drawn.size:
            ratio = np.add.reduceat(np.square(_times(self.to_transforms, normals)), self.offsets, axis=1)
            out[:, self.drawn] = ratio
            inputs[:, : self.drawn.size] = self.drawn_distributions.score(ratio.swapaxes(1, 2)).swapaxes(1, 2)
        if self.scored.size:
            inputs[:, self.drawn.size :] = normals[:, -self.scored.size :]
            scores = _times(self.to_scores, inputs).swapaxes(1, 2)
            out[:, self.scored] = self.scored_distributions.quantile(scores).swapaxes(1, 2)
        return out

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        return self.from_normals(drawn_normals(self.dimension, None, seed, stream, first, groups))


def _transform_factor(noise: LogNoise, drawn: np.ndarray) -> np.ndarray:
    """A matrix with as few columns as may be, whose rows have the covariance of these points' DFTs."""
    from scipy.linalg.lapack import dpstrf

    if not drawn.size:
        return np.empty((0, 0))
    period = noise.whole_period(drawn)
    parts = [noise.rows(index, period) for index in drawn]
    edges = np.append(0, np.cumsum([len(rows) for _, rows in parts]))
    covariance = np.zeros((edges[-1], edges[-1]))
    for j, (first, rows) in enumerate(parts):
        for k, (other_first, others) in enumerate(parts[: j + 1]):
            start, stop = max(first, other_first), min(first + rows.shape[1], other_first + others.shape[1])
            if start < stop:
                block = rows[:, start - first : stop - first] @ others[:, start - other_first : stop - other_first].T
                covariance[edges[j] : edges[j + 1], edges[k] : edges[k + 1]] = block
    scale = np.repeat(np.sqrt(noise.mean[drawn] / np.diff(edges)), np.diff(edges))
    lower, order, rank, _ = dpstrf(covariance / np.outer(scale, scale), lower=1, tol=_UNEXPLAINED)
    return np.tril(lower)[np.argsort(order), :rank] * scale[:, None]


def _score_factor(correlation: np.ndarray, drawn: np.ndarray, scored: np.ndarray) -> tuple[np.ndarray, float]:
    """The matrix of `PointSource.to_scores`, and the most by which it misses a correlation."""
    if not scored.size:
        return np.empty((0, 0)), 0.0
    among, across, wanted = (correlation[np.ix_(a, b)] for a, b in ((drawn, drawn), (scored, drawn), (scored, scored)))
    given = np.linalg.solve(among + _RIDGE * np.eye(drawn.size), across.T).T
    rest = wanted - given @ among @ given.T
    lift = _NEGLIGIBLE - min(0.0, np.linalg.eigvalsh(rest)[0])  # neighbours leave a point next to no freedom of its own
    factor = np.hstack([given, np.linalg.cholesky(rest + lift * np.eye(scored.size))]) / math.sqrt(1 + lift)
    return factor, float(max(lift, np.abs(given @ among - across).max(initial=0)))


def _point_source(points: LogPoints) -> PointSource:
    noise, laws, counts = points.noise, points.laws, points.noise.setup.counts
    fewest = np.argsort(counts, kind="stable")
    fewest = fewest[noise.compact[fewest]]
    drawn = np.sort(fewest[(counts[fewest] <= _FEW_SEGMENTS) & (np.cumsum(counts[fewest]) <= _MOST_DRAWN)])
    scored = np.setdiff1d(np.arange(counts.size), drawn)
    # Skewed values correlate less than their scores; this is the first term of Mehler's series.
    correlation = noise.correlation * (1 + np.outer(laws.skewness, laws.skewness) / 18 * (1 - noise.correlation))
    transforms, (scores, missed) = _transform_factor(noise, drawn), _score_factor(correlation, drawn, scored)
    return PointSource(
        drawn,
        laws.rows(drawn),
        _sparse(transforms),
        2 * (np.cumsum(counts[drawn]) - counts[drawn]),
        scored,
        laws.rows(scored),
        _sparse(scores),
        transforms.shape[1] + scored.size,
        {
            "correlation": missed,
            "skewness": float(laws.skewness[scored].max(initial=0)),
            "far": noise.far,
            "mean": noise.unseen,
        },
    )


@dataclass(frozen=True, eq=False)
class SeriesSource:
    """Normalised log spectra of whole series. It serves any window and model, at a thousand times the cost."""

    setup: LogSetup  # at a rate of 1
    synthesis: Synthesis
    gain: np.ndarray
    route = "time"

    @property
    def errors(self) -> dict[str, float]:
        return {}

    @property
    def seconds(self) -> float:
        return 1e-9 * (0.1 * float(self.setup.counts @ self.setup.lengths) + 15 * self.synthesis.period)

    @property
    def dimension(self) -> int:
        return self.synthesis.dimension

    def _in_lanes(self, spectra: list[np.ndarray]) -> np.ndarray:
        ratio = (np.concatenate(spectra) * self.gain).reshape(-1, LANES, self.gain.size)
        return ratio.swapaxes(1, 2).astype(np.float32, order="C")

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        return self._in_lanes([lpsd(self.synthesis.from_normals(group[None]), self.setup) for group in normals])

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        count, step = groups * LANES, max(1, _SERIES_SAMPLES // self.synthesis.period)
        series = (self.synthesis.series(seed, stream, first + i, min(step, count - i)) for i in range(0, count, step))
        return self._in_lanes([lpsd(rows, self.setup) for rows in series])


def _series_source(bound: BoundModel, noise: LogNoise) -> SeriesSource:
    setup, gain = dataclasses.replace(noise.setup, fs=1.0), noise.mean / noise.smear
    if bound.white:
        return SeriesSource(setup, Synthesis(setup.samples, setup.samples, None), gain / 2)
    level = bound.psd[0]
    synthesis = Synthesis.of(bound.grid(noise.period) / level, noise.period, setup.samples)
    return SeriesSource(setup, synthesis, gain * level / bound.psd)


def log_source(bound: BoundModel, route: str) -> PointSource | SeriesSource:
    route, points = by_segments(route), log_points(bound)
    leaky = points.noise.far > _MOST_FAR or points.noise.unseen > _MOST_UNSEEN
    if points.noise.setup.is_long and leaky:
        raise InputError(
            f"the window lets in too much power from afar for a log spectrum of over {LONGEST_HELD:,} samples; use the "
            f"default {option('window')}"
        )
    if bound.setup.samples > MAX_SAMPLES and route == "time":
        raise InputError(f"{option('route', 'time')} takes {MAX_SAMPLES:,} samples at most")
    if leaky and route == "band":
        raise InputError(
            "the band route cannot meet its error bound: the window lets in too much power from afar; use "
            f"{option('route', 'auto')} or {option('route', 'time')}"
        )
    return _series_source(bound, points.noise) if leaky or route == "time" else _point_source(points)
