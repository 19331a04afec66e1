"""The tests that the option `statistic` adds to a verdict."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcengine.calibration.added import applied_to, asked_statistics
from mcengine.calibration.bands import Scale
from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import Testing
from mcengine.calibration.statistic import Statistic
from mcengine.calibration.verdicts import IrResult, Rules, ir_results
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.results import NOT_IN_JSON
from mcengine.common.spelling import option
from mcengine.diagnostics.measurement import Measurement
from mcengine.engine.options import Run
from mcengine.spectra.bound import BoundModel


@dataclass(frozen=True)
class AddedResult(IrResult):
    """The test of an added statistic. It is "high" or "low", and has no `size`.

    For an array, `statistic` is the largest score of its entries, nearly in standard deviations, and `entry` is the
    number, from 0, of the one that has it. All `values` pass if they lie between the simultaneous bounds.
    """

    entry: int | None = field(default=None, kw_only=True)
    values: np.ndarray | None = field(default=None, kw_only=True, compare=False)
    simultaneous_lower: np.ndarray | None = field(default=None, kw_only=True, compare=False)
    simultaneous_upper: np.ndarray | None = field(default=None, kw_only=True, compare=False)
    #: The statistic where nothing is wrong, for the plot.
    simulated: np.ndarray = field(kw_only=True, compare=False, repr=False, metadata=NOT_IN_JSON)


def added_for_model(
    asked: Any, data: Measurement, bound: BoundModel, calibrated: BoundModel, run: Run, notes: Notes
) -> tuple[Statistic, ...]:
    """The statistics for data against the model `bound`. A corrected spectrum is `calibrated` on another noise."""
    records = asked_statistics(asked)
    for each in (each for each in records if each.takes in ("series", "transforms")):
        who = f"{each.name} takes the {each.takes}"
        if data.values is None:
            raise InputError(f"{who}, but {data.name} is a spectrum")
        if not isinstance(data.values, np.ndarray):
            raise InputError(f"{who}, but {data.name} is too long to be held whole; see {option('duration')}")
        if calibrated.kurtosis:
            raise InputError(
                f"{who}, which is simulated only as Gaussian noise; leave out {option('tails', 'measured')}"
            )
        if calibrated.identity() != bound.identity() and each.takes == "transforms":
            notes.doubt("leakage", f"{who} of the data as they are, with the leakage that KS and IR are spared")
        if each.takes == "series":
            notes.append(f"{who} as it is, so it tests the model at all frequencies, and not only in the band")
    return tuple(applied_to(each, bound, run) for each in records)


def added_for_pair(asked: Any, bound: BoundModel, run: Run) -> tuple[Statistic, ...]:
    """The statistics for two series, which take one spectrum over the other."""
    records = asked_statistics(asked)
    if others := [each for each in records if each.takes not in ("ratio", "batch")]:
        raise InputError(
            f"{others[0].name} takes the {others[0].takes}, whose distribution only a {option('model')} gives; with "
            f"{option('against')}, a statistic takes the ratio of the two spectra"
        )
    return tuple(applied_to(each, bound, run) for each in records)


def added_results(
    experiment: Testing,
    rules: Rules,
    alpha: float,
    alternative: str,
    batch: Callable[[], Batch],
    ratio: np.ndarray,
    series: np.ndarray | None = None,
) -> dict[str, AddedResult]:
    """The results of the added statistics, from the measured R and samples. Built-in ones take those as a `batch`."""
    results = {}
    for statistic in experiment.added:
        assert rules.ensemble is not None
        rule, side, more = rules.added[statistic.name], statistic.of(alternative), dict[str, Any]()
        if statistic.applied is None:
            values = np.array([side.observed(batch(), experiment.setting())])
        else:
            given = series if series is not None and statistic.noise else ratio
            values = statistic.applied.of_rows(given[None], "on the data")[0]
        value = values.flat[0]
        if statistic.entries:
            scale, tail = (
                Scale.from_facts(rules.ensemble.attributes["facts"], statistic.name),
                statistic.version["band"],
            )
            scores, limit = scale.scores(values.ravel(), tail), rule.null.bound(alpha, upper=True)
            value, entry = scores.max(), int(scores.argmax())
            high = scale.scores(values.ravel(), "upper")[entry] > 0
            more = {"entry": entry, "values": values, "direction": "high" if high else "low"}
            for name in ("lower", "upper") if tail == "both" else (tail,):
                more[f"simultaneous_{name}"] = scale.edge(limit, upper=name == "upper").reshape(values.shape)
        (result,) = ir_results(rule, alpha, np.array([value]), np.array([np.nan]))
        fields: dict[str, Any] = vars(result) | {"direction": "high" if result.direction == "excess" else "low"} | more
        results[statistic.name] = AddedResult(**fields, simulated=rules.ensemble.samples(side.name))
    return results
