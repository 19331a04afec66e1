"""The experiment behind `estimators`: each estimate, and whatever decides if its interval holds the truth."""

import dataclasses
import functools
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mcengine.analysis.fitting.family import Family
from mcengine.analysis.fitting.objectives import minimise, objective
from mcengine.analysis.fitting.refit import Refit, Refitter, likelihood_ratio
from mcengine.calibration.applied import Applied, Probed, probed
from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.statistic import Setting, Statistic, of_batch, side_of
from mcengine.calibration.statistics import IR, KS
from mcengine.common.errors import InputError
from mcengine.distributions.bin_weights import BinWeights
from mcengine.engine.code_digest import callable_identity
from mcengine.engine.experiment import by_realization
from mcengine.spectra.bound import BoundModel
from mcengine.synthesis.streams import Stream

if TYPE_CHECKING:
    from mcengine.analysis.fitting.bank import Bank

_SEARCH_SECONDS = 1e-2  # of a simplex search, for each parameter


def column(name: str, parameter: int) -> str:
    """The name in the ensemble of what belongs to a parameter, counted from 0."""
    return f"{name}_of_{parameter + 1}" if parameter else name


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


@dataclass(frozen=True, eq=False)
class _Search:
    """An estimator of several parameters. Any but Whittle's searches on from Whittle's estimate, as `fit` does."""

    method: str
    refitter: Refitter
    corner: float

    def points(self, batch: Batch) -> np.ndarray:
        family, averages, starts = self.refitter.family, self.refitter.averages, self.refitter.fit(batch)[0]
        if self.method == "whittle":
            return starts
        spectra, covariance = _ratio(batch) * family.psd(family.start[None]), family.covariance(family.start, averages)
        functions = (objective(self.method, family, psd, averages, self.corner) for psd in spectra)
        return np.array([minimise(f, family, start, covariance) for f, start in zip(functions, starts, strict=True)])

    def estimate(self, parameter: int, batch: Batch) -> np.ndarray:
        points = batch.once(self, lambda: self.points(batch))
        return self.refitter.family.axes[parameter].value(points[:, parameter]).reshape(batch.groups, -1)


def _users_rows(answers: np.ndarray, family: Family) -> np.ndarray:
    """A user's estimates, (parameters, realizations); and after them, if it gives intervals, whether each covers."""
    truth = np.array([[family.model.parameters[axis.name]] for axis in family.axes])
    estimates, *ends = answers.reshape(len(answers), -1, truth.size).transpose(1, 2, 0)
    return np.concatenate([estimates, (ends[0] <= truth) & (truth <= ends[1])]) if ends else estimates


def _users_row(applied: Applied, family: Family, row: int, batch: Batch) -> np.ndarray:
    return _users_rows(applied.of_batch(batch), family)[row].reshape(batch.groups, -1)


def _seconds(task: Callable[[], object]) -> float:
    began = time.perf_counter()
    task()
    return time.perf_counter() - began


