"""`scan`: find when the noise changed, with false alarms at alpha for the whole scan (the paper's section IV)."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from mcengine.analysis.measurement.converting import converted
from mcengine.analysis.measurement.matching import model_for
from mcengine.analysis.measurement.saved import is_saved
from mcengine.analysis.measurement.series import open_series
from mcengine.analysis.measurement.unsimulated import names_its_tables
from mcengine.analysis.scanning.cells import Cells
from mcengine.analysis.scanning.events import Found, find_events
from mcengine.analysis.scanning.experiment import ScanExperiment
from mcengine.analysis.scanning.features import Bins
from mcengine.analysis.scanning.finder import MOST_EVENTS
from mcengine.analysis.scanning.judge import Judge, ScanJudgement
from mcengine.analysis.scanning.located import located
from mcengine.analysis.scanning.percentiles import percentile_levels
from mcengine.analysis.scanning.plane import plane_corner
from mcengine.analysis.scanning.prepare import ScanRequest, prepare
from mcengine.analysis.scanning.results import BandTests, Change, Picture, PlaneTest, Scan, Stretch
from mcengine.analysis.scanning.survey import ScanSurvey
from mcengine.analysis.scanning.times import dated
from mcengine.analysis.scanning.windows import simulate_windows
from mcengine.calibration.search import check_searchable
from mcengine.calibration.tolerance import Tolerance
from mcengine.calibration.verdicts import direction
from mcengine.common.checks import alpha_of, sigma_of
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.engine.options import Run, split_options
from mcengine.options.checking import ScanOptions, StretchOptions
from mcengine.options.declaration import given
from mcengine.options.shared import DataOptions, PreprocessingOptions, UnitOptions
from mcengine.options.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import make_model

_FEWEST_CELLS = 100  # of a plane, whose loudest tenth are its points
_SEARCH_SHARE = 0.01  # of alpha, that the search of `locate` may add: far less than the Monte Carlo error of the rest
_LEAST_P = 1e-300


def _count(survey: ScanSurvey) -> int:
    """The stretches that the scan amounts to. Where they overlap, one beside a gap shares less, and counts more."""
    design, starts = survey.design, survey.cut.starts
    return 1 + int(np.minimum(np.diff(starts) // design.hop, math.ceil(design.length / design.hop)).sum())


def _judge(survey: ScanSurvey, experiment: ScanExperiment, alpha: float, run: Run, notes: Notes) -> Judge:
    experiment = dataclasses.replace(experiment, design=survey.design)
    return Judge(experiment, survey.observe(), _count(survey), alpha, run, notes)


def _stretches(
    survey: ScanSurvey, judgement: ScanJudgement, alone: list[list[dict[str, Any]]], alpha: float, fs: float
) -> list[Stretch]:
    design, bands = survey.design, survey.features.bands
    score = np.max([np.abs(values) for values in judgement.scores.values()], axis=0)
    strongest = np.lexsort((-score, judgement.p_values), axis=0)[0]
    p_values = judgement.p_values.min(axis=0)
    ranks = np.argsort(np.lexsort((-score.max(axis=0), p_values))) + 1
    listed = range(len(bands)) if design.method == "wavelet" else range(1, len(bands))
    stretches = []
    for i, start in enumerate(survey.cut.starts.tolist()):
        parts = tuple(
            BandTests(
                bands[b].low,
                bands[b].high,
                alone[b][i],
                bool(judgement.p_values[b, i] <= alpha),
                direction(judgement.excess[b, i]),
            )
            for b in listed
        )
        stretches.append(
            Stretch(
                start=start / fs,
                end=(start + design.length) / fs,
                tests=alone[strongest[i] if design.method == "wavelet" else 0][i],
                bands=parts,
                scan_p_value=float(p_values[i]),
                flagged=bool(p_values[i] <= alpha),
                direction="non-gaussian"
                if design.method == "gaussian"
                else direction(judgement.excess[strongest[i], i]),
                rank=int(ranks[i]),
                p_is_bound=bool(judgement.is_bound[i]),
            )
        )
    return stretches


def _changes(stretches: list[Stretch]) -> tuple[Change, ...]:
    changes: list[Change] = []
    for stretch in stretches:
        if not stretch.flagged or stretch.direction is None or stretch.scan_p_value is None:
            continue
        bands = tuple(sorted({(b.low, b.high) for b in stretch.bands if b.flagged}))
        own = Change(
            stretch.start, stretch.end, stretch.direction, bands, stretch.scan_p_value, p_is_bound=stretch.p_is_bound
        )
        if changes and changes[-1].direction == own.direction and changes[-1].end >= own.start:
            last = changes.pop()
            stronger, bands = min(last, own, key=lambda x: x.p_value), tuple(sorted({*last.bands, *bands}))
            own = dataclasses.replace(stronger, start=last.start, end=own.end, bands=bands)
        changes.append(own)
    return tuple(changes)


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What a method finds. `survey` has the reference that the stretches were judged against in the end."""

    survey: ScanSurvey
    p_value: float
    is_bound: bool
    stretches: list[Stretch]
    realizations: int
    plane: PlaneTest | None = None
    scores: dict[str, np.ndarray] = field(default_factory=dict)
    levels: np.ndarray | None = None


