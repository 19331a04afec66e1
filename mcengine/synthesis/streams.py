"""Seeds, and the independent streams of random numbers that one seed gives."""

import enum

import numpy as np

from mcengine_kernels import LANES

DEFAULT_SEED = 2011
MAX_SEED = 2**63 - 1


class Stream(enum.IntEnum):
    """Independent random streams of one seed. Ensembles that judge each other must not share one."""

    FIRST = 0
    SECOND = 1
    ESTIMATORS = 2
    REFIT = 3
    CHANGED = 4
    UNCHANGED = 5
    PILOT = 6
    SIMULATION = 2**8  # plus the channel
    SCAN = 2**16  # plus the stretch


def checked_normals(normals: np.ndarray, dimension: int) -> np.ndarray:
    """Normals that stand in for a stream, as the kernels need them. These check no bounds."""
    if normals.shape[1:] != (dimension, LANES):
        raise ValueError(f"need normals of shape (groups, {dimension}, {LANES}), not {normals.shape}")
    return np.ascontiguousarray(normals, np.float32)
