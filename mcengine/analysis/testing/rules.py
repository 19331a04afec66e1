"""Where the thresholds of `test` come from: Monte Carlo, β, the textbook or the data. The choice is made once."""

from dataclasses import dataclass

import numpy as np

from mcengine.calibration.exact_bounds import ir_law
from mcengine.calibration.experiment import Testing
from mcengine.calibration.multiplicity import Joint, bonferroni, joint_of
from mcengine.calibration.nulls import EXACT_SECONDS_IF_NEEDED, NullSimulation
from mcengine.calibration.pairs import Pair
from mcengine.calibration.statistics import IR, KS, LOCATING
from mcengine.calibration.table_kind import leakage_note
from mcengine.calibration.thresholds import Thresholds
from mcengine.calibration.uncalibrated import THRESHOLDS, beta_for, beta_table, textbook_ir_rule, textbook_ks_rule
from mcengine.calibration.verdicts import Rule, Rules, exact_ir_rule, extended, simulated_rules
from mcengine.common.checks import one_of, positive_number
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.engine.experiment import Experiment
from mcengine.engine.options import Run
from mcengine.spectra.estimator import Estimator


@dataclass(frozen=True)
class Basis:
    """The base of every source of thresholds, which holds the question's settings."""

    alpha: float
    alternative: str
    run: Run
    notes: Notes

    def _simulation(self, experiment: Experiment) -> NullSimulation:
        return NullSimulation.at(experiment, self.run, self.alpha)


class MonteCarlo(Basis):
    name = "monte-carlo"

    def _rules(self, experiment: Testing, simulation: NullSimulation, exact: Rule | None) -> Rules:
        self.notes.extend(filter(None, [leakage_note(simulation.ensemble)]))
        plain = simulated_rules(simulation.ensemble, self.alternative, locate=experiment.locate)
        far = {name: extended(simulation, name, rule.alternative, self.alpha) for name, rule in plain.items()}
        ks, ir, sub_bands, tilt, *added = (
            far.get(each.of(self.alternative).name) for each in (KS, IR, *LOCATING, *experiment.added)
        )
        assert ks is not None
        joint = joint_of(simulation, plain, {} if exact is None else {"ir": exact})
        named = {each.name: rule for each, rule in zip(experiment.added, added, strict=True) if rule}
        return Rules(ks, exact or ir, joint.p_value, simulation.ensemble, sub_bands, tilt, named)

    def against_model(self, table: Thresholds, ir: np.ndarray) -> Rules:
        simulation = self._simulation(table)
        return self._rules(
            table, simulation, exact_ir_rule(table.bound, simulation, "ir", self.alternative, ir, self.run)
        )

    def against_series(self, pair: Pair) -> Rules:
        return self._rules(pair, self._simulation(pair), None)


def _textbook_size(pair: Pair) -> float:
    """The number of independent values for which Kolmogorov's law would be that of this comparison."""
    return pair.bound.setup.n_bins / (1 if pair.comparison == "ratio" else 2)


class TextbookBasis(Basis):
    name = "textbook"

    def _ks_rule(self, size: float) -> Rule:
        self.notes.append("textbook thresholds take the bins for independent: false alarms exceed alpha")
        return textbook_ks_rule(size, self.alternative)

    def against_model(self, table: Thresholds, ir: np.ndarray) -> Rules:
        return Rules(
            self._ks_rule(table.bound.setup.n_bins), textbook_ir_rule(table.bound.setup, self.alternative), bonferroni
        )

    def against_series(self, pair: Pair) -> Rules:
        return Rules(self._ks_rule(_textbook_size(pair)), None, bonferroni)


@dataclass(frozen=True)
class Beta(Basis):
    """Thresholds by the factor β, which is for KS alone. With no `beta`, it is calibrated on white noise."""

    beta: float | None = None
    name = "beta"

    def _ks_rule(self, setup: Estimator, size: float) -> Rule:
        beta = self.beta or beta_for(setup, self.alpha, self.alternative, self.run, self.notes)
        return textbook_ks_rule(size, self.alternative, beta)

    def against_model(self, table: Thresholds, ir: np.ndarray) -> Rules:
        setup = table.bound.setup
        ks_rule = self._ks_rule(setup, setup.n_bins)
        try:
            ir_rule = Rule(ir_law(table.bound, EXACT_SECONDS_IF_NEEDED, self.run), self.alternative, "exact")
        except InputError:
            ir_rule = extended(self._simulation(table), "ir", self.alternative, self.alpha)
        if self.beta is not None:
            return Rules(ks_rule, ir_rule, bonferroni)
        white = beta_table(setup, self.alpha, self.run, self.notes).ensemble  # for how KS and IR go together
        return Rules(ks_rule, ir_rule, Joint(white, simulated_rules(white, self.alternative)).p_value)

    def against_series(self, pair: Pair) -> Rules:
        if pair.comparison == "raw":
            raise InputError("β does not apply to raw spectra, whose threshold depends on their shape")
        return Rules(self._ks_rule(pair.bound.setup, _textbook_size(pair)), None, bonferroni)


class Resampled(Basis):
    """Its rules are made of the data, by `resampled_tests`."""

    name = "resampled"


AnyBasis = MonteCarlo | TextbookBasis | Beta | Resampled


def choose_basis(
    thresholds: str | None, beta: float | None, alpha: float, alternative: str, run: Run, notes: Notes
) -> AnyBasis:
    name = one_of("thresholds", thresholds or ("monte-carlo" if beta is None else "beta"), THRESHOLDS)
    if name == "beta":
        return Beta(alpha, alternative, run, notes, None if beta is None else positive_number("beta", beta))
    if beta is not None:
        raise InputError(f"{option('beta')} goes with {option('thresholds', 'beta')}")
    if name == "resampled":
        return Resampled(alpha, alternative, run, notes)
    return (MonteCarlo if name == "monte-carlo" else TextbookBasis)(alpha, alternative, run, notes)
