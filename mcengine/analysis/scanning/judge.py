"""Judging the stretches of a scan, each alone and all together.

The law of the extremes over a *window* of stretches is simulated. A scan of n stretches counts as
n / window independent windows (Šidák). Stretches that share one reference are never independent, so
there the window is the whole scan.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.notes import Notes
from mcengine.analysis.scanning.experiment import POOL_DRAWN, ScanExperiment
from mcengine.analysis.scanning.features import Bins
from mcengine.analysis.uncalibrated import textbook_ir_rule, textbook_ks_rule
from mcengine.analysis.verdicts import Joint, Rule, exact_ir_rule, ir_results, ks_results
from mcengine.calibration.summary import leakage_note
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, obtain
from mcengine.spectra.setup import Setup
from mcengine.store.distribution import realizations_needed
from mcengine.store.ensemble import Ensemble

_SIDES = {"two-sided": ("ir_high", "ir_low"), "excess": ("ir_high",), "deficit": ("ir_low",)}
_ENOUGH_BEYOND = 200  # simulated false alarms, which fix their rate to 7%
_FEW_BEYOND = 40  # fewer leave it uncertain by over 15%, which earns a note
_LARGE_POOL = 64  # stretches, whose mean as a common reference correlates two of them by under 2%


@dataclass(frozen=True, eq=False)
class Observed:
    """The statistics of every stretch, each (bands, stretches)."""

    ks: np.ndarray
    ir: np.ndarray
    ks_size: np.ndarray
    ir_size: np.ndarray


@dataclass(frozen=True, eq=False)
class Judgement:
    """`p_values`, `excess` and `scores` are (bands, stretches); a score of ±1 is at the scan-wide threshold."""

    p_values: np.ndarray
    excess: np.ndarray
    scores: dict[str, np.ndarray]
    realizations: int
    floor: float | None  # the least p-value that the ensemble can give, if a stretch has it


def scan_ensemble(experiment: ScanExperiment, run: Run, alpha: float, tests: int, notes: Notes) -> Ensemble:
    """The ensemble of windows, for `tests` tests of one together at `alpha`.

    Windows are costly, so it may be smaller than a table's, but never too small for the whole scan.
    """
    size = Size(alpha * min(1, 4 / tests), floor=16, ceiling=10**10, beyond=_ENOUGH_BEYOND)
    if (needed := realizations_needed(size.alpha)) > (run.realizations or needed) and needed <= size.ceiling:
        notes.append(f"a scan of this length needs {needed} realizations, so it has more than were asked for")
        run = dataclasses.replace(run, realizations=needed)
    ensemble = obtain(experiment, run, size)
    if "mean_range" in ensemble.attributes["facts"]:
        notes.extend(filter(None, [leakage_note(ensemble)]))
    # The joint p-value moves in steps of about tests / realizations, and the last step below alpha counts.
    if (beyond := size.alpha * ensemble.realizations) < _FEW_BEYOND:
        notes.append(
            f"the scan-wide threshold rests on few simulated false alarms, so their rate is alpha only within about "
            f"{100 / math.sqrt(beyond):.0f}%, and rather below; "
            f"--realizations {math.ceil(_ENOUGH_BEYOND / size.alpha)} would make it 7%"
        )
    return ensemble


def _window(experiment: ScanExperiment, count: int) -> int:
    design = experiment.design
    sharing = math.ceil(design.length / design.hop)
    if design.reference == "stretch":
        return count
    if design.reference == "typical":
        # Among many stretches, their common reference hardly ties any two, and a short window saves memory.
        return 4 if sharing == 1 and design.pooled >= _LARGE_POOL else min(design.pooled + 1, POOL_DRAWN * sharing)
    return 1 if sharing == 1 else min(count, POOL_DRAWN * sharing)


def _band_setup(features: Bins, band: int) -> Setup:
    setup, index = features.setup, features.bands[band].index
    first, last = setup.bins[index][[0, -1]].tolist()
    runs = tuple((max(a, first), min(b, last)) for a, b in setup.runs if a <= last and b >= first)
    return dataclasses.replace(setup, runs=runs)


class Judge:
    """`count` is the number of stretches that the scan amounts to."""

    def __init__(
        self, experiment: ScanExperiment, observed: Observed, count: int, alpha: float, run: Run, notes: Notes
    ) -> None:
        self._experiment, self._observed, self._alpha, self._run, self._notes = (
            experiment,
            observed,
            alpha,
            run,
            notes,
        )
        self._design, self._bands = experiment.design, range(len(experiment.features.bands))
        self._sides = () if self._design.method == "gaussian" else _SIDES[self._design.alternative]
        self._window = _window(experiment, count)
        self._windows = count / self._window
        features = experiment.features
        self._band_models = (
            [experiment.bound.on(_band_setup(features, band)) for band in self._bands]
            if isinstance(features, Bins)
            else []
        )

    def _exact(self, band: int, simulated: Rule) -> Rule:
        if not self._band_models or self._design.reference != "model":
            return simulated
        return exact_ir_rule(self._band_models[band], simulated, self._observed.ir[band])

    def _of_scan(self, p_value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return -np.expm1(self._windows * np.log1p(-p_value))

    def together(self) -> Judgement:
        alpha = -math.expm1(math.log1p(-self._alpha) / self._windows)  # of one window
        tests = len(self._bands) * (1 + len(self._sides))
        ensemble = scan_ensemble(self._experiment.with_tested(self._window), self._run, alpha, tests, self._notes)
        tails = {"ks": "excess", "ir_high": "excess", "ir_low": "deficit"}
        rules = {
            f"{name}_{band}": Rule(ensemble.distribution(f"{name}_{band}"), tails[name], "monte-carlo")
            for band in self._bands
            for name in ("ks", *self._sides)
        }
        joint, observed = Joint(ensemble, rules), self._observed
        critical = max(joint.critical(alpha), 1 / ensemble.realizations)
        p_values, scores = (
            np.ones(observed.ks.shape),
            {name: np.zeros(observed.ks.shape) for name in ("ks", "ir")[: 1 + bool(self._sides)]},
        )
        for band in self._bands:
            smallest = rules[f"ks_{band}"].p_value(observed.ks[band])
            scores["ks"][band] = observed.ks[band] / ensemble.distribution(f"ks_{band}").edge(critical, upper=True)
            for name in self._sides:
                rule, ir, high = rules[f"{name}_{band}"], observed.ir[band], name == "ir_high"
                p_value, exact = rule.p_value(ir), self._exact(band, rule)
                if exact is not rule:  # of one stretch: for a window it bounds what the ensemble cannot resolve
                    p_value = (
                        exact.p_value(ir)
                        if self._window == 1
                        else np.minimum(p_value, self._window * exact.p_value(ir))
                    )
                smallest = np.minimum(smallest, p_value)
                middle = np.mean(
                    [ensemble.distribution(f"{side}_{band}").edge(0.5, upper=True) for side in _SIDES["two-sided"]]
                )
                reach = abs(ensemble.distribution(f"{name}_{band}").edge(critical, upper=high) - middle)
                scores["ir"][band] += np.where((ir > middle) == high, (ir - middle) / reach, 0)
            p_values[band] = self._of_scan(joint.p_value([smallest]))
        by_ir = np.abs(scores["ir"]) >= scores["ks"] if self._sides else False
        excess = np.where(by_ir, scores.get("ir", scores["ks"]) > 0, observed.ks_size > 1)
        floor = float(self._of_scan(joint.p_value([1 / (ensemble.realizations + 1)])))
        return Judgement(p_values, excess, scores, ensemble.realizations, floor if np.any(p_values == floor) else None)

    def _rules_alone(self, band: int, ensemble: Ensemble | None) -> tuple[Rule, Rule | None]:
        alternative = self._design.alternative
        if ensemble is None:
            setup = self._band_models[band].setup
            return textbook_ks_rule(setup.n_bins, alternative), textbook_ir_rule(setup, alternative)
        ks = Rule(ensemble.distribution(f"ks_{band}"), "excess", "monte-carlo")
        if not self._sides:
            return ks, None
        return ks, self._exact(band, Rule(ensemble.distribution(f"ir_high_{band}"), alternative, "monte-carlo"))

    def alone(self, *, textbook: bool) -> list[list[dict[str, Any]]]:
        """For each band, the tests of every stretch as if it were the only one."""
        observed, results = self._observed, []
        ensemble = (
            None if textbook else obtain(self._experiment.with_tested(1), self._run, Size(self._alpha, floor=1000))
        )
        for band in self._bands:
            ks, ir = self._rules_alone(band, ensemble)
            sizes = observed.ks_size[band]
            columns: dict[str, list[Any]] = {"ks": ks_results(ks, self._alpha, observed.ks[band], sizes, sizes > 1)}
            if ir is not None:
                columns["ir"] = ir_results(ir, self._alpha, observed.ir[band], observed.ir_size[band])
            results.append([dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])
        return results
