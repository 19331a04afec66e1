"""The decision to whiten: whether leakage would sway what is asked of the data."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mcengine.calibration.table_kind import LEAKY
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import leakage, points
from mcengine.diagnostics.lines import Line
from mcengine.diagnostics.measurement import Measurement, filtered
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.diagnostics.sample import TIGHT_LOBE, Sample
from mcengine.diagnostics.shaping import Shaping, after_filter, as_given
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.log_setup import LOG_WINDOW
from mcengine.spectra.models import Model
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.shaped import WithinBand

_SHORTEST_OVER_ORDER = 4  # a longer filter has features that the shortest segments cannot resolve
_WORTH_A_FILTER = 0.25  # of a point's standard deviation: such a bias takes a 95% interval down to 94.3%
_CURED = 0.5  # the share of the points that are biased by their slope which may stay so after whitening


@dataclass(frozen=True, eq=False)
class Whitening:
    """The data go through `prefilter`, and their spectrum is multiplied by `colour`.

    Its ratio to the model is then distributed as for the noise that `shaping` makes of the model. `leaky` marks, for
    each series, the points that leakage biases even so.
    """

    prefilter: Prefilter = field(default_factory=Prefilter)
    colour: np.ndarray | float = 1.0
    shaping: Shaping = as_given
    leaky: Sequence[np.ndarray] = ()


def _leakage_remedies() -> str:
    return f"try {option('window', 'kaiser:20')} or a longer {option('segment')}, or narrow {option('band')}"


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

    def wanted(self, leaky: bool, preprocessing: Preprocessing, notes: Notes) -> bool:
        if leaky and preprocessing.whiten == "never":
            notes.doubt(
                "leakage",
                "leakage from elsewhere in the spectrum is enough to sway the verdict; leave out "
                f"{option('whiten', 'never')}, or {_leakage_remedies()}",
            )
        if preprocessing.whiten == "never" or not (leaky or preprocessing.whiten == "always"):
            return False
        notes.append(whitening_note(self.prefilter, "leakage would have swayed the verdict" if leaky else None))
        return self.prefilter.order > 0


def _doubt_leakage(swamped: bool, notes: Notes) -> None:
    if swamped and not notes.has_doubt("leakage"):
        notes.doubt("leakage", f"leakage through the window dominates part of the band; {_leakage_remedies()}")


def _of_shared_segments(
    sample: Sample,
    setup: Estimator,
    bound: BoundModel | None,
    lines: Sequence[Line],
    bands: Sequence[tuple[int, int]],
    preprocessing: Preprocessing,
    notes: Notes,
) -> Whitening:
    """A model is trusted within the band. What leaks in from outside is taken from the data, and filtered away."""
    found, bins = _Whitened.of(sample, lines), sample.setup.bins
    kept = clear = np.isin(bins, setup.bins)
    if bound is not None:  # each line is either in the model or a finding
        clear = ~np.isin(bins, [line.bin + k for line in lines for k in range(-TIGHT_LOBE, TIGHT_LOBE + 1)])
    masks = [clear, *(clear & (bins >= first) & (bins <= last) for first, last in bands)]

    def matters(ratio: np.ndarray) -> bool:
        return any(leakage.shifts_level(np.maximum(ratio[..., mask] - 1, -1), setup) for mask in masks)

    gained, whitening, lifted = found.plain / found.recoloured, Whitening(), False
    if bound is None:
        if found.wanted(matters(gained), preprocessing, notes):
            whitening = Whitening(found.prefilter, 1 / found.gain[kept])
    else:
        within = WithinBand.of(bound)

        @functools.cache
        def seen() -> np.ndarray:
            """The mean of R that whitened data would have, through what the filter leaves of the model's shape."""
            return (WithinBand.of(bound, found.prefilter) if found.prefilter.order else within).moments.mean

        leaky = matters(gained) and matters(gained * seen() / within.moments.mean)
        walled = not bound.white and matters(bound.moments.mean / within.moments.mean)
        if found.wanted(leaky, preprocessing, notes):
            shaping = after_filter(bound, found.prefilter, seen())
            whitening = Whitening(found.prefilter, shaping(bound).moments.mean / (seen() * found.gain), shaping)
        elif walled and not leaky and matters(bound.moments.mean / (gained * seen())):
            notes.append(
                "the data lack the power that would leak in from the model outside the band, so that was left out"
            )
            whitening = Whitening(shaping=WithinBand.of)
        lifted = not bound.white and bool(np.median(whitening.shaping(bound).moments.mean) > LEAKY)
    spectra = (found.recoloured if whitening.prefilter.order else found.plain)[:, kept]
    _doubt_leakage(lifted or leakage.swamped(sample, spectra, setup), notes)
    if not notes.has_doubt("leakage"):
        return whitening
    pairs = zip(spectra, sample.clean.spectra[:, setup.bins], strict=True)
    return dataclasses.replace(whitening, leaky=[points.swamped(*pair, setup.effective_averages) for pair in pairs])


