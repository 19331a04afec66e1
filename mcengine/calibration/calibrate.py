"""The table of one set-up: the order that makes it, and reading it from a store."""

import dataclasses
import math
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from mcengine.calibration.exact_bounds import ExactBounds, exact_bounds
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.identities import NearTable, nearest
from mcengine.calibration.kinds import table_for
from mcengine.calibration.levels import check_precision, rare_event_levels, stored_levels, summarise
from mcengine.calibration.nulls import FAR_ALPHA, check_alpha, is_far, plain_ensemble, plain_size
from mcengine.calibration.p_values import with_nulls
from mcengine.calibration.table_kind import StoredTable
from mcengine.common.checks import finite_number, positive_number, probability
from mcengine.common.errors import InputError, MissingTableError, ShallowTableError, warn
from mcengine.common.spelling import flag, named, option
from mcengine.engine.experiment import Planned
from mcengine.engine.options import DEFAULT_ALPHAS, MAX_REALIZATIONS, Run, alpha_list, alphas_of, split_options
from mcengine.engine.runner import Size
from mcengine.engine.tails import TailSampler
from mcengine.estimation.registry import make_setup, setup_notes
from mcengine.options.signatures import spelled_out
from mcengine.options.thresholds import ExactOptions
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import make_model
from mcengine.spectra.setup import check_window
from mcengine.store.distribution import Z95, check_resolved, realizations_needed
from mcengine.store.ensemble import Ensemble
from mcengine.store.pool import pooled
from mcengine.store.store import Store

MAX_KURTOSIS = 1e6


def read_noise(options: Mapping[str, Any]) -> tuple[BoundModel, Run]:
    """The noise that a user's options name, and how to run it."""
    setup_options, reading, run = split_options(options)
    model = options.get("model")
    kurtosis = 0.0 if options.get("kurtosis") is None else finite_number("kurtosis", options["kurtosis"])
    if not 0 <= kurtosis <= MAX_KURTOSIS:
        raise InputError(
            f"{named('kurtosis')} is the excess over Gaussian noise, from 0 to {MAX_KURTOSIS:g}, not {kurtosis:g}"
        )
    chosen = make_model("white" if model is None else model, **reading)
    setup = make_setup(setup_options, model=chosen)
    for note in setup_notes(setup, setup_options, chosen):
        warn(note)
    return BoundModel(setup, chosen, kurtosis=kurtosis), run


def read_request(options: Mapping[str, Any]) -> tuple[SpectralExperiment, Run]:
    """The table of any kind that they name, and how to run it."""
    bound, run = read_noise(options)
    return table_for(bound, options), run


def realizations_for(precision: float, alpha: float) -> int:
    """The ensemble at which the real false-alarm rate is within alpha (1 ± precision), at 95%.

    That holds for every threshold of a table: two-sample values count by half, sharing their spectra.
    """
    return max(math.ceil(2 * round(Z95, 2) ** 2 * (1 - alpha) / (alpha * precision**2)), realizations_needed(alpha))


@dataclass(frozen=True)
class Order:
    """A table, and what is asked of it. With a `precision`, the run's realizations are those that it needs."""

    table: SpectralExperiment
    run: Run
    alphas: tuple[float, ...]
    strict: bool  # alphas that were asked for must be resolved; of the default ones, the largest will do
    precision: float | None = None

    @classmethod
    def of(
        cls, table: SpectralExperiment, run: Run, alpha: float | Sequence[float] | None, precision: float | None = None
    ) -> "Order":
        """Refuses what cannot be done, before any work."""
        alphas = alpha_list(alpha)
        if precision is not None:
            precision = probability("precision", precision)
            if run.realizations is not None:
                raise InputError(f"give {option('realizations')} or {option('precision')}, not both")
            if near := [alpha for alpha in alphas if alpha >= FAR_ALPHA]:
                if (needed := realizations_for(precision, min(near))) > MAX_REALIZATIONS:
                    limit = f"the limit is {MAX_REALIZATIONS:,}"
                    raise InputError(f"that precision needs {needed:,} realizations; {limit}")
                run = dataclasses.replace(run, realizations=needed)
        order = cls(table, run, alphas, alpha is not None, precision)
        check_alpha(min(alphas), run)
        if min(alphas) < FAR_ALPHA:
            check_precision(table, min(alphas), precision)
        if run.realizations is not None:
            check_resolved(order.size(lambda: 0.0).alpha, run.realizations)
        return order

    @property
    def required(self) -> tuple[float, ...]:
        return self.alphas if self.strict else (max(self.alphas),)

    def size(self, seconds: Callable[[], float]) -> Size:
        """The size of the plain ensemble, at `seconds` for a realization."""
        return plain_size(self.required, self.run, seconds)

    def far(self, realizations: int) -> list[float]:
        """The alphas that a plain ensemble of this size leaves to rare-event sampling."""
        if self.precision is None:
            return [alpha for alpha in self.required if is_far(alpha, realizations, self.run)]
        return [alpha for alpha in self.required if realizations < realizations_for(self.precision, alpha)]

    def carry_out(self) -> Any:
        """The `Calibration` or `CoherenceTable`, after computing what the store lacks."""
        planned, bound = Planned(self.table), self.table.bound
        ensemble = plain_ensemble(planned, self.run, self.required)
        tails, far = TailSampler(planned, ensemble, self.run), self.far(ensemble.realizations)
        levels = rare_event_levels(ensemble, tails, bound, self.run, far, self.precision) if far else {}
        table = summarise(
            ensemble,
            self.alphas,
            levels,
            model=self.table.labels()["model"],
            strict=self.strict,
            climbed=tails.computed,
        )
        store = Store(self.run.store)
        store.keep_alphas(ensemble.key, (alpha for alpha in self.required if alpha < min(DEFAULT_ALPHAS)))
        return with_nulls(table, ensemble, store)


