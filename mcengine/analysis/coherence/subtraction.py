"""The transfer functions, and the spectrum that is left, from the channels of a judgement."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mcengine.analysis.coherence.judging import CoherenceJudgement
from mcengine.analysis.coherence.regression import Regression
from mcengine.analysis.coherence.results import CoherentRegion, Residual, Transfer
from mcengine.analysis.coherence.smearing import smearing
from mcengine.analysis.coherence.tapers import has_tapers, with_fewer_tapers
from mcengine.common.layout import counted, percent, span_text
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import points
from mcengine.diagnostics.lines import peaks
from mcengine.diagnostics.measurement import Findings, Measurement
from mcengine.diagnostics.tail_policy import doubt_tails
from mcengine.spectra.fourier import squared

_OF_THE_RESIDUAL = ("leakage", "delay", "filled-gap", "dependent")  # the doubts that bear on it
_RESOLVED = 4  # a segment resolves the features of a filter that is so many times shorter
_SHIFT = 0.5  # of the scatter of a region's mean: such a bias raises the false alarms of its test from 5% to 8%
_WORSE, _CLOSE = 0.01, 0.1  # the share by which filters may raise the residual, where 1 - coherence is below the second
_FOREIGN = 0.05  # of a point's power: two channels with so much leakage each gain a coherence of 0.0025 at most
_AROUND = 9  # points, over which two estimates are compared
_MOSTLY_MISSED = 0.5  # of the residual: the rest is then too small a difference to be known


def _exceeds(psd: np.ndarray, other: np.ndarray, share: float = _FOREIGN) -> np.ndarray:
    """The points at which a spectrum lies above another estimate of it by this share."""
    return ndimage.median_filter(psd / np.maximum(other, 1e-300), _AROUND, mode="nearest") > 1 + share


def _regression(judged: CoherenceJudgement, *, whitened: bool) -> Regression:
    """The regression, whose transfer errors allow for common loudness and the window's smearing."""
    segments, channels = judged.segments, judged.channels
    *responses, own = (c.prefilter.response_at(segments.cycles) if whitened else np.ones(1) for c in channels)
    fit, psds = judged.regression(whitened=whitened), np.maximum(judged.cross_spectra(whitened=whitened).psds, 1e-300)
    errors, missed = fit.error * np.sqrt(judged.loudness.transfer), fit.missed
    for transfer, error, psd, response in zip(fit.transfer, errors, psds[:-1], responses, strict=True):
        scale = own / response  # to the transfer function between the filtered channels
        found = smearing(transfer * scale, error * np.abs(scale), psd * squared(response), segments.setup)
        error[:], missed = np.hypot(error, found.error / np.abs(scale)), missed + found.missed / squared(own)
    return fit._replace(error=errors, missed=missed)


def fitted(judged: CoherenceJudgement, notes: Notes, *, always: bool) -> Regression:
    """The fit to report. Where no leakage shows it is of the plain samples, unless they are `always` to be whitened.

    Every channel has a filter of its own. Where the coherence is close to 1, their small differences can cost more than
    leakage does, and all of the plain estimate is kept there.
    """
    if not (filtered := [channel for channel in judged.channels if channel.prefilter.order]):
        return _regression(judged, whitened=False)
    told = f"whitened {' and '.join(channel.name for channel in filtered)}"
    if always:
        notes.append(told)
        return _regression(judged, whitened=True)
    psds = zip(judged.channels, judged.cross_spectra(whitened=False).psds, judged.cross_spectra().psds, strict=True)
    leaky = np.any([_exceeds(*own) for channel, *own in psds if channel in filtered], axis=0)
    plain, white = (_regression(judged, whitened=whitened) for whitened in (False, True))
    better = ~(_exceeds(white.residual, plain.residual, _WORSE) & (plain.left < _CLOSE))
    used = better & (leaky | _exceeds(plain.residual, white.residual))
    also = f", and at {counted(int(used.sum()), 'point')} for the coherence and the transfer" if used.any() else ""
    notes.append(f"{told} for the verdict and the residual{also}, as leakage would have swayed them")
    mixed = Regression(*(np.where(used, new, old) for new, old in zip(white, plain, strict=True)))
    return mixed._replace(
        residual=np.where(better, white.residual, plain.residual), missed=np.where(better, white.missed, plain.missed)
    )


