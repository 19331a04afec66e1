"""A model with free parameters, in coordinates that suit a search."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.checks import known_keys
from mcengine.common.errors import InputError
from mcengine.distributions.bin_weights import BinWeights
from mcengine.distributions.chebyshev import gamma_distribution
from mcengine.options.explaining import Bounds
from mcengine.spectra.formulas import LEVELS, lpf, power_law
from mcengine.spectra.models import Model
from mcengine.spectra.sampling import is_users_function
from mcengine.spectra.sums import Sum

_DECADES = 10.0 ** np.arange(-60, 60.1, 0.5)
_STEP = 1e-6


@dataclass(frozen=True)
class Axis:
    """A parameter and its coordinate u.

    A level that the whole model scales with is exp(u). One that may vanish is `scale` sinh(u), with u = 1
    about where it starts to matter: a logarithm far from zero that can still reach it. Others are linear.
    """

    name: str
    kind: str
    scale: float
    low: float
    high: float

    def value(self, u: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(u) if self.kind == "log" else self.scale * (np.sinh(u) if self.kind == "sinh" else u)

    def rate(self, u: np.ndarray) -> np.ndarray:
        """The derivative of `value`."""
        return (
            np.exp(u) if self.kind == "log" else self.scale * (np.cosh(u) if self.kind == "sinh" else np.ones_like(u))
        )

    def coordinate(self, value: float) -> float:
        if self.kind == "log":
            return math.log(value) if value > 0 else -math.inf
        return math.asinh(value / self.scale) if self.kind == "sinh" else value / self.scale


@dataclass(frozen=True, eq=False)
class Family:
    """The model at the bins as a function of points u, which are the rows of an array."""

    model: Model
    frequencies: np.ndarray
    axes: tuple[Axis, ...]
    broadcasts: bool = False  # whether the model takes columns of parameters
    terms: np.ndarray | None = None  # if only levels of a sum are free: what is held, and each level's term at 1
    bin_weights: BinWeights | None = None  # of points that are not Welch bins against a model

    @property
    def weights(self) -> np.ndarray | float:
        return 1.0 if self.bin_weights is None else self.bin_weights.weights

    def weighed(self, averages: int) -> BinWeights:
        return self.bin_weights or BinWeights(gamma_distribution(averages))

    @property
    def box(self) -> np.ndarray:
        """The lower and the upper bounds of u."""
        return np.array([[axis.coordinate(axis.low), axis.coordinate(axis.high)] for axis in self.axes]).T

    def with_model(self, model: Model) -> "Family":
        """The same axes on the model at other values of its parameters."""
        terms = None if self.terms is None else _terms(model, self.frequencies, [axis.name for axis in self.axes])
        return dataclasses.replace(self, model=model, terms=terms)

    @property
    def start(self) -> np.ndarray:
        return np.array([axis.coordinate(self.model.parameters[axis.name]) for axis in self.axes])

    def at(self, u: np.ndarray) -> Model:
        return self.model.with_parameters(**{a.name: float(a.value(x)) for a, x in zip(self.axes, u, strict=True)})

    def psd(self, u: np.ndarray) -> np.ndarray:
        """The PSDs, as (points, bins); NaN where the model is no PSD."""
        columns = {axis.name: axis.value(u[:, [i]]) for i, axis in enumerate(self.axes)}
        if self.terms is not None:
            psd = np.hstack([np.ones((len(u), 1)), *columns.values()]) @ self.terms
        elif self.broadcasts:
            with np.errstate(all="ignore"):
                psd = self.model.function(self.frequencies, **{**self.model.parameters, **columns})
            psd = np.broadcast_to(psd, (len(u), self.frequencies.size))
        else:
            rows = ({name: float(column[i, 0]) for name, column in columns.items()} for i in range(len(u)))
            psd = np.array([evaluate(self.model, row, self.frequencies) for row in rows])
        return psd if psd.min() > 0 and psd.max() < np.inf else np.where((psd > 0) & (psd < np.inf), psd, np.nan)

    def slopes(self, u: np.ndarray, psd: np.ndarray) -> np.ndarray:
        """The derivatives of log S, as (points, parameters, bins), by steps that stay within the bounds."""
        if self.terms is not None:
            rates = np.hstack([axis.rate(u[:, [i]]) for i, axis in enumerate(self.axes)])
            return np.nan_to_num(rates[..., None] * self.terms[1:] / psd[:, None], copy=False)
        steps, units = np.where(u + _STEP > self.box[1], -_STEP, _STEP), np.eye(len(self.axes))
        slopes = np.stack([(self.psd(u + steps * unit) / psd - 1) for unit in units], axis=1) / steps[..., None]
        return slopes if np.isfinite(slopes.sum()) else np.nan_to_num(slopes, posinf=0, neginf=0)

    def covariance(self, u: np.ndarray, averages: int) -> np.ndarray:
        """The covariance of u for independent bins: a scale for searches, and too small for an interval."""
        slopes = self.slopes(u[None], self.psd(u[None]))[0]
        information = averages * (slopes * self.weights) @ slopes.T
        sizes = np.sqrt(np.diag(information))
        for axis, size in zip(self.axes, sizes, strict=True):
            if not size > 1e-6:
                raise InputError(f"parameter {axis.name} has no effect on model {self.model.name} in this band")
        if np.linalg.eigvalsh(information / np.outer(sizes, sizes))[0] < 1e-9:
            raise InputError(f"parameters {', '.join(a.name for a in self.axes)} cannot be told apart in this band")
        return np.linalg.inv(information)

    def fingerprint(self, u: np.ndarray, errors: np.ndarray) -> str:
        """A digest of how the model changes within reach of u, whatever its level and its names."""
        moves = np.concatenate([np.diag(errors * size) for size in (-12, -3, 3, 12)] + [3 * errors[None]])
        points = np.clip(u + moves, *self.box)
        changes = np.nan_to_num(np.log(self.psd(points) / self.psd(u[None])), nan=99)
        return hashlib.sha256(np.rint(changes * 2.0**12).astype("<i8").tobytes()).hexdigest()[:24]


def evaluate(model: Model, values: Mapping[str, float], frequencies: np.ndarray) -> np.ndarray:
    try:
        return dataclasses.replace(model, parameters={**model.parameters, **values})(frequencies)
    except (ArithmeticError, InputError):  # a search may try values that the model cannot take
        return np.full(frequencies.size, np.nan)


def limits_of(model: Model, name: str, bounds: Bounds) -> tuple[float, float]:
    if name not in bounds:
        term, _, own = name.rpartition(".")
        function = (model.components[term] if term else model)._formula
        signed = model.parameters[name] <= 0 or (function is power_law and own == "index")
        level = own in (LEVELS if term else ("theta", "readout"))
        return -math.inf if signed and not level else 0.0, math.inf
    try:
        low, high = map(float, bounds[name])
    except (TypeError, ValueError):
        raise InputError(f"the bounds of {name} must be two numbers, not {bounds[name]!r}") from None
    if not low < high:
        raise InputError(f"the bounds of {name} must ascend, not run from {low:g} to {high:g}")
    return low, high


def _misfit(model: Model, frequencies: np.ndarray, psd: np.ndarray, values: Mapping[str, float]) -> float:
    with np.errstate(all="ignore"):
        ratio = psd / evaluate(model, values, frequencies)
        return float(np.nan_to_num(np.sum(ratio - np.log(ratio)), nan=np.inf, posinf=np.inf))


def scales_a_part(model: Model, name: str, frequencies: np.ndarray) -> bool:
    """Whether a parameter sets the size of a term of the model, and not its shape."""
    value = model.parameters[name] or 1.0
    without, once, more = (evaluate(model, {name: x * value}, frequencies) for x in (0, 1, 1.5))
    with np.errstate(all="ignore"):
        once, more = ((psd - without) / np.abs(psd - without).max() for psd in (once, more))
        return bool(np.allclose(once, more, rtol=0, atol=1e-6))


def _rough_start(
    model: Model, frequencies: np.ndarray, psd: np.ndarray, limits: dict[str, tuple[float, float]]
) -> Model:
    """Bring levels within a factor of 3 of the data, however far off they start: together, then one by one."""
    few = slice(None, None, max(1, psd.size // 500))
    positive = [name for name, (low, _) in limits.items() if low >= 0]
    levels = [name for name in positive if scales_a_part(model, name, frequencies[few])]
    best = {name: float(np.clip(model.parameters[name], *limit)) for name, limit in limits.items()}
    for moved in filter(None, [levels, *([name] for name in positive if levels != [name])]):
        trials = [{**best, **{n: float(np.clip((best[n] or 1) * x, *limits[n])) for n in moved}} for x in _DECADES]
        misfits = [_misfit(model, frequencies[few], psd[few], trial) for trial in trials]
        if min(misfits) < _misfit(model, frequencies[few], psd[few], best) - 0.2 * psd[few].size:
            best = trials[int(np.argmin(misfits))]
    return model.with_parameters(**best)


def _axis(model: Model, frequencies: np.ndarray, name: str, low: float, high: float) -> Axis:
    value = model.parameters[name]
    if low < 0:
        return Axis(name, "linear", abs(value) or 1.0, low, high)
    without = evaluate(model, {name: 0.0}, frequencies)
    if np.all((without > 0) & (without < np.inf)):
        for scale in (value or 1) * _DECADES[::2]:
            with np.errstate(all="ignore"):
                if np.sum(np.log(evaluate(model, {name: scale}, frequencies) / without) ** 2) > 1:
                    return Axis(name, "sinh", float(scale), low, high)
    return Axis(name, "log", 1.0, low, high)


def _is_level(total: Model, name: str) -> bool:
    """Whether the parameter is a factor on one whole term of a sum."""
    term, _, own = name.rpartition(".")
    model = total.components[term]
    return own in LEVELS and not is_users_function(model) and model._formula is not lpf


def _terms(total: Model, frequencies: np.ndarray, names: Sequence[str]) -> np.ndarray:
    held = evaluate(total, dict.fromkeys(names, 0.0), frequencies)
    owners = (name.rpartition(".") for name in names)
    return np.array([held, *(evaluate(total.components[term], {own: 1.0}, frequencies) for term, _, own in owners)])


def _usual_names(model: Model, prefix: str) -> list[str]:
    own = [name for name in model.parameters if name.startswith(prefix)]
    sizes = ("theta", "level", "peak") if prefix else ("theta", "level")
    return [prefix + name for name in sizes if prefix + name in own][:1] or own


def free_names(model: Model, free: str | Sequence[str] | None, bounds: Bounds | None) -> list[str]:
    """The parameters to fit: by default theta, the level, or else all; in a sum, that of each term."""
    if not model.parameters:
        raise InputError(f"model {model.name} has no parameters; give its function keywords with default values")
    prefixes = [f"{term}." for term in model.components] if isinstance(model.function, Sum) else [""]
    usual = [name for prefix in prefixes for name in _usual_names(model, prefix)]
    names = list(dict.fromkeys([free] if isinstance(free, str) else free or usual))
    known_keys(f"parameter of model {model.name}:", names, model.parameters)
    known_keys("free parameter in the bounds:", bounds or {}, names)
    return names


def make_family(
    model: Model,
    frequencies: np.ndarray,
    free: str | Sequence[str] | None,
    bounds: Bounds | None,
    psd: np.ndarray | None,
) -> Family:
    """The family of the `free` parameters. With a measured `psd`, it starts near that."""
    names = free_names(model, free, bounds)
    limits = {name: limits_of(model, name, bounds or {}) for name in names}
    if psd is not None:
        model = _rough_start(model, frequencies, psd, limits)
    for name, (low, high) in limits.items():
        if not low <= model.parameters[name] <= high:
            raise InputError(f"{name} = {model.parameters[name]:g} lies outside its bounds")
    family = Family(model, frequencies, tuple(_axis(model, frequencies, name, *limits[name]) for name in names))
    if isinstance(model.function, Sum) and all(_is_level(model, name) for name in names):
        return dataclasses.replace(family, broadcasts=True, terms=_terms(model, frequencies, names))
    trial = np.clip(family.start + np.array([[0.0], [0.01], [-0.02]]), *family.box)
    together = dataclasses.replace(family, broadcasts=True)
    try:
        return together if np.allclose(together.psd(trial), family.psd(trial), rtol=1e-12, atol=0) else family
    except Exception:  # whatever it raises, the model was not written for columns
        return family
