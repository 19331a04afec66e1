"""Noise models: one-sided PSDs from a formula, a table, any callable, or a sum of them."""

import dataclasses
import functools
import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeGuard, cast

import numpy as np

from mcengine.common.checks import finite_number, known_keys
from mcengine.common.dimensions import DimensionError, constant_factor, relate
from mcengine.common.errors import InputError, warn
from mcengine.common.spelling import option
from mcengine.options.shared import ModelLike, ModelOptions
from mcengine.spectra.formulas import ACCELERATION, BUILT_IN, UNITS
from mcengine.spectra.peterson import PETERSON, peterson_table
from mcengine.spectra.product import Product
from mcengine.spectra.sums import Sum, split_terms

_NAMES = (*BUILT_IN, *PETERSON)
_ZERO_DEPTH = 300  # zero has no logarithm, and stands this far below the largest: too low to matter
_SPELLED_IN_A_SUM = ("white", "powerlaw", "line")  # terms that say little without their numbers
# An interpolator becomes a table that follows it to this share of its value, as far as so many knots can.
_KNOT_ERROR, _MAX_KNOTS, _MAX_HALVINGS = 1e-4, 2**20, 16
Term = tuple[str | None, "Model"]  # of a sum, with its name
Gain = Callable[[np.ndarray], np.ndarray]  # a factor on the PSD, at frequencies in Hz


@dataclass(frozen=True, eq=False)
class PsdTable:
    """A PSD between knots, straight in log-log and constant beyond its ends."""

    log_f: np.ndarray
    log_psd: np.ndarray
    exact: Callable[[np.ndarray], Any] | None = None
    """Gives the values at single frequencies, where the knots only stand in for them."""

    def __call__(self, f: np.ndarray, theta: float = 1.0) -> np.ndarray:
        if self.exact is not None:
            return theta * self.exact(f)
        return theta * np.exp(np.interp(np.log(f), self.log_f, self.log_psd))

    @property
    def log_zero(self) -> float:
        """The logarithm below which a value stands for zero."""
        return float(self.log_psd.max()) - _ZERO_DEPTH + 1

    def times(self, gain: Gain, knots: np.ndarray) -> "PsdTable":
        """The table times a gain that is straight in log-log between these logarithms of frequencies."""
        log_f = np.union1d(self.log_f, knots[(knots > self.log_f[0]) & (knots < self.log_f[-1])])
        own = np.interp(log_f, self.log_f, self.log_psd)
        log_psd, is_zero = own + np.log(gain(np.exp(log_f))), own < self.log_zero
        log_psd[is_zero] = log_psd[~is_zero].max() - _ZERO_DEPTH
        return PsdTable(log_f, log_psd, self.exact and functools.partial(_scaled, self.exact, gain))

    def cell_means(self, edges: np.ndarray) -> np.ndarray:
        """The exact mean between successive edges, so that a line between two grid points keeps its power."""
        log_edges = np.log(edges)
        inside = self.log_f[(self.log_f > log_edges[0]) & (self.log_f < log_edges[-1])]
        x = np.insert(log_edges, np.searchsorted(log_edges, inside), inside)
        y = np.interp(x, self.log_f, self.log_psd) + x  # f S(f) is an exponential in x = log f
        rise = np.maximum(np.abs(np.diff(y)), 1e-300)
        pieces = np.exp(np.maximum(y[:-1], y[1:])) * -np.expm1(-rise) / rise * np.diff(x)
        return np.add.reduceat(pieces, np.searchsorted(x, log_edges[:-1])) / np.diff(edges)


