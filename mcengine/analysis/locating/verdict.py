"""What `--locate` adds to the verdict of `test`: two more tests, the regions, and a verdict on the rest of the band."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.analysis.locating.contrast import Contrast
from mcengine.analysis.locating.regions import Standard, edges, find_regions
from mcengine.analysis.locating.results import Region, Rest
from mcengine.calibration.verdicts import IrResult, KsResult, Rules, direction, ir_results
from mcengine.spectra.estimator import Estimator, runs_of
from mcengine.spectra.observed import Sides
from mcengine.store.distribution import Quantity

_FIRST_EDGE, _EDGE_RATIO = 16, 8  # the bins at either end of the band that are examined by themselves


def edge_bands(setup: Estimator) -> list[tuple[int, int]]:
    """Ranges of bins for the examination. Leakage from outside may lift these, too little to move the whole band."""
    bins, ranges, width = setup.bins, [], _FIRST_EDGE
    while 2 * width <= bins.size:
        ranges += [(int(bins[0]), int(bins[width - 1])), (int(bins[-width]), int(bins[-1]))]
        width *= _EDGE_RATIO
    return ranges


def _slope(tilt: float) -> str:
    return "rising" if tilt > 0 else "falling"


@dataclass(frozen=True, eq=False)
class Locator:
    """`ks_of(factor, points)` gives the KS distances of some points from the reference times a factor, if KS counts."""

    contrast: Contrast
    setup: Estimator
    rules: Rules
    alpha: float
    ks_of: Callable[[float, np.ndarray], Sides] | None

    @property
    def _standard(self) -> Standard:
        assert self.rules.sub_bands is not None
        return Standard(self.rules.sub_bands, self.rules.joint, self.alpha)

    def tests(self) -> dict[str, KsResult | IrResult]:
        contrast, rule = self.contrast, self._standard.rule
        strengths, signs = contrast.strengths
        best, critical = int(strengths.argmax()), rule.null.bound(self.alpha, upper=True)
        score, size = strengths[best], contrast.sizes(np.arange(*contrast.search.runs[best]))[0]
        tests: dict[str, KsResult | IrResult] = {
            "sub_bands": KsResult(
                float(score),
                critical,
                float(rule.p_value(score)),
                bool(score > critical),
                direction(signs[best] > 0),
                size,
                rule.source,
                p_is_bound=bool(rule.is_bound(score)),
            )
        }
        if self.rules.tilt is not None:
            size = contrast.tilt_size()
            tilt = ir_results(self.rules.tilt, self.alpha, np.array([contrast.tilt()]), np.array([size]))[0]
            tests["tilt"] = dataclasses.replace(tilt, direction=_slope(size - 1))
        return tests

    def _tests_of(self, points: np.ndarray) -> dict[str, tuple[float, str]]:
        """The p-value and the direction of each test on some points, which have no table of their own.

        Scores and the tilt are on one scale for any points. KS shrinks with the root of their number.
        """
        part, rules = self.contrast.of(points), self.rules
        (strengths, signs), level = part.strengths, part.level()
        tails = [special.ndtr(-sign * level) for sign in part.signs]
        tests = {"ir": (min(1.0, len(tails) * min(tails)), direction(level > 0))}
        if rules.ks is not None and (ks_of := self.ks_of) is not None:
            sides = part.tolerance.sides(lambda factor: ks_of(factor, points))
            distance = sides.of(part.alternative) * math.sqrt(points.size / self.setup.n_bins)
            tests["ks"] = rules.ks.p_value(distance), direction(sides.excess > sides.deficit)
        tests["sub_bands"] = self._standard.rule.p_value(strengths.max()), direction(signs[strengths.argmax()] > 0)
        if rules.tilt is not None:
            tests["tilt"] = rules.tilt.p_value(tilt := part.tilt()), _slope(tilt)
        return tests

    def _excluded(self, left: np.ndarray) -> tuple[tuple[float, float], ...]:
        gone = np.setdiff1d(np.arange(self.setup.n_bins), left)
        return tuple(edges(self.setup.bins[list(run)], self.setup) for run in runs_of(gone)) if gone.size else ()

    def regions(
        self, tests: Mapping[str, KsResult | IrResult], p_value: float
    ) -> tuple[tuple[Region, ...], Rest | None]:
        """The regions, and the rest unless they cover all. With no region, the rest has the whole band's verdict."""
        regions, left = find_regions(self.contrast, self.setup, self._standard)
        if not left.size:
            return regions, None
        found = self._tests_of(left) if regions else {name: (x.p_value, x.direction) for name, x in tests.items()}
        p_value = float(self.rules.joint([p for p, _ in found.values()])) if regions else p_value
        test, z = min(found, key=lambda name: found[name][0]), self._standard.plain
        size = Quantity(*self.contrast.sizes(left, z, -z))
        return regions, Rest(
            left.size, p_value <= self.alpha, p_value, test, found[test][1], size, self._excluded(left)
        )
