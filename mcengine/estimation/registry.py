"""The estimators that there are, and the choice among them by a user's options."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.spelling import named, option
from mcengine.common.units import sample_count
from mcengine.estimation.automatic import choice_note, chosen_setup, is_auto, is_default, record_length
from mcengine.estimation.lpsd import Lpsd
from mcengine.estimation.multitaper import Multitaper
from mcengine.estimation.welch import Welch
from mcengine.options.shared import LogOptions
from mcengine.spectra.estimator import Estimator, Remainder
from mcengine.spectra.models import Model
from mcengine.spectra.setup import MAX_BINS, MAX_RECORD

#: The first one that the options ask for is taken.
ESTIMATORS: tuple[type[Estimator], ...] = (Multitaper, Lpsd, Welch)


def settled(options: Mapping[str, Any], *, saved: bool = False) -> Mapping[str, Any]:
    """A user's options, or those of a `saved` spectrum, once every estimator has interpreted its own."""
    for kind in ESTIMATORS:
        options = kind.settled(options, saved=saved)
    return options


def applying(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that bear on the estimator which they ask for."""
    idle = {name for kind in ESTIMATORS for name in kind.idle_options(options)}
    idle |= {"segment", "averages", "average", "drop"} if options.get("log") else LogOptions.__annotations__.keys()
    return {name: value for name, value in options.items() if name not in idle}


def estimator_for(options: Mapping[str, Any]) -> type[Estimator]:
    options = settled(options)
    return next(kind for kind in ESTIMATORS if kind.is_asked_for(options))


def gap_spans(gaps: Any, samples: int, fs: float) -> list[tuple[int, int]]:
    """The starts and stops of the option `gap`, in samples."""
    gone = []
    try:
        pairs = [(start, stop) for start, stop in gaps]
    except (TypeError, ValueError):
        raise InputError(f"{named('gap')} must be a list of pairs (start, stop), not {gaps!r}") from None
    for pair in pairs:
        start, stop = (whole_number("the edge of a gap", sample_count("gap", edge, fs), 0, MAX_RECORD) for edge in pair)
        if not start < min(stop, samples):
            raise InputError(f"the gap from {start:,} to {stop:,} holds none of the {samples:,} samples")
        gone.append((start, min(stop, samples)))
    return gone


def _without_gaps(setup: Estimator, gaps: Any) -> Estimator:
    gone = gap_spans(gaps, setup.samples, setup.fs)
    remainder = setup.without_spans(np.array(gone)) if gone else Remainder(setup, 0, 0, "")
    if remainder.setup is None:
        raise InputError(f"the gaps touch every segment; {remainder.account}")
    return remainder.setup


def make_setup(
    options: Mapping[str, Any],
    *,
    has_data: bool = False,
    model: Model | None = None,
    missing: Callable[[], np.ndarray] | None = None,
) -> Estimator:
    """The estimator that a user's options describe, with their units converted.

    `missing` gives the indices of the samples that the data lack, and is called only if the set-up is to be chosen.
    """
    options = settled(options)
    given = {name: value for name, value in options.items() if value is not None and name not in ("log", "gap")}
    make = functools.partial(estimator_for(options).from_options, has_data=has_data, model=model)
    setup = None
    if options.get("log") or not is_auto(options):
        try:
            setup = make(given)
        except InputError:  # the default has too many bins, or too long a segment; any other fault will show again
            if not (is_default(options) and record_length(options) > 2 * MAX_BINS):
                raise
    setup = setup or chosen_setup(make, given, model, missing() if missing else None)
    return setup if options.get("gap") is None else _without_gaps(setup, options["gap"])


def band_note(setup: Estimator, options: Mapping[str, Any], model: Model | None) -> str | None:
    """A note if the band ends where the model does for lack of one of the user's."""
    if model is None or model.span is None or options.get("band") is not None or not setup.ends_with(model.span):
        return None
    low, high = setup.band
    return f"with no {option('band')}, the band is what model {model.name} covers: {low:g} to {high:g} Hz"


def setup_notes(
    setup: Estimator, options: Mapping[str, Any], model: Model | None, *, has_data: bool = False
) -> list[str]:
    """What the user should know about the parts of a set-up that the options left open."""
    return list(filter(None, [choice_note(setup, options, has_data=has_data), band_note(setup, options, model)]))
