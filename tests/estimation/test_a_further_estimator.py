"""An estimator that is defined here, and named in the registry alone, goes through every command."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import signal

import mcengine
from mcengine.distributions.bin_weights import BinWeights
from mcengine.distributions.chebyshev import gamma_distribution
from mcengine.distributions.covariance import BinCovariance
from mcengine.distributions.points import form_distributions
from mcengine.estimation import registry
from mcengine.estimation.framed import Framed
from mcengine.estimation.welch import Welch, WelchMoments
from mcengine.spectra.source import Plan
from mcengine_kernels import LANES
from rates import Rate

SETUP = {"fs": 1, "window": "halves", "segment": 64}
RUN = {**SETUP, "realizations": 1000}


@dataclass(frozen=True)
class Halves(Framed):
    """The mean periodogram of each segment's two halves, at its even bins. Its moments are for white noise."""

    @classmethod
    def is_asked_for(cls, options):
        return isinstance(options.get("window"), str) and options["window"] == "halves"

    @classmethod
    def from_options(cls, options, *, has_data=False, model=None):
        frame = Welch.from_options({**options, "window": "boxcar", "overlap": 0}, has_data=has_data, model=model)
        return cls(frame.with_bins(frame.bins[frame.bins % 2 == 0]))

    def options(self):
        return {**self.frame.options(), "window": "halves"}

    def identity(self):
        return {**self.frame.identity(), "window": "halves", "averages": self.averages}

    @property
    def averages(self):
        return 2 * self.frame.averages

    @property
    def effective_averages(self):
        return np.array([float(self.averages)])

    def segment_groups(self):
        (group,) = self.frame.segment_groups()
        return [group._replace(starts=np.repeat(group.starts, 2))]

    def transforms(self, series):
        starts = self.frame.segments * self.segment
        halves = series[starts[:, None] + np.arange(self.segment)].reshape(self.averages, -1)
        return [np.fft.rfft(halves)[:, self.bins // 2] * np.sqrt(4 / (self.fs * self.segment))]

    def psd(self, series, threads=1):
        return np.array([np.mean(np.abs(self.transforms(row)[0]) ** 2, axis=0) for row in series])

    def moments(self, bound):
        return HalvesMoments(self.frame, bound, self.averages)


@dataclass(frozen=True)
class Gammas:
    averages: int
    bins: int
    route, seconds, errors = "bins", 1e-6, {}

    @property
    def dimension(self):
        return 2 * self.averages * self.bins

    def from_normals(self, normals):
        return np.square(normals).reshape(len(normals), self.bins, -1, LANES).mean(axis=2)

    def spectra(self, seed, stream, first, groups):
        rngs = (np.random.default_rng([seed, stream, first + LANES * group]) for group in range(groups))
        return self.from_normals(np.array([x.standard_normal((self.dimension, LANES), np.float32) for x in rngs]))


@dataclass(frozen=True, eq=False)
class HalvesMoments(WelchMoments):
    averages: int
    exact_ir_refusal = "IR has no exact law here"

    @property
    def mean(self):
        return np.ones(self.setup.n_bins)

    @property
    def laws(self):
        return form_distributions([(np.array([0.5 / self.averages]), np.array([2.0 * self.averages]))])

    @property
    def covariance(self):
        return BinCovariance(self.mean, self.mean, self.mean[None] / self.averages, 0.0)

    def run_averages(self, starts, stops):
        return self.averages * (stops - starts).astype(float)

    def bin_weights(self, law="gamma"):
        return BinWeights(gamma_distribution(self.averages))

    def plan(self, route):
        return Plan(Gammas(self.averages, self.setup.n_bins), self.mean, self.mean, 0.0)

    def quick_cost(self, route):
        return Gammas.route, Gammas.seconds


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(registry, "ESTIMATORS", (Halves, *registry.ESTIMATORS))


def white(seed, samples=512):
    return np.random.default_rng(seed).standard_normal(samples)


def test_its_spectrum_is_its_own_and_comes_back_from_a_file(tmp_path):
    found = mcengine.spectrum(white(0), **RUN)
    f, psd = signal.welch(white(0), window="boxcar", nperseg=32, noverlap=0)
    np.testing.assert_allclose(found.psd, psd[np.isin(f, found.frequencies)], rtol=1e-9)
    found.save(tmp_path / "halves.csv")
    saved, fresh = (mcengine.test(x, model="white:2", **RUN) for x in (tmp_path / "halves.csv", white(0)))
    assert (saved.averages, saved.p_value) == (16, fresh.p_value)


def test_its_tables_hold_on_plain_series():
    made = mcengine.calibrate(samples=512, alpha=0.2, **SETUP, realizations=20_000)
    assert mcengine.lookup(samples=512, alpha=0.2, **SETUP).levels == made.levels
    rate, level, setup = Rate(0.2, 20_000), made.levels[0], registry.make_setup({**SETUP, "samples": 512})
    sums = setup.psd(white(1, (rate.trials, 512))).sum(axis=1) / 2
    rate.check((sums < level.ir_lower.value) | (sums > level.ir_upper.value))


def test_every_command_on_data_finds_what_is_there():
    tone = white(2) + np.sin(2 * np.pi * 0.25 * np.arange(512))
    found = mcengine.test(tone, model="white:2", locate=True, **RUN)
    assert (found.averages, found.regions[0].low < 0.25 < found.regions[0].high) == (16, True)
    assert mcengine.test(2 * white(2), against=white(3), **RUN).tests["ir"].size == pytest.approx(4, rel=0.3)
    level = mcengine.fit(2 * white(4), model="white", **RUN).estimates["whittle"]["level"]
    assert level.lo < 8 < level.hi < 1.4 * level.lo
    assert [mcengine.requirement(white(5), model=x, **RUN).status for x in ("white:8", "white:1")] == [
        "met",
        "violated",
    ]
    (change,) = mcengine.scan(np.append(white(6, 1536), 2 * white(7)), stretch=512, model="white:2", **RUN).changes
    assert change.start == 1536


def test_it_is_planned_for_and_compared_with_others():
    grid = {"window": ["halves", "boxcar"], "segment": 64, "overlap": 0}
    own, plain = mcengine.estimators(setups=grid, samples=512, excess=1.2, realizations=1000).setups
    assert (own.averages, own.scatter.value) == (2 * plain.averages, pytest.approx(0.25, rel=0.03))
    chance = mcengine.sensitivity(samples=512, excess=1.2, **RUN).detection["verdict"]
    assert chance.value == pytest.approx(own.power.value, abs=chance.hi - chance.lo)