@dataclass(frozen=True, eq=False)
class Model:
    """A one-sided PSD with named parameters. Call it with frequencies in Hz. `make_model` builds one.

    `unit` is that of the series which it describes, such as `nV`, if it states one. The terms of a sum have their own.
    """

    name: str
    function: Callable[..., Any]
    parameters: Mapping[str, float] = field(default_factory=dict)
    unit: str = field(default="", kw_only=True)
    _gain: Gain | None = field(default=None, kw_only=True, repr=False)  # by which it was converted

    def __call__(self, frequencies: Any) -> np.ndarray:
        f = np.asarray(frequencies, float)
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(f, **self.parameters))
            if np.iscomplexobj(values):
                raise TypeError("its values are complex")
            return np.broadcast_to(values.astype(float, copy=False), f.shape)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"model {self.name} must turn an array of frequencies into a PSD: {error}") from error

    def with_parameters(self, **values: float) -> "Model":
        """The same model at other values of some parameters."""
        known_keys(f"parameter of model {self.name}:", values, self.parameters)
        checked = {name: finite_number(f"parameter {name}", value) for name, value in values.items()}
        return dataclasses.replace(self, parameters={**self.parameters, **checked})

    def __add__(self, other: "ModelLike") -> "Model":
        return _summed([*self._terms, *make_model(other)._terms])

    def __radd__(self, other: "ModelLike") -> "Model":
        return make_model(other) + self

    @property
    def _terms(self) -> list[Term]:
        if not isinstance(total := self.function, Sum):
            return [(None, self)]
        pairs = zip(total.terms, total.split(self.parameters), strict=True)
        return [(name, dataclasses.replace(model, parameters=own)) for (name, model), own in pairs]

    @property
    def components(self) -> dict[str, "Model"]:
        """The terms of a sum by their names; any other model is its own one component."""
        names = self.function.names if isinstance(self.function, Sum) else [self.name]
        return {name: model for name, (_, model) in zip(names, self._terms, strict=True)}

    @property
    def tabulated(self) -> bool:
        return isinstance(self.function, PsdTable)

    @property
    def span(self) -> tuple[float, float] | None:
        """The first and last frequency at which a table is positive; None for a formula."""
        if isinstance(self.function, Sum):
            spans = [span for _, model in self._terms if (span := model.span)]
            return (max(low for low, _ in spans), min(high for _, high in spans)) if spans else None
        if not isinstance(table := self.function, PsdTable):
            return None
        positive = table.log_f[table.log_psd > table.log_zero]
        return math.exp(positive[0]), math.exp(positive[-1])

    @property
    def _formula(self) -> Callable[..., Any]:
        """The function as it was given, before any conversion."""
        function = self.function
        return function.model._formula if self._gain and isinstance(function, Product) else function

    def _each(self, change: Callable[["Model"], "Model"]) -> "Model":
        """The model with a change to each of its terms."""
        if not isinstance(self.function, Sum):
            return change(self)
        terms = [(name, change(model)) for name, model in self.function.terms]
        if terms == list(self.function.terms):
            return self
        return dataclasses.replace(self, function=Sum(terms), _gain=terms[0][1]._gain)

    def _times(self, gain: Gain, unit: str, knots: Any = ()) -> "Model":
        """A single term times a gain, which takes it to this unit. It keeps its name and its parameters."""
        table = self.function
        function = table.times(gain, np.asarray(knots)) if isinstance(table, PsdTable) else Product(self, gain)
        total = gain if self._gain is None else functools.partial(_scaled, self._gain, gain)
        return dataclasses.replace(self, function=function, unit=unit, _gain=total)

    def in_unit(self, unit: str) -> "Model":
        """The same noise for a series in `unit`, if its own unit differs from that by a factor; else itself."""

        def converted(term: Model) -> Model:
            factor = constant_factor(term.unit, unit) if term.unit and unit else None
            return (
                term._times(functools.partial(np.full_like, fill_value=factor**2), unit)
                if factor and factor != 1
                else term
            )

        return self._each(converted)

    def covers(self, frequency: float) -> bool:
        """False only for a table that ends short of this frequency."""
        if isinstance(table := self.function, Sum):
            return all(model.covers(frequency) for _, model in table.terms)
        return not isinstance(table, PsdTable) or table.log_f[0] - 0.01 < math.log(frequency) < table.log_f[-1] + 0.01

    @property
    def label(self) -> str:
        """The name, with the parameters that differ from their defaults, as `--model` takes them."""
        if isinstance(self.function, Sum):
            return " + ".join(
                (f"{name}=" if name else "") + model._label(_SPELLED_IN_A_SUM) for name, model in self._terms
            )
        return self._label(("line",))

    def _label(self, spelled: Sequence[str]) -> str:
        """The built-ins that are `spelled` out show all their parameters."""
        defaults, whole = _defaults(self._formula), any(self._formula is BUILT_IN[name] for name in spelled)
        changed = [
            f"{name}={value!r}" for name, value in self.parameters.items() if whole or defaults.get(name) != value
        ]
        return f"{self.name}:{','.join(changed)}" if changed else self.name


