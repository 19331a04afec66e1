"""A user's function on one noise: the inputs that it takes, and what tells it from any other in the store."""

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.calibration.statistic import Statistic
from mcengine.common.errors import InputError, warn
from mcengine.common.spelling import option
from mcengine.engine.callables import Caller, FunctionError
from mcengine.engine.experiment import by_realization
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.sampling import is_users_function
from mcengine.spectra.setup import MAX_SAMPLES
from mcengine.synthesis.series import SeriesNoise

_PROBES, _SERIES_PROBES = 8, 2
_RISING = 1.5  # the factor by which a formula may rise over the two octaves in which it is first held constant


@dataclass(frozen=True, eq=False)
class Applied:
    """A function, and the making of its input. It holds no model, as it travels to workers."""

    caller: Caller
    takes: str
    setup: Estimator
    psd: np.ndarray

    def _inputs(self, given: np.ndarray) -> np.ndarray:
        """New arrays for the function, from rows of R or of samples."""
        if self.takes == "transforms":
            return np.array([self.setup.transforms(row)[0] for row in given])
        return given * self.psd if self.takes == "spectrum" else np.array(given, float)

    def of_rows(self, given: np.ndarray, place: str) -> np.ndarray:
        """The answers to rows of R, or of samples if it takes the series or its transforms."""
        try:
            return self.caller(lambda: self._inputs(given))
        except FunctionError as error:
            raise error.at(place) from error.__cause__

    def of_batch(self, batch: Batch) -> np.ndarray:
        """The answers as (realizations, entries)."""

        def inputs() -> np.ndarray:
            if batch.series is not None and self.takes in ("series", "transforms"):
                return self._inputs(batch.series)
            ratio = by_realization(batch.ratio)
            return ratio if self.takes == "ratio" else np.multiply(ratio, self.psd, out=ratio)

        return batch.once(self, lambda: (answers := self.caller(inputs)).reshape(len(answers), -1))

    def entry(self, number: int, batch: Batch) -> np.ndarray:
        """One entry of the answers, as a `Kernel` gives it."""
        return self.of_batch(batch)[:, number].reshape(batch.groups, -1)


@dataclass(frozen=True, eq=False)
class Probed:
    """An applied function with its `answers` to some fixed `inputs`, and the series that it takes, if any."""

    applied: Applied
    inputs: np.ndarray
    answers: np.ndarray
    noise: SeriesNoise | None
    #: What its distribution depends on beyond its code and the normalised spectra.
    version: dict[str, Any]


def _series_noise(statistic: Statistic, bound: BoundModel, samples: int) -> SeriesNoise:
    setup, model, who = bound.setup, bound.model, f"{statistic.name} takes the {statistic.takes}"
    if samples > MAX_SAMPLES:
        raise InputError(f"{who}, which may have {MAX_SAMPLES:,} samples at most, not {samples:,}")
    if bound.kurtosis:
        raise InputError(f"{who}, which can be simulated only as Gaussian noise; leave out {option('kurtosis')}")
    if statistic.takes == "transforms":
        if len(setup.segment_groups()) > 1:
            raise InputError(f"{who}, but the points of a log spectrum share no segments; let it take the series")
        return SeriesNoise(bound, setup.samples)
    if any(setup.losses().values()):
        raise InputError(f"{who}, which must have no gaps")
    if not model.covers(setup.fs / 2):
        warn(f"{who}, but model {model.name} ends below the Nyquist frequency, and is held constant from there")
    lowest = setup.fs / samples
    for term in model.components.values():
        if not (term.tabulated or is_users_function(term)) and term([lowest / 4])[0] > _RISING * model([lowest])[0]:
            warn(
                f"model {term.name} is held constant below {lowest:g} Hz, one cycle in the series, so {statistic.name} "
                "sees less slow drift than its formula has; to follow it further, give the model as a function"
            )
    return SeriesNoise(bound, samples)


def _units(bound: BoundModel) -> str:
    """A digest of the frequencies and the level, which no normalised spectrum depends on."""
    logs = np.log(np.concatenate([bound.setup.frequencies, bound.psd]))
    return hashlib.sha256(np.rint(logs * 2.0**30).astype("<i8").tobytes()).hexdigest()[:24]


def probed(statistic: Statistic, bound: BoundModel, samples: int, finite: int | None = None) -> Probed:
    """Try a user's statistic on a few fixed inputs. A series has so many `samples`; `finite` is that of `Caller`."""
    setup, takes = bound.setup, statistic.takes
    noise = _series_noise(statistic, bound, samples) if takes in ("series", "transforms") else None
    if noise:
        inputs = noise.probes(_SERIES_PROBES)
    else:
        random = np.random.RandomState(0)  # the one NumPy generator whose stream is frozen
        inputs = random.gamma(setup.averages, 1 / setup.averages, (_PROBES, setup.n_bins))
    leading = (setup.frequencies,) if takes == "spectrum" else ()
    caller = Caller(statistic.function, statistic.name, leading, statistic.batched, finite=finite)
    applied, place = Applied(caller, takes, setup, bound.psd), "on a trial realization"
    answers = applied.of_rows(inputs, place)
    applied = dataclasses.replace(applied, caller=dataclasses.replace(caller, shape=answers.shape[1:]))
    if statistic.batched:
        together, size = applied.of_rows(inputs, place), np.abs(np.nan_to_num(answers, posinf=0, neginf=0)).max(axis=0)
        if not np.allclose(together, answers, rtol=1e-5, atol=1e-5 * size, equal_nan=True):
            raise InputError(
                f"{statistic.name} is batched, but its answer for one realization depends on the others; reduce along "
                "the last axis, as in ratio.max(axis=-1)"
            )
    version: dict[str, Any] = {} if takes == "ratio" else {"takes": takes, "units": _units(bound)}
    return Probed(applied, inputs, answers, noise, version | ({"series": [noise.samples, bound.key]} if noise else {}))
