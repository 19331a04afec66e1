"""`estimators`: the bias, spread, coverage and cost of estimators over an ensemble."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from mcengine.analysis.fitting.family import Family, make_family
from mcengine.analysis.fitting.objectives import HUBER_CORNER, method_list
from mcengine.analysis.fitting.refit import Refit, likelihood_ratio
from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.nulls import Simulation
from mcengine.calibration.statistic import Setting, Statistic
from mcengine.calibration.statistics import IR, KS
from mcengine.calibration.thresholds import unlike_weighing
from mcengine.common.checks import positive_number
from mcengine.common.errors import InputError, warn
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.common.spelling import option
from mcengine.distributions.weighing import Weighing
from mcengine.engine.callables import call_each, callable_identity, probe_spectra
from mcengine.engine.experiment import by_realization
from mcengine.engine.options import alpha_list, alphas_of, split_options
from mcengine.engine.runner import Size, obtain
from mcengine.estimation.registry import band_note, make_setup
from mcengine.options.explaining import FIT_METHODS
from mcengine.options.planning import EstimatorsOptions
from mcengine.options.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import make_model
from mcengine.store.ensemble import Ensemble
from mcengine.synthesis.streams import Stream

if TYPE_CHECKING:
    from mcengine.analysis.fitting.bank import Bank

UserEstimator = Callable[[np.ndarray, np.ndarray], Any]
_PIVOTS = {"whittle": "likelihood_ratio_1", "ks": "ks", "ir": "ir"}  # their names in a `Refit`


@dataclass(frozen=True)
class Performance:
    """One estimator. `coverage` is at the first alpha and `coverages` at each; None without intervals.

    `mean_error` is the standard error of `mean`, and `seconds` the cost of one estimate on one core.
    """

    mean: float
    std: float
    coverage: float | None
    coverages: tuple[float, ...] | None
    bias: float
    mean_error: float
    seconds: float
    values: np.ndarray = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class Comparison(Result):
    """The result of `estimators`: for each one by its name, how well it recovers the `truth` of the `parameter`."""

    estimators: dict[str, Performance]
    parameter: str
    truth: float
    alphas: tuple[float, ...]
    model: str
    n_bins: int
    averages: int
    realizations: int
    route: str


def _users_rows(name: str, function: UserEstimator, family: Family, ratio: np.ndarray) -> np.ndarray:
    """A user's estimates; and where it gives intervals, whether each holds the truth."""
    psd = ratio * family.psd(family.start[None])
    answers = call_each(name, functools.partial(function, family.frequencies.copy()), psd, (1, 3))
    truth = family.model.parameters[family.axes[0].name]
    return answers if len(answers) == 1 else np.array([answers[0], (answers[1] <= truth) & (truth <= answers[2])])


def _ratio(batch: Batch) -> np.ndarray:
    return batch.once("ratio", lambda: np.maximum(by_realization(batch.spectra), 1e-300))


def _found(bank: "Bank", batch: Batch) -> np.ndarray:
    return batch.once(bank, lambda: bank.estimate(batch.spectra))


def _estimate(method: str, banks: Mapping[str, "Bank"], batch: Batch) -> np.ndarray:
    return banks[method].family.axes[0].value(_found(banks[method], batch)).reshape(batch.groups, -1)


def _likelihood_ratio(banks: Mapping[str, "Bank"], batch: Batch) -> np.ndarray:
    bank, ratio = banks["whittle"], _ratio(batch)
    best = ratio * bank.truth / bank.family.psd(_found(bank, batch)[:, None])
    return likelihood_ratio(ratio, best, bank.averages, bank.family.weights).reshape(batch.groups, -1)


def _users_row(name: str, function: UserEstimator, family: Family, row: int, batch: Batch) -> np.ndarray:
    rows = batch.once(("user", name), lambda: _users_rows(name, function, family, _ratio(batch)))
    return rows[row].reshape(batch.groups, -1)


