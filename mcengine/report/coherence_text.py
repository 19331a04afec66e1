"""The result of `coherence` as text."""

import math
from collections.abc import Sequence

import numpy as np

from mcengine.analysis.coherence.results import Coherence, CoherentRegion, Ranked
from mcengine.common.layout import counted, doubted, noted, paragraphs, printable, table
from mcengine.report.analysis_text import data_text, in_doubt, sigmas
from mcengine.report.region_text import hertz, more
from mcengine.report.spectrum_text import shown_points, span
from mcengine.report.wording import confidence, p_text

_MOST_REGIONS, _MOST_RANKED, _MOST_TRANSFERS = 20, 20, 4


def _p_value(found: Coherence | CoherentRegion | Ranked) -> str:
    return p_text(found.p_value, is_bound=found.p_is_bound)


def _share(coherence: float) -> str:
    """With three digits of what it lacks of 1, if that is the smaller."""
    nines = max(0, -math.floor(math.log10(max(1 - coherence, 1e-6))) - 1)
    return f"{coherence:.{3 + nines}g}"


def _range(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(map(_share, (values.min(), values.max()))))


def _where(region: CoherentRegion) -> str:
    width = (region.high - region.low) / region.n_bins
    if region.frequency is not None:
        return f"line at {hertz(region.frequency, width)}"
    return f"{hertz(region.low, width)} to {hertz(region.high, width)}"


def _ranking(ranking: Sequence[Ranked]) -> str:
    rows = [
        (
            number,
            ranked.witness,
            "coherent" if ranked.reject else "only in lines" if ranked.regions else "",
            f"{ranked.score:.1f}",
            _p_value(ranked),
            _where(ranked.regions[0]) if ranked.regions else "",
            _share(ranked.regions[0].coherence) if ranked.regions else "",
            ", ".join(dict.fromkeys(doubt.code for doubt in ranked.doubts)),
        )
        for number, ranked in enumerate(ranking, 1)
        if number <= _MOST_RANKED or ranked.regions or ranked.doubts
    ]
    header = ["", "witness", "", "score", "p-value", "strongest region, Hz", "its coherence", "in doubt"]
    explained = "\nA witness's doubts are explained when it is tried alone, and by --json."
    if not any(ranked.doubts for ranked in ranking):
        header, rows, explained = header[:-1], [row[:-1] for row in rows], ""  # type: ignore[misc]
    title = f"Each of {counted(len(ranking), 'witness')} by itself; p-values allow for all witnesses and bins together"
    return f"{title}\n{table(header, rows, left=3)}{more(len(ranking) - len(rows))}{explained}"


def _regions(regions: Sequence[CoherentRegion]) -> str | None:
    rows = [
        (
            number,
            _where(region),
            region.n_bins,
            _share(region.coherence),
            " to ".join(_share(1 - 1 / end) for end in (region.size.lo, region.size.hi)),
            _share(region.highest),
            f"{region.score:.1f}",
            _p_value(region),
        )
        for number, region in enumerate(regions[:_MOST_REGIONS], 1)
    ]
    header = ("", "Hz", "bins", "typical coherence", "interval", "highest", "score", "p-value")
    title = "Coherent regions, strongest first; p-values and intervals allow for the search"
    return f"{title}\n{table(header, rows)}{more(len(regions) - len(rows))}" if rows else None


def _values(result: Coherence) -> str:
    """At some of the points where the coherence passes its threshold."""
    f, left = result.frequencies, result.residual
    within = np.any([(f > region.low) & (f < region.high) for region in result.regions], axis=0)
    places = np.flatnonzero(within & (result.coherence > result.threshold))
    places = places[shown_points(f[places])] if places.size else np.flatnonzero(within)[:1]
    columns = {"Hz": [f"{f[i]:.4g}" for i in places], "coherence": [_share(result.coherence[i]) for i in places]}
    for number, t in enumerate(result.transfer[:_MOST_TRANSFERS], 1):
        which = f" {number}" * (len(result.transfer) > 1)
        columns[f"gain{which}"] = [f"{t.gain[i]:.4g} +- {t.gain_hi[i] - t.gain[i]:.2g}" for i in places]
        columns[f"phase{which}"] = [f"{t.phase[i]:.1f} +- {t.phase_hi[i] - t.phase[i]:.1f}" for i in places]
    columns |= {"PSD": [f"{result.psd[i]:.3g}" for i in places], "left": [f"{left.psd[i]:.3g}" for i in places]}
    if result.biased[places].any():
        columns[""] = ["biased" * bool(result.biased[i]) for i in places]
    title = f"Some of those bins, with {confidence(result.alpha)} intervals; phases are in degrees"
    return f"{title}\n{table(list(columns), zip(*columns.values(), strict=True))}"


def coherence_text(result: Coherence, output: str | None = None) -> str:
    f, several = result.frequencies, len(result.transfer) > 1
    names = printable(", ".join(transfer.witness for transfer in result.transfer))
    heading = [
        f"{counted(f.size, 'point' if result.log else 'bin')} from {f[0]:.4g} to {f[-1]:.4g} Hz; averages: "
        f"{span(result.averages)}, of {span(result.segments)} samples; window {result.window}",
        data_text(result.data),
        *(f"Witness{f' {n}' * several}: {printable(t.data)}" for n, t in enumerate(result.transfer, 1)),
    ]
    which = "any witness" if result.ranking and not result.reject else names
    verdict = (
        f"{'COHERENT' if result.reject else 'No coherence'} with {which} at alpha = {result.alpha:g}: p-value "
        f"{_p_value(result)}{sigmas(result.sigma)}{in_doubt(result)}.\n"
        f"Thresholds of the coherence: {_range(result.threshold)} in one chosen bin, "
        f"{_range(result.simultaneous_threshold)} anywhere in the band."
    )
    wrote = output and f"Wrote the spectrum that is left after subtracting {names} to {printable(output)}."
    return paragraphs(
        "\n".join(heading),
        _ranking(result.ranking) if result.ranking else None,
        verdict,
        _regions(result.regions),
        _values(result) if result.regions else None,
        wrote,
        doubted(result.doubts),
        noted(result.notes),
    )
