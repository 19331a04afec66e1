"""The paper's experiments, recomputed on the `lpf` model."""

import dataclasses
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from mcengine.analysis.fitting.estimators import Comparison, estimators
from mcengine.analysis.fitting.family import make_family
from mcengine.analysis.fitting.objectives import HUBER_CORNER, objective
from mcengine.analysis.sensitivity.detection import Detection, Detector
from mcengine.calibration.calibrate import Order
from mcengine.calibration.exact_bounds import ExactBounds, exact_bounds
from mcengine.calibration.spectrum_table import Calibration
from mcengine.calibration.thresholds import Thresholds
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, obtain
from mcengine.estimation.registry import make_setup
from mcengine.lpf import published
from mcengine.options.explaining import FIT_METHODS
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import make_model
from mcengine.synthesis.simulate import simulate

_TABLE_SIZE, _ENSEMBLE_SIZE = 200_000, 5000
COLUMNS = ("ks_two_sample_raw", "ks", "ir")  # of the paper's first table


@dataclass(frozen=True)
class ChangeRow:
    """A row of the first table, by test: one realization's statistic, its central 95%, and its chance to detect."""

    theta_change: float
    energy_change: float
    example: dict[str, float]
    central: dict[str, tuple[float, float]]
    detected: dict[str, float]


@dataclass(frozen=True, eq=False)
class Reproduction(Result):
    """The numbers of the report. `curves` are each estimator's objective over `thetas`, for one series."""

    _shown = ("lpf", "white", "changes")

    lpf: Calibration
    white: Calibration
    exact: ExactBounds
    changes: tuple[ChangeRow, ...]
    estimators: Comparison
    thetas: np.ndarray = field(metadata=NOT_IN_JSON, repr=False)
    curves: dict[str, np.ndarray] = field(metadata=NOT_IN_JSON, repr=False)


def _change(detector: Detector, change: float, number: int, run: Run) -> ChangeRow:
    setup, model, f = detector.bound.setup, detector.bound.model, detector.bound.setup.frequencies
    truth = model.with_parameters(theta=round(model.parameters["theta"] * (1 + change), 9))
    seen = obtain(Detection(detector.bound, BoundModel(setup, truth), 1.0), run, Size(0.05))
    laws = {name: seen.distribution(name) for name in COLUMNS}
    return ChangeRow(
        theta_change=change,
        energy_change=float(truth(f).sum() / model(f).sum() - 1),
        example={name: float(seen.samples(name)[number]) for name in COLUMNS},
        central={name: (law.bound(0.025, upper=False), law.bound(0.025, upper=True)) for name, law in laws.items()},
        detected={name: law.share_outside(*detector.limits(name)) for name, law in laws.items()},
    )


def run_experiments(run: Run) -> Reproduction:
    """`run.realizations` sizes every ensemble; by default the tables get more than the paper's 5000."""
    setup = make_setup({})
    lpf, white = (BoundModel(setup, make_model(name)) for name in ("lpf", "white"))
    large, small = (dataclasses.replace(run, realizations=run.realizations or n) for n in (_TABLE_SIZE, _ENSEMBLE_SIZE))
    tables = [Order.of(Thresholds(bound), large, published.ALPHAS).carry_out() for bound in (lpf, white)]
    detector = Detector(lpf, 0.05, large)
    changes = tuple(_change(detector, row[0], i, small) for i, row in enumerate(published.DETECTIONS))

    psd = setup.psd(simulate(model=lpf.model, seed=run.seed).value[None])[0]
    family, thetas = make_family(lpf.model, setup.frequencies, "theta", None, None), np.linspace(0.05, 0.22, 69)
    points = np.array([[family.axes[0].coordinate(theta)] for theta in thetas])
    curves = {name: objective(name, family, psd, setup.averages, HUBER_CORNER)(points) for name in FIT_METHODS}
    exact = exact_bounds(white, published.ALPHAS, None, run)
    comparison = cast(Comparison, estimators(model=lpf.model, **vars(small)))
    return Reproduction(tables[0], tables[1], exact, changes, comparison, thetas, curves)