def _by_the_plane(
    survey: ScanSurvey, experiment: ScanExperiment, alpha: float, run: Run, notes: Notes, fs: float
) -> _Outcome:
    assert isinstance(survey.features, Bins)
    cells, setup = np.concatenate(list(survey.compared())), survey.features.setup
    if len(cells) < 2 or cells.size < _FEWEST_CELLS:
        raise InputError(f"the plane needs two or more stretches, and {_FEWEST_CELLS} cells")
    _, simulation = simulate_windows(experiment, len(cells), alpha, run, notes)
    law, corner = simulation.distribution("ks_0"), plane_corner(cells)
    time = float(survey.cut.starts[corner.stretch] + survey.design.length) / setup.fs
    where = time, float(setup.frequencies[corner.bin]), corner.quadrant, direction(corner.excess)
    distance = corner.distance - 1e-6  # a tie with a value in single precision is a tie
    p_value, critical = float(law.p_above(distance)), min(1.0, law.bound(alpha, upper=True))
    is_bound = bool(law.out_of_reach(distance, upper=True))
    stretches = [
        Stretch(start / fs, (start + survey.design.length) / fs, {}, (), None, False, None, None)
        for start in survey.cut.starts.tolist()
    ]
    plane = PlaneTest(corner.distance, critical, p_value, *where)
    return _Outcome(survey, p_value, is_bound, stretches, simulation.realizations, plane)


def _by_stretches(
    survey: ScanSurvey, experiment: ScanExperiment, alpha: float, run: Run, notes: Notes, fs: float, *, textbook: bool
) -> _Outcome:
    judge = _judge(survey, experiment, alpha, run, notes)
    first = judgement = judge.together()
    p_value = float(first.p_values.min())
    # The verdict stands on the whole run. Only the list of changes is redone with a cleaner reference.
    tainted = p_value <= alpha and survey.design.reference == "typical" and not (members := survey.ordinary()).all()
    if tainted and run.no_simulate:  # no table can be made beforehand for the stretches that will be left
        notes.append(
            f"with {option('no_simulate', True)}, the typical spectrum includes the unusual stretches; the verdict "
            "holds, but the list of changes may be less sharp"
        )
    elif tainted:
        cleaner = survey.typical(members)
        second = _judge(cleaner, experiment, alpha, run, Notes())
        if (again := second.together()).p_values.min() <= alpha:
            survey, judge, judgement = cleaner, second, again
            notes.append(
                f"the typical spectrum is that of the {members.sum()} least unusual stretches of {members.size}"
            )
    stretches = _stretches(survey, judgement, judge.alone(textbook=textbook), alpha, fs)
    scores = {
        name: np.take_along_axis(s, np.abs(s).argmax(axis=0)[None], axis=0)[0] for name, s in judgement.scores.items()
    }
    is_bound = bool(first.is_bound[first.p_values.min(axis=0) == p_value].any())
    return _Outcome(
        survey, p_value, is_bound, stretches, first.realizations, None, scores, survey.levels(judge.observed)
    )


