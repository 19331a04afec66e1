"""`estimators --setups`: the bias, scatter, resolution, power and cost of each set-up of a grid."""

import functools
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcengine.analysis.preparing.grid import grid_points
from mcengine.analysis.sensitivity.detection import Detector
from mcengine.analysis.sensitivity.sensitivity import changed_model, check_excess
from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.search import check_searchable
from mcengine.calibration.statistic import Setting, of_batch
from mcengine.common.checks import alpha_of
from mcengine.common.errors import InputError
from mcengine.common.progress import progress
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.common.spelling import option
from mcengine.engine.options import Run, split_options
from mcengine.engine.runner import Size, obtain
from mcengine.estimation.automatic import counting_share, record_length
from mcengine.estimation.registry import applying, make_setup
from mcengine.options.shared import EstimatorOptions
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import make_model
from mcengine.spectra.setup import band_edges
from mcengine.spectra.windows import noise_bandwidth
from mcengine.store.distribution import Z95, Quantity
from mcengine.synthesis.streams import Stream

MAX_SETUPS = 1000
_USUAL_EXCESS = 1.1
_OF_ALL = ("model", "samples", "fs", "alpha", "sigma", "realizations", "seed", "route", "model_kind", "model_column")


@dataclass(frozen=True)
class SetupPerformance:
    """One set-up's performance. `setup` holds its options, and each `Quantity` has its 95% Monte Carlo interval.

    `bias` is the root mean square over the points of the mean spectrum over the model, less 1, and `worst_bias` the
    largest of these; both are computed. `scatter` is the relative standard deviation of a point. `share` is the part
    of the data that counts towards a level. `resolution` is the noise bandwidth of the first point, and `coarsest`
    that of the last, in Hz. `power` is the chance of seeing the excess, and `seconds` the time to take one spectrum.
    """

    name: str
    n_bins: int
    averages: int
    bias: float
    worst_bias: float
    scatter: Quantity
    share: float
    resolution: float
    power: Quantity
    coarsest: float
    seconds: float
    band: tuple[float, float]
    realizations: int
    setup: dict[str, Any]
    frequencies: np.ndarray = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    mean: np.ndarray = field(metadata=NOT_IN_JSON, repr=False, compare=False)


@dataclass(frozen=True)
class SetupComparison(Result):
    """The result of `estimators` with `setups`. The power is that of `test` at alpha, against `excess` times the PSD.

    With an `excess_band`, the test is one that locates.
    """

    setups: tuple[SetupPerformance, ...]
    model: str
    samples: int
    fs: float
    alpha: float
    excess: float
    excess_band: tuple[float, float] | None


def _means(setting: Setting) -> np.ndarray:
    return setting.bound.moments.covariance.mean.astype(np.float32)[:, None]


def _variance(means: np.ndarray, batch: Batch) -> np.ndarray:
    return np.square(batch.ratio / means - 1).mean(axis=1, dtype=float)


@dataclass(frozen=True, eq=False)
class Scatter(SpectralExperiment):
    """The mean square by which the points of a spectrum miss their own means."""

    bound: BoundModel
    kind = "scatter"
    stream = Stream.ESTIMATORS
    measured = (of_batch(_variance, "variance", prepare=_means),)

    def facts(self, setting: Setting) -> dict[str, Any]:
        setup, times = self.bound.setup, []
        series = np.random.default_rng(0).standard_normal((1, setup.samples))
        for _ in range(3):  # the first call may load kernels
            began = time.perf_counter()
            setup.psd(series)
            times.append(time.perf_counter() - began)
        return {**super().facts(setting), "cost": min(times)}


def _name(setup: Estimator, setups: list[Estimator]) -> str:
    own = setup.options()
    size = f"{own['averages']} x {own['segment']}" if "segment" in own else f"log, {own['points']} points"
    differing = [
        f"{key.replace('_', ' ')} {own[key]}"
        for key in ("detrend", "average", "min_averages", "min_bin", "min_segment")
        if key in own and len({each.options().get(key, own[key]) for each in setups}) > 1
    ]
    return ", ".join([setup.window, size, *[f"{setup.overlap:.0%}"] * (own.get("averages") != 1), *differing])


