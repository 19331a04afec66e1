"""Features of a model, such as a bump, that the data may lack.

At a height of zero, the place and the width of a bump have no effect. A search then settles on the highest ripple of
the noise, and the usual interval excludes zero too often. So the feature is first looked for, by a test that allows
for every place; if it is not seen, its shape is held, and its height gets the highest of the upper limits.
"""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.fitting.family import Family, evaluate, limits_of, scales_a_part
from mcengine.analysis.fitting.intervals import calibration_point
from mcengine.analysis.fitting.objectives import score
from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.nulls import NullSimulation
from mcengine.calibration.statistic import Statistic, of_batch
from mcengine.common.errors import InputError
from mcengine.diagnostics.shaping import Shaping
from mcengine.engine.options import Run
from mcengine.options.explaining import Bounds
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model
from mcengine.synthesis.streams import Stream

_STEP = 0.3  # the change of a template's direction from one trial shape to the next, in radians
_VISIBLE = 0.5  # shapes that leave less of a mark than this share of the starting one's are not tried
_MOST_STEPS, _MOST_VALUES = 300, 2**25  # each way for each parameter, and in all templates together
_CLEARLY = 1.6  # times the threshold: about two standard errors above it, where the search no longer selects
_REACH = 3.0  # standard errors of independent bins: about where an upper limit lies


@dataclass(frozen=True)
class Feature:
    """The parameter that sets a term's size, and those that have no effect without it."""

    height: str
    shape: tuple[str, ...]


def find_features(model: Model, frequencies: np.ndarray, names: Sequence[str], bounds: Bounds) -> list[Feature]:
    features: list[Feature] = []
    for name in names:
        low, high = limits_of(model, name, bounds)
        without = evaluate(model, {name: 0.0}, frequencies)
        if low <= 0 < high and np.all((without > 0) & (without < np.inf)) and scales_a_part(model, name, frequencies):
            moved = {other: 1.01 * (model.parameters[other] or 0.01) for other in names if other != name}
            idle = [
                other
                for other, x in moved.items()
                if np.array_equal(evaluate(model, {name: 0.0, other: x}, frequencies), without)
            ]
            if idle and not any(name in feature.shape for feature in features):
                features.append(Feature(name, tuple(idle)))
    return features


def _match(templates: np.ndarray, signed: bool, batch: Batch) -> np.ndarray:
    matches = templates @ (batch.spectra - 1)
    return (np.abs(matches) if signed else matches).max(axis=1)


@dataclass(frozen=True, eq=False)
class TemplateSearch(SpectralExperiment):
    """The best match of R − 1 to any of the `templates`, unit vectors, in noise that lacks the feature."""

    bound: BoundModel
    templates: np.ndarray
    signed: bool
    kind = "search"
    stream = Stream.REFIT

    @property
    def measured(self) -> tuple[Statistic]:
        return (of_batch(functools.partial(_match, self.templates.astype(np.float32), self.signed), "match"),)

    def details(self) -> dict[str, Any]:
        digest = hashlib.sha256(np.rint(self.templates * 2.0**10).astype("<i2").tobytes()).hexdigest()[:24]
        return {"templates": digest, "signed": self.signed}

    def seconds(self) -> float:
        return 1e-10 * self.templates.size


@dataclass(frozen=True)
class Sighting:
    """Whether a feature is `seen`; the shape that fits `best`; and the shapes that allow the most `extreme` heights.

    A feature that is barely seen has probably been lifted by the noise. The likelihood ratio of its parameters must
    then pass `least_limit`, the threshold of the whole search; for any other that is 0.
    """

    feature: Feature
    seen: bool
    p_value: float
    best: dict[str, float]
    extreme: list[dict[str, float]]
    least_limit: float