def _with_search(outcome: _Outcome, cells: Cells, alpha: float) -> _Outcome:
    """The outcome once a stretch is also flagged for any run of its points that is far beyond chance."""
    (strengths, signs), stretches = cells.strongest, list(outcome.stretches)
    p_values = np.maximum(cells.null.p_above(strengths) / _SEARCH_SHARE, _LEAST_P)
    for i in np.flatnonzero(p_values <= alpha).tolist():
        if not (stretch := stretches[i]).flagged:
            stretches[i] = dataclasses.replace(
                stretch,
                scan_p_value=float(p_values[i]),
                flagged=True,
                direction=direction(signs[i] > 0),
                p_is_bound=True,
            )
    if stretches != outcome.stretches:
        order = np.lexsort(([each.rank or 0 for each in stretches], [each.scan_p_value or 0 for each in stretches]))
        ranks = (np.argsort(order) + 1).tolist()
        stretches = [dataclasses.replace(each, rank=rank) for each, rank in zip(stretches, ranks, strict=True)]
    if (least := float(p_values.min())) < min(outcome.p_value, alpha):
        outcome = dataclasses.replace(outcome, p_value=least, is_bound=True)
    return dataclasses.replace(outcome, stretches=stretches)


def _events(cells: Cells, stretches: list[Stretch], changes: tuple[Change, ...], alpha: float, notes: Notes) -> Found:
    spans = [(stretch.start, stretch.end) for stretch in stretches]
    starts, ends = np.array(spans).T
    flagged = [
        (range(starts.searchsorted(x.start), ends.searchsorted(x.end) + 1), 1 if x.direction == "excess" else -1)
        for x in sorted(changes, key=lambda change: change.p_value)
    ]
    found = find_events(cells, [(rows, sign) for rows, sign in flagged if sign in cells.signs], spans, alpha)
    if found.capped:
        notes.append(
            f"the search stops at the {MOST_EVENTS} clearest lines, and as many bands; there may be more events"
        )
    return found


def _picture(name: str, outcome: _Outcome, found: Found | None, bound: BoundModel) -> Picture:
    """Spectra are set against a model as the window shows it, and against a typical spectrum without its events."""
    survey, reference, levels = outcome.survey, None, outcome.levels
    bands = survey.features.bands
    if isinstance(survey.features, Bins) and survey.design.reference == "model":
        mean, weights = bound.moments.mean, bound.setup.counts
        reference = mean / survey.cut.level
        if levels is not None:
            levels = levels / [[np.average(mean[band.index], weights=weights[band.index])] for band in bands]
    elif isinstance(survey.features, Bins) and found and survey.members is not None:
        reference = found.cells.reference
    edges = tuple((band.low, band.high) for band in bands)
    return Picture(name, *survey.picture(reference), outcome.scores, bands=edges, levels=levels)