def stored_table(options: Mapping[str, Any]) -> Any:
    """The table that the options of `lookup` name."""
    alpha = alphas_of(options)
    table, run = read_request(options)
    alphas, measured, store = alpha_list(alpha), _measured(options), Store(run.store)
    found = store.find(table.identity(), seed=run.seed, route=run.route)
    if found and options.get("pool"):
        if run.seed is not None:
            raise InputError(f"{option('pool', True)} takes every seed; leave out {option('seed')}")
        found = pooled(store, found)
    asked = dict(options)
    if found is None or found.realizations < (run.realizations or 0):
        check_window(table.bound.setup)
        check_alpha(min(alphas), run)
        near = () if found else nearest(store, table.identity(), run.seed, run.route)
        raise missing_table(_shortfall(store, found), calibrate_command(asked), near)
    plain = [a for a in alphas if run.realizations and not is_far(a, found.realizations, run)]
    far = stored_levels(found, run, [a for a in alphas if a not in plain], table.bound)
    least = min((a for a in (alphas if alpha is not None else [max(alphas)]) if a not in far), default=0.5)
    if (needed := realizations_needed(least)) > found.realizations:
        check_alpha(least, run)
        lack = (
            "rare-event sampling" if least < FAR_ALPHA else f"at least {needed} realizations, not {found.realizations}"
        )
        asked["realizations"] = None
        command = calibrate_command(asked)
        error = ShallowTableError(
            f"the stored table is too small: alpha = {least:g} needs {lack}; extend it with: {command}"
        )
        error.command = command
        raise error
    result = summarise(found, alphas, far, model=table.labels()["model"], strict=alpha is not None)
    return _with_p_values(with_nulls(result, found, store), measured)


def _with_p_values(table: StoredTable, measured: Mapping[str, float]) -> Any:
    p_values = {name: table.p_value(name, value) for name, value in measured.items()}
    bounds = {name: table._nulls.is_bound(name, value) for name, value in measured.items()}
    return dataclasses.replace(table, p_values=p_values, p_is_bound=bounds)


def _measured(options: Mapping[str, Any]) -> dict[str, float]:
    """The values whose p-values are wanted."""
    measured = {name: finite_number(name, options[name]) for name in ("ks", "ir") if options.get(name) is not None}
    for name in measured if options.get("witnesses") is not None else ():
        raise InputError(f"a table of coherence has no {name.upper()}; leave out {option(name)}")
    if not 0 <= measured.get("ks", 0) <= 1:
        raise InputError(f"{named('ks')} is a distance from 0 to 1, not {measured['ks']:g}")
    if "ir" in measured:
        positive_number("ir", measured["ir"])
    return measured


def missing_table(shortfall: str, command: str, near: Sequence[NearTable], mark: str = ";") -> MissingTableError:
    listing = "".join(f"\n  {each}" for each in near)
    error = MissingTableError(
        f"{shortfall}{mark} make it with: {command}" + (listing and f"\nThe nearest tables:{listing}")
    )
    error.command, error.nearest = command, tuple(near)
    return error


@spelled_out
def lookup_exact(**options: Unpack[ExactOptions]) -> ExactBounds:
    """The bounds of IR from its exact law, with no ensemble.

    It takes mean averaging, and alpha down to 1e-9.

    Returns
    -------
    ExactBounds
        The bounds at each alpha, and the mean and standard deviation of IR.

    Examples
    --------
    >>> round(mcengine.lookup_exact(alpha=0.05).levels[0].ir_upper.value, 1)
    371.8
    """
    ir = options.get("ir")
    alpha = alphas_of(options)
    bound, run = read_noise(options)
    return exact_bounds(bound, alpha_list(alpha), None if ir is None else positive_number("ir", ir), run)


def _shortfall(store: Store, found: Ensemble | None) -> str:
    if found is None:
        return f"the store {store.name} has no finished table for this set-up"
    return f"the table in {store.name} has only {found.realizations} realizations"


def calibrate_command(options: Mapping[str, Any]) -> str:
    """The command line of `calibrate` with these options."""
    names = np.atleast_1d(options.get("statistic") or [])
    files = options.get("model"), options.get("response")
    if not all(isinstance(each, str | os.PathLike | None) for each in files) or any(map(callable, names)):
        return "mcengine.calibrate() and the same arguments"
    words = ["mcengine", "calibrate"]
    for name, value in options.items():
        if value is None or value is False or name in ("client", "progress", "pool", "no_simulate", "ks", "ir"):
            continue
        if value is True:
            words.append(flag(name))
            continue
        if name == "window" and not isinstance(value, str):
            value = ":".join(map(str, value))
        for item in value if name in ("exclude", "gap", "sub_band") else names if name == "statistic" else [value]:
            single = isinstance(item, str) or not hasattr(item, "__len__")
            texts = [str(item)] if single else [str(part) for part in item]
            words += [f"{flag(name)}={texts[0]}"] if texts[0].startswith("-") else [flag(name), *texts]
    return shlex.join(words)
