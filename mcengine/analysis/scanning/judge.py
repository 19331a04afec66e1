"""Judging the stretches of a scan, each alone and all together."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.scanning.experiment import SHORT_WINDOW, ScanExperiment
from mcengine.analysis.scanning.features import Bins
from mcengine.analysis.scanning.windows import LEAST_SINGLE, simulate_windows
from mcengine.calibration.multiplicity import joint_of
from mcengine.calibration.nulls import NEAR_ALPHA, NullSimulation, least_tail
from mcengine.calibration.uncalibrated import textbook_ir_rule, textbook_ks_rule
from mcengine.calibration.verdicts import Rule, exact_ir_rule, ir_results, ks_results
from mcengine.common.notes import Notes
from mcengine.engine.experiment import Planned
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, obtain
from mcengine.engine.tails import TailSampler
from mcengine.spectra.estimator import Estimator


@dataclass(frozen=True, eq=False)
class Observed:
    """The statistics of every stretch, each (bands, stretches)."""

    ks: np.ndarray
    ir: np.ndarray
    ks_size: np.ndarray
    ir_size: np.ndarray


@dataclass(frozen=True, eq=False)
class ScanJudgement:
    """A scan's results, in arrays of (bands, stretches). A score of ±1 is at the scan-wide threshold."""

    p_values: np.ndarray
    excess: np.ndarray
    scores: dict[str, np.ndarray]
    realizations: int
    is_bound: np.ndarray  # for each stretch, whether its least p-value is only an upper bound


def _band_of(name: str) -> int:
    return int(name.rpartition("_")[2])


def _band_setup(features: Bins, band: int) -> Estimator:
    setup, index = features.setup, features.bands[band].index
    first, last = setup.bins[index][[0, -1]].tolist()
    runs = tuple((max(a, first), min(b, last)) for a, b in setup.runs if a <= last and b >= first)
    return setup.replace(runs=runs)


