"""What `--locate` adds to a result."""

from dataclasses import dataclass

from mcengine.store.distribution import Quantity


@dataclass(frozen=True)
class Region:
    """Bins that differ in one direction. `low` and `high`, in Hz, lie halfway between bins.

    `kind` is "band", or "line" for a peak that the window cannot resolve, at `frequency`.
    `size` is the factor on the PSD: that of a band's mean bin, less any line within it, or of a line's highest bin.
    `score` is the significance in standard deviations had one looked here alone; `p_value` allows for the search.
    """

    low: float
    high: float
    kind: str
    frequency: float | None
    direction: str
    size: Quantity
    score: float
    p_value: float
    p_is_bound: bool
    n_bins: int


@dataclass(frozen=True)
class Rest:
    """The bins in no region. `exclude` has the bands, in Hz, that leave just these.

    `test` is the one that finds them the most unusual, and `direction` is its own. `size` is that of their mean.
    """

    n_bins: int
    reject: bool
    p_value: float
    test: str
    direction: str
    size: Quantity
    exclude: tuple[tuple[float, float], ...]