def is_table(model: object, folder: str | os.PathLike[str] = "") -> bool:
    """Whether the text of a model names a file or holds a table. Files are looked for in `folder`.

    The name of a built-in may be in any case, but only in lower case does it hide a file of that name.
    """
    if not isinstance(model, str):
        return isinstance(model, os.PathLike) or (hasattr(model, "__len__") and not callable(model))
    if (terms := split_terms(model, folder)) != [(None, model)]:
        return any(is_table(spec, folder) for _, spec in terms)
    name = model.partition(":")[0]
    if model == "line":  # which is no model without its numbers
        return os.path.isfile(os.path.join(folder, name))
    return name not in _NAMES and (name.lower() not in _NAMES or os.path.isfile(os.path.join(folder, name)))


def is_built_in(text: str) -> bool:
    """Whether a text begins with the name of a built-in model."""
    return text.partition(":")[0].lower() in _NAMES


def beside(model: str, folder: str | os.PathLike[str]) -> str:
    """The text of a model, with its files looked for in `folder`."""
    terms = (
        (name, str(Path(folder, spec)) if is_table(spec, folder) else spec) for name, spec in split_terms(model, folder)
    )
    return " + ".join(f"{name}={spec}" if name else spec for name, spec in terms)


def in_unit_of(first: Model, model: Model) -> Model:
    """A model in the unit of another that it is added to, or compared with. A warning gives the factor."""
    if (lead := next((term for term in first.components.values() if term.unit), None)) is None:
        return model
    for term in (term for term in model.components.values() if term.unit):
        both = f"model {lead.name} is in {lead.unit} and model {term.name} in {term.unit}"
        try:
            relation = relate(term.unit, lead.unit)
        except DimensionError:
            raise InputError(f"{both}, which measure different things; give models of one quantity") from None
        if relation is None:
            warn(f"{both}, which cannot be related and are taken to be the same")
        elif relation.factor != 1:
            warn(f"{both}, so the PSD of the latter is multiplied by {relation}")
    return model.in_unit(lead.unit)


def _summed(terms: Sequence[Term]) -> Model:
    first = next((model for _, model in terms if model.unit), terms[0][1])
    total = Sum([(name, in_unit_of(first, model)) for name, model in terms])
    return Model(" + ".join(total.names), total, total.parameters)


