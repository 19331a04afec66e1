"""What `test` returns."""

from dataclasses import dataclass, field

import numpy as np

from mcengine.analysis.locating.results import Region, Rest
from mcengine.calibration.verdicts import IrResult, KsResult
from mcengine.common.notes import Doubt
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.distributions.chebyshev import BinDistribution
from mcengine.distributions.points import PointDistributions
from mcengine.io.series import Provenance


@dataclass(frozen=True, eq=False)
class Spectra:
    """What a test looked at. KS compared `sample` with `law`, or with the `other` sample if there is one.

    `expected` is the mean that `psd` should have: the model as the window shows it, or the other series' spectrum.
    `averages` are each bin's effective averages, where the test has worked them out.
    The points of a log spectrum have `laws` of their own, and it is their probabilities that follow `law`.
    `smearing` has the sizes that IR and KS find in noise that follows the model, since the window smears it.
    """

    name: str
    reference_name: str
    frequencies: np.ndarray
    psd: np.ndarray
    reference: np.ndarray
    sample: np.ndarray
    other: np.ndarray | None
    law: BinDistribution
    weight: float | None  # of the second series' segments against the first's, if `law` is of their share
    expected: np.ndarray = field(kw_only=True)
    averages: np.ndarray | None = field(default=None, kw_only=True)
    laws: PointDistributions | None = field(default=None, kw_only=True)
    smearing: dict[str, float] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True, eq=False)
class Verdict(Result):
    """The result of `test`. `p_value` and `reject` are those of all its tests together.

    `sigma` is that p-value as standard deviations of one Gaussian tail.
    `comparison` is "model", or how two series were compared. `direction` is that of the strongest test.
    `data` and `against` tell the column that was read, its rate, and where the rate came from.
    Of a `log` spectrum, `segment` is the longest, and `averages` the mean over the points.
    With `locate`, `regions` are those that differ, strongest first, and `rest` judges the bins that are in none.
    """

    _shown = (
        "reject",
        "p_value",
        "direction",
        "alpha",
        "n_bins",
        "averages",
        "tests",
        "regions",
        "rest",
        "data",
        "notes",
        "doubts",
    )

    n_bins: int
    averages: int
    fs: float
    alpha: float
    p_value: float
    sigma: float = field(default=0.0, kw_only=True)
    reject: bool
    tests: dict[str, KsResult | IrResult]
    regions: tuple[Region, ...] | None = field(default=None, kw_only=True)
    rest: Rest | None = field(default=None, kw_only=True)
    direction: str
    alternative: str
    tolerance: float = field(default=0.0, kw_only=True)
    #: The lowest and the highest factor on the reference that the tolerance lets pass.
    tolerated: tuple[float, float] = field(default=(1.0, 1.0), kw_only=True)
    comparison: str
    thresholds: str
    segment: int
    log: bool = field(default=False, kw_only=True)
    band: tuple[float, float]
    dropped_segments: int
    realizations: int
    notes: tuple[str, ...]
    data: Provenance | None = field(default=None, kw_only=True)
    against: Provenance | None = field(default=None, kw_only=True)
    doubts: tuple[Doubt, ...] = field(default=(), kw_only=True)
    spectra: Spectra = field(metadata=NOT_IN_JSON, repr=False)
