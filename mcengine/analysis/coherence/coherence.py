"""`coherence`: whether a channel goes with others, how they couple into it, and what is left without them."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from mcengine.analysis.coherence.cautions import caution
from mcengine.analysis.coherence.channel import Channel
from mcengine.analysis.coherence.judging import CoherenceJudgement
from mcengine.analysis.coherence.null import CoherenceNull
from mcengine.analysis.coherence.ranking import ranked
from mcengine.analysis.coherence.recording import Recording, Track, record
from mcengine.analysis.coherence.regions import regions_of
from mcengine.analysis.coherence.results import Coherence, CoherentRegion, Ranked
from mcengine.analysis.coherence.segments import Segments, block_segments, is_long, segments_of
from mcengine.analysis.coherence.sensors import check_sensor_options, with_sensors
from mcengine.analysis.coherence.subtraction import fitted, residual, transfers
from mcengine.analysis.coherence.units import converted_channels, in_units
from mcengine.analysis.coherence.witnesses import open_channels
from mcengine.analysis.measurement.opening import MeasurementRequest
from mcengine.analysis.measurement.unsimulated import names_its_tables
from mcengine.calibration.coherence import MAX_WITNESSES, check_averages
from mcengine.calibration.nulls import check_alpha
from mcengine.common.checks import alpha_of, sigma_of
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.memory import check_memory
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.units import seconds
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.options.explaining import CoherenceOptions
from mcengine.options.signatures import spelled_out

_USUAL_AVERAGES, _AVERAGES_EACH = 16, 4  # with no word on segments: at least so many, and so many for each channel
_SPARE = 1.9  # averages that a log point must have left after the fit: two, but for rounding
_BYTES_EACH = 6 * 16  # of a DFT value: plain and whitened, and the fit's copies


def _delays(delay: Any, count: int) -> list[float]:
    given = list(delay) if isinstance(delay, list | tuple) else [0.0 if delay is None else delay]
    if len(given) not in (1, count):
        raise InputError(
            f"give one {option('delay')}, or one for each of the {counted(count, 'witness')}, not {len(given)}"
        )
    return [seconds("delay", each) for each in given] * (count // len(given))


def _usable(recording: Recording, together: int, notes: Notes) -> Segments:
    """The segments of the points that have more averages than there are witnesses."""
    setup = recording.setup
    if setup.uniform:
        check_averages(setup.averages, together, f"raise {option('averages')}, or shorten {option('segment')}")
    values, samples = int(setup.counts.sum()), setup.samples
    if is_long(setup):  # a log spectrum is then taken in pieces that are small
        share = block_segments(setup) / setup.as_welch().span if setup.uniform else 0.0
        values, samples = round(values * share), round(samples * share)
    check_memory("this coherence", (together + 1) * (_BYTES_EACH * values + 16 * samples))
    segments = segments_of(setup)
    if setup.uniform or (enough := segments.effective_averages(together) >= together + _SPARE).all():
        return segments
    if not enough.any():
        raise InputError(
            f"no point has enough averages for {counted(together, 'witness')}; raise {option('min_averages')}"
        )
    notes.append(f"left out {counted(int(np.sum(~enough)), 'point')} with too few averages for the witnesses")
    return segments_of(setup.with_bins(setup.bins[enough]))


def _result(
    judged: CoherenceJudgement,
    regions: tuple[CoherentRegion, ...],
    ranking: tuple[Ranked, ...] | None,
    preprocessing: Preprocessing,
    notes: Notes,
) -> Coherence:
    setup, null = judged.segments.setup, judged.null
    fit = fitted(judged, notes, always=preprocessing.whiten == "always")
    left = residual(judged, regions, fit, null.alpha, notes)
    biased = np.any([left.measurement.found.biased, *(witness.line_dominated for witness in judged.witnesses)], axis=0)
    if biased.any():
        notes.append(
            f"marked {counted(int(biased.sum()), 'point')} as biased, by lines, detrending or a steep slope: there the "
            "intervals are for the values as the window smears them"
        )
    (threshold, simultaneous), (p_value, p_is_bound) = judged.thresholds, judged.p_value(judged.score)
    return Coherence(
        frequencies=setup.frequencies,
        coherence=1 - fit.left,
        threshold=threshold,
        simultaneous_threshold=simultaneous,
        p_value=p_value,
        p_is_bound=p_is_bound,
        sigma=sigma_of(p_value),
        reject=judged.reject,
        regions=regions,
        transfer=transfers(judged, fit, null.alpha),
        psd=fit.psd,
        residual=left,
        biased=biased,
        ranking=ranking,
        segments=setup.lengths,
        averages=judged.segments.counts,
        alpha=null.alpha,
        log=not setup.uniform,
        window=setup.window,
        overlap=setup.overlap,
        fs=setup.fs,
        realizations=null.realizations,
        data=judged.target.track.series.provenance,
        notes=tuple(notes),
        doubts=tuple(notes.doubts),
    )


@spelled_out
@names_its_tables
def coherence(data: Any, **options: Unpack[CoherenceOptions]) -> Coherence:
    """Whether a channel is coherent with witness channels; the transfer functions; and the spectrum without them.

    Where nothing is amiss, the values for one witness are those of `scipy.signal.coherence` and `csd`.

    Parameters
    ----------
    data : path, array or object
        The channel to be explained, as `read_series` takes it.

    Returns
    -------
    Coherence
        The verdict, the regions, the transfer functions, and the residual, which `test` takes as data. Its
        `cleaned()` is the series without the witnesses' part, and `self_noise` has that of three sensors.

    Examples
    --------
    >>> shaking, own = np.random.default_rng(1).standard_normal((2, 8192))
    >>> found = mcengine.coherence(own + 3 * shaking, witness=shaking, fs=1, segment=256)
    >>> found.reject, round(float(found.transfer[0].gain.mean()), 1), round(float(found.residual.psd.mean()))
    (True, 3.0, 2)
    """
    rank = options.get("rank")
    if options.get("average") == "median":
        raise InputError(f"coherence averages by the mean; leave out {option('average', 'median')}")
    request, alpha, notes = MeasurementRequest.of(options), alpha_of(options), Notes()
    check_alpha(alpha, request.run)
    target, witnesses = open_channels(
        data, options.get("witness"), request.reading, request.setup_options.get("fs"), notes, every=bool(rank)
    )
    target, witnesses = converted_channels(target, witnesses, request.units, notes)
    if (together := 1 if rank else len(witnesses)) > MAX_WITNESSES:
        raise InputError(
            f"at most {MAX_WITNESSES} witnesses are fitted together, not {together}; try {option('rank', True)}"
        )
    check_sensor_options(options, len(witnesses))
    delays = _delays(options.get("delay"), len(witnesses))
    averages = max(_USUAL_AVERAGES, _AVERAGES_EACH * (together + 1))
    recording = record(
        target, witnesses, delays, request.setup_options, averages, request.run, notes, lenient=bool(rank)
    )
    segments = _usable(recording, together, notes)
    null = CoherenceNull(segments, together, len(recording.witnesses) if rank else 1, alpha, request.run)
    preprocessing = request.preprocessing
    own = Channel(recording.target, segments, preprocessing, request.run)

    def judge(tracks: Sequence[Track]) -> CoherenceJudgement:
        channels = [Channel(track, segments, preprocessing, request.run) for track in tracks]
        return CoherenceJudgement(segments, null, own, channels, preprocessing.lines == "keep", is_ranked=bool(rank))

    ranking: tuple[Ranked, ...] | None
    if rank:
        judged, ranking = ranked(recording.witnesses, judge, request.run, notes, streams=not segments.blocks)
        regions = ranking[0].regions
    else:
        judged, ranking = judge(recording.witnesses), None
        caution(judged, regions := regions_of(judged), 1, notes, alike=bool(options.get("self_noise")))
    return with_sensors(
        in_units(_result(judged, regions, ranking, preprocessing, notes)), judged, target, options, notes
    )