def make_model(model: ModelLike, *, model_kind: str | None = None, model_column: int | str | None = None) -> Model:
    """A noise model: a one-sided PSD with named parameters.

    Parameters
    ----------
    model : str, path, callable, table or Model
        A built-in such as 'powerlaw:-2,1e-3', a file, or a function of an array of frequencies in Hz, whose numeric
        keyword defaults are its parameters. A table is a pair (frequencies, values), which may have astropy units,
        an array of two columns, a `FrequencySeries`, a data frame, or one of SciPy's interpolators. Words may be a
        sum, such as 'white:2 + hum=line:50,0.1,300', and models may be added with `+`.
    model_kind : {'psd', 'asd', 'db', 'two-sided'}, optional
        What a file or a table holds, if no header or unit says.
    model_column : str or int, optional
        The column of a file, by name or by number from 1.

    Returns
    -------
    Model
        Call it with frequencies in Hz.

    Examples
    --------
    >>> mcengine.make_model("powerlaw:-2")([0.1, 0.5])
    array([100.,   4.])
    >>> (mcengine.make_model("white:2") + "flicker=powerlaw:-1").parameters
    {'white.level': 2.0, 'flicker.index': -1.0, 'flicker.level': 1.0}
    """
    if isinstance(model, str) and (terms := split_terms(model)) != [(None, model)]:
        reading: ModelOptions = {"model_kind": model_kind, "model_column": model_column}
        files = is_table(model)  # how to read a file applies to those terms that are files
        return _summed(
            [(name, make_model(spec, **(reading if is_table(spec) or not files else {}))) for name, spec in terms]
        )
    if _is_plain_pair(model) and model_kind in (None, "psd", "asd") and not _has_step(model[0]):
        return _tabulated("table", model[0], model[1], squared=model_kind == "asd")
    if isinstance(model, str | os.PathLike) and is_table(model):
        return _from_file(os.fspath(model), model_kind, model_column)
    if is_table(model):
        return _read("table", model, model_kind, model_column)
    if model_kind not in (None, "psd") or model_column is not None:
        raise InputError(f"{option('model_kind')} and {option('model_column')} apply to model files only")
    if isinstance(model, Model):
        return model
    if isinstance(model, str):
        name, _, settings = model.lower().partition(":")
        if name == "line" and settings.count(",") != 2:
            raise InputError("a line takes its centre, its full width and its peak, as in line:50,0.1,3e-20")
        if name in PETERSON:
            return _with_settings(_tabulated(name, *peterson_table(name), unit=ACCELERATION), settings)
        return _with_settings(
            Model(name, BUILT_IN[name], _defaults(BUILT_IN[name]), unit=UNITS.get(name, "")), settings
        )
    if callable(model):
        name = getattr(model, "__name__", type(model).__name__)
        return _from_interpolator(name, model) if _is_bounded(model) else Model(name, model, _defaults(model))
    raise InputError(f"a model is a name, a file, a table or a callable, not {type(model).__name__}")


def _is_plain_pair(model: object) -> TypeGuard[Sequence[Any]]:
    is_pair = isinstance(model, tuple | list) and len(model) == 2
    return is_pair and not any(hasattr(part, "unit") or hasattr(part, "magnitude") for part in model)  # type: ignore[attr-defined]


def _has_step(frequencies: Any) -> bool:
    """Whether a frequency stands twice in a row, which the reader of tables takes for a vertical step."""
    try:
        return bool((np.diff(np.asarray(frequencies, float)) == 0).any())
    except (TypeError, ValueError):
        return False


def _defaults(function: Callable[..., Any]) -> dict[str, float]:
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return {}
    if not (inspect.isroutine(function) or isinstance(function, PsdTable) or hasattr(function, "keywords")):
        return {}  # the options of an object, such as a spline's order of derivative, are no parameters
    named = (a for a in arguments if a.kind is not a.POSITIONAL_ONLY and not isinstance(a.default, bool))
    return {a.name: a.default for a in named if isinstance(a.default, int | float)}


def _with_settings(model: Model, settings: str) -> Model:
    values = {}
    for position, setting in enumerate(settings.split(",") if settings else ()):
        name, equals, text = setting.rpartition("=")
        try:
            values[name.strip() if equals else list(model.parameters)[position]] = float(text)
        except (ValueError, IndexError):
            example = ",".join(f"{key}={value:g}" for key, value in model.parameters.items())
            raise InputError(f"cannot read {setting!r} in the model; write {model.name}:{example}") from None
    return model.with_parameters(**values)


def _from_file(text: str, kind: str | None, column: int | str | None) -> Model:
    path, settings = text, ""
    if not os.path.exists(text) and ":theta=" in text:
        path, _, settings = text.rpartition(":")
    # The file may be an archive or a workbook, with the member's name after it.
    if path != "-" and not os.path.exists(path) and not any(map(os.path.isfile, Path(path).parents)):
        raise InputError(f"model {text!r} is neither a file nor one of {', '.join(_NAMES)}")
    return _with_settings(_read(path, path, kind, column), settings)


def _read(name: str, source: Any, kind: str | None, column: int | str | None) -> Model:
    from mcengine.io.model_table import read_spectrum

    spectrum = read_spectrum(source, kind, column)
    return _tabulated(name, spectrum.frequencies, spectrum.psd, unit=spectrum.unit)


