"""The regions of `--locate` as text."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mcengine.common.layout import counted, paragraphs, table
from mcengine.report.decibels import factor_text, in_decibels, level_text
from mcengine.report.wording import confidence, p_text

if TYPE_CHECKING:
    from mcengine.analysis.locating.results import Region, Rest
    from mcengine.analysis.scanning.results import Change
    from mcengine.analysis.testing.results import Verdict
    from mcengine.store.distribution import Quantity

_MOST_ROWS = 40
_MOST_OF_A_CHANGE = 5
_FAR_OFF = 100  # a factor on the whole PSD, which is rather a slip than an excess
_HEADER = ("from, Hz", "to, Hz", "what", "direction", "size", "interval", "score", "p-value")


def test_name(name: str) -> str:
    return name.upper().replace("_", "-")


def hertz(frequency: float, width: float) -> str:
    """To a tenth of the `width` or better, so that the edge between two bins stays between them."""
    return f"{frequency:.{max(3, math.ceil(math.log10(frequency / width)) + 2)}g}"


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


def more(count: int) -> str:
    return f"\nand {count} more, which --json lists" if count > 0 else ""


def _rest_text(rest: "Rest | None", width: float, db: bool) -> str:
    if rest is None:
        return "The regions cover the whole band."
    outcome = f"differs too ({rest.direction}, by {test_name(rest.test)})" if rest.reject else "is compatible"
    size, interval = _size(rest.size, db)
    flags = " ".join(f"--exclude {hertz(low, width)} {hertz(high, width)}" for low, high in rest.exclude)
    return (
        f"The rest of the band, {counted(rest.n_bins, 'bin')}, {outcome}: p-value about {rest.p_value:.2g}, level "
        f"{size} ({interval}). To test it alone, add\n{flags}"
    )


def located_text(result: "Verdict") -> str | None:
    """What follows the verdict's line."""
    if result.regions is None:
        if result.reject and all(not 1 / _FAR_OFF < test.size < _FAR_OFF for test in result.tests.values()):
            return "The level is far off: check the units and the model's level. `fit` finds the level of a shape."
        if result.reject:
            return "To see where it differs, and by how much, add --locate."
        tests = "KS and IR" if "ks" in result.tests else "These tests"
        return f"{tests} hardly see a tone, a bump or a tilt; --locate looks for those too."
    if not result.regions:
        return "No region stands out by itself" + (": the difference is spread thinly." if result.reject else ".")
    width, level, db = result.fs / result.segment, confidence(result.alpha), in_decibels(result.data)
    widths = [(region.high - region.low) / region.n_bins if result.log else width for region in result.regions]
    rows = [
        [number, *_row(region, widths[number - 1], db)] for number, region in enumerate(result.regions[:_MOST_ROWS], 1)
    ]
    return paragraphs(
        f"Regions that differ, strongest first; p-values and {level} intervals allow for the search\n"
        + table(("", *_HEADER), rows)
        + more(len(result.regions) - _MOST_ROWS),
        _rest_text(result.rest, width, db),
    )


def change_regions_text(changes: Sequence["Change"], db: bool) -> str:
    listed = [(change, region) for change in changes for region in (change.regions or ())[:_MOST_OF_A_CHANGE]]
    if not listed:
        return ""
    # No bin is wider than a region's width over its bins.
    width = min((region.high - region.low) / region.n_bins for _, region in listed)
    rows = [[f"{change.start:.10g}", *_row(region, width, db)] for change, region in listed]
    return (
        f"Where the changes lie; p-values allow for the search over frequency\n{table(('start, s', *_HEADER), rows)}"
        + more(sum(len(change.regions or ()) for change in changes) - len(listed))
    )
