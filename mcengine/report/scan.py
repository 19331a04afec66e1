"""The text of `scan`."""

import math

import numpy as np

from mcengine.analysis.scanning.results import Event, Percentiles, Scan, Stretch
from mcengine.analysis.scanning.times import Span
from mcengine.calibration.tolerance import tolerance_text
from mcengine.common.layout import counted
from mcengine.report.decibels import density_name, density_unit, factor_text, in_decibels, level_text, size_text
from mcengine.report.regions import hertz
from mcengine.report.summary import MOST_ROWS, Listing, report
from mcengine.report.wording import confidence, data_text, p_text, verdict_line

REFERENCES = {
    "model": "the model",
    "stretch": "the reference",
    "typical": "the typical spectrum",
    "normal": "the normal law",
}
_MOST_FREQUENCIES = 5  # at which the default report gives the percentiles
_MOST_LEVELS = 7
_STRONGEST = 2  # events that are listed whatever their rank by size
_MOSTLY = 0.5  # of the stretches: if more are flagged, the noise is never steady


def _clock(span: Span) -> str | None:
    """Its start by the file's clock, to the second if it lasts many."""
    if (time := span.start_time) is None:
        return None
    if time.date is None:
        return str(time)
    whole, _, fraction = time.date.partition(".")
    return whole + fraction.lstrip("0123456789") if span.end - span.start >= 60 else time.date


def _when(span: Span, verbose: bool = True) -> list[str]:
    clock = str(span.start_time or "") if verbose else _clock(span)
    return [f"{span.start:.10g}", f"{span.end:.10g}", *filter(None, [clock])]


def _when_header(result: Scan) -> tuple[str, ...]:
    return "start, s", "end, s", *(["starts at"] if result.stretches[0].start_time else [])


def _during(span: Span) -> str:
    if clock := _clock(span):
        return f"for {span.end - span.start:.10g} s from {clock}"
    return f"from {span.start:.10g} to {span.end:.10g} s"


def _frequencies(event: Event) -> str:
    width = event.high - event.low
    if event.frequency is not None:
        return f"line at {hertz(event.frequency, width / 4)}"
    return f"{hertz(event.low, width)} to {hertz(event.high, width)}"


def _event_text(event: Event, result: Scan) -> str:
    what = f"a {_frequencies(event)} Hz" if event.kind == "line" else f"the PSD from {_frequencies(event)} Hz"
    size = size_text(event.size.value, in_decibels(result.data))
    return f"{_during(event)}, {what} is {size} {REFERENCES[result.reference]}"


def _strongest_first(result: Scan) -> list[Event]:
    return sorted(result.events, key=lambda event: -event.strength)


def main_events(result: Scan) -> list[tuple[int, Event]]:
    """The largest and the strongest, with their ranks by size. A sliver may be larger than what matters most."""
    chosen = list(dict.fromkeys([*_strongest_first(result)[:_STRONGEST], *result.events]))[:MOST_ROWS]
    return [(rank, event) for rank, event in enumerate(result.events, 1) if event in chosen]


def _furthest_level(result: Scan) -> str | None:
    """A sentence on the stretch whose whole band is furthest off, either way."""
    if (levels := result.picture.levels) is None or result.method != "spectrogram":
        return None
    factors = np.maximum(levels[0], 1 / np.maximum(levels[0], 1e-300))
    i, reference = int(factors.argmax()), REFERENCES[result.reference]
    size = size_text(float(levels[0, i]), in_decibels(result.data))
    return f"At its furthest, the whole band is {size} {reference} {_during(result.stretches[i])}."


def _finding(result: Scan) -> str:
    flagged = f"{sum(each.flagged for each in result.stretches)} of {counted(len(result.stretches), 'stretch')}"
    if (plane := result.plane) is not None:
        return (
            f"The loud cells are {'unevenly' if result.reject else 'evenly'} spread: two-dimensional KS is "
            f"{plane.statistic:.4g}, and passes up to {plane.critical_value:.4g}.\nMost uneven is the "
            f"{plane.quadrant} quadrant from {plane.time:g} s and {plane.frequency:g} Hz ({plane.direction})."
        )
    level, reference = _furthest_level(result), REFERENCES[result.reference]
    if not result.reject:
        sought = f"departure from {reference}" if result.method == "gaussian" else "change"
        lines = [f"No {sought} is found in {counted(len(result.stretches), 'stretch')}.", level]
    elif result.events:
        strongest, largest, count = _strongest_first(result)[0], result.events[0], len(result.events)
        among = f"the strongest of {count} events" if count > 1 else "the only event"
        lines = [
            f"F{_event_text(strongest, result)[1:]}.",
            f"That is {among}. Flagged: {flagged}.",
            None if largest is strongest else f"The largest: {_event_text(largest, result)}.",
            level,
        ]
    else:
        lines = [f"The noise differs from {reference} in {flagged}.", level]
    return "\n".join(filter(None, lines))


