"""Exact laws in the store."""

import json

import pytest

import mcengine
from mcengine.calibration import exact_bounds
from mcengine.engine.options import Run
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.exact_ir import solver as exact_ir

WORDS = {"segment": 64, "averages": 3}


@pytest.fixture
def solved(monkeypatch):
    """The seconds allowed to each call of the solver, with a store that exists."""
    calls, solve = [], exact_ir.exact_ir_law
    monkeypatch.setattr(
        exact_ir, "exact_ir_law", lambda bound, seconds: calls.append(seconds) or solve(bound, seconds=seconds)
    )
    mcengine.calibrate(realizations=100, **WORDS)
    return calls


def upper_bound(seconds=10.0, model="white"):
    """As a new process would find it."""
    exact_bounds._law_or_refusal.cache_clear()
    bound = BoundModel(make_setup(WORDS), mcengine.make_model(model))
    return exact_bounds.ir_law(bound, seconds, Run()).bound(1e-9, upper=True)


def test_a_law_is_solved_once_and_serves_its_own_shape_alone(solved):
    first = upper_bound()
    assert upper_bound(seconds=60) == upper_bound(model="white:7") == first
    assert solved == [10]
    assert upper_bound(model="powerlaw:-4") != first
    assert mcengine.verify_store().ensembles == 1


def test_a_refusal_stands_until_more_time_is_allowed(solved):
    for seconds in (1e-9, 1e-9, 1e-10):
        with pytest.raises(mcengine.InputError, match="too costly"):
            upper_bound(seconds)
    assert upper_bound(10) == upper_bound(1e-9)
    assert solved == [1e-9, 10]


@pytest.mark.parametrize("damage", ["cut", "altered", "no object"])
def test_a_damaged_law_is_solved_again(damage, solved, store):
    first, (path,) = upper_bound(), store.glob("work/laws/*")
    kept = json.loads(path.read_text())
    kept["law"]["scales"][-1] *= 2
    path.write_text({"cut": path.read_text()[:99], "altered": json.dumps(kept), "no object": "[]"}[damage])
    assert upper_bound() == upper_bound() == first
    assert len(solved) == 2


def test_a_store_that_cannot_keep_laws_does_without(solved, store):
    (store / "work" / "laws").write_text("in the way, as a read-only folder is for all but root")
    assert upper_bound() == upper_bound()
    assert len(solved) == 2


def test_no_store_is_made_for_a_law(store):
    assert upper_bound() > 0
    assert not store.exists()
