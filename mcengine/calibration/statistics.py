"""The built-in statistics of a normalised spectrum."""

import functools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.calibration.search import SEARCH_IDENTITY, SearchKernel, search_of, search_seconds
from mcengine.calibration.statistic import Setting, Statistic, sided, users_statistic
from mcengine.common.checks import known_keys
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions import textbook
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.observed import Sides


def _ks(batch: Batch) -> Sides:
    return batch.ks()


def _ir(batch: Batch) -> np.ndarray:
    return batch.ir()


def _ks_two_sample(raw: bool, batch: Batch) -> np.ndarray:
    return batch.ks_between(raw=raw).both


def _search(setting: Setting) -> SearchKernel:
    return search_of(setting.bound, setting.second).kernel


def _sub_bands(search: SearchKernel, batch: Batch) -> Sides:
    return batch.once(search, lambda: search.sub_bands(*batch.search_parts(search)))


def _tilt(search: SearchKernel, batch: Batch) -> np.ndarray:
    return search.tilt(batch.search_parts(search)[0])


def _textbook_ks(samples: int, alpha: float, n_bins: int, averages: int) -> tuple[float, float]:
    return -math.inf, textbook.ks_critical(alpha, max(1, n_bins / samples))


_TWO_SAMPLE: dict[str, Any] = {"paired": True, "most": 1.0, "textbook": functools.partial(_textbook_ks, 2)}
_SEARCHING: dict[str, Any] = {"version": SEARCH_IDENTITY, "prepare": _search, "seconds": search_seconds}

KS = sided(_ks, "ks", most=1.0, textbook=functools.partial(_textbook_ks, 1))
IR = Statistic(_ir, "ir", "both", textbook=textbook.ir_bounds)
KS_TWO_SAMPLE = Statistic(functools.partial(_ks_two_sample, False), "ks_two_sample", **_TWO_SAMPLE)
KS_TWO_SAMPLE_RAW = Statistic(functools.partial(_ks_two_sample, True), "ks_two_sample_raw", **_TWO_SAMPLE)
SUB_BANDS = sided(_sub_bands, "sub_bands", **_SEARCHING)
TILT = Statistic(_tilt, "tilt", "both", **_SEARCHING)

#: Those that every table has, and those that `locate` adds. Stored tables hold exactly these.
USUAL, LOCATING = (KS, IR, KS_TWO_SAMPLE, KS_TWO_SAMPLE_RAW), (SUB_BANDS, TILT)
#: Those that the option `statistic` adds by their names. A new built-in statistic is one more entry here.
OPTIONAL: list[Statistic] = []


def with_sides(statistics: Iterable[Statistic]) -> tuple[Statistic, ...]:
    return tuple(each for statistic in statistics for each in statistic.with_sides())


def built_in() -> dict[str, Statistic]:
    return {statistic.name: statistic for statistic in with_sides((*USUAL, *LOCATING, *OPTIONAL))}


def added_statistics(asked: Any, setup: Estimator) -> tuple[Statistic, ...]:
    """Those of the option `statistic`: a name or a function of R, or a list of them."""
    optional, standard = {each.name: each for each in OPTIONAL}, {each.name for each in with_sides(USUAL + LOCATING)}
    found = {}
    for each in () if asked is None else asked if isinstance(asked, list | tuple) else [asked]:
        name = (
            re.sub(r"\W", "", getattr(each, "__name__", "statistic"), flags=re.ASCII).lstrip("_")
            if callable(each)
            else str(each)
        )
        if name in standard:
            raise InputError(
                f"{name} is the name of a statistic that every table has, or that {option('locate', True)} adds"
            )
        if name in found:
            raise InputError(f"two statistics are named {name}")
        if not callable(each):
            known_keys("statistic", [name], optional)
        found[name] = users_statistic(each, name, setup) if callable(each) else optional[name]
    return tuple(found[name] for name in sorted(found))


def added_identity(added: Sequence[Statistic]) -> dict[str, Any]:
    """What added statistics put into an ensemble's identity: enough to read it without their code."""
    entries = [{"name": each.name, "tail": each.tail, "sided": bool(each.sides), **each.version} for each in added]
    return {"added": entries} if entries else {}


def _unavailable(batch: Batch) -> Any:
    raise InputError("a stored statistic can be read, but not simulated without its function")


def stored_added(identity: Mapping[str, Any]) -> list[Statistic]:
    """The added statistics of a stored ensemble, as far as reading it needs them."""
    return [
        (sided if entry["sided"] else Statistic)(_unavailable, entry["name"], tail=entry["tail"])
        for entry in identity.get("added", ())
    ]


def joint_tests(identity: Mapping[str, Any]) -> int:
    """How many tests make the verdict that a table or a pair serves."""
    return 2 + len(LOCATING) * ("search" in identity) + len(identity.get("added", ()))
