"""From a sample of the data to what a verdict allows for: whitening, lines left out, and the noise to calibrate on."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.calibration.table_kind import LEAKY
from mcengine.common.layout import counted
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import leakage
from mcengine.diagnostics.lines import ChangedLine, Line, changed_lines, find_lines, frequencies, in_band, without
from mcengine.diagnostics.sample import TIGHT_LOBE, Sample, periodograms
from mcengine.diagnostics.tails import Tails, measure_tails
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import make_model
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.shaped import Levelling, WithinBand

SHORTEST_SEGMENT = 16  # that the tight window can tell anything from
_NOTCH = -0.1  # beside a notch, the whitened spectrum reads high; that must not hide leakage elsewhere
_UNLIKE = 0.25  # of IR's spread: bins that leak otherwise than in the calibration add 6% to its variance at most
_STEEP = 50.0  # the range of a spectrum of a few bins, beyond which the side lobes of Hann's window matter

Shaping = Callable[[BoundModel], BoundModel]


@dataclass(frozen=True)
class Care:
    whiten: str = "auto"
    lines: str = "auto"
    tails: str = "gaussian"


def _leakage_remedies() -> str:
    return f"try {option('window', 'kaiser:20')} or a longer {option('segment')}, or narrow {option('band')}"


def _white(bound: BoundModel) -> BoundModel:
    return BoundModel(bound.setup, make_model("white"))


def as_given(bound: BoundModel) -> BoundModel:
    return bound


def _levelled(bound: BoundModel) -> BoundModel:
    return WithinBand.of(bound, Levelling(bound))


@dataclass(frozen=True, eq=False)
class Allowance:
    """What the examination has decided.

    The data go through `prefilter`, and their spectrum at the bins of `setup` is multiplied by `colour`. Its ratio to
    the model then has the law that `shaping` makes of the model, with this `kurtosis`.
    """

    setup: Estimator
    prefilter: Prefilter = dataclasses.field(default_factory=Prefilter)
    colour: np.ndarray | float = 1.0
    shaping: Shaping = as_given
    steady: Sequence[Line] = ()
    changed: Sequence[ChangedLine] = ()
    tails: Tails = dataclasses.field(default_factory=Tails)
    kurtosis: float = 0.0

    def calibration(self, bound: BoundModel) -> BoundModel:
        """The noise to calibrate on, for the model on the set-up as the user gave it; white for no model."""
        if self.steady:  # white bins are alike wherever they lie, so that like data share a table
            first = bound.setup.runs[0][0]
            bound = bound.on(bound.setup.replace(runs=((first, first + self.setup.n_bins - 1),)))
        return self.shaping(bound).with_kurtosis(self.kurtosis)


def whitening_note(prefilter: Prefilter, reason: str | None = None) -> str:
    if not prefilter.order:
        return "no filter would make the data flatter, so they were not whitened"
    return f"the data were whitened by a filter of order {prefilter.order}" + (f", as {reason}" if reason else "")


@dataclass(frozen=True, eq=False)
class _Whitened:
    """The sample's spectra, (groups, bins), as they are and by way of a filter whose `gain` is divided out again."""

    prefilter: Prefilter
    gain: np.ndarray
    plain: np.ndarray
    recoloured: np.ndarray

    @classmethod
    def of(cls, sample: Sample, spared: Sequence[Line]) -> "_Whitened":
        prefilter, plain = leakage.whitening(sample, spared), np.maximum(sample.spectra(), 1e-300)
        gain = prefilter.gain(sample.setup.segment)[sample.setup.bins]
        recoloured = np.maximum(sample.filtered(prefilter).spectra() / gain, 1e-300) if prefilter.order else plain
        return cls(prefilter, gain, plain, recoloured)

    def wanted(self, leaky: bool, care: Care, notes: Notes) -> bool:
        if leaky and care.whiten == "never":
            notes.doubt(
                "leakage",
                "leakage from elsewhere in the spectrum is enough to sway the verdict; leave out "
                f"{option('whiten', 'never')}, or {_leakage_remedies()}",
            )
        if care.whiten == "never" or not (leaky or care.whiten == "always"):
            return False
        notes.append(whitening_note(self.prefilter, "leakage would have swayed the verdict" if leaky else None))
        return self.prefilter.order > 0


