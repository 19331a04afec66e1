"""How a scan's law follows from that of the extremes over a *window* of its stretches, and which window is simulated.

A scan of n stretches counts as n / window independent windows (Šidák). Plain realizations resolve the chance of a
false alarm in one window if the scan is short. A long scan, or a small alpha, needs rare-event sampling, for which
the window is as short as can be.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.analysis.scanning.experiment import LARGE_POOL, POOL_DRAWN, SHORT_WINDOW, Design, ScanExperiment
from mcengine.calibration.nulls import FAR_ALPHA, NEAR_ALPHA, Simulation, check_alpha
from mcengine.calibration.table_kind import leakage_note
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.distributions.textbook import sidak
from mcengine.engine.climbing import climb_seconds
from mcengine.engine.experiment import Planned
from mcengine.engine.options import Run
from mcengine.engine.runner import WANTED_BEYOND, Size, obtain
from mcengine.engine.tails import Effort, Tails, depth_for
from mcengine.store.distribution import realizations_needed
from mcengine.store.ensemble import Ensemble
from mcengine.store.store import Store
from mcengine_kernels import LANES

LEAST_SINGLE = 1000  # realizations of one stretch, which may be far dearer than those of a table
_ENOUGH_BEYOND = 200  # simulated false alarms, which fix their rate to 7%
_FEW_BEYOND = 40  # fewer leave it uncertain by over 15%, which earns a note
_JOINT_STEPS = 4  # tests together that an ensemble which just resolves alpha can judge
_MOST_WINDOWS = 10**10
_CLIMBING_SECONDS = 8.0  # of one core, for all the tails of a scan, unless their least number takes longer
_LEAST_CLIMBS, _MOST_CLIMBS = 8, 32  # over all tails: their errors average out, to 15% and 7% of the false-alarm rate
_FOR_AN_EXACT_LAW = 10  # times the cost of climbing, that is spent to keep clear of the formula for a shared reference
_STRONG_TIE = 0.15  # a correlation of stretches below which that formula is off by less than the Monte Carlo error


def _window(design: Design, count: int, *, far: bool) -> int:
    sharing = math.ceil(design.length / design.hop)
    if design.method == "plane" or (design.reference == "stretch" and not far):
        return count
    most = design.pooled + 1 if design.reference == "typical" else count
    if sharing > 1:
        return min(most, (SHORT_WINDOW if far else POOL_DRAWN) * sharing)
    if design.reference != "typical":
        return 1
    # Among many stretches, their common reference hardly ties any two, and a short window saves memory.
    return min(most, POOL_DRAWN) if design.pooled < LARGE_POOL else 1 if far else SHORT_WINDOW


@dataclass(frozen=True)
class Windows:
    """A scan as `number` windows of `size` stretches. `correlation` is between two that share a reference.

    With a correlation, each of the `bands` counts as a Gaussian that has a part in common in all windows. Given that
    part the windows are independent.
    """

    size: int
    number: float
    correlation: float = 0.0
    bands: int = 1
    sides: int = 2

    @classmethod
    def of(cls, experiment: ScanExperiment, count: int, *, far: bool) -> "Windows":
        design = experiment.design
        size = _window(design, count, far=far)
        if design.reference != "stretch" or size == count:
            return cls(size, count / size)
        # Two stretches' levels share 1 / (1 + pooled) of their variance. Counts below a value, as in KS, share less.
        correlation = 2 / math.pi * math.asin(1 / (1 + design.pooled))
        sides = 2 if design.alternative == "two-sided" else 1
        return cls(size, count / size, correlation, len(experiment.features.bands), sides)

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The logarithms of a window's p-values, and of the scan's."""
        window, common = np.geomspace(1e-24, 1, 240)[:, None], np.linspace(-12, 12, 481)
        threshold = -special.ndtri(window / self.bands / self.sides)
        shift, spread = math.sqrt(self.correlation) * common, math.sqrt(1 - self.correlation)
        given = sum(special.ndtr((sign * shift - threshold) / spread) for sign in (1, -1)[: self.sides])
        density = np.exp(-(common**2) / 2)
        band = sidak(np.minimum(given, 1), self.number) @ density / density.sum()
        return np.log(window[:, 0]), np.log(sidak(np.minimum(band, 1), self.bands))

    def of_scan(self, p_value: Any) -> Any:
        """The scan's p-value, from a window's."""
        independent = sidak(p_value, self.number)
        if not self.correlation:
            return independent
        return np.minimum(independent, np.exp(np.interp(np.log(p_value), *self._table())))

    def of_window(self, alpha: float) -> float:
        """The way back."""
        if not self.correlation:
            return float(sidak(alpha, 1 / self.number))
        return math.exp(np.interp(math.log(alpha), *self._table()[::-1]))


