"""How an ensemble is run, and the keywords that every Python function shares."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict, cast

import numpy as np

from mcengine.common.checks import known_keys, one_of, positive_number, probability, significance_level, whole_number
from mcengine.common.errors import InputError
from mcengine.spectra.log_setup import LogOptions, split_log
from mcengine.spectra.models import ModelOptions
from mcengine.spectra.setup import SetupOptions
from mcengine.store.store import StorePath
from mcengine.synthesis.streams import MAX_SEED
from mcengine_kernels import LANES

ROUTES = ("auto", "band", "time")
DEFAULT_ALPHAS = (0.32, 0.10, 0.05, 0.01)
MAX_REALIZATIONS = 10**12
DEFAULT_WAIT = 5.0  # seconds: a scheduler and workers that are up answer well within that
_MAX_THREADS = 1024


class RunOptions(TypedDict, total=False):
    """The flags of the ensemble, as keywords. None stands for the default."""

    realizations: Annotated[int | None, "Simulate at least so many; 5000 or more by default."]
    seed: Annotated[int | None, "The seed: by default that of a stored ensemble, else 2011."]
    route: Annotated[
        str | None,
        "How spectra are simulated: 'band', 'time', or 'auto' for the fastest one that meets its error bounds.",
    ]
    store: Annotated[StorePath | None, "The store's folder: by default MCENGINE_STORE, else a per-user one."]
    workers: Annotated[int | None, "The number of local threads; all cores by default."]
    scheduler: Annotated[str | None, "The address of a Dask scheduler to run on."]
    client: Annotated[Any, "A `distributed.Client`, or a cluster object such as dask-jobqueue's, to run on."]
    wait: Annotated[float | None, "The seconds to wait for a first worker: 5, or as long as a cluster object needs."]
    tls_ca: Annotated[StorePath | None, "The certificate authority of a cluster with TLS."]
    tls_cert: Annotated[StorePath | None, "The client's certificate for it."]
    tls_key: Annotated[StorePath | None, "The client's key for it."]
    progress: Annotated[bool | None, "Whether to show progress on standard error."]


class Options(SetupOptions, ModelOptions, RunOptions, total=False):
    """Every shared keyword. A public function splits them once, with `split_options`."""


@dataclass(frozen=True)
class Run:
    """Validated run options. With no `seed` or `realizations`, what the store holds will do."""

    realizations: int | None = None
    seed: int | None = None
    route: str = "auto"
    store: StorePath | None = None
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    wait: float | None = None
    tls_ca: StorePath | None = None
    tls_cert: StorePath | None = None
    tls_key: StorePath | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        limits = {"realizations": (LANES, MAX_REALIZATIONS), "seed": (0, MAX_SEED), "workers": (1, _MAX_THREADS)}
        for name, (low, high) in limits.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))
        one_of("route", self.route, ROUTES)
        if self.wait is not None:
            positive_number("wait", self.wait)
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("give only one of workers, scheduler and client")
        files = [path for path in (self.tls_ca, self.tls_cert, self.tls_key) if path is not None]
        if files and (self.scheduler is None or self.tls_ca is None or self.tls_cert is None):
            raise InputError("TLS needs --scheduler, and both --tls-ca and a client certificate, --tls-cert")
        for path in files:
            if not os.path.isfile(path):
                raise InputError(f"no such file: {path}")

    @property
    def is_local(self) -> bool:
        return self.scheduler is None and self.client is None


def split_options(options: Mapping[str, Any]) -> tuple[SetupOptions, ModelOptions, Run]:
    """The set-up's options, the model file's, and the run. A mistyped keyword is an error."""
    known_keys("option", options, Options.__annotations__)

    def given(kind: type) -> dict[str, Any]:
        return {name: options[name] for name in kind.__annotations__ if options.get(name) is not None}

    return (cast(SetupOptions, given(SetupOptions)), cast(ModelOptions, given(ModelOptions)), Run(**given(RunOptions)))


def alpha_or_sigma(
    alpha: float | Sequence[float] | None, sigma: float | Sequence[float] | None
) -> float | Sequence[float] | None:
    """The levels of a table, from either word."""
    if sigma is None:
        return alpha
    return [significance_level(alpha, value) for value in np.atleast_1d(sigma).tolist()]


def alpha_list(alpha: float | Sequence[float] | None) -> tuple[float, ...]:
    if alpha is None:
        return DEFAULT_ALPHAS
    values = list(alpha) if isinstance(alpha, list | tuple | np.ndarray) else [alpha]
    if not values:
        raise InputError("alpha needs at least one value")
    return tuple(probability("alpha", value) for value in values)


class AnyOptions(Options, LogOptions, total=False):
    """The options where the spectrum may be on logarithmic frequency."""


def split_any_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], ModelOptions, Run]:
    log, rest = split_log(options)
    setup_options, reading, run = split_options(rest)
    return {**setup_options, **log}, reading, run
