"""Bursts in one channel. They drown whatever else it holds, and so hide its coherence."""

from typing import NamedTuple

import numpy as np

from mcengine.engine.threads import thread_count
from mcengine.streaming.record import Record, Samples
from mcengine.streaming.summing import on_threads

_BLOCKS, _SHORTEST, _LONGEST = 256, 64, 2**20  # into which a series is cut, and the samples of one
_LOUD = 10.0  # times the median block's power, which steady noise that is nearly white never reaches
_HARMFUL = 0.25  # of all the power
_PEAKED = 2.25  # steady noise has 2, and harmful bursts give 5 or more to the points that they fill


class Bursts(NamedTuple):
    """The `share` of a channel's power that lies in bursts, and the `sample` at which the loudest peaks."""

    share: float
    sample: int


def may_have_bursts(kurtosis: np.ndarray) -> bool:
    """Whether the DFTs of a long record, whose points have this kurtosis, make it worth another pass."""
    return bool(kurtosis.mean() > _PEAKED)


def find_bursts(whitened: Samples) -> Bursts | None:
    """The bursts in a whitened series; None unless they matter."""
    length = min(max(_SHORTEST, whitened.size // _BLOCKS), _LONGEST)
    step, end = _LONGEST // length * length, whitened.size // length * length

    def variances(start: int) -> np.ndarray:
        return np.asarray(whitened[start : min(start + step, end)].reshape(-1, length).var(axis=1))

    threads = thread_count(whitened.run.workers) if isinstance(whitened, Record) else 1
    powers = np.concatenate([np.empty(0), *on_threads(variances, range(0, end, step), threads)])
    if not (whole := powers[np.isfinite(powers)]).any():
        return None
    if (share := float(whole[whole > _LOUD * np.median(whole)].sum() / whole.sum())) < _HARMFUL:
        return None
    start = int(np.nanargmax(powers)) * length
    loudest = whitened[start : start + length]
    return Bursts(share, start + int(np.abs(loudest - np.median(loudest)).argmax()))
