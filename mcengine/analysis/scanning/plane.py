"""The two-dimensional KS test over the time-frequency plane.

Its points are the loudest tenth of the cells of the normalised spectrogram, one cell to a stretch and
bin, placed by the stretch's number and the bin's. In stationary noise they are spread evenly.
"""

from dataclasses import dataclass

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.distributions.chebyshev import Law
from mcengine.distributions.weighing import Weighing
from mcengine_kernels import LANES

MAX_CELLS = 2**20
QUADRANTS = ("early-low", "early-high", "late-low", "late-high")


@dataclass(frozen=True)
class Corner:
    """Where the distance is largest: the cell, and the quadrant around it with too many points or too few."""

    distance: float
    stretch: int
    bin: int
    quadrant: str
    excess: bool


def _quiet(cells: int) -> int:
    """The rank, from 0, of the loudest cell that is no point."""
    return cells - max(1, cells // 10) - 1


def points_of(cells: np.ndarray) -> np.ndarray:
    return cells > np.partition(cells.ravel(), _quiet(cells.size))[_quiet(cells.size)]


def plane_corner(cells: np.ndarray) -> Corner:
    """For one measured plane of (stretches, bins)."""
    points = points_of(cells)
    both = (points / max(1, points.sum()) - 1 / cells.size).cumsum(axis=0).cumsum(axis=1)
    early, low = both[:, -1:], both[-1:]
    surplus = np.array([both, early - both, low - both, both - early - low]) * points
    quadrant, stretch, k = np.unravel_index(np.abs(surplus).argmax(), surplus.shape)
    worst = float(surplus[quadrant, stretch, k])
    return Corner(abs(worst), int(stretch), int(k), QUADRANTS[quadrant], worst > 0)


def plane_distances(cells: np.ndarray, law: Law) -> np.ndarray:
    """For simulated planes, float32 (groups, stretches, bins, LANES)."""
    from mcengine_kernels.buffers import rows
    from mcengine_kernels.plane import plane_distance

    flat = cells.reshape(len(cells), -1, LANES)
    levels, out = Batch(flat, Weighing(law)).ordered()[:, _quiet(flat.shape[1])].copy(), np.empty((len(cells), LANES))
    plane_distance(cells, levels, rows(2, cells.shape[2]), out)
    return out