def _is_bounded(function: Any) -> bool:
    """Whether it is an interpolator that has no value beyond its knots."""
    knots = getattr(function, "x", None)
    if not isinstance(knots, np.ndarray) or knots.ndim != 1 or knots.size < 2:
        return False
    try:
        return not np.isfinite(function(np.array([knots.min() - np.ptp(knots), knots.max() + np.ptp(knots)]))).all()
    except ValueError:
        return True


def _from_interpolator(name: str, function: Any) -> Model:
    """A table with the interpolator's own values, and with knots added until they follow it."""
    evaluate, f = Model(name, function), np.unique(function.x[function.x > 0]).astype(float)
    if f.size and function.x.min() <= 0:
        f = np.insert(f, 0, f[0] * 1e-6)
    for _ in range(_MAX_HALVINGS):
        psd, middles = evaluate(f), np.sqrt(f[:-1] * f[1:])
        with np.errstate(all="ignore"):
            is_off = np.abs(np.sqrt(psd[:-1]) * np.sqrt(psd[1:]) / evaluate(middles) - 1) > _KNOT_ERROR
        if not 0 < np.count_nonzero(is_off) < _MAX_KNOTS - f.size:
            break
        f = np.union1d(f, middles[is_off])
    psd = evaluate(f)
    model, known = _tabulated(name, f, psd), f[np.isfinite(psd)]
    exact = functools.partial(_clipped, function, known[0], known[-1])
    return dataclasses.replace(model, function=dataclasses.replace(cast(PsdTable, model.function), exact=exact))


def _clipped(function: Callable[[np.ndarray], Any], low: float, high: float, f: np.ndarray) -> np.ndarray:
    return function(np.clip(f, low, high))


def _scaled(function: Callable[[np.ndarray], Any], gain: Gain, f: np.ndarray) -> np.ndarray:
    return gain(f) * function(f)


def _tabulated(name: str, frequencies: Any, values: Any, *, squared: bool = False, unit: str = "") -> Model:
    try:
        f, psd = np.asarray(frequencies, float), np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError("a tabulated model is two arrays of numbers: frequencies and values") from None
    if f.ndim != 1 or f.shape != psd.shape or np.count_nonzero(f) < 2:
        raise InputError(f"model {name} needs two or more frequencies above 0, and as many values")
    f, psd = f[f != 0], psd[f != 0]
    if not (np.isfinite(f).all() and f[0] > 0 and (np.diff(f) > 0).all()):
        raise InputError(f"the frequencies of model {name} must be positive, and ascend")
    # A table may have no value beyond its range, and be infinite across a notch. The band may touch neither.
    if (finite := np.flatnonzero(np.isfinite(psd))).size < 2:
        raise InputError(f"model {name} is finite at fewer than two frequencies")
    f, psd = f[finite[0] : finite[-1] + 1], psd[finite[0] : finite[-1] + 1]
    refuse_values(name, f, psd, ~(psd >= 0))
    is_finite = np.isfinite(psd)
    if not psd[is_finite].any():
        raise InputError(f"model {name} is zero everywhere")
    with np.errstate(divide="ignore"):
        log_f, log_psd = np.log(f), np.log(psd) * (2 if squared else 1)
    log_psd = np.maximum(log_psd, log_psd[is_finite].max() - _ZERO_DEPTH)
    with_notches = None if is_finite.all() else PsdTable(log_f, log_psd)
    return Model(name, PsdTable(log_f[is_finite], log_psd[is_finite], with_notches), {"theta": 1.0}, unit=unit)


def refuse_values(name: str, f: np.ndarray, psd: np.ndarray, bad: np.ndarray) -> None:
    if bad.any():
        value, where = psd[bad][0], f[bad][0]
        what = "NaN" if np.isnan(value) else "negative" if value < 0 else "infinite" if value > 1 else "zero"
        raise InputError(f"model {name} is {what} at {where:g} Hz")