def _plain_size(alpha: float, tests: int) -> Size:
    """Windows are costly, so there may be fewer than in a table, but never too few for the whole scan."""
    return Size(alpha * min(1, _JOINT_STEPS / tests), floor=LANES, ceiling=_MOST_WINDOWS, beyond=_ENOUGH_BEYOND)


def _effort(experiment: ScanExperiment) -> Effort:
    sides = len(experiment.climbed)
    return Effort(
        math.ceil(_LEAST_CLIMBS / sides), math.ceil(_MOST_CLIMBS / sides), _CLIMBING_SECONDS / len(experiment.tests)
    )


def _least_tail(experiment: ScanExperiment, windows: Windows, alpha: float) -> float:
    return windows.of_window(alpha) / len(experiment.tests) / 2  # KS has two sides


def _needs_climbing(experiment: ScanExperiment, count: int, alpha: float, run: Run) -> bool:
    """Whether climbing is the cheaper way to a rate of false alarms as good as fifty simulated ones give."""
    near, far = (Windows.of(experiment, count, far=choice) for choice in (False, True))
    plain, size = experiment.with_tested(near.size), _plain_size(near.of_window(alpha), len(experiment.tests))
    if (run.realizations or 0) >= realizations_needed(size.alpha):
        return False
    found = Store(run.store).find(plain.identity(), seed=run.seed, route=run.route)
    if found is not None and found.realizations * size.alpha >= WANTED_BEYOND:
        return False
    climbs = _effort(experiment).least * len(experiment.climbed)
    each = climb_seconds(experiment.with_tested(far.size).design.draws, depth_for(_least_tail(experiment, far, alpha)))
    reluctance = _FOR_AN_EXACT_LAW if far.correlation else 1
    return alpha < FAR_ALPHA or reluctance * climbs * each < WANTED_BEYOND / size.alpha * plain.design.draws


def _plain_ensemble(experiment: Planned, run: Run, size: Size, notes: Notes) -> Ensemble:
    if (needed := realizations_needed(size.alpha)) > (run.realizations or needed):
        notes.append(f"a scan of this length needs {needed} realizations, so it has more than were asked for")
        run = dataclasses.replace(run, realizations=needed)
    ensemble = obtain(experiment, run, size)
    # The joint p-value moves in steps of about tests / realizations, and the last step below alpha counts.
    if (beyond := size.alpha * ensemble.realizations) < _FEW_BEYOND:
        notes.append(
            "the scan-wide threshold rests on few simulated false alarms, so their rate is alpha only within about "
            f"{100 / math.sqrt(beyond):.0f}%, and rather below; "
            f"{option('realizations', math.ceil(_ENOUGH_BEYOND / size.alpha))} would make it 7%"
        )
    return ensemble


def _rounded(experiment: ScanExperiment) -> ScanExperiment:
    """The same with two digits of a large pool. That adds under 0.1% to any variance, and lets scans share tails."""
    pooled = experiment.design.pooled
    unit = 10 ** max(0, len(str(pooled)) - 2)
    return dataclasses.replace(experiment, design=dataclasses.replace(experiment.design, pooled=pooled // unit * unit))


def simulate_windows(
    experiment: ScanExperiment, count: int, alpha: float, run: Run, notes: Notes | None = None
) -> tuple[Windows, Simulation]:
    """The windows of a scan of `count` stretches, and their laws as far as a verdict at alpha needs them."""
    check_alpha(alpha, run)
    notes, far = Notes() if notes is None else notes, _needs_climbing(experiment, count, alpha, run)
    windows, short = Windows.of(experiment, count, far=far), Windows.of(experiment, count, far=True)
    experiment = _rounded(experiment) if far else experiment
    simulated, climbed = experiment.with_tested(windows.size), experiment.with_tested(short.size)
    planned = Planned(simulated)
    if far:
        floor = max(_ENOUGH_BEYOND, LEAST_SINGLE // windows.size)
        ensemble = obtain(planned, run, Size(0.5, floor=floor, ceiling=floor))
        if windows.correlation > _STRONG_TIE and alpha >= NEAR_ALPHA:
            notes.append(
                "all stretches share the noise of a short reference, and the threshold allows for that cautiously: "
                "false alarms may be a third below alpha; "
                f"{option('realizations', math.ceil(_ENOUGH_BEYOND / alpha))} simulates whole scans instead"
            )
    else:
        ensemble = _plain_ensemble(planned, run, _plain_size(windows.of_window(alpha), len(experiment.tests)), notes)
    if "mean_range" in ensemble.attributes["facts"]:
        notes.extend(filter(None, [leakage_note(ensemble)]))
    seconds = ensemble.attributes["seconds"] * climbed.design.draws / simulated.design.draws
    tails = Tails(planned if short.size == windows.size else Planned(climbed), ensemble, run, seconds)
    least, effort = _least_tail(experiment, windows, alpha), _effort(experiment) if far else None
    return windows, Simulation(ensemble, tails, least, effort, times=windows.size / short.size)
