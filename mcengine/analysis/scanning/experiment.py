"""The experiment behind a scan: the extremes of its statistics over a run of stationary stretches."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mcengine.analysis.scanning.features import Bins, Features
from mcengine.analysis.scanning.plane import plane_distances
from mcengine.engine.experiment import Job, by_lane, in_groups
from mcengine.errors import InputError
from mcengine.laws.chebyshev import Law
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.sampling import fast_length
from mcengine.synthesis.streams import Stream
from mcengine_kernels import LANES

if TYPE_CHECKING:
    from mcengine.synthesis.planner import Plan, Source
    from mcengine.synthesis.time_route import Synthesis

POOL_DRAWN = 16  # stretches of a reference that are drawn one by one; one more stands for all the rest
_PILOT = 1024  # realizations, which put the mean of IR within 0.03 standard deviations
_JOINT_SAMPLES = 2**21  # overlapping stretches are cut from one series of about this length at most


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
        return max(
            self.tested, members if members <= POOL_DRAWN else min(members, 4 * math.ceil(self.length / self.hop))
        )

    @property
    def joint(self) -> int:
        """The stretches that are cut from one series."""
        return 1 if self.hop >= self.length else min(self.drawn, max(32, _JOINT_SAMPLES // self.hop))


@dataclass(frozen=True, eq=False)
class ScanJob(Job):
    design: Design
    features: Features
    law: Law
    source: "Source | None"  # of independent spectra
    mean: np.ndarray  # of the features, as a column
    alone: "Synthesis"
    together: "Synthesis"

    def _cut(
        self, synthesis: "Synthesis", count: int, seed: int, stream: int, first: int, groups: int
    ) -> list[np.ndarray]:
        rows, design = max(1, min(groups * LANES, 2**20 // synthesis.period)), self.design
        out = np.empty((count, groups * LANES, self.features.size), np.float32)
        for row in range(0, groups * LANES, rows):
            series = synthesis.series(seed, stream, first + row, min(rows, groups * LANES - row))
            for i in range(count):
                out[i, row : row + rows] = self.features.of(series[:, i * design.hop :][:, : design.length])
        return [by_lane(stretch) for stretch in out]

    def _one(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        if self.source is not None:
            return self.source.spectra(seed, stream, first, groups)
        return self._cut(self.alone, 1, seed, stream, first, groups)[0]

    def _run(self, seed: int, first: int, groups: int) -> Iterator[np.ndarray]:
        drawn, joint = self.design.drawn, self.design.joint
        for start in range(0, drawn, joint):
            stream = Stream.SCAN + POOL_DRAWN + 1 + start
            if joint == 1:
                yield self._one(seed, stream, first, groups)
            else:
                yield from self._cut(self.together, min(joint, drawn - start), seed, stream, first, groups)

    def _rest(self, count: int, sharing: float, seed: int, first: int, groups: int) -> Any:
        """The sum of `count` more stretches, from one: it has their mean and all their covariances."""
        if not count:
            return np.float32(0)
        spread = math.sqrt(min(count * sharing, count**2))
        return (count - spread) * self.mean + spread * self._one(seed, Stream.SCAN, first, groups)

    def _compared(self, seed: int, first: int, groups: int) -> Iterator[np.ndarray]:
        design, run = self.design, self._run(seed, first, groups)
        if design.reference == "model":
            yield from run
        elif design.reference == "stretch":
            drawn = min(design.pooled, POOL_DRAWN)
            total = self._rest(design.pooled - drawn, 1, seed, first, groups)
            for i in range(drawn):
                total = total + self._one(seed, Stream.SCAN + 1 + i, first, groups)
            yield from (self.features.compare(stretch, total, design.pooled) for stretch in run)
        else:
            members = list(run)
            rest = self._rest(design.pooled + 1 - len(members), max(1, design.length / design.hop), seed, first, groups)
            total = sum(members, rest)
            for stretch in members[: design.tested]:
                yield self.features.compare(stretch, np.maximum(total - stretch, 1e-30), design.pooled)

    def _extremes(self, seed: int, first: int, groups: int) -> np.ndarray:
        from mcengine.calibration.statistics import Batch

        design, bands = self.design, self.features.bands
        if design.method == "plane":
            return plane_distances(np.stack(list(self._compared(seed, first, groups)), axis=1), self.law)[None]
        most = np.full((len(bands), 3, groups, LANES), -np.inf)
        for values in self._compared(seed, first, groups):
            for extremes, band in zip(most, bands, strict=True):
                batch = Batch(np.ascontiguousarray(values[:, band.index]), self.law)
                ks, ir = batch.ks(), batch.ir() / self.features.unit(design.pooled)
                np.maximum(extremes, [ks.of(design.alternative), ir, -ir], out=extremes)
        most[:, 2] *= -1
        return most[:, 0] if design.method == "gaussian" else most.reshape(-1, groups, LANES)

    def run(self, seed: int, start: int, stop: int) -> np.ndarray:
        rows = self.features.size * min(self.design.drawn, 4 if self.design.method != "plane" else 2**30)
        return in_groups(start, stop, rows, lambda first, groups: self._extremes(seed, first, groups))


def _mean_of_medians(plan: "Plan") -> np.ndarray:
    """SciPy's bias correction is for independent segments, so the mean of a median is drawn from a pilot."""
    groups = range(0, _PILOT, LANES)
    drawn = sum(plan.source.spectra(0, Stream.PILOT, first, 1)[0].mean(axis=1, dtype=float) for first in groups)
    factors, plain = drawn / len(groups) / plan.mean, np.abs(plan.mean - 1) < 0.1
    return plan.mean * (np.where(plain, factors[plain].mean(), factors) if plain.any() else factors)