def _doubt_leakage(swamped: bool, notes: Notes) -> None:
    if swamped and not notes.has_doubt("leakage"):
        notes.doubt("leakage", f"leakage through the window dominates part of the band; {_leakage_remedies()}")


def _steady_lines(
    sample: Sample, lines: Sequence[Line], care: Care, notes: Notes
) -> tuple[list[Line], list[ChangedLine]]:
    """The lines to leave out, and those that differ from group to group."""
    setup = sample.setup
    changed = changed_lines(sample, lines)
    steady = [line for line in lines if line not in {change.line for change in changed}]
    if changed:
        notes.doubt(
            "lines",
            f"the line at {frequencies([change.line for change in changed], setup)} changes, so it was not left out, "
            f"but its bins move together and the p-values are rough; use {option('exclude')} to judge the rest by "
            "itself",
        )
    if steady and (care.lines == "keep" or without(setup, steady) is None):
        remedy = (
            f"leave out {option('lines', 'keep')}"
            if care.lines == "keep"
            else f"widen {option('band')}, lengthen {option('segment')}, try {option('window', 'kaiser:20')}"
        )
        notes.doubt(
            "lines",
            f"the bins of the steady lines at {frequencies(steady, setup)} move together, which the thresholds do not "
            f"allow for; {remedy}, or give a {option('model')} that has them",
        )
        return [], changed
    return steady, changed


def _without_model(sample: Sample, bands: Sequence[tuple[int, int]], care: Care, notes: Notes) -> Allowance:
    """A filter that all groups share leaves the null true, and so does leaving out the same bins of each."""
    lines = in_band(find_lines(sample), sample.setup)  # spared: a deep notch would fill with leakage itself
    steady, changed = _steady_lines(sample, lines, care, notes)
    setup = without(sample.setup, steady) or sample.setup
    if steady:
        notes.append(
            f"left out {counted(sample.setup.n_bins - setup.n_bins, 'bin')} for the steady lines at "
            f"{frequencies(steady, setup)}; a slow change of those is not tested"
        )
    found, kept = _Whitened.of(sample, lines), np.isin(sample.setup.bins, setup.bins)
    foreign = np.maximum(1 - found.recoloured / found.plain, _NOTCH)[:, kept]
    parts = [foreign, *(foreign[:, (setup.bins >= first) & (setup.bins <= last)] for first, last in bands)]
    whitened = found.wanted(any(leakage.moves_together(part, setup) for part in parts), care, notes)
    _doubt_leakage(leakage.swamped(sample, (found.recoloured if whitened else found.plain)[:, kept], setup), notes)
    allowance = Allowance(setup, steady=steady, changed=changed)
    return (
        dataclasses.replace(allowance, prefilter=found.prefilter, colour=1 / found.gain[kept])
        if whitened
        else allowance
    )


def _after_filter(bound: BoundModel, prefilter: Prefilter, seen: np.ndarray) -> Shaping:
    """The noise to calibrate whitened data on: one that does not hang on the filter, if its bins leak alike."""
    for shaping in (_white, _levelled):
        unlike = np.minimum(np.abs(np.log(seen / shaping(bound).moments.mean)), 1)
        if not leakage.moves_together(unlike, bound.setup, _UNLIKE):
            return shaping
    return lambda model: WithinBand.of(model, prefilter)


