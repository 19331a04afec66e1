"""A saved spectrum in the place of a model."""

import dataclasses
from typing import Any

import numpy as np

from mcengine.analysis.measurement.opening import MeasurementRequest, measure_two
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import suspicions
from mcengine.diagnostics.diagnose import Diagnosis, diagnose
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.whitening import Whitening
from mcengine.estimation.quotient import Quotient
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model, make_model

_FEWEST_AVERAGES = 3  # of a spectrum that divides; with 2, the quotient has no variance


def check_reference(request: MeasurementRequest, against: Any = None) -> None:
    """Refuse the options that cannot go with a saved spectrum as the model."""
    if request.model_reading:
        raise InputError(
            f"the model is a saved spectrum, which tells what it holds; leave out {option('model_kind')} and "
            f"{option('model_column')}"
        )
    if against is not None:
        raise InputError(
            f"the model is a measured spectrum, and so is compared with; leave out either it or {option('against')}"
        )


def reference_note(reference: Measurement) -> str:
    return f"model {reference.name} is a measured spectrum, so its own noise is allowed for"


def over_reference(
    data: Any, reference: Any, request: MeasurementRequest, notes: Notes
) -> tuple[Measurement, Model, Diagnosis]:
    """For a saved spectrum in the place of a model: the data, the model that it stands for, and their ratio's law."""
    check_reference(request)
    one, two, _ = measure_two(data, reference, {}, request, None, notes)
    notes.append(reference_note(two))
    diagnosis = diagnose([one, two], None, request.preprocessing, notes)
    one, two = diagnosis.measurements
    suspicions.doubt_dependence(one.psd, two.psd, (one.setup.averages, two.setup.averages), notes)
    noise = diagnosis.whitening.shaping(BoundModel(one.setup, make_model("white")))
    quotient = Quotient(one.setup, noise.model, under=two.setup)
    enough = np.broadcast_to(quotient.parts[1].moments.laws.shape > _FEWEST_AVERAGES, one.psd.shape)
    if np.count_nonzero(enough) < 2 or not two.psd.all():
        raise InputError(
            f"as a model, {two.name} needs two or more points that are worth over {_FEWEST_AVERAGES} independent "
            "averages; make it with more, or compare with it by test"
        )
    if not enough.all():
        notes.append(f"left out {counted(int(np.sum(~enough)), 'point')} at which {two.name} has too few averages")
        one, two = one.at(enough), two.at(enough)
    whole = Quotient(one.setup, quotient.model, under=two.setup)
    model = make_model((one.setup.frequencies, two.psd * whole.moments.raw_mean))

    def shaping(bound: BoundModel) -> BoundModel:
        return Quotient(bound.setup, whole.model, under=two.setup.with_bins(bound.setup.bins))

    return (
        one,
        dataclasses.replace(model, name=two.name),
        dataclasses.replace(diagnosis, setup=one.setup, whitening=Whitening(shaping=shaping)),
    )
