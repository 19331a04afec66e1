"""The experiment behind a scan: the extremes of its statistics over a run of stationary stretches."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mcengine.analysis.scanning.features import Bins, Features, band_weights
from mcengine.analysis.scanning.lanes import LaneStretches, in_lanes
from mcengine.analysis.scanning.plane import plane_distances
from mcengine.calibration.batch import Batch
from mcengine.calibration.nulls import sides_of
from mcengine.calibration.statistic import statistics_seconds
from mcengine.common.errors import InputError
from mcengine.distributions.bin_weights import BinWeights
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.engine.experiment import by_lane
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.source import by_segments
from mcengine.store.tail_estimate import Parts, Side
from mcengine.synthesis.streams import Stream
from mcengine_kernels import LANES

if TYPE_CHECKING:
    from mcengine.spectra.source import Plan, Source
    from mcengine.synthesis.time_route import Synthesis

POOL_DRAWN = 16  # stretches of a reference that are drawn one by one; one more stands for all the rest
LARGE_POOL = 64  # stretches, whose mean as a common reference correlates two of them by under 2%
SHORT_WINDOW = 4  # lengths of a stretch, among which those at the ends count little
_PILOT = 1024  # realizations, which put the mean of IR within 0.03 standard deviations
_JOINT_SAMPLES = 2**18  # overlapping stretches are cut from one series of about this length at most


@dataclass(frozen=True)
class Design:
    """How stretches lie and what they are compared with, in the part of a scan that is simulated.

    `reference` is "model", "stretch" (`pooled` stretches apart from the run) or "typical" (for each
    stretch, the `pooled` other ones of the run). `tested` stretches enter the extremes.
    """

    method: str
    alternative: str
    length: int
    hop: int
    reference: str
    pooled: int
    tested: int

    @property
    def drawn(self) -> int:
        """The stretches of the run that are drawn."""
        if self.reference != "typical":
            return self.tested
        members = self.pooled + 1
        if members <= POOL_DRAWN:
            return max(self.tested, members)
        if self.pooled >= LARGE_POOL and self.hop >= self.length:
            return self.tested
        return max(self.tested, min(members, SHORT_WINDOW * math.ceil(self.length / self.hop)))

    @property
    def draws(self) -> int:
        """The number of stretches that are drawn, those of the reference included."""
        return self.drawn + {"model": 0, "typical": 1, "stretch": min(self.pooled, POOL_DRAWN + 1)}[self.reference]

    @property
    def joint(self) -> int:
        """The stretches that are cut from one series."""
        return 1 if self.hop >= self.length else min(self.drawn, max(32, _JOINT_SAMPLES // self.hop))


@dataclass(frozen=True, eq=False)
class ScanJob(DrawnJob):
    design: Design
    features: Features
    weights: Sequence[BinWeights]  # of each band
    source: "Source | None"  # of independent spectra
    mean: np.ndarray  # of the features, as a column
    alone: "LaneStretches | Synthesis"
    together: "LaneStretches | Synthesis"

    def _cut(self, synthesis: "LaneStretches | Synthesis", count: int, draws: Draws, stream: int) -> list[np.ndarray]:
        if isinstance(synthesis, LaneStretches):
            return list(draws.spectra(synthesis, stream)[:count])
        out, design, row = np.empty((count, draws.groups * LANES, self.features.size), np.float32), self.design, 0
        for series in draws.series(synthesis, stream):
            for i in range(count):
                out[i, row : row + len(series)] = self.features.of(series[:, i * design.hop :][:, : design.length])
            row += len(series)
        return [by_lane(stretch) for stretch in out]

    def _one(self, draws: Draws, stream: int) -> np.ndarray:
        if self.source is not None:
            return draws.spectra(self.source, stream)
        return self._cut(self.alone, 1, draws, stream)[0]

    def _run(self, draws: Draws) -> Iterator[np.ndarray]:
        drawn, joint = self.design.drawn, self.design.joint
        for start in range(0, drawn, joint):
            stream = Stream.SCAN + POOL_DRAWN + 1 + start
            if joint == 1:
                yield self._one(draws, stream)
            else:
                yield from self._cut(self.together, min(joint, drawn - start), draws, stream)

    def _rest(self, count: int, sharing: float, draws: Draws) -> Any:
        """The sum of `count` more stretches, from one: it has their mean and all their covariances."""
        if not count:
            return np.float32(0)
        spread = math.sqrt(min(count * sharing, count**2))
        return (count - spread) * self.mean + spread * self._one(draws, Stream.SCAN)

    def _compared(self, draws: Draws) -> Iterator[np.ndarray]:
        design, run = self.design, self._run(draws)
        if design.reference == "model":
            yield from run
        elif design.reference == "stretch":
            drawn = min(design.pooled, POOL_DRAWN)
            total = self._rest(design.pooled - drawn, 1, draws)
            for i in range(drawn):
                total = total + self._one(draws, Stream.SCAN + 1 + i)
            yield from (self.features.compare(stretch, total, design.pooled) for stretch in run)
        else:
            members = list(run)
            rest = self._rest(design.pooled + 1 - len(members), max(1, design.length / design.hop), draws)
            total = sum(members, rest)
            for stretch in members[: design.tested]:
                yield self.features.compare(stretch, np.maximum(total - stretch, 1e-30), design.pooled)

    def _of_stretch(self, values: np.ndarray, names: Sequence[str]) -> Iterator[np.ndarray]:
        """A name is a statistic and the number of its band, such as `ir_high_0`."""
        batches: dict[str, Batch] = {}
        for statistic, _, band in (name.rpartition("_") for name in names):
            if band not in batches:
                batches[band] = Batch(
                    np.ascontiguousarray(values[:, self.features.bands[int(band)].index]), self.weights[int(band)]
                )
            if statistic.startswith("ir"):
                yield batches[band].ir() / self.features.unit(self.design.pooled)
            else:
                yield batches[band].ks().of(statistic.partition("_")[2] or self.design.alternative)

    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        if self.design.method == "plane":
            return plane_distances(np.stack(list(self._compared(draws)), axis=1), self.weights[0].law)[None]
        signs = np.array([-1.0 if name.startswith("ir_low") else 1.0 for name in names])[:, None, None]
        most = np.full((len(names), draws.groups, LANES), -np.inf)
        for values in self._compared(draws):
            np.maximum(most, signs * list(self._of_stretch(values, names)), out=most)
        return signs * most


def _mean_of_medians(plan: "Plan") -> np.ndarray:
    """SciPy's bias correction is for independent segments, so the mean of a median is drawn from a pilot."""
    groups = range(0, _PILOT, LANES)
    drawn = sum(plan.source.spectra(0, Stream.PILOT, first, 1)[0].mean(axis=1, dtype=float) for first in groups)
    factors, plain = drawn / len(groups) / plan.mean, np.abs(plan.mean - 1) < 0.1
    return plan.mean * (np.where(plain, factors[plain].mean(), factors) if plain.any() else factors)