def _with_model(
    sample: Sample, bound: BoundModel, bands: Sequence[tuple[int, int]], care: Care, notes: Notes
) -> Allowance:
    """The model is trusted within the band. What leaks in from outside is taken from the data, and filtered away."""
    setup = bound.setup
    lines = in_band(find_lines(sample), sample.setup)  # spared, as each is either in the model or a finding
    found, within = _Whitened.of(sample, lines), WithinBand.of(bound)
    clear = ~np.isin(setup.bins, [line.bin + k for line in lines for k in range(-TIGHT_LOBE, TIGHT_LOBE + 1)])
    masks = [clear, *(clear & (setup.bins >= first) & (setup.bins <= last) for first, last in bands)]

    def matters(ratio: np.ndarray) -> bool:
        return any(leakage.shifts_level(np.maximum(ratio[..., mask] - 1, -1), setup) for mask in masks)

    @functools.cache
    def seen() -> np.ndarray:
        """The mean of R that whitened data would have, through what the filter leaves of the model's shape."""
        return Noise(WithinBand.of(bound, found.prefilter)).mean if found.prefilter.order else within.moments.mean

    gained = found.plain / found.recoloured  # by leakage; the model accounts for what comes from within the band
    leaky = matters(gained) and matters(gained * seen() / within.moments.mean)
    walled = not bound.white and matters(bound.moments.mean / within.moments.mean)
    if found.wanted(leaky, care, notes):
        shaping = _after_filter(bound, found.prefilter, seen())
        colour = shaping(bound).moments.mean / (seen() * found.gain)
        allowance, spectra = Allowance(setup, found.prefilter, colour, shaping), found.recoloured
    elif walled and not leaky and matters(bound.moments.mean / (gained * seen())):
        notes.append("the data lack the power that would leak in from the model outside the band, so that was left out")
        allowance, spectra = Allowance(setup, shaping=WithinBand.of), found.plain
    else:
        allowance, spectra = Allowance(setup), found.plain
    lifted = not bound.white and np.median(allowance.shaping(bound).moments.mean) > LEAKY
    _doubt_leakage(lifted or leakage.swamped(sample, spectra, setup), notes)
    return allowance


def tails_of(sample: Sample, bins: np.ndarray) -> Tails:
    return measure_tails(sample.filtered(leakage.whitening(sample)), bins)


def examine(
    sample: Sample, bound: BoundModel | None, care: Care, notes: Notes, bands: Sequence[tuple[int, int]] = ()
) -> Allowance:
    """`bands` are ranges of bins that are also tested by themselves. Tails are measured, and left to the caller."""
    if sample.setup.segment < SHORTEST_SEGMENT:
        notes.append(f"segments under {SHORTEST_SEGMENT} samples cannot be examined for leakage, lines or heavy tails")
        level = periodograms(sample.rows, "hann", "constant").mean(axis=(0, 1))[1:]
        if level.max() > _STEEP * level.min():
            notes.doubt("leakage", f"the spectrum is too steep for such short segments; lengthen {option('segment')}")
        return Allowance(sample.setup)
    allowance = (
        _without_model(sample, bands, care, notes) if bound is None else _with_model(sample, bound, bands, care, notes)
    )
    return dataclasses.replace(allowance, tails=tails_of(sample, allowance.setup.bins))


def examine_levels(sample: Sample, care: Care, notes: Notes, bands: Sequence[tuple[int, int]]) -> Allowance:
    """For the level of one series in each of these ranges of bins, with no model. Lines count towards it, and stay."""
    setup = sample.setup
    if setup.segment < SHORTEST_SEGMENT:
        return examine(sample, None, care, notes)
    found = _Whitened.of(sample, in_band(find_lines(sample), setup))
    excess = np.maximum(found.plain / found.recoloured - 1, -1)
    parts = (excess[:, slice(*np.searchsorted(setup.bins, [first, last + 1]))] for first, last in bands)
    whitened = found.wanted(any(leakage.shifts_level(part, setup) for part in parts), care, notes)
    _doubt_leakage(leakage.swamped(sample, found.recoloured if whitened else found.plain, setup), notes)
    allowance = Allowance(setup, tails=tails_of(sample, setup.bins))
    return dataclasses.replace(allowance, prefilter=found.prefilter, colour=1 / found.gain) if whitened else allowance


def doubt_tails(tails: Tails, notes: Notes, remedy: str | None = None) -> None:
    if tails.heavy:
        remedy = remedy or f"use {option('tails', 'measured')}, or scan for bursts"
        notes.doubt(
            "heavy-tails",
            f"the noise is not Gaussian, or not steady (excess kurtosis {tails.kurtosis:.2g}): its level varies more "
            f"than the thresholds allow for, so false alarms exceed alpha; {remedy}",
        )


def allowing_for_tails(allowance: Allowance, care: Care, notes: Notes) -> Allowance:
    """For one spectrum of each series: the measured kurtosis goes into the calibration, or raises a doubt."""
    if care.tails == "gaussian":
        doubt_tails(allowance.tails, notes)
        return allowance
    kurtosis = allowance.tails.rounded_kurtosis()
    notes.append(f"the thresholds allow for the measured tails: an excess kurtosis of {kurtosis:g}")
    return dataclasses.replace(allowance, kurtosis=kurtosis)
