"""`--segment auto`: a set-up for a record.

The choice rests on the length, the rate, the band and the places of gaps, and never on a value of the data. The
thresholds of the chosen set-up therefore hold just as if the user had named it.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.layout import counted, percent
from mcengine.common.spelling import option
from mcengine.common.units import sample_count
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model
from mcengine.spectra.setup import MAX_AVERAGES, MAX_BINS, MAX_SEGMENT, PAPER_SAMPLES, band_edges, sample_rate

LEAST_SHARE = 0.85  # of the data, that must count
_LEAST_AVERAGES = 8  # independent ones: a bin then scatters by about a third
_BINS, _WHOLE_SEGMENT = 1024, 2**14  # that a band gets if the record allows, and the segment if there is no band
_CLEAR = 8  # bins below a band: twice the main lobe of the default window
_SHORTEST, _MOST_HALVINGS = 32, 6  # of a segment; and how far gaps may shorten it
_OVERLAPS = (0.75, 0.875)  # the second is for windows that are narrower than Blackman and Harris's
_LONG_RECORD, _MANY_BINS = 100_000, 2000  # beyond both, four averages are a poor use of the data
_GENERAL = ("fs", "detrend", "average", "averages", "segment", "overlap")  # any other option describes the window

Maker = Callable[[Mapping[str, Any]], Estimator]


def is_auto(options: Mapping[str, Any]) -> bool:
    return isinstance(segment := options.get("segment"), str) and segment.strip().lower() == "auto"


def is_default(options: Mapping[str, Any]) -> bool:
    """Whether the options leave the segments to the default."""
    return not options.get("log") and all(options.get(name) is None for name in ("segment", "averages", "drop"))


def record_length(options: Mapping[str, Any]) -> int:
    fs, samples = sample_rate(options.get("fs") or 1.0), options.get("samples")
    return whole_number("samples", sample_count("samples", PAPER_SAMPLES if samples is None else samples, fs), 4, 2**62)


def counting_share(setup: Estimator, samples: int) -> float:
    """The share of so many samples that would fix the level of white noise as well, if all counted alike."""
    share = 1 / (samples * setup.level_variance(1.0))
    if setup.identity()["average"] != "median":
        return share
    whole = np.array([0]), np.array([setup.n_bins])
    median, mean = (x.moments(None).run_averages(*whole)[0] for x in (setup, setup.replace(average="mean")))
    return float(share * median / mean)


def _needed(options: Mapping[str, Any], model: Model | None) -> float:
    """The segment that keeps the band clear of DC, and gives it enough bins."""
    fs, band = sample_rate(options.get("fs") or 1.0), options.get("band")
    low, high = band_edges("band", band) if band is not None else (model and model.span) or (0, math.inf)
    width = max(min(high, fs / 2) - low, fs / MAX_SEGMENT)
    bins = max(_BINS, whole_number("bins", options.get("bins") or 1, 1, MAX_BINS) + 2 * _CLEAR)
    needed = max(bins * fs / width, _CLEAR * fs / low if low else _WHOLE_SEGMENT)
    return min(needed, MAX_SEGMENT, MAX_BINS * fs / width / 2)


def _segments(needed: float, samples: int) -> Iterator[int]:
    """Lengths that transform fast, from the power of two that is needed down to a sixty-fourth of what fits."""
    fewest = 8 * samples / MAX_AVERAGES
    longest = min(2 ** math.ceil(math.log2(max(needed, min(fewest, MAX_SEGMENT), _SHORTEST))), samples)
    top = math.ceil(math.log2(longest))
    lengths = (eighths * 2**power // 8 for power in range(top, top - _MOST_HALVINGS - 4, -1) for eighths in (8, 6, 5))
    return (int(length) for length in lengths if min(_SHORTEST, samples // 4) <= length <= longest and length >= 4)


def chosen_setup(
    make: Maker, options: Mapping[str, Any], model: Model | None, missing: np.ndarray | None = None
) -> Estimator:
    """The longest segments that the band needs and that leave enough of the data counting, or else the best there are.

    A window or an overlap among the options is kept. `missing` are the indices of the samples that the data lack.
    """
    for name in (name for name in ("averages", "drop") if options.get(name) is not None):
        raise InputError(f"{option('segment', 'auto')} chooses the segments; leave out {option(name)}")
    samples, tried, refusal = record_length(options), list[tuple[float, Estimator]](), None
    overlaps = _OVERLAPS if options.get("overlap") is None else (options["overlap"],)
    for segment in _segments(_needed(options, model), samples):
        for overlap in overlaps:
            try:
                setup = make({**options, "samples": samples, "segment": segment, "overlap": overlap})
            except InputError as error:  # as for a band that so short a segment leaves no bin in
                refusal = refusal or error
                continue
            lacking = 0 if missing is None else missing.size
            if (clear := setup if missing is None or not lacking else setup.without_gaps(missing).setup) is None:
                continue
            share = 1 / ((samples - lacking) * clear.level_variance(1.0))
            enough = float(clear.effective_averages[0]) / _LEAST_AVERAGES
            if share >= LEAST_SHARE and enough >= 1:
                return setup
            tried.append((min(share, LEAST_SHARE) * min(enough, 1), setup))
    if not tried:
        raise refusal or InputError(f"{option('segment', 'auto')} finds no segment that fits between the gaps")
    best = max(merit for merit, _ in tried)
    return next(setup for merit, setup in tried if merit >= 0.95 * best)  # resolution is worth the last few percent


def choice_note(setup: Estimator, options: Mapping[str, Any], *, has_data: bool) -> str | None:
    """What was chosen, as options; or if the default suits these data badly, a pointer to `auto`."""
    if not (is_auto(options) or is_default(options)):
        return None
    own, auto = setup.options(), option("segment", "auto")
    if not is_auto(options) and own["averages"] <= 4:
        if not (has_data and setup.samples > _LONG_RECORD and setup.n_bins > _MANY_BINS):
            return None
        return f"the default of 4 segments makes poor use of so long a record, and its bins scatter widely; try {auto}"
    names = [*(name for name in own if name not in _GENERAL), "segment", "overlap"]
    flags = " ".join(option(name, own[name]) for name in names)
    who = auto if is_auto(options) else f"the default set-up is too large for this record, so {auto}"
    share = percent(counting_share(setup, max(setup.samples, record_length(options))))
    note = f"{who} chose {flags}: {counted(setup.averages, 'average')}, and {share} of gapless data would count"
    if setup.near_ends[0] and setup.bins[0] < setup.segment / 4 and options.get("band") is not None:
        clear = setup.hertz(setup.lobe)
        note += f". Such segments do not resolve the band below {clear:.3g} Hz; {option('log', True)} reaches lower"
    return note
