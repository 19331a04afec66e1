"""How often each test detects a given change of the noise, by Monte Carlo."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.added import applied_to
from mcengine.calibration.batch import Batch, PairBatch
from mcengine.calibration.experiment import SpectraDrawing, Testing
from mcengine.calibration.multiplicity import joint_of
from mcengine.calibration.nulls import NullSimulation
from mcengine.calibration.pairs import Pair, pair_view
from mcengine.calibration.statistic import TAILS, Setting, Statistic, of_batch, statistics_seconds
from mcengine.calibration.statistics import KS, LOCATING, USUAL
from mcengine.calibration.thresholds import Thresholds
from mcengine.calibration.verdicts import simulated_rules
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, obtain
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model
from mcengine.store.distribution import Quantity
from mcengine.store.ensemble import Ensemble
from mcengine.synthesis.series import SeriesNoise
from mcengine.synthesis.streams import Stream


def _ratio_view(setting: Setting) -> Callable[[Batch], PairBatch]:
    return pair_view(setting.bound, setting.bound, "ratio")


def _ks_ratio(view: Callable[[Batch], PairBatch], batch: Batch) -> np.ndarray:
    return view(batch).ks().both


_KS_RATIO = of_batch(_ks_ratio, "ks_ratio", prepare=_ratio_view)
_DETECTING = (*USUAL, _KS_RATIO)
TESTS = (
    "verdict",
    *(each.name for each in _DETECTING),
)  # the verdict is that of `test` against the model: KS and IR together
LOCATING_TESTS = (
    "locate",
    *(each.name for each in LOCATING),
)  # the verdict of `test --locate`, and the two tests that it adds


@dataclass(frozen=True, eq=False)
class Detection(Testing):
    """Noise that follows `factor` times `truth`, tested against the model `bound` and against noise that follows it."""

    bound: BoundModel
    truth: BoundModel
    factor: float
    kind = "detection"
    usual = _DETECTING
    copies = 2

    @property
    def measured(self) -> tuple[Statistic, ...]:
        return (*self.usual, *LOCATING * self.locate, *self.added)

    def _gain(self) -> np.ndarray:
        return self.factor * self.truth.psd / self.bound.psd

    def details(self) -> dict[str, Any]:
        return {"shape": [self.bound.key, self.truth.key], "gain": f"{self._gain()[0]:.9g}"}

    def labels(self) -> dict[str, Any]:
        return {**self.bound.labels(), "truth": self.truth.model.label, "factor": self.factor}

    def drawing(self, setting: Setting) -> SpectraDrawing:
        reference = super().drawing(setting)
        return dataclasses.replace(
            reference,
            source=setting.plan(self.truth).source,
            second=reference.source,
            streams=(Stream.CHANGED, Stream.UNCHANGED),
            gain=self._gain().astype(np.float32)[:, None],
        )

    def changed(self, noise: SeriesNoise) -> SeriesNoise:
        return dataclasses.replace(noise, bound=self.truth, factor=self.factor)

    def seconds(self) -> float:
        n = self.bound.setup.n_bins
        return 3 * statistics_seconds(n) + sum(each.seconds(n) for each in self.added)


def proportion(share: float, count: int) -> Quantity:
    """A fraction of `count` trials, with Wilson's 95% interval."""
    pull = 1.96**2 / count
    centre, reach = share + pull / 2, math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return Quantity(
        share, max(0.0, min(share, (centre - reach) / (1 + pull))), min(1.0, max(share, (centre + reach) / (1 + pull)))
    )


@dataclass(frozen=True, eq=False)
class Detector:
    """The two-sided tests of one set-up at one alpha."""

    bound: BoundModel
    alpha: float
    run: Run
    locate: bool = False
    asked: tuple[Statistic, ...] = ()

    @functools.cached_property
    def added(self) -> tuple[Statistic, ...]:
        return tuple(applied_to(each, self.bound, self.run) for each in self.asked)

    @property
    def tests(self) -> tuple[str, ...]:
        return TESTS + LOCATING_TESTS * self.locate + tuple(each.name for each in self.added)

    @functools.cached_property
    def table(self) -> NullSimulation:
        return NullSimulation.at(Thresholds(self.bound, locate=self.locate, added=self.added), self.run, self.alpha)

    @functools.cached_property
    def _pair(self) -> NullSimulation:
        return NullSimulation.at(Pair(self.bound, self.bound, "ratio"), self.run, self.alpha)

    def limits(self, test: str) -> tuple[float, float]:
        """The values between which a statistic passes."""
        law = self._pair.calibrated(KS.name) if test == _KS_RATIO.name else self.table.calibrated(test)
        sides = TAILS[next(each.tail for each in (*_DETECTING, *LOCATING, *self.added) if each.name == test)]
        lower, upper = (
            law.bound(self.alpha / len(sides), upper=side) if side in sides else end
            for side, end in ((False, -math.inf), (True, math.inf))
        )
        return lower, upper

    def _verdicts(self, seen: Ensemble, *, locate: bool) -> np.ndarray:
        plain = simulated_rules(self.table.ensemble, "two-sided", locate=locate)
        rules = {name: dataclasses.replace(rule, null=self.table.calibrated(name)) for name, rule in plain.items()}
        p_values = [rule.p_value(seen.samples(name)) for name, rule in rules.items()]
        return joint_of(self.table, plain, {}).p_value(p_values) <= self.alpha

    def probabilities(self, truth: Model, factor: float, tests: tuple[str, ...] = ()) -> dict[str, Quantity]:
        """How often each test rejects. The intervals leave out the thresholds' own Monte Carlo error."""
        changed = self.bound if truth is self.bound.model else BoundModel(self.bound.setup, truth)
        detection = Detection(self.bound, changed, factor, locate=self.locate, added=self.added)
        seen, found = obtain(detection, self.run, Size(0.5)), {}
        for test in tests or self.tests:
            if test in ("verdict", "locate"):
                rejected = self._verdicts(seen, locate=test == "locate")
                found[test] = proportion(float(np.mean(rejected)), rejected.size)
            else:
                found[test] = proportion(seen.distribution(test).share_outside(*self.limits(test)), seen.realizations)
        return found
