"""How often each test detects a given change of the noise, by Monte Carlo."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.pairs import Pair, share
from mcengine.calibration.search import SEARCH_IDENTITY, SearchKernel, search_of, statistics_seconds
from mcengine.calibration.thresholds import Thresholds
from mcengine.calibration.verdicts import Joint, simulated_rules
from mcengine.distributions.chebyshev import gamma_law, share_law
from mcengine.engine.experiment import Job, in_groups
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, obtain
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model
from mcengine.spectra.source import Source, joint_route
from mcengine.store.distribution import Quantity
from mcengine.store.ensemble import Ensemble
from mcengine.synthesis.streams import Stream

STATISTICS = ("ks", "ir", "ks_two_sample", "ks_two_sample_raw", "ks_ratio")
TESTS = ("verdict", *STATISTICS)  # the verdict is that of `test` against the model: KS and IR together
LOCATING_TESTS = ("locate", "sub_bands", "tilt")  # the verdict of `test --locate`, and the two tests that it adds


@dataclass(frozen=True, eq=False)
class DetectionJob(Job):
    changed: Source
    reference: Source
    gain: np.ndarray  # the changed noise over the model
    shape: np.ndarray
    averages: int
    search: SearchKernel | None

    def run(self, seed: int, start: int, stop: int) -> np.ndarray:
        from mcengine.calibration.statistics import Batch

        law, k = gamma_law(self.averages), self.averages

        def measure(first: int, groups: int) -> np.ndarray:
            one = Batch(self.changed.spectra(seed, Stream.CHANGED, first, groups) * self.gain[:, None], law, self.shape)
            two = Batch(self.reference.spectra(seed, Stream.UNCHANGED, first, groups), law, self.shape)
            ratio = Batch(share(one.spectra, two.spectra, k, k), share_law(k, k))
            pairs = [one.ks_between(two, raw=raw).both for raw in (False, True)]
            added = [self.search.sub_bands(one.spectra).both, self.search.tilt(one.spectra)] if self.search else []
            return np.array([one.ks().both, one.ir(), *pairs, ratio.ks().both, *added])

        return in_groups(start, stop, 2 * self.gain.size, measure)


@dataclass(frozen=True)
class Detection:
    """Noise that follows `factor` times `truth`, tested against `model` and against noise that follows it."""

    model: BoundModel
    truth: BoundModel
    factor: float
    locate: bool = False

    @property
    def statistics(self) -> tuple[str, ...]:
        return STATISTICS + (LOCATING_TESTS[1:] if self.locate else ())

    def _gain(self) -> np.ndarray:
        return self.factor * self.truth.psd / self.model.psd

    def identity(self) -> dict[str, Any]:
        setup, shapes = self.model.setup.identity(), [self.model.key, self.truth.key]
        identity = {"kind": "detection", "setup": setup, "shape": shapes, "gain": f"{self._gain()[0]:.9g}"}
        return identity | (SEARCH_IDENTITY if self.locate else {})

    def labels(self) -> dict[str, Any]:
        return {**self.model.labels(), "truth": self.truth.model.label, "factor": self.factor}

    def plan(self, route: str) -> DetectionJob:
        reference = self.model.moments.plan(route)
        changed = (reference if self.truth is self.model else self.truth.moments.plan(route)).source
        return DetectionJob(
            changed=changed,
            reference=reference.source,
            gain=self._gain().astype(np.float32),
            shape=reference.shape.astype(np.float32),
            averages=self.model.setup.averages,
            search=search_of(self.model).kernel if self.locate else None,
            route=joint_route(changed, reference.source),
            seconds=changed.seconds + reference.source.seconds + 3 * statistics_seconds(self.model.setup.n_bins),
            facts=reference.facts,
        )


def proportion(share: float, count: int) -> Quantity:
    """A fraction of `count` trials, with Wilson's 95% interval."""
    pull = 1.96**2 / count
    centre, reach = share + pull / 2, math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return Quantity(
        share, max(0.0, min(share, (centre - reach) / (1 + pull))), min(1.0, max(share, (centre + reach) / (1 + pull)))
    )


class Detector:
    """The two-sided tests of one set-up at one alpha."""

    def __init__(self, bound: BoundModel, alpha: float, run: Run, *, locate: bool = False) -> None:
        self.bound, self.alpha, self.run, self.locate = bound, alpha, run, locate
        self.tests = TESTS + (LOCATING_TESTS if locate else ())

    def with_averages(self, averages: int) -> "Detector":
        longer = self.bound.setup.replace(averages=averages, dropped=())
        return Detector(self.bound.on(longer), self.alpha, self.run, locate=self.locate)

    @functools.cached_property
    def table(self) -> Ensemble:
        return obtain(Thresholds.table(self.bound, locate=self.locate), self.run, Size(self.alpha))

    def limits(self, test: str) -> tuple[float, float]:
        """The values between which a statistic passes."""
        if test in ("ir", "tilt"):
            law = self.table.distribution(test)
            return law.bound(self.alpha / 2, upper=False), law.bound(self.alpha / 2, upper=True)
        if test == "ks_ratio":
            law = obtain(Pair(self.bound, self.bound, "ratio"), self.run, Size(self.alpha)).distribution("ks")
        else:
            law = self.table.distribution(test)
        return -math.inf, law.bound(self.alpha, upper=True)

    def probabilities(self, truth: Model, factor: float, tests: tuple[str, ...] = ()) -> dict[str, Quantity]:
        """How often each test rejects. The intervals leave out the thresholds' own Monte Carlo error."""
        changed = self.bound if truth is self.bound.model else BoundModel(self.bound.setup, truth)
        seen, found = obtain(Detection(self.bound, changed, factor, self.locate), self.run, Size(0.5)), {}
        for test in tests or self.tests:
            if test in ("verdict", "locate"):
                rules = simulated_rules(self.table, "two-sided", locate=test == "locate")
                p_values = Joint(self.table, rules).p_value(
                    [rule.p_value(seen.samples(name)) for name, rule in rules.items()]
                )
                found[test] = proportion(float(np.mean(p_values <= self.alpha)), p_values.size)
            else:
                found[test] = proportion(seen.distribution(test).share_outside(*self.limits(test)), seen.realizations)
        return found
