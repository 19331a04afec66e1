"""`sensitivity`: what excess can be seen, and how long it takes."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from scipy import special

from mcengine.analysis.sensitivity.detection import LOCATING_TESTS, TESTS, Detector
from mcengine.analysis.sensitivity.ranges import Range, ir_range, ks_range, textbook_ranges
from mcengine.calibration.added import asked_statistics
from mcengine.calibration.search import check_searchable
from mcengine.common.checks import alpha_of, one_of, positive_number, probability
from mcengine.common.errors import InputError, warn
from mcengine.common.results import Result
from mcengine.common.spelling import named, option
from mcengine.engine.options import split_options
from mcengine.estimation.registry import make_setup, setup_notes
from mcengine.options.planning import SensitivityOptions
from mcengine.options.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model, in_unit_of, is_table, make_model
from mcengine.spectra.product import Product
from mcengine.spectra.setup import MAX_SAMPLES
from mcengine.store.distribution import Quantity

_LARGEST_FACTOR = 1000.0
_HUGE, _STALLED = 30, 0.003  # past such an excess, a chance that grows by less from rung to rung has saturated
_CLOSE = 0.03  # the share to which the averages that are needed are found
_MOST_AVERAGES = 512  # simulated; beyond, the square-root law extrapolates


@dataclass(frozen=True)
class NonDetection:
    """The paper's range of factors that go unseen, with the textbook's thresholds and with calibrated ones."""

    textbook: Range
    calibrated: Range


@dataclass(frozen=True)
class Duration:
    """The measurement, with the same segments and bins, that detects the excess often enough.

    `averages` are those of its longest segments.
    """

    test: str
    averages: int
    samples: int
    seconds: float
    extrapolated: bool


@dataclass(frozen=True)
class Sensitivity(Result):
    """The result of `sensitivity`: how large an excess of noise each test can see.

    `detectable` is the factor on the PSD that each test sees with probability `power`, or None if not even 1000 is
    enough. If an excess was given, `detection` is each test's chance of seeing it, and `duration` the time needed.
    `non_detection` is empty for a log spectrum, whose points the paper's formulas do not describe.
    """

    non_detection: dict[str, NonDetection]
    detectable: dict[str, float | None]
    detection: dict[str, Quantity] | None
    duration: Duration | None
    alpha: float
    power: float
    n_bins: int
    excess_bins: int
    averages: int
    model: str


def _raised(factor: float, low: float, high: float, width: float, f: np.ndarray) -> np.ndarray:
    """A gain of `factor` between two frequencies, with smooth edges one bin wide."""
    inside = np.clip(np.minimum(f - low, high - f) / width + 0.5, 0, 1)
    return 1 + (factor - 1) * np.sin(np.pi / 2 * inside) ** 2


def changed_model(model: Model, band: Estimator | None, factor: float) -> tuple[Model, float]:
    """The model with a factor on the points of a `band`, or on all; and the factor that is left to put on it."""
    if band is None:
        return model, factor
    low, high = (float(band.hertz(edge)) for edge in (band.bins[0] - 0.5, band.bins[-1] + 0.5))
    gain = functools.partial(_raised, factor, low, high, band.fs / int(band.lengths[0]))
    return Model(f"{model.label} times {factor:g} in a band", Product(model, gain)), 1.0


def check_excess(excess: float) -> None:
    if positive_number("excess", excess) == 1 or not 1e-6 <= excess <= 1e6:
        raise InputError(f"{named('excess')} is a factor on the PSD, from 1e-6 to 1e6 but not 1: 1.1 means 10% more")


def _score(share: float) -> float:
    return float(special.ndtri(np.clip(share, 1e-4, 1 - 1e-4)))


def _detectable(
    chances: Callable[[float], dict[str, Quantity]], tests: Sequence[str], guess: float, power: float
) -> dict[str, float | None]:
    """Step through a grid of factors; the normal score of the detection probability is nearly linear between them."""

    @functools.cache
    def rung(step: int) -> tuple[float, dict[str, Quantity]]:
        excess = float(f"{2 ** (step / 2):.3g}")
        return math.log1p(excess), chances(1 + excess)

    found: dict[str, float | None] = {}
    top = math.floor(2 * math.log2(_LARGEST_FACTOR))
    for test in tests:
        step = min(top, round(2 * math.log2(guess)))
        while step > -40 and rung(step - 1)[1][test].value >= power:
            step -= 1
        while step <= top and rung(step)[1][test].value < power:
            # A rank test of a narrow band saturates: once the excess is huge, more of it shows nothing new.
            stalled = 2 ** (step / 2) > _HUGE and rung(step)[1][test].value < rung(step - 1)[1][test].value + _STALLED
            step = top + 1 if stalled else step + 1
        if step > top:
            found[test] = None
            continue
        (x0, below), (x1, above) = rung(step - 1), rung(step)
        found[test] = math.exp(
            np.interp(_score(power), [_score(below[test].value), _score(above[test].value)], [x0, x1])
        )
    return found


def _duration(detector: Detector, truth: Model, factor: float, test: str, power: float) -> Duration | None:
    """A signal grows with the root of the averages; that law proposes each trial, until two bracket the power."""
    setup, floor = detector.bound.setup, _score(detector.alpha / 2)
    most = min(_MOST_AVERAGES, (MAX_SAMPLES // 2 - setup.segment) // setup.segment_step + 1)
    each = setup.averages // setup.as_welch().averages if setup.uniform else 1  # periodograms of a segment
    averages, too_few, enough = int(setup.counts.min()) // each, 0, math.inf
    while True:
        longer = setup.lengthened(setup.segment + (averages - 1) * setup.segment_step)
        assert longer is not None
        chance = dataclasses.replace(detector, bound=detector.bound.on(longer)).probabilities(truth, factor, (test,))[
            test
        ]
        too_few, enough = (too_few, averages) if chance.value >= power else (averages, enough)
        proposal = math.ceil(averages * ((_score(power) - floor) / max(_score(chance.value) - floor, 0.1)) ** 2)
        if enough - too_few <= max(1, _CLOSE * too_few):
            averages, extrapolated = int(enough), False
            break
        if too_few >= most and enough == math.inf:
            if chance.lo < 2 * detector.alpha:
                return None
            averages, extrapolated = max(proposal, most + 1), True
            break
        margin = max(1, int(_CLOSE * too_few))
        averages = int(
            min(max(proposal, too_few + margin), enough - margin, 16 * averages, most if enough == math.inf else enough)
        )
    samples = setup.segment + (averages - 1) * setup.segment_step
    return Duration(test, averages * each, samples, samples / setup.fs, extrapolated)


@spelled_out
def sensitivity(**options: Unpack[SensitivityOptions]) -> Sensitivity:
    """The factors on the PSD that the tests can and cannot see, and how long a given excess takes to see.

    Returns
    -------
    Sensitivity
        What each test sees; and for a given excess, its chance and the time needed.

    Examples
    --------
    >>> reach = mcengine.sensitivity(bins=100, realizations=1000)
    >>> round(reach.detectable["ir"], 1)
    1.3
    """
    model, excess, excess_band = options.get("model"), options.get("excess"), options.get("excess_band")
    excess_model, power, test = options.get("excess_model"), options.get("power"), options.get("test")
    locate = bool(options.get("locate"))
    setup_options, reading, run = split_options(options)
    # How to read a file applies to whichever of the two models is one.
    model = "white" if model is None else model
    chosen = make_model(model, **(reading if is_table(model) or not is_table(excess_model) else {}))
    setup = make_setup(setup_options, model=chosen)
    for note in setup_notes(setup, setup_options, chosen):
        warn(note)
    alpha, power = alpha_of(options), probability("power", 0.9 if power is None else power)
    added = asked_statistics(options.get("statistic"))
    test = one_of(
        "test", test or ("locate" if locate else "verdict"), (*TESTS, *LOCATING_TESTS, *(each.name for each in added))
    )
    if locate := locate or test in LOCATING_TESTS:
        check_searchable(setup)
    if not alpha < power <= 0.999:
        raise InputError(f"{named('power')} must lie above alpha, and be 0.999 at most, not {power:g}")
    if excess is not None and excess_model is not None:
        raise InputError(f"give {option('excess')} or {option('excess_model')}, not both")
    if excess is not None:
        check_excess(excess)
    touched = setup.n_bins if excess_band is None else int(setup.between("excess_band", excess_band).sum())
    if not touched:
        raise InputError("the excess band holds none of the bins under test")
    raised = None if excess_band is None else make_setup({**setup.options(), "band": excess_band})
    asked = None if excess is None else changed_model(chosen, raised, excess)
    if excess_model is not None:
        asked = in_unit_of(chosen, make_model(excess_model, **(reading if is_table(excess_model) else {}))), 1.0

    detector, fraction = Detector(BoundModel(setup, chosen), alpha, run, locate, added), touched / setup.n_bins
    lower, upper = detector.limits("ir")
    shift = detector.table.ensemble.distribution("ir").moments()[0] - setup.n_bins  # leakage, which is no excess
    calibrated = {"ir": ir_range((lower - shift, upper - shift), setup.n_bins, fraction)}
    formulas = textbook_ranges(setup.n_bins, setup.averages, fraction, alpha) if detector.bound.moments.alike else {}
    calibrated |= {
        name: ks_range(detector.limits(name)[1], setup.averages, fraction) for name in formulas.keys() - {"ir"}
    }
    guess = 1.7 * max(calibrated["ir"][1] - 1, 1e-4)
    return Sensitivity(
        non_detection={name: NonDetection(formulas[name], calibrated[name]) for name in formulas},
        detectable=_detectable(
            lambda factor: detector.probabilities(*changed_model(chosen, raised, factor)), detector.tests, guess, power
        ),
        detection=detector.probabilities(*asked) if asked else None,
        duration=_duration(detector, *asked, test, power) if asked else None,
        alpha=alpha,
        power=power,
        n_bins=setup.n_bins,
        excess_bins=touched,
        averages=setup.averages,
        model=chosen.label,
    )
