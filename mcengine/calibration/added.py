"""The option `statistic`: from what a user names to the records that an experiment measures."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.applied import Applied, probed
from mcengine.calibration.bands import Scale
from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.pairs import pair_view
from mcengine.calibration.statistic import Setting, Statistic, entries_of
from mcengine.calibration.statistics import LOCATING, OPTIONAL, USUAL, with_sides
from mcengine.common.checks import known_keys
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.common.units import sample_count
from mcengine.engine.code_digest import callable_identity
from mcengine.engine.importing import imported
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, obtain
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.store.tail_estimate import WEIGHT
from mcengine.synthesis.streams import DEFAULT_SEED, Stream

MAX_ENTRIES = 10_000  # each is an array of the ensemble
_PILOT = 1024  # realizations, which fix the spread of an entry to 4%
_CALL_SECONDS, _VALUE_SECONDS = 2e-5, 1e-8  # a guess at a user's function: a few passes of NumPy over its input
_ENTRY_SECONDS = 1e-6  # to store an entry and to sort it
#: The other names in a verdict, in a sensitivity and in a far tail.
_RESERVED = ("line", "verdict", "locate", "ks_ratio", WEIGHT)


def record_of(given: Any, takes: str = "ratio") -> Statistic:
    """A user's statistic, from its record, its function, or `module:function`. A bare function `takes` this."""
    found = imported(given) if isinstance(given, str) else given
    record = found if isinstance(found, Statistic) else Statistic(found, takes=takes)
    if record.takes == "batch":
        raise InputError(f"{record.name} takes a batch, which is for built-in statistics alone")
    if isinstance(given, str) and record.name in ("lambda", "statistic"):
        return dataclasses.replace(record, name=given.rpartition(":")[2].rpartition(".")[2].lstrip("_"))
    return record


def asked_statistics(asked: Any) -> tuple[Statistic, ...]:
    """The records of the option `statistic`, in the order of their names."""
    optional, standard = {each.name: each for each in OPTIONAL}, {each.name for each in with_sides(USUAL + LOCATING)}
    found: dict[str, Statistic] = {}
    for each in () if asked is None else asked if isinstance(asked, list | tuple) else [asked]:
        record = None if isinstance(each, str) and ":" not in each else record_of(each)
        name, rename = each if record is None else record.name, "; rename it with mcengine.Statistic(f, name=...)"
        if name.lower() in standard:
            raise InputError(
                f"{name} is the name of a statistic that every table has, or that {option('locate', True)} adds"
            )
        if name.lower() in _RESERVED:
            raise InputError(f"the name {name} is taken{rename}")
        if name in found:
            raise InputError(f"two statistics are named {name}{rename}")
        if record is None:
            if not optional:
                raise InputError(f"unknown statistic {name!r}; give your own as module:function or file.py:function")
            known_keys("statistic", [name], optional)
        found[name] = record or optional[name]
    return tuple(found[name] for name in sorted(found))


def series_length(options: Mapping[str, Any], setup: Estimator) -> int:
    """The samples of a series that a statistic takes: those asked for, even if the last are in no segment."""
    asked = sample_count("samples", options.get("samples"), setup.fs)
    return max(setup.samples, int(asked or 0))


@dataclass(frozen=True, eq=False)
class Pilot(SpectralExperiment):
    """The entries of an array alone, from which their `Scale` is made."""

    bound: BoundModel
    second: BoundModel | None
    name: str
    entries: tuple[Statistic, ...]
    version: Mapping[str, Any]
    kind = "pilot"
    stream = Stream.PILOT

    @property
    def measured(self) -> tuple[Statistic, ...]:
        return self.entries

    def details(self) -> dict[str, Any]:
        return {**self.version, "second": self.second and self.second.identity()}

    def labels(self) -> dict[str, Any]:
        return {**super().labels(), "statistic": self.name}

    def facts(self, setting: Setting) -> dict[str, Any]:
        return {}

    def drawing(self, setting: Setting) -> Any:
        if self.second is None:
            return super().drawing(setting)
        view = pair_view(self.bound, self.second, "ratio")
        return dataclasses.replace(super().drawing(setting), second=setting.plan(self.second).source, view=view)


def _scale(name: str, entries: tuple[Statistic, ...], version: Mapping[str, Any], run: Run, setting: Setting) -> Scale:
    """It comes from the store, so that a table, its far tails and its power all have the same one."""
    plain = tuple(dataclasses.replace(each, name=f"entry_{i}") for i, each in enumerate(entries))
    fixed = dataclasses.replace(run, realizations=_PILOT, seed=DEFAULT_SEED, route="auto")
    pilot = obtain(Pilot(setting.bound, setting.second, name, plain, version), fixed, Size(0.5))
    return Scale.fitted(np.column_stack([pilot.samples(each.name) for each in plain]))


def _largest_score(applied: Applied, tail: str, scale: Scale, batch: Batch) -> np.ndarray:
    return scale.scores(applied.of_batch(batch), tail).max(axis=1).reshape(batch.groups, -1)


def _seconds(values: int, entries: int, n_bins: int) -> float:
    return _CALL_SECONDS + _VALUE_SECONDS * values + _ENTRY_SECONDS * (entries - 1)


def applied_to(statistic: Statistic, bound: BoundModel, run: Run, samples: int | None = None) -> Statistic:
    """A user's statistic as one of a `Batch` of this noise. A series has so many `samples`, or the set-up's.

    Its version is a digest of its code, and of its answers to a few fixed inputs.
    """
    if statistic.takes == "batch":
        return statistic
    found, name = probed(statistic, bound, samples or bound.setup.samples), statistic.name
    applied, shape = found.applied, found.answers.shape[1:]
    if (count := math.prod(shape)) > MAX_ENTRIES:
        raise InputError(f"{name} returns {count:,} numbers; the limit is {MAX_ENTRIES:,}")
    version = {"function": callable_identity(statistic.function, found.answers), **found.version}
    seconds = functools.partial(_seconds, found.inputs.shape[1], count)
    shared: dict[str, Any] = {"takes": "batch", "seconds": seconds, "noise": found.noise}
    if count == 1:
        kernel = functools.partial(applied.entry, 0)
        return Statistic(kernel, name, tail=statistic.tail, version=version, applied=applied, **shared)
    entries = entries_of(name, count, statistic.tail, applied.entry, **shared)
    return Statistic(
        functools.partial(_largest_score, applied, statistic.tail),
        name,
        tail="upper",
        version={**version, "array": list(shape), "band": statistic.tail},
        prepare=functools.partial(_scale, name, entries, version, run),
        applied=applied,
        entries=entries,
        **shared,
    )


def added_statistics(asked: Any, bound: BoundModel, run: Run, samples: int | None = None) -> tuple[Statistic, ...]:
    """The statistics of the option `statistic`, for this noise."""
    return tuple(applied_to(each, bound, run, samples) for each in asked_statistics(asked))