@dataclass(frozen=True, eq=False)
class ScanExperiment:
    """A simulated scan. The model is `bound` to a stretch's Welch set-up, or for other features one that spans it."""

    design: Design
    features: Features
    bound: BoundModel

    @property
    def statistics(self) -> tuple[str, ...]:
        if self.design.method in ("plane", "gaussian"):
            return ("ks_0",)
        return tuple(f"{name}_{i}" for i in range(len(self.features.bands)) for name in ("ks", "ir_high", "ir_low"))

    @property
    def tests(self) -> tuple[Side, ...]:
        """The tails that count, of all the statistics."""
        unused = {"two-sided": (), "excess": ("ir_low",), "deficit": ("ir_high",)}[self.design.alternative]
        return tuple(Side(name, "low" not in name) for name in self.statistics if not name.startswith(unused))

    @property
    def parts(self) -> Parts:
        """Two-sided KS is sampled as an excess and a deficit. One stretch's IR is both its highest and its lowest."""
        parts: dict[Side, tuple[Side, ...]] = {}
        for i in range(len(self.features.bands)) if self.design.method in ("spectrogram", "wavelet") else ():
            parts[Side(f"ir_high_{i}", upper=False)] = (Side(f"ir_low_{i}", upper=False),)
            if self.design.alternative == "two-sided":
                parts[Side(f"ks_{i}")] = Side(f"ks_excess_{i}"), Side(f"ks_deficit_{i}")
        return parts

    @property
    def sampled_sides(self) -> list[Side]:
        """The sides that subset simulation samples for all the tests."""
        parts = self.parts
        return [side for name, upper in self.tests for side in sides_of(name, upper=upper, parts=parts)]

    def with_tested(self, tested: int) -> "ScanExperiment":
        return dataclasses.replace(self, design=dataclasses.replace(self.design, tested=tested))

    def identity(self) -> dict[str, Any]:
        design = self.design
        length = {} if design.joint == 1 else {"length": design.length, "hop": design.hop}
        return {
            "kind": "scan",
            **self.features.identity(),
            "shape": self.bound.key,
            "design": {
                **{name: value for name, value in vars(design).items() if name not in ("length", "hop")},
                **length,
            },
        }

    def labels(self) -> dict[str, Any]:
        return {"model": self.bound.model.label, "fs": self.bound.setup.fs, "method": self.design.method}

    def _synthesis(self, samples: int, unit: float) -> "Synthesis":
        from mcengine.synthesis.time_route import Synthesis

        period = 2 * fast_length(
            (samples + (7 if self.design.method == "gaussian" else 3) * self.design.length + 1) // 2
        )
        if self.bound.white:
            return Synthesis(samples, samples, None)
        psd = self.bound.grid(period) / unit
        return Synthesis.of(psd * 2, period, samples, np.float32 if psd.mean() < 1e6 * psd.min() else np.float64)

    def plan(self, route: str) -> ScanJob:
        design, features, source, facts, mean = self.design, self.features, None, {}, np.ones(1)
        if isinstance(features, Bins):
            plan = self.bound.moments.plan(route if design.joint == 1 else by_segments(route))
            source, facts, mean = plan.source, plan.facts, plan.mean
            if self.bound.setup.identity()["average"] == "median" and design.reference != "model":
                mean = _mean_of_medians(plan)
        taken = source.route if source is not None and design.joint == 1 else "time"
        if route not in ("auto", taken):
            raise InputError("overlapping stretches, wavelets and samples need the time route")
        # Series are made at unit variance per unit of the model, so that float32 holds them at any level.
        unit = float(self.bound.psd[0])
        features = features.rescaled(unit * self.bound.setup.fs / 2)
        together = self._synthesis(design.length + (design.joint - 1) * min(design.hop, design.length), unit)
        alone = self._synthesis(design.length, unit)
        cut = source is None or design.joint > 1
        fast = in_lanes(together, features, design.joint, design.hop) if cut else None
        made = (fast.seconds if fast else 5e-9 * together.period + 2e-8 * design.length * design.joint) / design.joint
        drawing = source.seconds if source is not None and design.joint == 1 else made
        testing = sum(statistics_seconds(band.size) / 2 for band in features.bands)
        seconds = design.draws * drawing + design.tested * testing
        return ScanJob(
            design,
            features,
            band_weights(features, design.pooled),
            source,
            mean.astype(np.float32)[:, None],
            (None if source else in_lanes(alone, features, 1, 0)) or alone,
            fast or together,
            statistics=self.statistics,
            rows=features.size * (design.drawn if design.method == "plane" else min(design.drawn, SHORT_WINDOW)),
            route=taken,
            seconds=seconds,
            facts=facts,
        )
