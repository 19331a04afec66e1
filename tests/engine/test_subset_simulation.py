"""Rare-event sampling, on an experiment of a few lines whose laws are known."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import mcengine
from mcengine.engine import subset_simulation
from mcengine.engine.draws import DrawnJob
from mcengine.engine.experiment import Planned
from mcengine.engine.options import Run
from mcengine.engine.runner import Size, obtain
from mcengine.engine.tails import TailSampler
from mcengine.store import draft
from mcengine.store.tail_estimate import Depth, Side
from mcengine.synthesis.time_route import Synthesis
from mcengine_kernels import LANES
from rates import Rate

N = 6
STATISTICS = {
    "total": lambda x: x.sum(axis=1) / N**0.5,
    "minus": lambda x: -x.sum(axis=1) / N**0.5,
    "largest": lambda x: x.max(axis=1),
    "steps": lambda x: np.floor(2 * x[:, 0]),
    "positive": lambda x: (x > 0).sum(axis=1),
}


class NormalsJob(DrawnJob):
    def measure(self, draws, names):
        x = np.concatenate(list(draws.series(Synthesis(N, N, None), 0)))[:, :N].astype(float)
        return np.array([STATISTICS[name](x) for name in names], float).reshape(len(names), -1, LANES)


@dataclass(frozen=True)
class Normals:
    statistics = tuple(STATISTICS)

    def identity(self):
        return {"kind": "normals"}

    def labels(self):
        return {}

    def plan(self, route):
        return NormalsJob(statistics=self.statistics, rows=N, route="time", seconds=1e-6, facts={})


def tail_estimate(*sides, stages=32, repeats=16, **options):
    run = Run(**options)
    plain = obtain(Normals(), dataclasses.replace(run, realizations=16), Size(0.5))
    return TailSampler(Planned(Normals()), plain, run).tail_estimate(sides, Depth(stages), repeats)


@pytest.mark.parametrize(
    ("sides", "inverse"),
    [
        ([Side("total")], stats.norm.isf),
        ([Side("total", upper=False)], stats.norm.ppf),
        ([Side("total"), Side("minus")], lambda p: stats.norm.isf(p / 2)),
        ([Side("largest")], lambda p: stats.norm.isf(-np.expm1(np.log1p(-p) / N))),
        ([Side("largest", upper=False)], lambda p: stats.norm.ppf(p ** (1 / N))),
        ([Side("total"), Side("largest")], None),
    ],
    ids=lambda value: " ".join(map(str, value)) if isinstance(value, list) else "",
)
def test_tails_have_their_known_laws(sides, inverse):
    found = tail_estimate(*sides)
    for p in (0.3, 1e-3, 1e-6, 1e-9):
        threshold, outwards = found.threshold(p), 1e-9 if found.upper else -1e-9
        assert found.p_value(threshold + outwards) <= p < found.p_value(threshold)
        if inverse is not None:
            assert abs(np.log(found.p_value(inverse(p)) / p)) < 2 * found.margin(p) + 0.02
    if inverse is None:  # sides that overlap count once
        x = np.random.default_rng(0).standard_normal((100_000, N))
        p = np.mean(np.maximum(STATISTICS["total"](x), STATISTICS["largest"](x)) >= 2)
        assert found.p_value(2) == pytest.approx(p, rel=2 * found.margin(p))


@pytest.mark.slow
def test_intervals_cover_over_seeds(tmp_path):
    missed, truth = Rate(0.05, at_most=True), stats.norm.isf(1e-5)
    runs = ({"seed": seed, "store": tmp_path / str(seed)} for seed in range(missed.trials))  # a full store is slower
    found = [tail_estimate(Side("total"), stages=20, repeats=4, **run).quantity(1e-5) for run in runs]
    missed.check(not q.lo <= truth <= q.hi for q in found)
    # Nor are they wide for nothing: Student's factor for four repeats is 3.5.
    assert np.mean([q.hi - q.lo for q in found]) / np.std([q.value for q in found]) == pytest.approx(6.5, rel=0.35)


def test_a_statistic_of_few_values_keeps_its_ties():
    found = tail_estimate(Side("steps"))
    for value in (4, 8, 11):
        p = stats.norm.sf(value / 2)
        assert abs(np.log(found.p_value(value) / p)) < 2 * found.margin(2 * p) + 0.1
    assert found.threshold(1e-6) == 9  # 10 or more has 2.9e-7, and 9 or more 3.4e-6


def test_nothing_is_claimed_past_a_value_that_climbs_cannot_leave():
    found = tail_estimate(Side("positive"))
    assert found.p_value(N) == found.p_value(N + 1) == pytest.approx(0.5**N, rel=0.2)
    assert (found.out_of_reach(N), found.out_of_reach(N + 1)) == (False, True)
    assert (found.threshold(1e-6), found.quantity(1e-6).value, found.quantity(1e-6).hi) == (np.inf, N, np.inf)


def test_the_numbers_depend_on_the_seed_alone(tmp_path, monkeypatch):
    def samples(name, repeats=6, **options):
        found = tail_estimate(
            Side("largest", False), Side("total", False), stages=12, repeats=repeats, store=tmp_path / name, **options
        )
        return found.ensemble.samples("largest").tolist(), found.ensemble.computed

    whole, rows = samples("a", workers=1)
    assert samples("a") == (whole, 0)
    assert samples("a", seed=1)[0] != whole
    samples("extended", 2)
    assert samples("extended", workers=3) == (whole, rows * 4 // 6)
    with monkeypatch.context() as patch:
        patch.setattr(subset_simulation, "_BATCH_BYTES", 1)
        assert samples("one group at a time")[0] == whole
    samples("killed", 1)
    with monkeypatch.context() as patch:
        patch.setattr(draft.Draft, "finish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            samples("killed")
    assert samples("killed") == (whole, 0)


def test_a_population_that_the_memory_cannot_hold_is_refused(monkeypatch):
    monkeypatch.setattr(subset_simulation, "_USUAL_BYTES", 1)
    small = tail_estimate(Side("total"), stages=12)
    assert small.ensemble.attributes["facts"]["population"] == 32
    assert abs(np.log(small.p_value(stats.norm.isf(1e-3)) / 1e-3)) < 2 * small.margin(1e-3)
    monkeypatch.setattr(subset_simulation, "_MOST_BYTES", 1)
    with pytest.raises(mcengine.ResolutionError, match="GB for each thread"):
        tail_estimate(Side("minus"))
