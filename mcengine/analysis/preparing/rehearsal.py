"""The tables that a command needs, found by running that very command on simulated clean data."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.coherence import MAX_WITNESSES
from mcengine.calibration.command_table import table_of
from mcengine.common.checks import one_of, whole_number
from mcengine.common.errors import InputError, muted, warn
from mcengine.common.memory import check_memory
from mcengine.common.notes import Notes
from mcengine.common.spelling import named, option
from mcengine.common.units import sample_count, seconds
from mcengine.engine.options import Run, alpha_list, alphas_of, split_options
from mcengine.engine.runner import served
from mcengine.estimation.registry import gap_spans, make_setup
from mcengine.options.declaration import fields, given
from mcengine.options.shared import ModelOptions, RunOptions, UnitOptions
from mcengine.options.thresholds import FOR_COMMANDS
from mcengine.spectra.models import Model, make_model
from mcengine.spectra.setup import sample_rate
from mcengine.store.ensemble import Ensemble
from mcengine.store.store import Store

_MOST_DRAWS = 5  # a diagnosis is wrong by chance in a few draws of a hundred, so two in a row soon agree
_LOUDER = 3.0  # the amplitude of a stretch that any scan notices
_MOST_RANKED = 10_000
#: Options that describe the data, which a command reads from them.
_OF_DATA = ("for_", "samples", "fs", "gap", "witnesses", "against_duration", "alpha", "sigma")
_ONLY_FOR = {"witnesses": ("coherence",), "against_duration": ("against", "scan"), "comparison": ("against",)}


def _samples(name: str, options: Mapping[str, Any], fs: float) -> int:
    if "samples" in options:
        return whole_number("samples", sample_count("samples", options["samples"], fs), 4, 2**62)
    if name != "scan" and {"segment", "averages"} <= options.keys():
        return make_setup(split_options(options)[0]).samples
    raise InputError(f"{option('for_', name)} needs {option('samples')}, the length of the data")


def _as_recorded(model: Model, options: Mapping[str, Any], fs: float, samples: int) -> Model:
    """The spectrum of the stored numbers, before any response or unit is applied to them."""
    # Imported here, since a plain lookup must not load the readers.
    from mcengine.analysis.measurement.converting import converted
    from mcengine.analysis.measurement.matching import model_for
    from mcengine.io import read_series

    with muted():
        blank = read_series(np.broadcast_to(0.0, samples), fs=fs)
        return model_for(converted(blank, given(UnitOptions, options), Notes()), model, Notes())


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """A command with its `keywords`, and the data that it will get: `lengths` of independent series of one `noise`."""

    name: str
    keywords: Mapping[str, Any]
    noise: Model | None
    lengths: tuple[int, ...]
    fs: float
    gaps: Any
    alphas: tuple[float, ...]
    run: Run

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Rehearsal":
        """The one that the options of `calibrate` or `lookup` name."""
        options = {key: value for key, value in options.items() if value is not None and value is not False}
        name = one_of("for_", options["for_"], FOR_COMMANDS)
        keywords = {k: v for k, v in options.items() if k not in (*_OF_DATA, *RunOptions.__annotations__)}
        noise = make_model(options["model"], **given(ModelOptions, options)) if "model" in options else None
        if name in ("spectrum", "coherence"):  # they take no model, but their data may have its shape
            keywords = {k: v for k, v in keywords.items() if k not in ("model", *ModelOptions.__annotations__)}
        elif name in ("test", "requirement") and noise is None:
            raise InputError(f"{option('for_', name)} needs the {option('model')} that the command will be given")
        if "drop" in options:
            raise InputError(f"with {option('for_')}, give the missing samples as {option('gap')}")
        taken = fields(FOR_COMMANDS[name].options)
        idle = [key for key in keywords if key not in taken]
        for key in idle + [key for key, names in _ONLY_FOR.items() if key in options and name not in names]:
            raise InputError(f"{named(key)} does not apply to {option('for_', name)}")
        fs = sample_rate(options.get("fs", 1.0))
        lengths = [_samples(name, options, fs)]
        noise = noise and _as_recorded(noise, options, fs, lengths[0])
        if "against_duration" in options:
            lengths.append(
                whole_number(
                    "the second series", round(seconds("against_duration", options["against_duration"]) * fs), 4, 2**62
                )
            )
        elif name in ("against", "coherence"):
            most = _MOST_RANKED if options.get("rank") else MAX_WITNESSES
            lengths *= 1 + whole_number("witnesses", options.get("witnesses", 1), 1, most)
        alpha, run = alphas_of(options), split_options(options)[2]
        return cls(
            name,
            keywords,
            noise,
            tuple(lengths),
            fs,
            options.get("gap"),
            alpha_list(0.05 if alpha is None else alpha),
            run,
        )

    def _data(self, draw: int) -> list[np.ndarray]:
        from mcengine.synthesis.simulate import one_period

        check_memory("the simulated data", 8 * sum(self.lengths))
        series = [
            np.random.default_rng([draw, channel]).standard_normal(length)
            if self.noise is None
            else one_period(self.noise, length, self.fs, draw, channel)[:length].copy()
            for channel, length in enumerate(self.lengths)
        ]
        for start, stop in () if self.gaps is None else gap_spans(self.gaps, self.lengths[0], self.fs):
            series[0][start:stop] = np.nan
        return series

    def _perform(self, series: list[np.ndarray], alpha: float) -> tuple[Any, list[Ensemble]]:
        """The command's result, and the plain ensembles that it read."""
        data, *others = series
        beside: dict[str, Any] = (
            {"witness": others} if self.name == "coherence" else {"against": others[0]} if others else {}
        )
        command = pkgutil.resolve_name(f"mcengine:{FOR_COMMANDS[self.name].function}")
        with served() as ensembles, muted():
            result = command(data, fs=self.fs, alpha=alpha, **beside, **self.keywords, **vars(self.run))
        return result, [each for each in ensembles if each.identity["kind"] != "tail"]

    def _ensembles(self, alpha: float) -> list[Ensemble]:
        """Those that two draws in a row agree on. One draw alone may show a line or a change by chance."""
        made, before = list[Ensemble](), None
        for draw in range(_MOST_DRAWS):
            result, read = self._perform(series := self._data(draw), alpha)
            made += read
            if (keys := {each.key for each in read}) == before:
                break
            before = keys
        else:
            warn(
                f"with these options, {FOR_COMMANDS[self.name].function} fits its table to the data, so other data "
                f"may need another; giving the noise's shape as {option('model')} may help"
            )
        if self.name == "scan" and self.keywords.get("locate"):  # only a change is located
            series[0][round(result.stretches[-1].start * self.fs) :] *= _LOUDER
            located = [each for each in self._perform(series, alpha)[1] if each.identity["kind"] != "scan"]
            made, keys = made + located, keys | {each.key for each in located}
        return [each for each in made if each.key in keys]

    def carry_out(self) -> tuple[Any, ...]:
        """The tables, after computing what the store lacks."""
        read = [ensemble for alpha in self.alphas for ensemble in self._ensembles(alpha)]
        largest = {ensemble.key: ensemble for ensemble in read}
        return tuple(
            dataclasses.replace(
                table_of(ensemble, self.alphas, Store(self.run.store)),
                computed=sum(each.computed for each in read if each.key == key),
            )
            for key, ensemble in largest.items()
        )
