"""The estimators that there are, and the choice among them by a user's options."""

from collections.abc import Mapping
from typing import Any

from mcengine.estimation.lpsd import Lpsd
from mcengine.estimation.welch import Welch
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model

#: The first one that the options ask for is taken.
ESTIMATORS: tuple[type[Estimator], ...] = (Lpsd, Welch)


def estimator_for(options: Mapping[str, Any]) -> type[Estimator]:
    return next(kind for kind in ESTIMATORS if kind.is_asked_for(options))


def make_setup(options: Mapping[str, Any], *, has_data: bool = False, model: Model | None = None) -> Estimator:
    """The estimator that a user's options describe, with their units converted."""
    given = {name: value for name, value in options.items() if value is not None and name != "log"}
    return estimator_for(options).from_options(given, has_data=has_data, model=model)


def band_note(setup: Estimator, options: Mapping[str, Any], model: Model | None) -> str | None:
    """Says so, if the band ends where the model does for lack of one of the user's."""
    if model is None or model.span is None or options.get("band") is not None or not setup.ends_with(model.span):
        return None
    low, high = setup.band
    return f"with no --band, the band is what model {model.name} covers: {low:g} to {high:g} Hz"
