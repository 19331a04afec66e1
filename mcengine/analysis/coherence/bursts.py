"""Bursts in one channel. They drown whatever else it holds, and so hide its coherence."""

from typing import NamedTuple

import numpy as np

_BLOCKS, _SHORTEST = 256, 64  # into which a series is cut, and the samples of one
_LOUD = 10.0  # times the median block's power, which steady noise that is nearly white never reaches
_HARMFUL = 0.25  # of all the power


class Bursts(NamedTuple):
    """The `share` of a channel's power that lies in bursts, and the `sample` at which the loudest peaks."""

    share: float
    sample: int


def find_bursts(whitened: np.ndarray) -> Bursts | None:
    """The bursts in a whitened series; None unless they matter."""
    length = max(_SHORTEST, whitened.size // _BLOCKS)
    blocks = whitened[: whitened.size // length * length].reshape(-1, length)
    powers = blocks.var(axis=1)
    if not (whole := powers[np.isfinite(powers)]).any():
        return None
    if (share := float(whole[whole > _LOUD * np.median(whole)].sum() / whole.sum())) < _HARMFUL:
        return None
    loudest = int(np.nanargmax(powers))
    return Bursts(share, loudest * length + int(np.abs(blocks[loudest] - np.median(blocks[loudest])).argmax()))