class Judge:
    """The tests of a scan's stretches. `count` is the effective number of those."""

    def __init__(
        self, experiment: ScanExperiment, observed: Observed, count: int, alpha: float, run: Run, notes: Notes
    ) -> None:
        self._experiment, self._observed, self._alpha, self._run = experiment, observed, alpha, run
        self._design, features = experiment.design, experiment.features
        self._bands, self._has_ir = range(len(features.bands)), self._design.method != "gaussian"
        self._band_models = (
            [experiment.bound.on(_band_setup(features, band)) for band in self._bands]
            if isinstance(features, Bins)
            else []
        )
        self._windows, self._simulation = simulate_windows(experiment, count, alpha, run, notes)

    @property
    def observed(self) -> Observed:
        return self._observed

    def _exact(self, simulation: NullSimulation, name: str, alternative: str) -> Rule | None:
        """The exact law of one stretch, for a statistic that has one."""
        if not self._band_models or self._design.reference != "model" or not name.startswith("ir"):
            return None
        band = _band_of(name)
        return exact_ir_rule(self._band_models[band], simulation, name, alternative, self._observed.ir[band], self._run)

    def _values(self, name: str) -> np.ndarray:
        return (self._observed.ir if name.startswith("ir") else self._observed.ks)[_band_of(name)]

    def _scores(self, exact: Mapping[str, Rule], critical: float) -> dict[str, np.ndarray]:
        """For each test, how far every stretch is on the way to the scan-wide threshold: from 0, or IR's middle."""
        simulation, scores = self._simulation, {}
        for name, upper in self._experiment.tests:
            law = exact[name].null.bound if name in exact else simulation.calibrated(name).edge
            edge, values = law(critical, upper=upper), self._values(name)
            if name.startswith("ks"):
                scores[name] = values / min(edge, 1.0)
            else:
                sides = (simulation.ensemble.distribution(f"ir_{side}_{_band_of(name)}") for side in ("high", "low"))
                middle = np.mean([side.edge(0.5, upper=True) for side in sides])
                scores[name] = np.where((values > middle) == upper, (values - middle) / abs(edge - middle), 0)
        return scores

    def _p_values(self, name: str, tail: str, exact: Rule | None, leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stretch's p-value as the extreme of a window, and whether it is only an upper bound.

        A window's tail is dear, and is sampled after the data only for stretches in which this test `leads` the others.
        """
        simulation, values = self._simulation, self._values(name)
        if exact is not None and self._windows.size == 1:
            return exact.p_value(values), exact.is_bound(values)
        rule = Rule(simulation.calibrated(name), tail, "monte-carlo")
        p_values, is_bound = rule.p_value(values), rule.is_bound(values)
        if exact is not None:  # the law of one stretch bounds that of a window
            return np.minimum(p_values, self._windows.size * exact.p_value(values)), exact.is_bound(values)
        further = Rule(simulation.distribution(name), tail, "monte-carlo")
        p_values[leads], is_bound[leads] = further.p_value(values[leads]), further.is_bound(values[leads])
        return p_values, is_bound

    def together(self) -> ScanJudgement:
        simulation, windows, shape = self._simulation, self._windows, self._observed.ks.shape
        tails = {name: "excess" if upper else "deficit" for name, upper in self._experiment.tests}
        plain = {name: Rule(simulation.ensemble.distribution(name), tails[name], "monte-carlo") for name in tails}
        single = {name: self._exact(simulation, name, tail) for name, tail in tails.items()}
        exact = {name: rule for name, rule in single.items() if rule is not None and windows.size == 1}
        joint = joint_of(simulation, plain, exact)
        critical = max(
            joint.critical(windows.of_window(self._alpha)), 0 if simulation.far else 1 / simulation.realizations
        )
        by_test = self._scores(exact, critical)
        highest = np.abs(list(by_test.values())).max(axis=0)

        smallest, is_bound = np.full(shape, np.inf), np.zeros(shape, bool)
        scores = {name: np.zeros(shape) for name in ("ks", "ir")[: 1 + self._has_ir]}
        # The most striking test comes first, in case the time for sampling tails runs short.
        for name in sorted(tails, key=lambda name: -np.abs(by_test[name]).max()):
            leads = (np.abs(by_test[name]) == highest) | (windows.size == 1)
            p_values, bound = self._p_values(name, tails[name], single[name], leads)
            band = _band_of(name)
            is_bound[band] = np.where(p_values < smallest[band], bound, is_bound[band])
            smallest[band] = np.minimum(smallest[band], p_values)
            scores[name[:2]][band] += by_test[name]
        p_values = windows.of_scan(joint.p_value([smallest]))
        bounds = (is_bound & (p_values == p_values.min(axis=0))).any(axis=0)
        by_ir = np.abs(scores["ir"]) >= scores["ks"] if self._has_ir else False
        excess = np.where(by_ir, scores.get("ir", scores["ks"]) > 0, self._observed.ks_size > 1)
        return ScanJudgement(p_values, excess, scores, simulation.realizations, bounds)

    @functools.cached_property
    def _single(self) -> NullSimulation:
        """The laws of one stretch."""
        single, run = self._experiment.with_tested(1), self._run
        if self._windows.size == 1:
            return self._simulation
        # Stretches that are compared with each other cost as much singly as in a window, and a few are independent.
        independent = self._design.hop >= self._design.length and self._windows.size >= SHORT_WINDOW
        if self._alpha < NEAR_ALPHA and self._simulation.far and independent:
            return self._simulation.of_one_in(self._windows.size, obtain(single, run, Size(0.5, floor=LEAST_SINGLE)))
        if self._alpha < NEAR_ALPHA:
            return simulate_windows(single, 1, self._alpha, run)[1]
        ensemble = obtain(single, run, Size(self._alpha, floor=LEAST_SINGLE))
        return NullSimulation(ensemble, TailSampler(Planned(single), ensemble, run), least_tail(self._alpha), None)

    def _rule_alone(self, name: str, alternative: str) -> Rule:
        single = self._single
        # Tails are sampled after the data only where they serve the scan as a whole too.
        null = single.distribution(name) if single is self._simulation else single.calibrated(name)
        return self._exact(single, name, alternative) or Rule(null, alternative, single.source(self._alpha))

    def _rules_alone(self, band: int, *, textbook: bool) -> tuple[Rule, Rule | None]:
        alternative = self._design.alternative
        if textbook:
            setup = self._band_models[band].setup
            return textbook_ks_rule(setup.n_bins, alternative), textbook_ir_rule(setup, alternative)
        ks = self._rule_alone(f"ks_{band}", "excess")
        return ks, self._rule_alone(f"ir_high_{band}", alternative) if self._has_ir else None

    def alone(self, *, textbook: bool) -> list[list[dict[str, Any]]]:
        """For each band, the tests of every stretch as if it were the only one."""
        observed, results = self._observed, []
        for band in self._bands:
            ks, ir = self._rules_alone(band, textbook=textbook)
            sizes = observed.ks_size[band]
            columns: dict[str, list[Any]] = {"ks": ks_results(ks, self._alpha, observed.ks[band], sizes, sizes > 1)}
            if ir is not None:
                columns["ir"] = ir_results(ir, self._alpha, observed.ir[band], observed.ir_size[band])
            results.append([dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])
        return results