@dataclass(frozen=True, eq=False)
class Study(SpectralExperiment):
    """Each estimate; and where there is an interval, the statistic at the truth that decides if it covers."""

    null: Refit  # of the true parameters
    methods: tuple[str, ...]
    corner: float
    extra: Mapping[str, Statistic]
    samples: int  # of a series, for the estimators that take one
    kind = "estimators"
    stream = Stream.ESTIMATORS

    @property
    def bound(self) -> BoundModel:
        return self.null.bound

    @property
    def _count(self) -> int:
        return len(self.null.family.axes)

    @functools.cached_property
    def _probed(self) -> dict[str, Probed]:
        bound, count = dataclasses.replace(self.bound, unbiased=False), self._count
        found = {name: probed(each, bound, self.samples, finite=count) for name, each in self.extra.items()}
        for name, each in found.items():
            if count > 1 and each.answers.shape[1:] not in ((count,), (3, count)):
                names = ", ".join(axis.name for axis in self.null.family.axes)
                raise InputError(f"{name} must return the estimates of {names}, or (estimates, lows, highs)")
            if count == 1 and each.answers[0].size not in (1, 3):
                raise InputError(f"{name} must return a finite number, or (estimate, low, high)")
        return found

    def _pilot(self, setting: Setting) -> np.ndarray:
        return setting.plan(self.bound).source.spectra(0, Stream.PILOT, 0, 4 if self._count == 1 else 1)

    def _banks(self, setting: Setting) -> dict[str, "Bank"]:
        from mcengine.analysis.fitting.bank import Bank

        given = self.null.family, self.null.setup.averages, self.corner, setting.prepared(self._pilot)
        return {method: Bank.fitted(method, *given) for method in self.methods}

    def _of_one(self) -> list[Statistic]:
        pivots = {"whittle": of_batch(_likelihood_ratio, "", prepare=self._banks), "ks": KS, "ir": IR}
        found = []
        for method in self.methods:
            found.append(of_batch(functools.partial(_estimate, method), method, prepare=self._banks))
            if method in pivots:
                found.append(dataclasses.replace(pivots[method], name=f"{method}_at_truth", sides=None))
        return found

    def _searches(self) -> list[_Search]:
        refitter = Refitter(self.null.family, self.null.truth, self.null.setup.averages)
        return [_Search(method, refitter, self.corner) for method in self.methods]

    def _of_several(self) -> list[Statistic]:
        found = []
        for search, i in ((search, i) for search in self._searches() for i in range(self._count)):
            found.append(of_batch(functools.partial(search.estimate, i), column(search.method, i)))
            if search.method == "whittle":
                pivot = functools.partial(side_of, "both", search.refitter.likelihood_ratio, i)
                found.append(of_batch(pivot, column("whittle_at_truth", i)))
        return found

    @property
    def measured(self) -> list[Statistic]:
        found = self._of_one() if self._count == 1 else self._of_several()
        for name, each in self._probed.items():
            names = [column(own, i) for own in (name, f"{name}_covers") for i in range(self._count)]
            for row in range(len(_users_rows(each.answers, self.null.family))):
                kernel = functools.partial(_users_row, each.applied, self.null.family, row)
                found.append(of_batch(kernel, names[row], noise=each.noise))
        return found

    def _identity_of(self, name: str) -> list[Any]:
        own, each = self.extra[name], self._probed[name]
        digest = callable_identity(own.function, _users_rows(each.answers, self.null.family))
        return [name, digest] if own.takes == "spectrum" else [name, digest, each.version]

    def details(self) -> dict[str, Any]:
        family = self.null.family
        axes = ((family.model.parameters[x.name], x.kind, x.scale, str(x.low), str(x.high)) for x in family.axes)
        return {
            **self.null.details(),
            "parameter": [part for axis in axes for part in axis],
            "methods": list(self.methods),
            "huber_c": self.corner if "huber" in self.methods else None,
            "extra": [self._identity_of(name) for name in self.extra],
        }

    def labels(self) -> dict[str, Any]:
        return self.null.labels()

    def bin_weights(self) -> BinWeights:
        return self.null.bin_weights()

    def seconds(self) -> float:
        searches = 0 if self._count == 1 else self._count * len(set(self.methods) - {"whittle"})
        return 1e-4 + 3e-7 * self.null.setup.n_bins + _SEARCH_SECONDS * searches

    def facts(self, setting: Setting) -> dict[str, Any]:
        pilot = setting.prepared(self._pilot)
        work: dict[str, Callable[[], object]]
        if self._count == 1:
            work = {name: functools.partial(x.estimate, pilot) for name, x in setting.prepared(self._banks).items()}
        else:
            work = {x.method: functools.partial(x.points, Batch(pilot, self.bin_weights())) for x in self._searches()}
        costs = {name: _seconds(task) / pilot[:, 0].size for name, task in work.items()}
        for name, each in self._probed.items():
            given = each.inputs if each.noise else by_realization(pilot)
            task = functools.partial(each.applied.of_rows, given, "on a trial realization")
            costs[name] = min(_seconds(task), _seconds(task)) / len(given)  # the first call may compile
        return {**super().facts(setting), "costs": costs}
