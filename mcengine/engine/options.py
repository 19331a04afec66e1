"""How an ensemble is run, and the significance levels that it is read at."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.checks import alpha_of, one_of, positive_number, probability, whole_number
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.options.declaration import given
from mcengine.options.shared import ROUTES, EstimatorOptions, ModelOptions, RunOptions, StorePath
from mcengine.synthesis.streams import MAX_SEED
from mcengine_kernels import LANES

DEFAULT_ALPHAS = (0.32, 0.10, 0.05, 0.01)
MAX_REALIZATIONS = 10**12
DEFAULT_WAIT = 5.0  # seconds: a scheduler and workers that are up answer well within that
_MAX_THREADS = 1024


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
    no_simulate: bool = False

    def __post_init__(self) -> None:
        limits = {"realizations": (LANES, MAX_REALIZATIONS), "seed": (0, MAX_SEED), "workers": (1, _MAX_THREADS)}
        for name, (low, high) in limits.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))
        one_of("route", self.route, ROUTES)
        if self.wait is not None:
            positive_number("wait", self.wait)
        if sum(choice is not None for choice in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError(
                f"give only one of {option('workers')} and {option('scheduler')}"
                + ", and neither with client=" * (self.client is not None)
            )
        files = [path for path in (self.tls_ca, self.tls_cert, self.tls_key) if path is not None]
        if files and (self.scheduler is None or self.tls_ca is None or self.tls_cert is None):
            raise InputError(
                f"TLS needs {option('scheduler')}, and both {option('tls_ca')} and a client certificate, "
                f"{option('tls_cert')}"
            )
        for path in files:
            if not os.path.isfile(path):
                raise InputError(f"no such file: {path}")

    @property
    def is_local(self) -> bool:
        return self.scheduler is None and self.client is None


def split_options(options: Mapping[str, Any]) -> tuple[EstimatorOptions, ModelOptions, Run]:
    """The given options of the spectrum, those of the model's file, and the run."""
    return given(EstimatorOptions, options), given(ModelOptions, options), Run(**given(RunOptions, options))


def alphas_of(options: Mapping[str, Any]) -> float | Sequence[float] | None:
    """The significance levels of a table, from `alpha` or `sigma`; None if neither is given."""
    if (sigma := options.get("sigma")) is None:
        return options.get("alpha")
    return [alpha_of({**options, "sigma": value}) for value in np.atleast_1d(sigma).tolist()]


def alpha_list(alpha: float | Sequence[float] | None) -> tuple[float, ...]:
    if alpha is None:
        return DEFAULT_ALPHAS
    values = list(alpha) if isinstance(alpha, list | tuple | np.ndarray) else [alpha]
    if not values:
        raise InputError("alpha needs at least one value")
    return tuple(probability("alpha", value) for value in values)