def _events(result: Scan, verbose: bool) -> Listing:
    db = in_decibels(result.data)

    def row(number: int, event: Event) -> list[object]:
        size = event.size
        form = f".{max(3, min(6, 2 - math.floor(math.log10(max(size.hi / size.lo - 1, 1e-9)))))}g"
        interval = " to ".join(level_text(end, form, db) for end in (size.lo, size.hi))
        return [number, *_when(event, verbose), _frequencies(event), factor_text(size.value, form, db), interval]

    header = "", *_when_header(result), "Hz", "size", f"{confidence(result.alpha)} interval"
    ranked = dict(() if verbose else main_events(result)) | dict(enumerate(result.events, 1))
    title = "Events, by size" + "; the largest and the strongest" * (not verbose and len(ranked) > MOST_ROWS)
    return Listing(title, header, [row(*each) for each in ranked.items()])


def _changes(result: Scan, verbose: bool) -> Listing:
    rows = [
        (
            *_when(change, verbose),
            change.direction,
            p_text(change.p_value, is_bound=change.p_is_bound),
            ", ".join(f"{low:.4g}-{high:.4g}" for low, high in change.bands) or "-",
        )
        for change in sorted(result.changes, key=lambda change: change.p_value)
    ]
    return Listing("Flagged stretches in a row", (*_when_header(result), "direction", "p-value", "bands, Hz"), rows)


def _stretch_row(stretch: Stretch) -> list[object]:
    tests = [f"{x.statistic:.5g}{'*' if x.reject else ' '}" for x in stretch.tests.values()]
    p_value = p_text(stretch.scan_p_value or 0, is_bound=stretch.p_is_bound)
    return [stretch.rank, *_when(stretch), *tests, p_value, stretch.direction if stretch.flagged else ""]


def _stretches(result: Scan) -> str | None:
    if result.plane is not None:
        return None
    names, count = list(result.stretches[0].tests), len(result.stretches)
    header = "rank", *_when_header(result), *map(str.upper, names), "scan p-value", "flagged"
    alone = ", ".join(f"{sum(s.tests[name].reject for s in result.stretches)} by {name.upper()}" for name in names)
    listing = Listing("Stretches", header, list(map(_stretch_row, result.stretches)))
    return f"{listing.text(True)}\n* rejected if tested alone: {alone}; chance gives about {result.alpha * count:.2g}."


def _percentiles(found: Percentiles, result: Scan, verbose: bool) -> Listing:
    f, db = found.frequencies, in_decibels(result.data)
    points = np.unique(f.searchsorted(np.geomspace(f[0], f[-1], _MOST_FREQUENCIES)).clip(max=f.size - 1))
    levels = np.unique(
        np.linspace(0, len(found.levels) - 1, len(found.levels) if verbose else _MOST_LEVELS).astype(int)
    )
    rows = [
        [f"{f[i]:.5g}", *(level_text(psd, ".4g", db) for psd in found.psd[levels, i])]
        for i in (range(f.size) if verbose else points)
    ]
    title = f"Percentiles of the stretches' {density_name(result.data)}, in {density_unit(result.data)}"
    title += f"; --verbose has all {f.size} points" * (len(rows) < f.size)
    return Listing(title, ("Hz", *(f"{found.levels[i]:g}%" for i in levels)), rows)


def _advice(result: Scan) -> list[str | None]:
    if not result.reject:
        blind = result.method == "spectrogram" and not result.searched
        return ["KS and IR hardly see a passing tone or bump; --locate looks for those." * blind]
    restless = np.mean([stretch.flagged for stretch in result.stretches]) > _MOSTLY and result.method != "gaussian"
    return [
        "Most stretches differ; to pass over small changes, give a --tolerance, such as 3dB."
        * bool(restless and not result.tolerance),
        "To see an event's spectrum, run spectrum with its --start and --duration, and this --segment."
        * bool(result.events and not restless),
    ]


def scan_text(result: Scan, verbose: bool = False) -> str:
    changes, skipped = _changes(result, verbose), [(*_when(each), each.reason) for each in result.skipped]
    main = [_events(result, verbose) if result.events else changes]
    details = [changes if result.events else None, _stretches(result)]
    if result.percentiles is not None:
        main.append(_percentiles(result.percentiles, result, verbose))
    length, points = result.stretches[0].end - result.stretches[0].start, ""
    if result.n_bins and result.averages:
        points = f"; {counted(result.n_bins, 'bin')}, {counted(result.averages, 'average')}"
    stretches = f"{counted(len(result.stretches), 'stretch')} of {length:.6g} s against {REFERENCES[result.reference]}"
    stretches += f", {len(skipped)} skipped" * bool(skipped)
    outcome = "REJECTED" if result.reject else "Compatible"
    scope = f"for the whole scan{tolerance_text(result.tolerated)}"
    return report(
        result,
        finding=_finding(result),
        main=main,
        verdict=verdict_line(result, outcome, is_bound=result.p_is_bound, scope=scope),
        advice=_advice(result),
        details=[*details, Listing("Skipped", (*_when_header(result), "reason"), skipped)],
        source=f"{data_text(result.data)}\nSet-up: {result.method} method, {stretches}{points}",
        verbose=verbose,
    )
