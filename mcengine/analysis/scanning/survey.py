"""The stretches of a scan beside their reference: comparing them, and their statistics."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.scanning.experiment import Design
from mcengine.analysis.scanning.features import Bins, Features
from mcengine.analysis.scanning.judge import Observed
from mcengine.analysis.scanning.stretches import Cut
from mcengine.calibration.pairs import share_factor
from mcengine.spectra.observed import ks_against

_BLOCK = 2**20
_PICTURE_ROWS = 256
_STEP_TO_SIGMA = 1.05  # the standard deviation of Gaussian values, over the median size of their differences
_ORDINARY = 3.0  # standard deviations of a stretch's level, within which it counts as typical


@dataclass(frozen=True, eq=False)
class Survey:
    """A run's features. `total` sums those of the reference; `members` marks the run's own stretches in it."""

    design: Design
    features: Features
    cut: Cut
    total: np.ndarray | None = None
    members: np.ndarray | None = None

    def typical(self, members: np.ndarray) -> "Survey":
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
        distance = np.zeros(len(values))
        for band in self.features.bands:
            level = np.log([np.mean(row[band.index] / middle[band.index]) for row in values])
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

    def observe(self) -> Observed:
        features, pooled = self.features, self.design.pooled
        law, parts = features.law(pooled), []
        for values in self.compared():
            rows = []
            for band in features.bands:
                ks = ks_against(values[:, band.index], law.cdf).of(self.design.alternative)
                rows.append(
                    [
                        ks,
                        values[:, band.index].sum(axis=1) / features.unit(pooled),
                        np.median(values[:, band.index], axis=1),
                    ]
                )
            parts.append(np.array(rows))
        ks, ir, median = np.concatenate(parts, axis=2).swapaxes(0, 1)
        level = ir / np.array([[band.size] for band in features.bands])
        if isinstance(features, Bins) and pooled:
            level = share_factor(level, features.setup.averages, features.setup.averages * pooled)
        return Observed(ks, ir, self._as_ratio(median) / self._as_ratio(np.array(law.quantile(0.5))), level)

    def picture(self) -> tuple[np.ndarray, np.ndarray]:
        """Row edges in Hz, and the mean power over the reference in each row of each stretch."""
        features = self.features
        if isinstance(features, Bins):
            bins, width = features.setup.bins, features.setup.fs / features.setup.segment
            step = math.ceil((bins[-1] + 1 - bins[0]) / _PICTURE_ROWS)
            cuts = np.append(np.arange(bins[0], bins[-1] + 1, step), bins[-1] + 1)
            edges, places = (cuts - 0.5) * width, np.searchsorted(bins, cuts)
        else:
            edges = np.array([features.bands[0].high, *(band.low for band in features.bands)])
            places = np.array([0, *(band.index.stop for band in features.bands)])

        def rows(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values, places[:-1], axis=1) / np.where(np.diff(places), np.diff(places), np.nan)

        parts = [
            rows(own) / (1 if total is None else rows(total) / self.design.pooled) for own, total in self._blocks()
        ]
        return edges, np.concatenate(parts).astype(np.float32)
