"""Seeds, and the independent streams of random numbers that one seed gives."""

import enum
from typing import TYPE_CHECKING

import numpy as np

from mcengine_kernels import LANES

if TYPE_CHECKING:
    from mcengine.synthesis.coupling import Coupling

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
    RESAMPLING = 7
    SERIES = 2**7  # plus the stream of the spectra beside which they are drawn
    SIMULATION = 2**8  # plus the channel
    CHANNEL = 2**9  # plus its number, among those whose coherence is taken
    SCAN = 2**16  # plus the stretch


def drawn_normals(
    dimension: int, coupling: "Coupling | None", seed: int, stream: int, first: int, groups: int
) -> np.ndarray:
    """The first normals of the realizations from `first`, a multiple of LANES: float32 (groups, dimension, LANES)."""
    from mcengine_kernels.buffers import rows
    from mcengine_kernels.normals import draw_normals

    normals = rows(groups, dimension)
    if dimension:
        draw_normals(normals, seed, int(stream), first)
    if coupling:
        coupling.apply(normals)
    return normals


def given_normals(dimension: int, coupling: "Coupling | None", normals: np.ndarray) -> np.ndarray:
    """Normals that stand in for a stream, as the kernels need them: these check no bounds."""
    from mcengine_kernels.buffers import rows

    if normals.shape[1:] != (dimension, LANES):
        raise ValueError(f"need normals of shape (groups, {dimension}, {LANES}), not {normals.shape}")
    if not coupling:
        return np.ascontiguousarray(normals, np.float32)
    mine = rows(len(normals), dimension)
    mine[:] = normals
    coupling.apply(mine)
    return mine