def _setups(grid: Any, options: Mapping[str, Any]) -> tuple[dict[str, Any], Any, list[Estimator]]:
    """The options that all share, their model, and the distinct set-ups."""
    points = grid_points(grid, {key: value for key, value in options.items() if value is not None})
    if len(points) > MAX_SETUPS:
        raise InputError(f"the grid has {len(points):,} set-ups; the limit is {MAX_SETUPS:,}")
    for key in points[0].keys() - {*EstimatorOptions.__annotations__, *_OF_ALL, *options}:
        raise InputError(f"grid key {key!r} does not bear on a comparison of set-ups")
    for key in (key for key in ("model", "samples", "fs") if len({repr(x.get(key)) for x in points}) > 1):
        raise InputError(f"set-ups are compared on one record, so grid key {key!r} takes one value")
    shared, found = points[0], []
    model = make_model("white" if shared.get("model") is None else shared["model"], **split_options(shared)[1])
    for point in points:
        own = split_options(applying(point))[0]
        try:
            found.append(make_setup({**own, "samples": record_length(shared)}, model=model))
        except InputError as error:
            where = ", ".join(f"{key}={value}" for key, value in own.items() if options.get(key) is None)
            raise InputError(f"{error} (at {where})") from None
    return shared, model, list(dict.fromkeys(found))


def _performance(
    name: str, bound: BoundModel, samples: int, alpha: float, excess: float, band: Any, run: Run
) -> SetupPerformance:
    setup, ensemble = bound.setup, obtain(Scatter(bound), run, Size(0.5))
    variance, spread = ensemble.distribution("variance").moments()
    reach = Z95 * spread / math.sqrt(ensemble.realizations)
    raised, test = (None, "verdict") if band is None else (make_setup({**setup.options(), "band": band}), "locate")
    detector = Detector(bound, alpha, run, locate=band is not None)
    mean, widths = bound.moments.covariance.mean, noise_bandwidth(setup.window, setup.window_length) / setup.lengths
    return SetupPerformance(
        name=name,
        n_bins=setup.n_bins,
        averages=setup.averages,
        bias=math.sqrt(np.mean((mean - 1) ** 2)),
        worst_bias=float(mean[np.abs(mean - 1).argmax()] - 1),
        scatter=Quantity(*(math.sqrt(max(0, variance + step)) for step in (0, -reach, reach))),
        share=counting_share(setup, samples),
        resolution=float(widths[0] * setup.fs),
        coarsest=float(widths[-1] * setup.fs),
        power=detector.probabilities(*changed_model(bound.model, raised, excess), (test,))[test],
        seconds=ensemble.attributes["facts"]["cost"],
        band=setup.band,
        realizations=ensemble.realizations,
        setup={key: value for key, value in setup.options().items() if key not in ("fs", "samples")},
        frequencies=setup.frequencies,
        mean=mean,
    )


def compare_setups(grid: Any, options: Mapping[str, Any]) -> SetupComparison:
    for name in (name for name in ("free", "bounds", "method", "huber_c", "extra") if options.get(name) is not None):
        raise InputError(f"{option(name)} is for estimators of parameters, and does not go with {option('setups')}")
    shared, model, setups = _setups(grid, options)
    levels = {key: np.ravel(shared[key]).tolist() for key in ("alpha", "sigma") if shared.get(key) is not None}
    if any(len(values) != 1 for values in levels.values()):
        raise InputError(f"{option('setups')} takes one alpha")
    alpha, run = alpha_of({key: values[0] for key, values in levels.items()}), split_options(shared)[2]
    excess, band = _USUAL_EXCESS if shared.get("excess") is None else shared["excess"], shared.get("excess_band")
    check_excess(excess)
    for setup in setups:  # all are checked before any is run
        _ = BoundModel(setup, model).psd
        if band is not None:
            check_searchable(setup)
            if not setup.between("excess_band", band).any():
                raise InputError(f"the excess band holds none of the bins of {_name(setup, setups)}")
    samples, found = record_length(shared), []
    measure = functools.partial(_performance, samples=samples, alpha=alpha, excess=excess, band=band, run=run)
    with progress(run.progress, len(setups), "set-ups") as advance:
        for setup in setups:
            found.append(measure(_name(setup, setups), BoundModel(setup, model)))
            advance(1)
    edges = None if band is None else band_edges("excess_band", band)
    return SetupComparison(tuple(found), model.label, samples, setups[0].fs, alpha, float(excess), edges)
