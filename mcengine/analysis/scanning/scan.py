"""`scan`: find when the noise changed, with false alarms at alpha for the whole scan (the paper's section IV)."""

import dataclasses
import math
from typing import Any, Unpack

import numpy as np

from mcengine.analysis.measurement.converting import converted
from mcengine.analysis.measurement.matching import model_for
from mcengine.analysis.measurement.saved import is_saved
from mcengine.analysis.measurement.series import open_series
from mcengine.analysis.measurement.unsimulated import names_its_tables
from mcengine.analysis.scanning.experiment import ScanExperiment
from mcengine.analysis.scanning.features import Bins
from mcengine.analysis.scanning.judge import Judge, ScanJudgement
from mcengine.analysis.scanning.located import located
from mcengine.analysis.scanning.plane import plane_corner
from mcengine.analysis.scanning.prepare import ScanRequest, prepare
from mcengine.analysis.scanning.results import BandTests, Change, Picture, PlaneTest, Scan, Stretch
from mcengine.analysis.scanning.survey import Survey
from mcengine.analysis.scanning.times import dated
from mcengine.analysis.scanning.windows import simulate_windows
from mcengine.calibration.search import check_searchable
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
from mcengine.spectra.models import make_model

_FEWEST_CELLS = 100  # of a plane, whose loudest tenth are its points


def _count(survey: Survey) -> int:
    """The stretches that the scan amounts to. Where they overlap, one beside a gap shares less, and counts more."""
    design, starts = survey.design, survey.cut.starts
    return 1 + int(np.minimum(np.diff(starts) // design.hop, math.ceil(design.length / design.hop)).sum())


def _judge(survey: Survey, experiment: ScanExperiment, alpha: float, run: Run, notes: Notes) -> Judge:
    experiment = dataclasses.replace(experiment, design=survey.design)
    return Judge(experiment, survey.observe(), _count(survey), alpha, run, notes)


def _stretches(
    survey: Survey, judgement: ScanJudgement, alone: list[list[dict[str, Any]]], alpha: float, fs: float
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
            )
        )
    return stretches


def _changes(stretches: list[Stretch]) -> tuple[Change, ...]:
    changes: list[Change] = []
    for stretch in stretches:
        if not stretch.flagged or stretch.direction is None or stretch.scan_p_value is None:
            continue
        start, p_value, bands = (
            stretch.start,
            stretch.scan_p_value,
            {(b.low, b.high) for b in stretch.bands if b.flagged},
        )
        if changes and changes[-1].direction == stretch.direction and changes[-1].end >= start:
            last = changes.pop()
            start, p_value, bands = last.start, min(p_value, last.p_value), bands | set(last.bands)
        changes.append(Change(start, stretch.end, stretch.direction, tuple(sorted(bands)), p_value))
    return tuple(changes)


def _upper_bounds(floor: float) -> str:
    return f"p-values of {floor:.3g} are upper bounds: nothing simulated was as extreme"


def _plane(survey: Survey, experiment: ScanExperiment, alpha: float, run: Run, notes: Notes) -> tuple[PlaneTest, int]:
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
    if law.out_of_reach(distance, upper=True):
        notes.append(_upper_bounds(p_value))
    return PlaneTest(corner.distance, critical, p_value, *where), simulation.realizations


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
        `reject` and `p_value` of the whole scan, its `changes`, and every stretch.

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
    chosen, notes = None if model is None else make_model(model, **model_reading), Notes()
    if is_saved(model):
        notes.doubt(
            "estimated-model",
            "the model is a measured spectrum, but a scan takes it to be exact; give the series that it was made "
            f"from with {option('against')}, or fit a curve to it",
        )
    series, samples = open_series(data, reading, setup_options, notes)
    series = converted(series, units := given(UnitOptions, options), notes)
    chosen = chosen and model_for(series, chosen, notes)
    request = ScanRequest(method, alternative, units, **given(StretchOptions, options))
    survey, experiment = prepare(series, samples, request, setup_options, reading, chosen, preprocessing, notes, run)
    if textbook and (method, survey.design.reference) != ("spectrogram", "model"):
        raise InputError("textbook thresholds exist only for a spectrogram against a model")
    if locate:
        check_searchable(experiment.bound.setup)

    fs, plane, scores = series.fs, None, {}
    if method == "plane":
        plane, realizations = _plane(survey, experiment, alpha, run, notes)
        p_value, length = plane.p_value, survey.design.length
        stretches = [
            Stretch(s / fs, (s + length) / fs, {}, (), None, False, None, None) for s in survey.cut.starts.tolist()
        ]
    else:
        judge = _judge(survey, experiment, alpha, run, notes)
        judgement = judge.together()
        p_value, realizations = float(judgement.p_values.min()), judgement.realizations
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
            name: np.take_along_axis(s, np.abs(s).argmax(axis=0)[None], axis=0)[0]
            for name, s in judgement.scores.items()
        }

        if judgement.floor and p_value <= alpha:
            notes.append(_upper_bounds(judgement.floor))

    changes = _changes(stretches)
    if locate and changes:
        changes = located(changes, stretches, survey, experiment.bound, alpha, run)
    spectral = isinstance(survey.features, Bins)
    return Scan(
        p_value=p_value,
        sigma=sigma_of(p_value),
        reject=p_value <= alpha,
        stretches=dated(stretches, series),
        changes=dated(changes, series),
        skipped=dated(survey.cut.skipped, series),
        data=series.provenance,
        plane=plane,
        alpha=alpha,
        method=method,
        reference="normal" if method == "gaussian" else survey.design.reference,
        fs=fs,
        n_bins=experiment.bound.setup.n_bins if spectral else None,
        averages=experiment.bound.setup.averages if spectral else None,
        realizations=realizations,
        notes=tuple(notes),
        doubts=tuple(notes.doubts),
        picture=Picture(series.name, *survey.picture(), scores),
    )
