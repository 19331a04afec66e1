"""The built-in statistics of a normalised spectrum."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.calibration.search import SEARCH_IDENTITY, SearchKernel, search_of, search_seconds
from mcengine.calibration.statistic import Setting, Statistic, entries_of, of_batch, sided
from mcengine.common.errors import InputError
from mcengine.distributions import textbook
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
IR = of_batch(_ir, "ir", "both", textbook=textbook.ir_bounds)
KS_TWO_SAMPLE = of_batch(functools.partial(_ks_two_sample, False), "ks_two_sample", **_TWO_SAMPLE)
KS_TWO_SAMPLE_RAW = of_batch(functools.partial(_ks_two_sample, True), "ks_two_sample_raw", **_TWO_SAMPLE)
SUB_BANDS = sided(_sub_bands, "sub_bands", **_SEARCHING)
TILT = of_batch(_tilt, "tilt", "both", **_SEARCHING)

#: The statistics that every table has, and those that `locate` adds. Stored tables hold exactly these.
USUAL, LOCATING = (KS, IR, KS_TWO_SAMPLE, KS_TWO_SAMPLE_RAW), (SUB_BANDS, TILT)
#: The statistics that the option `statistic` adds by name. A new built-in statistic is one more entry here.
OPTIONAL: list[Statistic] = []


def with_sides(statistics: Iterable[Statistic]) -> tuple[Statistic, ...]:
    return tuple(each for statistic in statistics for each in statistic.with_sides())


def built_in() -> dict[str, Statistic]:
    return {statistic.name: statistic for statistic in with_sides((*USUAL, *LOCATING, *OPTIONAL))}


def added_identity(added: Sequence[Statistic]) -> dict[str, Any]:
    """What added statistics put into an ensemble's identity: enough to read it without their code."""
    entries = [{"name": each.name, "tail": each.tail, "sided": bool(each.sides), **each.version} for each in added]
    return {"added": entries} if entries else {}


def _unavailable(*_: Any) -> Any:
    raise InputError("a stored statistic can be read, but not simulated without its function")


def _stored(entry: Mapping[str, Any]) -> Statistic:
    if "array" not in entry:
        return (sided if entry["sided"] else of_batch)(_unavailable, entry["name"], tail=entry["tail"])
    entries = entries_of(entry["name"], math.prod(entry["array"]), entry["band"], _unavailable, takes="batch")
    return of_batch(_unavailable, entry["name"], version=entry, entries=entries)


def stored_added(identity: Mapping[str, Any]) -> list[Statistic]:
    """The added statistics of a stored ensemble, as far as reading it needs them."""
    return [_stored(entry) for entry in identity.get("added", ())]


def joint_tests(identity: Mapping[str, Any]) -> int:
    """How many tests make the verdict that a table or a pair serves."""
    return 2 + len(LOCATING) * ("search" in identity) + len(identity.get("added", ()))