@dataclass(frozen=True, eq=False)
class ScanExperiment:
    """The model is `bound` to the Welch set-up of a stretch, or for other features to one that spans it."""

    design: Design
    features: Features
    bound: BoundModel

    @property
    def statistics(self) -> tuple[str, ...]:
        if self.design.method in ("plane", "gaussian"):
            return ("ks_0",)
        return tuple(f"{name}_{i}" for i in range(len(self.features.bands)) for name in ("ks", "ir_high", "ir_low"))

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

        period = fast_length(samples + (7 if self.design.method == "gaussian" else 3) * self.design.length)
        if self.bound.white:
            return Synthesis(samples, samples, None)
        psd = self.bound.grid(period) / unit
        return Synthesis.of(psd * 2, period, samples, np.float32 if psd.mean() < 1e6 * psd.min() else np.float64)

    def plan(self, route: str) -> ScanJob:
        from mcengine.synthesis.planner import plan_spectra, statistics_seconds

        design, features, source, facts, mean = self.design, self.features, None, {}, np.ones(1)
        if isinstance(features, Bins):
            plan = plan_spectra(self.bound, route)
            source, facts, mean = plan.source, plan.facts, plan.mean
            if self.bound.setup.identity()["average"] == "median" and design.reference != "model":
                mean = _mean_of_medians(plan)
        banded = source is not None and source.route == "band" and design.joint == 1
        if route == "band" and not banded:
            raise InputError("overlapping stretches, wavelets and samples need the time route")
        # Series are made at unit variance per unit of the model, so that float32 holds them at any level.
        unit = float(self.bound.psd[0])
        features = features.rescaled(unit * self.bound.setup.fs / 2)
        together = self._synthesis(design.length + (design.joint - 1) * min(design.hop, design.length), unit)
        alone = self._synthesis(design.length, unit)
        made = 5e-9 * together.period / design.joint + 2e-8 * design.length
        drawing = source.seconds if source is not None and design.joint == 1 else made
        extra = (
            min(design.pooled, POOL_DRAWN + 1) if design.reference == "stretch" else int(design.reference == "typical")
        )
        testing = sum(statistics_seconds(band.size) / 2 for band in features.bands)
        seconds = (design.drawn + extra) * drawing + design.tested * testing
        law = features.law(design.pooled)
        return ScanJob(
            design,
            features,
            law,
            source,
            mean.astype(np.float32)[:, None],
            alone,
            together,
            route="band" if banded else "time",
            seconds=seconds,
            facts=facts,
        )
