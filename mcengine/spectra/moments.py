"""The protocol of what an estimator makes of a model: the distribution of R, the spectrum over the model."""

import abc
from collections.abc import Callable
from typing import Protocol

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.covariance import Scatter
from mcengine.distributions.points import PointLaws
from mcengine.distributions.quadratic import QuadraticForm
from mcengine.distributions.weighing import Weighing
from mcengine.spectra.source import Plan


class Moments(Protocol):
    """Making one is cheap: each part is computed when it is asked for."""

    #: Whether all points have one law, so that KS and IR take them as they are.
    alike: bool = False

    @property
    @abc.abstractmethod
    def mean(self) -> np.ndarray:
        """Of each point: 1, but for leakage, detrending and curvature within the main lobe."""

    @property
    @abc.abstractmethod
    def laws(self) -> PointLaws:
        """Of each point in Gaussian noise."""

    @property
    @abc.abstractmethod
    def covariance(self) -> Scatter:
        """With all leakage. Points that move together, as under a line, weigh less."""

    @abc.abstractmethod
    def run_averages(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The effective averages of the plain mean of each run of points, where the noise is smooth."""

    @abc.abstractmethod
    def covariance_product(self, each: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        """The product of a vector with that relative covariance, every entry of which has gone through `each`."""

    @abc.abstractmethod
    def plan(self, route: str) -> Plan:
        """The fastest source of random R that meets its error bounds."""

    def quick_cost(self, route: str) -> tuple[str, float]:
        """The likely route and the seconds of a realization, if need be from planning only a part."""
        source = self.plan(route).source
        return source.route, source.seconds

    def law_name(self, asked: str | None) -> str:
        """That of the law from which KS is measured."""
        if asked not in (None, "exact"):
            raise InputError(f"the points of a log spectrum each have their exact law; leave out {option('law')}")
        return "exact"

    def weighing(self, law: str = "gamma") -> Weighing:
        """How KS and IR take the points. Unlike ones count in IR by their averages, so its mean is their number."""
        laws = self.laws
        return Weighing.by_probability(laws, laws.shape / laws.shape.mean() / laws.mean)

    def beta_caveat(self, plan: Plan, law: str) -> str | None:
        """Why the points do not all follow that law, if so. KS then levels off with more bins, and β sinks to 0."""
        return "the points of a log spectrum are not alike"

    @property
    def exact_ir_refusal(self) -> str | None:
        """Why IR has no exact distribution, if it has none."""
        return f"the exact law of IR is for Welch spectra; calibrate with {option('log', True)}"

    def exact_ir(self, seconds: float) -> QuadraticForm:
        """The distribution of IR. Raises `TooCostly` past roughly `seconds` of work."""
        raise InputError(self.exact_ir_refusal)