@dataclass(frozen=True, eq=False)
class Study(SpectralExperiment):
    """Each estimate; and where there is an interval, the statistic at the truth that decides if it covers."""

    null: Refit  # of the true parameters
    methods: tuple[str, ...]
    corner: float
    extra: Mapping[str, UserEstimator]
    kind = "estimators"
    stream = Stream.ESTIMATORS

    @functools.cached_property
    def _probed(self) -> dict[str, np.ndarray]:
        probe = probe_spectra(self.null.setup)
        return {name: _users_rows(name, function, self.null.family, probe) for name, function in self.extra.items()}

    @property
    def bound(self) -> BoundModel:
        return self.null.bound

    def _pilot(self, setting: Setting) -> np.ndarray:
        return setting.plan(self.bound).source.spectra(0, Stream.PILOT, 0, 4)

    def _banks(self, setting: Setting) -> dict[str, "Bank"]:
        from mcengine.analysis.fitting.bank import Bank

        given = self.null.family, self.null.setup.averages, self.corner, setting.prepared(self._pilot)
        return {method: Bank.fitted(method, *given) for method in self.methods}

    @property
    def measured(self) -> list[Statistic]:
        pivots = {"whittle": Statistic(_likelihood_ratio, "", prepare=self._banks), "ks": KS, "ir": IR}
        found = []
        for method in self.methods:
            found.append(Statistic(functools.partial(_estimate, method), method, prepare=self._banks))
            if method in pivots:
                found.append(dataclasses.replace(pivots[method], name=f"{method}_at_truth", sides=None))
        for name, rows in self._probed.items():
            row = functools.partial(functools.partial, _users_row, name, self.extra[name], self.null.family)
            found += [Statistic(row(i), each) for i, each in enumerate([name, f"{name}_covers"][: len(rows)])]
        return found

    def details(self) -> dict[str, Any]:
        axis = self.null.family.axes[0]
        truth = self.null.family.model.parameters[axis.name]
        return {
            **self.null.details(),
            "parameter": [truth, axis.kind, axis.scale, str(axis.low), str(axis.high)],
            "methods": list(self.methods),
            "huber_c": self.corner if "huber" in self.methods else None,
            "extra": [[name, callable_identity(self.extra[name], rows)] for name, rows in self._probed.items()],
        }

    def labels(self) -> dict[str, Any]:
        return self.null.labels()

    def weighing(self) -> Weighing:
        return self.null.weighing()

    def seconds(self) -> float:
        return 1e-4 + 3e-7 * self.null.setup.n_bins

    def facts(self, setting: Setting) -> dict[str, Any]:
        pilot, banks = setting.prepared(self._pilot), setting.prepared(self._banks)
        work: dict[str, Callable[[], object]] = {
            name: functools.partial(bank.estimate, pilot) for name, bank in banks.items()
        }
        for name, function in self.extra.items():
            work[name] = functools.partial(_users_rows, name, function, self.null.family, by_realization(pilot))
        return {
            **super().facts(setting),
            "costs": {name: _seconds(task) / pilot[:, 0].size for name, task in work.items()},
        }


def _seconds(task: Callable[[], object]) -> float:
    began = time.perf_counter()
    task()
    return time.perf_counter() - began


def _coverages(
    name: str, study: Ensemble, null: Simulation | None, alphas: tuple[float, ...]
) -> tuple[float, ...] | None:
    """An interval holds the truth just when the method's test of the truth passes."""
    if f"{name}_covers" in study.statistics:
        return (float(study.samples(f"{name}_covers").mean()),)
    if name not in _PIVOTS or null is None:
        return None
    law, seen = null.calibrated(_PIVOTS[name]), study.distribution(f"{name}_at_truth")
    if name == "ir":
        return tuple(
            1 - seen.share_outside(law.bound(a / 2, upper=False), law.bound(a / 2, upper=True)) for a in alphas
        )
    return tuple(1 - seen.share_outside(-math.inf, law.bound(a, upper=True)) for a in alphas)


@spelled_out
def estimators(**options: Unpack[EstimatorsOptions]) -> Comparison:
    """Compare estimators of one parameter on realizations of a model, whose own value is the truth.

    Coverage is judged by thresholds from a second, independent ensemble.

    Returns
    -------
    Comparison
        The bias, spread, coverage and cost of each estimator.

    Examples
    --------
    >>> study = mcengine.estimators(bins=50, method="whittle", realizations=500)
    >>> round(study.estimators["whittle"].mean, 1)
    1.0
    """
    model, huber_c = options.get("model"), options.get("huber_c")
    words, reading, run = split_options(options)
    alpha = alphas_of(options)
    chosen = make_model("white" if model is None else model, **reading)
    setup = make_setup(words, model=chosen)
    if note := band_note(setup, words, chosen):
        warn(note)
    alphas, extra = alpha_list((0.05, 0.32) if alpha is None else alpha), dict(options.get("extra") or {})
    _ = BoundModel(setup, chosen).psd  # refuses a model that is no PSD in the band
    weighing = unlike_weighing(BoundModel(setup, make_model("white")))
    family = dataclasses.replace(
        make_family(chosen, setup.frequencies, options.get("free"), options.get("bounds"), None), weighing=weighing
    )
    if len(family.axes) > 1:
        raise InputError(
            f"estimators compares estimates of one parameter; choose one of {', '.join(a.name for a in family.axes)} "
            f"with {option('free')}"
        )
    methods = tuple(sorted(method_list(options.get("method")), key=FIT_METHODS.index))
    if taken := set(extra) & set(FIT_METHODS):
        raise InputError(f"the name {taken.pop()} belongs to a built-in estimator")
    if not methods and not extra:
        raise InputError("there is no estimator to run")
    corner = positive_number("huber_c", HUBER_CORNER if huber_c is None else huber_c)
    refit = Refit(setup, family, family.start, lambda bound: dataclasses.replace(bound, unbiased=not setup.uniform))
    study, null = obtain(Study(refit, methods, corner, extra), run, Size(0.5)), None
    if set(methods) & set(_PIVOTS):
        unsized = dataclasses.replace(run, realizations=None)
        null = Simulation.at(refit, unsized, min(alphas), floor=min(4 * study.realizations, 1_000_000))

    axis, results = family.axes[0], {}
    truth = chosen.parameters[axis.name]
    for name in (*methods, *extra):
        coverages, (mean, std) = _coverages(name, study, null, alphas), study.distribution(name).moments()
        results[name] = Performance(
            mean=mean,
            std=std,
            coverage=coverages[0] if coverages else None,
            coverages=coverages,
            bias=mean - truth,
            mean_error=std / math.sqrt(study.realizations),
            seconds=study.attributes["facts"]["costs"][name],
            values=study.samples(name),
        )
    return Comparison(
        results,
        axis.name,
        truth,
        alphas,
        chosen.label,
        setup.n_bins,
        setup.averages,
        study.realizations,
        study.lineage.route,
    )