def transfers(judged: CoherenceJudgement, fit: Regression, alpha: float) -> tuple[Transfer, ...]:
    """The transfer function from each witness as recorded: the shift that aligned it goes back into the phase."""
    found = []
    for witness, value, lo, hi, turn in zip(
        judged.witnesses, fit.transfer, *fit.transfer_intervals(alpha), strict=True
    ):
        value = value * np.exp(-2j * np.pi * judged.segments.setup.frequencies * witness.track.lead)
        phase, turn = np.angle(value, deg=True), np.degrees(turn)
        source = witness.track.series.provenance
        found.append(Transfer(witness.name, np.abs(value), lo, hi, phase, phase - turn, phase + turn, source))
    return tuple(found)


def _unresolved(
    judged: CoherenceJudgement, regions: Sequence[CoherentRegion], fit: Regression, biased: np.ndarray
) -> str | None:
    """A note if what the fit has missed would sway a test of the residual in some region."""
    setup, shares = judged.segments.setup, np.clip(fit.missed / fit.residual, -1, 1) * ~biased
    for region in regions:
        within = (setup.frequencies > region.low) & (setup.frequencies < region.high)
        shift = shares[within] @ fit.freedom[within] / np.sqrt(setup.lobe * fit.freedom[within].sum())
        if shift > _SHIFT:
            top = np.flatnonzero(within)[(shares * np.sqrt(fit.freedom))[within].argmax()]
            if shares[within].max() < _MOSTLY_MISSED:
                size = f"by about {percent(shares[top] / (1 - shares[top]))} at {setup.frequencies[top]:.4g} Hz"
            else:
                mostly = setup.frequencies[within & (shares >= _MOSTLY_MISSED)]
                where = span_text(mostly[0], mostly[-1], ".4g")
                size = f"at {where} Hz by a factor of 2 or more, with no bound, so it is only an upper limit there"
            return (
                f"the transfer function changes within a bin, so the residual reads high: {size}; longer segments "
                "would lower it"
            )
    return None


def residual(
    judged: CoherenceJudgement, regions: Sequence[CoherentRegion], fit: Regression, alpha: float, notes: Notes
) -> Residual:
    """The residual, with the findings that `test` and `requirement` need. Its tails are those of the data."""
    target, setup, own = judged.target, judged.segments.setup, Notes(quiet=True)
    lost = round(len(judged.witnesses) * float(np.median(setup.counts / judged.segments.effective_averages(1))))
    effective = 1 / float(np.mean(1 / fit.freedom))
    equivalent = setup.reduced(lost, effective)  # its spectrum scatters as the residual does
    if has_tapers(setup):
        equivalent = with_fewer_tapers(equivalent, effective)
    tails = target.diagnosis.tails
    doubt_tails(tails, own)
    if tails.heavy:
        notes.append(
            f"the residual's interval allows for the data's heavy tails; to test it, give {option('tails', 'measured')}"
        )
        fit = fit._replace(freedom=1 / (1 / fit.freedom + setup.level_variance(tails.rounded_kurtosis())))
    lines = target.line_affected & peaks(fit.residual, fit.freedom, setup)
    prefilter = target.prefilter
    gain = prefilter.gain_at(judged.segments.cycles)
    biased = lines | judged.lines.shared | setup.near_ends | points.bent(fit.residual * gain, fit.freedom, setup)
    if not setup.uniform:  # a long filter bends within its wide points, whose value then rests on the filter
        biased |= _RESOLVED * prefilter.order > setup.lengths
    if unresolved := _unresolved(judged, regions, fit, judged.lines.shared | setup.near_ends):
        notes.append(unresolved)
        own.doubt("unresolved", unresolved)
    doubts = (*(doubt for doubt in notes.doubts if doubt.code in _OF_THE_RESIDUAL), *own.doubts)
    findings = Findings(biased, lines, prefilter, tails.rounded_kurtosis(), doubts)
    name, source = f"{target.name} less its witnesses", target.track.series.provenance
    measured = Measurement(equivalent, fit.residual, None, 0, source, name, findings)
    return Residual(fit.residual, *fit.residual_interval(alpha), measured)
