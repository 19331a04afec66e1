"""Noise models: one-sided PSDs from a formula, a table or any callable."""

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, TypedDict

import numpy as np

from mcengine.checks import finite_number, known_keys, one_of
from mcengine.errors import InputError


class ModelOptions(TypedDict, total=False):
    """How to read a model file."""

    model_kind: Annotated[str | None, "What a model file holds, 'psd' or 'asd', if its header does not say."]
    model_column: Annotated[int | str | None, "The column of a model file, by name or by number from 1."]


def white(f: np.ndarray, level: float = 1.0) -> np.ndarray:
    return np.full_like(f, level)


def power_law(f: np.ndarray, index: float = -2.0, level: float = 1.0) -> np.ndarray:
    """level * (f / 1 Hz) ** index."""
    return level * f**index


def lpf_force(f: np.ndarray) -> np.ndarray:
    """The worst-case force noise of the two test masses, as a differential acceleration."""
    return 1.8e-14**2 * (1 + (1e-3 / f) ** 2)


def lpf_readout(f: np.ndarray) -> np.ndarray:
    """The mission's requirement on the interferometer, as a displacement."""
    return 9e-12**2 * (1 + ((3e-3 / f) ** 2) ** 2)


def lpf(f: np.ndarray, theta: float = 0.1, readout: float = 1.0) -> np.ndarray:
    """A reconstruction of the paper's effective acceleration: `theta` scales the force noise."""
    return theta * lpf_force(f) + readout * (lpf_readout(f) * ((2 * np.pi * f) ** 2 + 2e-6) ** 2)


def lpf_flight(f: np.ndarray, theta: float = 1.0) -> np.ndarray:
    """Put together from LISA Pathfinder's published flight levels; not itself a published fit."""
    return theta * (1.74e-15**2 + 1.1e-15**2 * (1e-3 / f) ** 2 + 34.8e-15**2 * (2 * np.pi * f) ** 4)


def lisa_acceleration(f: np.ndarray, theta: float = 1.0) -> np.ndarray:
    """LISA's requirement on the acceleration noise of a test mass."""
    return theta * 3e-15**2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)


BUILT_IN: dict[str, Callable[..., np.ndarray]] = {
    "white": white,
    "powerlaw": power_law,
    "lpf": lpf,
    "lpf-flight": lpf_flight,
    "lisa-acceleration": lisa_acceleration,
}


@dataclass(frozen=True, eq=False)
class Table:
    """A PSD between knots, straight in log-log and constant beyond its ends."""

    log_f: np.ndarray
    log_psd: np.ndarray

    def __call__(self, f: np.ndarray, theta: float = 1.0) -> np.ndarray:
        return theta * np.exp(np.interp(np.log(f), self.log_f, self.log_psd))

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
    """A one-sided PSD with named parameters. Call it with frequencies in Hz. `make_model` builds one."""

    name: str
    function: Callable[..., Any]
    parameters: Mapping[str, float] = field(default_factory=dict)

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
        checked = {name: finite_number(name, value) for name, value in values.items()}
        return dataclasses.replace(self, parameters={**self.parameters, **checked})

    @property
    def tabulated(self) -> bool:
        return isinstance(self.function, Table)

    def covers(self, frequency: float) -> bool:
        """False only for a table that ends short of this frequency."""
        table = self.function
        return not isinstance(table, Table) or table.log_f[0] - 0.01 < math.log(frequency) < table.log_f[-1] + 0.01

    @property
    def label(self) -> str:
        """The name, with the parameters that differ from their defaults, as `--model` takes them."""
        defaults = _defaults(self.function)
        changed = [f"{name}={value!r}" for name, value in self.parameters.items() if defaults.get(name) != value]
        return f"{self.name}:{','.join(changed)}" if changed else self.name


ModelLike = Model | str | os.PathLike[str] | Callable[..., Any] | tuple[Any, Any]


def is_table(model: object) -> bool:
    """Whether these words for a model name a file, or give a pair of arrays."""
    named = isinstance(model, str) and model.partition(":")[0] not in BUILT_IN
    return named or isinstance(model, os.PathLike) or (isinstance(model, tuple | list) and len(model) == 2)


def make_model(model: ModelLike, *, model_kind: str | None = None, model_column: int | str | None = None) -> Model:
    """A noise model: a one-sided PSD with named parameters.

    Parameters
    ----------
    model : str, path, callable, pair of arrays or Model
        A built-in such as 'powerlaw:-2,1e-3', a file, (frequencies, values), or a function of an array of frequencies
        in Hz, whose numeric keyword defaults are its parameters.
    model_kind : {'psd', 'asd'}, optional
        What a file or a pair holds, if no header says.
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
    """
    if model_kind is not None:
        one_of("model kind", model_kind, ("psd", "asd"))
    if isinstance(model, tuple | list) and len(model) == 2:
        return _tabulated("table", model[0], model[1], squared=model_kind == "asd")
    if isinstance(model, str | os.PathLike) and is_table(model):
        return _from_file(os.fspath(model), model_kind, model_column)
    if model_kind == "asd" or model_column is not None:
        raise InputError("--model-kind asd and --model-column apply to model files only")
    if isinstance(model, Model):
        return model
    if isinstance(model, str):
        name, _, settings = model.partition(":")
        return _with_settings(Model(name, BUILT_IN[name], _defaults(BUILT_IN[name])), settings)
    if callable(model):
        return Model(getattr(model, "__name__", type(model).__name__), model, _defaults(model))
    raise InputError(f"a model is a name, a file, a pair of arrays or a callable, not {type(model).__name__}")


def _defaults(function: Callable[..., Any]) -> dict[str, float]:
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return {}
    if not (inspect.isroutine(function) or isinstance(function, Table) or hasattr(function, "keywords")):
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
    if not os.path.exists(path):
        raise InputError(f"model {text!r} is neither a file nor one of {', '.join(BUILT_IN)}")

    from mcengine.io import read_model_table

    return _with_settings(_tabulated(path, *read_model_table(path, kind=kind, column=column)), settings)


def _tabulated(name: str, frequencies: Any, values: Any, *, squared: bool = False) -> Model:
    try:
        f, psd = np.asarray(frequencies, float), np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError("a tabulated model is two arrays of numbers: frequencies and values") from None
    if f.ndim != 1 or f.shape != psd.shape or np.count_nonzero(f) < 2:
        raise InputError(f"model {name} needs two or more frequencies above 0, and as many values")
    f, psd = f[f != 0], psd[f != 0]
    if not (np.isfinite(f).all() and f[0] > 0 and (np.diff(f) > 0).all()):
        raise InputError(f"the frequencies of model {name} must be positive, and ascend")
    refuse_values(name, f, psd, ~(np.isfinite(psd) & (psd >= 0)))
    if not psd.any():
        raise InputError(f"model {name} is zero everywhere")
    # Zero has no logarithm: it stands as a level too low to matter, which the band may not touch.
    with np.errstate(divide="ignore"):
        log_psd = np.log(psd) * (2 if squared else 1)
    return Model(name, Table(np.log(f), np.maximum(log_psd, log_psd.max() - 300)), {"theta": 1.0})


def refuse_values(name: str, f: np.ndarray, psd: np.ndarray, bad: np.ndarray) -> None:
    if bad.any():
        value, where = psd[bad][0], f[bad][0]
        what = "NaN" if np.isnan(value) else "negative" if value < 0 else "infinite" if value > 1 else "zero"
        raise InputError(f"model {name} is {what} at {where:g} Hz")
