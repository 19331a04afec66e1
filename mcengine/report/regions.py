"""The regions of `--locate` as text."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mcengine.common.layout import counted
from mcengine.report.decibels import factor_text, level_text
from mcengine.report.summary import Listing
from mcengine.report.wording import confidence, p_text

if TYPE_CHECKING:
    from mcengine.analysis.locating.results import Region, Rest
    from mcengine.store.distribution import Quantity

_HEADER = ("from, Hz", "to, Hz", "what", "direction", "size", "interval", "score", "p-value")


def test_name(name: str) -> str:
    return name.upper().replace("_", "-")


def hertz(frequency: float, width: float) -> str:
    """To a tenth of the `width` or better, so that the edge between two bins stays between them."""
    rounded = float(f"{frequency:.{max(3, math.ceil(math.log10(frequency / width)) + 2)}g}")
    return f"{rounded:.15g}"  # 1480, and not 1.48e+03


def _digits(size: "Quantity") -> int:
    """Enough to tell the ends of the interval from the value."""
    return max(3, min(8, math.ceil(math.log10(size.value / max(size.hi - size.lo, 1e-300))) + 2))


def _size(size: "Quantity", db: bool) -> tuple[str, str]:
    """The value and its interval."""
    form = f".{_digits(size)}g"
    return factor_text(size.value, form, db), " to ".join(level_text(end, form, db) for end in (size.lo, size.hi))


def _row(region: "Region", width: float, db: bool) -> list[str]:
    return [
        hertz(region.low, width),
        hertz(region.high, width),
        counted(region.n_bins, "bin") if region.frequency is None else f"line at {hertz(region.frequency, width)}",
        region.direction,
        *_size(region.size, db),
        f"{region.score:.1f}",
        p_text(region.p_value, is_bound=region.p_is_bound),
    ]


def bin_width(region: "Region") -> float:
    return (region.high - region.low) / region.n_bins


def place_text(region: "Region") -> str:
    """`from 1.2 to 3.4 Hz`, or `in a line at 60 Hz`."""
    if region.frequency is not None:
        return f"in a line at {hertz(region.frequency, region.high - region.low)} Hz"
    return "from {} to {} Hz".format(*(hertz(end, region.high - region.low) for end in (region.low, region.high)))


def regions_listing(regions: Sequence["Region"], alpha: float, db: bool) -> Listing:
    rows = [[number, *_row(region, bin_width(region), db)] for number, region in enumerate(regions, 1)]
    title = f"Regions that differ, strongest first; p-values and {confidence(alpha)} intervals allow for the search"
    return Listing(title, ("", *_HEADER), rows)


def rest_text(rest: "Rest | None", db: bool) -> str:
    if rest is None:
        return "The regions cover the whole band."
    part = " in part of it" * (rest.test == "sub_bands")
    outcome = f"differs too ({rest.direction}{part}, by {test_name(rest.test)})" if rest.reject else "is compatible"
    size, interval = _size(rest.size, db)
    return (
        f"The rest, {counted(rest.n_bins, 'bin')} at {size} ({interval}), {outcome}: p-value about {rest.p_value:.2g}."
    )


def exclude_flags(bands: Sequence[tuple[float, float]], width: float) -> str:
    """The flags that leave out these bands, on bins of this width."""
    return " ".join(f"--exclude {hertz(low, width)} {hertz(high, width)}" for low, high in bands)
