"""The stretches of a scan beside their reference: comparing them, and their statistics."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.scanning.experiment import Design
from mcengine.analysis.scanning.features import Bins, FeatureBand, Features, band_weights
from mcengine.analysis.scanning.judge import Observed
from mcengine.analysis.scanning.stretches import Cut
from mcengine.calibration.pairs import share_factor
from mcengine.calibration.tolerance import Tolerance
from mcengine.distributions.bin_weights import BinWeights
from mcengine.spectra.observed import Sides, ks_against

_BLOCK = 2**20
_PICTURE_ROWS = 256
_SMOOTH_REFERENCE = 10  # averages, from which a plain ratio to it has no wild values
_WIDE_BAND = 8  # its highest over its lowest frequency, from which a picture's axis is logarithmic
_STEP_TO_SIGMA = 1.05  # the standard deviation of Gaussian values, over the median size of their differences
_ORDINARY = 3.0  # standard deviations of a stretch's level, within which it counts as typical


@dataclass(frozen=True, eq=False)
class ScanSurvey:
    """A run's features. `total` sums those of the reference; `members` marks the run's own stretches in it."""

    design: Design
    features: Features
    cut: Cut
    total: np.ndarray | None = None
    members: np.ndarray | None = None
    tolerance: Tolerance = dataclasses.field(default_factory=Tolerance)

    def typical(self, members: np.ndarray) -> "ScanSurvey":
        """The same stretches against those of `members`."""
        design = dataclasses.replace(self.design, reference="typical", pooled=int(members.sum()) - 1)
        total = self.cut.values.sum(axis=0, dtype=float, where=members[:, None]) * self.cut.level
        return dataclasses.replace(self, design=design, total=total, members=members)

    def ordinary(self) -> np.ndarray:
        """The stretches to trust as typical once some are known to differ; over half of them, at least.

        Loud stretches would otherwise raise the reference, and make all the others look quiet.
        """
        values, lag = self.cut.values, math.ceil(self.design.length / self.design.hop)
        spectral = isinstance(self.features, Bins)
        middle = np.median(values[:: max(1, len(values) // 101)], axis=0) if spectral else np.ones(values.shape[1])
        distance, weights = np.zeros(len(values)), band_weights(self.features, 0)
        for band, own in zip(self.features.bands, weights, strict=True):
            level = np.log([own.total(row[band.index] / middle[band.index]) for row in values])
            # Neighbours show the scatter, and the densest half the level: a step moves neither.
            scatter = max(_STEP_TO_SIGMA * np.median(np.abs(level[lag:] - level[:-lag])), 1e-12)
            ordered, half = np.sort(level), len(level) // 2
            first = int(np.argmin(ordered[half:] - ordered[: len(level) - half]))
            distance = np.maximum(distance, np.abs(level - ordered[first : first + half + 1].mean()) / scatter)
        return distance <= max(_ORDINARY, np.sort(distance)[len(values) // 2])

    def _blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Features, and the total of their reference, a few stretches at a time."""
        values, rows = self.cut.values, max(1, _BLOCK // self.features.size)
        for start in range(0, len(values), rows):
            own = values[start : start + rows].astype(float) * self.cut.level
            if self.total is None or self.members is None:
                yield own, None if self.total is None else self.total[None]
                continue
            # A member leaves itself out. The others leave out the first member, to have as many.
            left_out = np.where(
                self.members[start : start + rows, None],
                own,
                values[self.members.argmax()].astype(float) * self.cut.level,
            )
            yield own, np.maximum(self.total - left_out, self.total * 1e-15)

    def compared(self) -> Iterator[np.ndarray]:
        for own, total in self._blocks():
            yield own if total is None else self.features.compare(own, total, self.design.pooled)

    def _as_ratio(self, values: np.ndarray) -> np.ndarray:
        shares = isinstance(self.features, Bins) and self.design.pooled
        return self.design.pooled * values / np.maximum(1 - values, 1e-16) if shares else values

    def _statistics(self, own: np.ndarray, total: np.ndarray | None, weights: Sequence[BinWeights]) -> np.ndarray:
        """KS, IR, and the sizes of both, as (4, bands, stretches). The first two are beyond the tolerance."""
        features, design = self.features, self.design

        @functools.cache
        def against(factor: float) -> np.ndarray:
            return own / factor if total is None else features.compare(own / factor, total, design.pooled)

        def of_band(band: FeatureBand, weights: BinWeights) -> list[np.ndarray]:
            def ir(factor: float) -> np.ndarray:
                return weights.total(against(factor)[:, band.index]) / features.unit(design.pooled)

            def ks(factor: float) -> Sides:
                return ks_against(weights.values(against(factor)[:, band.index]), weights.law.cdf)

            values, middle = against(1.0)[:, band.index], np.array(weights.quantile(0.5))
            if weights.laws is None:
                median = self._as_ratio(np.median(values, axis=1)) / self._as_ratio(middle)
            else:
                median = np.median(self._as_ratio(values) / self._as_ratio(middle), axis=1)
            return [
                self.tolerance.sides(ks).of(design.alternative),
                self.tolerance.nearest_of_each(ir, band.size, design.alternative),
                median,
                ir(1.0) / band.size,
            ]

        return np.array(list(map(of_band, features.bands, weights))).swapaxes(0, 1)

    def observe(self) -> Observed:
        features, pooled = self.features, self.design.pooled
        weights = band_weights(features, pooled)
        ks, ir, median, level = np.concatenate([self._statistics(*each, weights) for each in self._blocks()], axis=2)
        if isinstance(features, Bins) and pooled:
            level = share_factor(level, features.setup.averages, features.setup.averages * pooled)
        return Observed(ks, ir, median, level)

    def levels(self, observed: Observed) -> np.ndarray:
        """The mean power over the reference, as (bands, stretches). Against a rough one, the size that IR gives."""
        features, pooled = self.features, self.design.pooled
        if not (pooled and isinstance(features, Bins)):
            return observed.ir_size
        if np.median(averages := pooled * features.setup.effective_averages) < _SMOOTH_REFERENCE:
            return observed.ir_size
        ratios = (own / total * (pooled * np.maximum(1 - 1 / averages, 0.5)) for own, total in self._blocks())
        weights = np.broadcast_to(averages, features.size)
        return np.hstack(
            [[np.average(x[:, band.index], 1, weights[band.index]) for band in features.bands] for x in ratios]
        )

    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges of a picture's rows, in Hz and among the features. They widen with frequency over a wide band."""
        features = self.features
        if not isinstance(features, Bins):
            edges = np.array([features.bands[0].high, *(band.low for band in features.bands)])
            return edges, np.array([0, *(band.index.stop for band in features.bands)])
        setup, first, stop = features.setup, features.setup.bins[0], features.setup.bins[-1] + 1
        spacing = np.geomspace if setup.uniform and stop > _WIDE_BAND * first else np.linspace
        cuts = np.unique(np.rint(spacing(first, stop, _PICTURE_ROWS + 1)).astype(int))
        return setup.hertz(cuts - 0.5), np.searchsorted(setup.bins, cuts)

    def picture(self, reference: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Row edges in Hz, and the mean power over the reference, or over this one, in each row of each stretch."""
        edges, places = self._rows()

        def rows(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values, places[:-1], axis=1) / np.where(np.diff(places), np.diff(places), np.nan)

        def over(total: np.ndarray | None) -> np.ndarray | float:
            if reference is not None:
                return rows(reference[None]) * self.cut.level
            return 1.0 if total is None else rows(total) / self.design.pooled

        return edges, np.concatenate([rows(own) / over(total) for own, total in self._blocks()]).astype(np.float32)
