"""What a scan returns."""

from dataclasses import dataclass, field

import numpy as np

from mcengine.analysis.locating.results import Region
from mcengine.analysis.scanning.stretches import Skipped
from mcengine.analysis.scanning.times import Span
from mcengine.calibration.verdicts import IrResult, KsResult
from mcengine.common.notes import Doubt
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.io.series import Provenance


@dataclass(frozen=True)
class BandTests:
    """A sub-band or a wavelet scale of one stretch, from `low` to `high` Hz."""

    low: float
    high: float
    tests: dict[str, KsResult | IrResult]
    flagged: bool
    direction: str


@dataclass(frozen=True)
class Stretch(Span):
    """The result for one stretch.

    `tests` judge it alone, at alpha, over the whole band or at its most striking wavelet scale.
    `scan_p_value` and `flagged` allow for every stretch and band of the scan. `rank` 1 stands out most.
    """

    tests: dict[str, KsResult | IrResult]
    bands: tuple[BandTests, ...]
    scan_p_value: float | None
    flagged: bool
    direction: str | None
    rank: int | None


@dataclass(frozen=True)
class Change(Span):
    """Flagged stretches in a row, in one direction. `bands` are the sub-bands or scales flagged in them.

    With `locate`, `regions` are where their mean spectrum differs, strongest first.
    """

    direction: str
    bands: tuple[tuple[float, float], ...]
    p_value: float
    regions: tuple[Region, ...] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class PlaneTest:
    """The two-dimensional KS test. The `quadrant` around (`time`, `frequency`) is the most uneven."""

    statistic: float
    critical_value: float
    p_value: float
    time: float
    frequency: float
    quadrant: str
    direction: str


@dataclass(frozen=True, eq=False)
class Picture:
    """For plots: power over its reference, as (stretches, rows), and each test over its scan-wide threshold."""

    name: str
    edges: np.ndarray  # of the rows, in Hz
    power: np.ndarray
    scores: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Scan(Result):
    """The result of `scan`. `p_value`, its `sigma` and `reject` are for the whole of it."""

    _shown = ("reject", "p_value", "alpha", "method", "reference", "changes", "plane", "data", "notes", "doubts")

    p_value: float
    sigma: float = field(default=0.0, kw_only=True)
    reject: bool
    stretches: tuple[Stretch, ...]
    changes: tuple[Change, ...]
    skipped: tuple[Skipped, ...]
    plane: PlaneTest | None
    alpha: float
    method: str
    reference: str
    fs: float
    n_bins: int | None
    averages: int | None
    realizations: int
    notes: tuple[str, ...]
    data: Provenance | None = field(default=None, kw_only=True)
    doubts: tuple[Doubt, ...] = field(default=(), kw_only=True)
    picture: Picture = field(metadata=NOT_IN_JSON, repr=False)
