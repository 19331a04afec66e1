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
from mcengine.store.distribution import Quantity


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
    With `p_is_bound`, the true p-value is smaller.
    """

    tests: dict[str, KsResult | IrResult]
    bands: tuple[BandTests, ...]
    scan_p_value: float | None
    flagged: bool
    direction: str | None
    rank: int | None
    p_is_bound: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Change(Span):
    """Flagged stretches in a row, in one direction. `bands` are the sub-bands or scales flagged in them.

    With `locate`, `regions` are where their mean spectrum differs, strongest first.
    """

    direction: str
    bands: tuple[tuple[float, float], ...]
    p_value: float
    p_is_bound: bool = field(default=False, kw_only=True)
    regions: tuple[Region, ...] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Event(Span):
    """A span of time in which the PSD from `low` to `high` Hz is `size` times that of the reference.

    `kind` is "band", or "line" for a peak at `frequency` that the window cannot resolve, whose size is that of its
    highest bin. Its `strength` grows with its size and its extent: it is the sum over its cells of R - 1 - ln R.
    """

    low: float
    high: float
    direction: str
    size: Quantity
    kind: str
    frequency: float | None
    strength: float = field(default=0.0, kw_only=True, repr=False, metadata=NOT_IN_JSON)


@dataclass(frozen=True, eq=False)
class Percentiles:
    """For each of the `levels`, in percent, a row of `psd` that so many of the stretches lie below."""

    frequencies: np.ndarray
    levels: tuple[float, ...]
    psd: np.ndarray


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
    """For plots: power over its reference, as (stretches, rows), and each test over its scan-wide threshold.

    `levels` has that power for each of the tested `bands`, as (bands, stretches).
    """

    name: str
    edges: np.ndarray  # of the rows, in Hz
    power: np.ndarray
    scores: dict[str, np.ndarray]
    bands: tuple[tuple[float, float], ...] = field(default=(), kw_only=True)
    levels: np.ndarray | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class Scan(Result):
    """The result of `scan`. `p_value`, its `sigma` and `reject` are for the whole of it.

    With `p_is_bound`, the true p-value is smaller. `events` tell what differs, largest first; a scan that does not
    reject has none. `tolerated` are the lowest and the highest factor on the reference that do not count.
    """

    _shown = (
        "reject",
        "p_value",
        "alpha",
        "method",
        "reference",
        "events",
        "plane",
        "data",
        "notes",
        "doubts",
    )

    p_value: float
    sigma: float = field(default=0.0, kw_only=True)
    p_is_bound: bool = field(default=False, kw_only=True)
    reject: bool
    events: tuple[Event, ...] = field(default=(), kw_only=True)
    stretches: tuple[Stretch, ...]
    changes: tuple[Change, ...]
    skipped: tuple[Skipped, ...]
    plane: PlaneTest | None
    percentiles: Percentiles | None = field(default=None, kw_only=True)
    tolerance: float = field(default=0.0, kw_only=True)
    tolerated: tuple[float, float] = field(default=(1.0, 1.0), kw_only=True)
    searched: bool = field(default=False, kw_only=True, metadata=NOT_IN_JSON)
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