@spelled_out
@names_its_tables
def scan(data: Any, **options: Unpack[ScanOptions]) -> Scan:
    """Find when the noise of a long series changed, with false alarms at alpha for the whole scan.

    Stretches are compared with a reference if one is given; else with the model; else with the run's own typical
    spectrum. The words of the set-up describe one stretch.

    Parameters
    ----------
    data : path, array or object
        The series, as `read_series` takes it.

    Returns
    -------
    Scan
        `reject` and `p_value` of the whole scan, its `events` and `changes`, and every stretch.

    Examples
    --------
    >>> series = np.random.default_rng(0).standard_normal(4096)
    >>> series[3584:] *= 2
    >>> mcengine.scan(series, fs=1, stretch=512, model="white:2").changes[0].start
    3584.0
    """
    model, locate = options.get("model"), options.get("locate")
    reading, preprocessing = given(DataOptions, options), Preprocessing(**given(PreprocessingOptions, options))
    setup_options, model_reading, run = split_options(options)
    alpha, method = alpha_of(options), options.get("method") or "spectrogram"
    alternative, textbook = options.get("alternative") or "two-sided", options.get("thresholds") == "textbook"
    if alternative != "two-sided" and method in ("plane", "gaussian"):
        raise InputError(f"the {method} method has no one-sided form")
    if locate and method != "spectrogram":
        raise InputError(f"{option('locate', True)} goes with the spectrogram method")
    tolerance, asked = Tolerance.of(options.get("tolerance")), options.get("percentiles")
    if tolerance.share and method in ("plane", "gaussian"):
        raise InputError(f"the {method} method tests no level, so {option('tolerance')} does not apply")
    if asked is not None and method in ("wavelet", "gaussian"):
        raise InputError(f"the {method} method takes no spectra, so {option('percentiles')} does not apply")
    levels = None if asked is None else percentile_levels(asked)
    chosen, notes = None if model is None else make_model(model, **model_reading), Notes()
    notes.extend([tolerance.note()] if tolerance.share else [])
    if is_saved(model):
        notes.doubt(
            "estimated-model",
            "the model is a measured spectrum, but a scan takes it to be exact; give the series that it was made "
            f"from with {option('against')}, or fit a curve to it",
        )
    series, samples = open_series(data, reading, setup_options, notes)
    series = converted(series, units := given(UnitOptions, options), notes)
    chosen = chosen and model_for(series, chosen, notes)
    request = ScanRequest(method, alternative, units, tolerance, levels, **given(StretchOptions, options))
    survey, experiment, percentiles = prepare(
        series, samples, request, setup_options, reading, chosen, preprocessing, notes, run
    )
    if textbook and ((method, survey.design.reference) != ("spectrogram", "model") or options.get("log")):
        raise InputError("textbook thresholds exist only for a spectrogram of Welch spectra against a model")
    if locate:
        check_searchable(experiment.bound.setup)

    fs, spectral = series.fs, isinstance(survey.features, Bins)
    if method == "plane":
        outcome = _by_the_plane(survey, experiment, alpha, run, notes, fs)
    else:
        outcome = _by_stretches(survey, experiment, alpha, run, notes, fs, textbook=textbook)
    survey, cells, found = outcome.survey, None, None
    # A tolerance blinds KS and IR of the whole band to a large change in a part of it.
    searched = method == "spectrogram" and bool(locate or tolerance.share)
    if searched or (outcome.p_value <= alpha and method in ("spectrogram", "wavelet")):
        cells = Cells.of(survey, experiment.bound)
        outcome = _with_search(outcome, cells, alpha) if searched else outcome
    p_value, stretches, changes = outcome.p_value, outcome.stretches, _changes(outcome.stretches)
    if cells and p_value <= alpha:
        found = _events(cells, stretches, changes, alpha, notes)
    if locate and changes:
        changes = located(changes, stretches, survey, experiment.bound, alpha, run)
    return Scan(
        p_value=p_value,
        sigma=sigma_of(p_value),
        p_is_bound=outcome.is_bound,
        reject=p_value <= alpha,
        events=dated(found.events if found else (), series),
        stretches=dated(stretches, series),
        changes=dated(changes, series),
        skipped=dated(survey.cut.skipped, series),
        data=series.provenance,
        plane=outcome.plane,
        percentiles=percentiles,
        tolerance=tolerance.share,
        tolerated=tolerance.factors,
        searched=searched,
        alpha=alpha,
        method=method,
        reference="normal" if method == "gaussian" else survey.design.reference,
        fs=fs,
        n_bins=experiment.bound.setup.n_bins if spectral else None,
        averages=experiment.bound.setup.averages if spectral else None,
        realizations=outcome.realizations,
        notes=tuple(notes),
        doubts=tuple(notes.doubts),
        picture=_picture(series.name, outcome, found, experiment.bound),
    )