class _Templates:
    """What a feature adds to the logarithm of a model that lacks it, less what the other parameters could mimic."""

    def __init__(self, family: Family, null: np.ndarray, index: int, feature: Feature, bounds: Bounds) -> None:
        self._model, self._frequencies, self._feature, self._bounds = (
            family.at(null),
            family.frequencies,
            feature,
            bounds,
        )
        self._without = family.psd(null[None])
        self._roots = np.sqrt(family.weights)  # marks are in units in which all points scatter alike
        slopes = family.slopes(null[None], self._without)[0] * self._roots
        self._others = np.linalg.qr(np.delete(slopes, index, axis=0).T)[0]
        self._height = family.axes[index].scale

    def of(self, shape: dict[str, float]) -> np.ndarray:
        mark = self._roots * (
            evaluate(self._model, {self._feature.height: self._height, **shape}, self._frequencies) / self._without[0]
            - 1
        )
        return np.nan_to_num(mark - self._others @ (self._others.T @ mark), nan=0, posinf=0, neginf=0)

    def _march(self, name: str, sign: int, least: float, steps: int) -> Iterator[dict[str, float]]:
        low, high = limits_of(self._model, name, self._bounds)
        value, here = self._model.parameters[name], self.of({})
        step = 1e-3 * (abs(value) or 1)
        for _ in range(steps):
            for _ in range(20):  # double or halve the step until it turns the template about as far as wanted
                there = self.of({name: (trial := float(np.clip(value + sign * step, low, high)))})
                turn = np.linalg.norm(there / max(np.linalg.norm(there), 1e-300) - here / np.linalg.norm(here))
                if _STEP / 2.5 < turn <= _STEP or (turn <= _STEP and trial in (low, high)):
                    break
                step *= 2 if turn <= _STEP else 0.6
            else:
                return
            if trial == value or np.linalg.norm(there) < least:
                return
            value, here = trial, there
            yield {name: value}

    @functools.cached_property
    def shapes(self) -> list[dict[str, float]]:
        """The starting shape, and those that differ from it in one parameter."""
        if not (size := float(np.linalg.norm(self.of({})))) > 1e-9:
            raise InputError(f"parameter {self._feature.height} has no effect on model {self._model.name} in this band")
        ways = [(name, sign) for name in self._feature.shape for sign in (-1, 1)]
        steps = min(_MOST_STEPS, _MOST_VALUES // self._frequencies.size // len(ways))
        return [{}, *(shape for name, sign in ways for shape in self._march(name, sign, _VISIBLE * size, steps))]


def look_for(
    feature: Feature,
    family: Family,
    bounds: Bounds,
    setup: Estimator,
    psd: np.ndarray,
    shaping: Shaping,
    alpha: float,
    run: Run,
) -> Sighting:
    """Search for a feature. `family` has its height free, and its shape held."""
    index = [axis.name for axis in family.axes].index(feature.height)
    start, signed = family.start, family.axes[index].low < 0
    errors = np.sqrt(np.diag(family.covariance(start, setup.averages)))
    start[index] = 0
    points, ratios = score(family, psd[None], start, setup.averages, index)
    null = calibration_point(family, points[0], errors)
    null[index] = 0
    maker = _Templates(family, null, index, feature, bounds)
    marks = np.array([maker.of(shape) for shape in maker.shapes])
    sizes = np.linalg.norm(marks, axis=1)
    templates = marks / sizes[:, None] * np.sqrt(family.weights)
    search = TemplateSearch(shaping(BoundModel(setup, family.at(null))), templates, signed)
    law = NullSimulation.at(search, run, alpha).calibrated("match")
    matches = search.templates @ (ratios[0] - 1)
    strengths, critical = np.abs(matches) if signed else matches, law.bound(alpha, upper=True)
    best = 0 if strengths[0] > critical else int(strengths.argmax())  # of two features, the user may mean the weaker
    reach = _REACH / np.sqrt(setup.averages)
    extreme = [maker.shapes[int(np.argmax((sign * matches + reach) / sizes))] for sign in ((1, -1) if signed else (1,))]
    seen = bool(strengths[best] > critical)
    least_limit = setup.averages * critical**2 if seen and strengths.max() < _CLEARLY * critical else 0.0
    return Sighting(feature, seen, float(law.p_above(strengths.max())), maker.shapes[best], extreme, least_limit)


def visible(family: Family, features: Sequence[Feature]) -> Family:
    """The family starting from heights that show in the bins, so that a search can feel their shapes."""
    heights = {
        axis.name: min(axis.high, max(family.model.parameters[axis.name], axis.scale))
        for axis in family.axes
        if axis.name in {feature.height for feature in features}
    }
    return family.with_model(family.model.with_parameters(**heights))