def _is_tight(setup: Estimator, prefilter: Prefilter) -> bool:
    """Whether nothing reaches a point but through its main lobe. No window keeps out a drift that needs differences."""
    return setup.window == LOG_WINDOW and not setup.near_ends.any() and not prefilter.differences


def _log_whitened(
    plain: Sequence[Measurement], prefilter: Prefilter, model: Model | None, preprocessing: Preprocessing, notes: Notes
) -> tuple[Sequence[Measurement], Prefilter, np.ndarray]:
    """The spectra to go on with, their filter, and the points that would have needed one.

    A model accounts for the bias that its own shape causes.
    """
    setup, nothing = plain[0].setup, np.zeros(plain[0].psd.size, bool)
    if not prefilter.order or (model is not None and _is_tight(setup, prefilter) and preprocessing.whiten != "always"):
        return plain, Prefilter(), nothing
    gain = prefilter.gain_at(setup.cycles)
    white = [filtered(m, prefilter, 1 / gain) for m in plain]
    averages, (before, after) = (
        setup.effective_averages,
        (np.mean([m.psd for m in some], axis=0) for some in (plain, white)),
    )
    least = _WORTH_A_FILTER if model is None and preprocessing.whiten == "auto" else points.HARMFUL
    raised = points.raised(before, after, averages)
    biased = raised > least
    if model is not None and biased.any():
        means = [BoundModel(setup, model, prefilter=each).moments.mean for each in (Prefilter(), prefilter)]
        biased = points.raised(before / means[0], after / means[1], averages) > points.HARMFUL
    if preprocessing.whiten != "always" and _is_tight(
        setup, prefilter
    ):  # nothing leaks, so a filter must earn its place
        bent, still = (points.bent(psd, averages, setup).sum() for psd in (before, after * gain))
        if still > _CURED * bent:
            return plain, Prefilter(), raised > points.HARMFUL
    if biased.any() and preprocessing.whiten == "never":
        notes.doubt(
            "leakage",
            f"the spectrum is so steep that the window raises part of it; leave out {option('whiten', 'never')}",
        )
    if preprocessing.whiten == "never" or not (biased.any() or preprocessing.whiten == "always"):
        return plain, Prefilter(), biased
    notes.append(
        whitening_note(prefilter, "the window would have raised part of the spectrum" if biased.any() else None)
    )
    return white, prefilter, nothing


def _log_leaks(measured: Measurement, prefilter: Prefilter, notes: Notes) -> np.ndarray:
    setup = measured.setup
    if setup.window == LOG_WINDOW:
        return np.zeros(setup.n_bins, bool)
    tight = setup.replace(window=LOG_WINDOW).psd(measured.samples[None])[0]
    leaks = points.swamped(measured.psd, tight / prefilter.gain_at(setup.cycles), setup.effective_averages)
    leaks &= setup.cycles * setup.lengths >= setup.lobe
    if leaks.any():
        notes.doubt("leakage", f"leakage through the window dominates part of the band; leave out {option('window')}")
    return leaks


def choose_whitening(
    sample: Sample,
    series: Sequence[Measurement],
    setup: Estimator,
    bound: BoundModel | None,
    lines: Sequence[Line],
    bands: Sequence[tuple[int, int]],
    preprocessing: Preprocessing,
    notes: Notes,
) -> tuple[Whitening, Sequence[Measurement]]:
    """One filter for all the `series`, which leaves equal noises equal, and their spectra after it.

    Only the points of `setup` count, and `bands` of them are also judged by themselves. The `lines` are spared, since a
    deep notch would fill with leakage itself.
    """
    if setup.uniform:
        whitening = _of_shared_segments(sample, setup, bound, lines, bands, preprocessing, notes)
        if whitening.prefilter.order:
            series = [filtered(each, whitening.prefilter, whitening.colour) for each in series]
        return whitening, series
    candidate = leakage.whitening(sample, lines, most=int(setup.lengths.min()) // _SHORTEST_OVER_ORDER)
    series, prefilter, steep = _log_whitened(series, candidate, bound.model if bound else None, preprocessing, notes)
    leaky = [steep | _log_leaks(each, prefilter, notes) for each in series]
    return Whitening(
        prefilter, 1 / setup.gain(prefilter), functools.partial(dataclasses.replace, prefilter=prefilter), leaky
    ), series
