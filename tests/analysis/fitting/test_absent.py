"""Fits of a feature that the data may lack."""

import numpy as np
import pytest

import mcengine
import naive
from mcengine.analysis.fitting.absent import Feature, find_features
from rates import Rate

pytestmark = pytest.mark.usefixtures("no_unasked_climbs")

WORDS = {"fs": 1, "segment": 256, "method": "whittle", "realizations": 400}


def bump(f, floor=1.0, height=1.0, place=0.2, width=0.02):
    return floor + height * np.exp(-0.5 * ((f - place) / width) ** 2)


def fitted(seed, height, place=0.2, **words):
    series = naive.noise(np.random.default_rng(seed), lambda f: bump(f, 200, 100 * height, place), 1280)
    return mcengine.fit(series, model=bump, **WORDS, **words).estimates["whittle"]


def test_features_are_terms_that_can_vanish_and_have_a_shape():
    def features(function):
        model = mcengine.make_model(function)
        return find_features(model, np.linspace(0.01, 0.5, 100), list(model.parameters), {})

    assert features(bump) == [Feature("height", ("place", "width"))]
    assert features(lambda f, floor=1.0, size=1.0, index=-1.0: floor + size**2 * f**index) == [
        Feature("size", ("index",))
    ]
    assert features(lambda f, floor=1.0, corner=0.1: floor * (1 + corner / f)) == features("lpf") == []


def test_an_absent_bump_gets_an_upper_limit():
    fits = [fitted(seed, 0, free=["floor", "height", "place"], alpha=0.1) for seed in range(20)]
    assert sum(fit["height"].lo > 0 for fit in fits) <= 7  # a gross fault; the slow test below has the power
    assert all(
        0 < fit["height"].hi < 500 and fit["place"].status == "unconstrained" for fit in fits if not fit["height"].lo
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise.s level")  # which chance brings once in some hundred series
def test_an_absent_bump_is_seen_at_alpha_and_claimed_no_more_often():
    rate, at_most = (Rate(0.4, WORDS["realizations"], at_most) for at_most in (False, True))
    series = (naive.noise(np.random.default_rng(seed), lambda f: 200 + 0 * f, 1280) for seed in range(rate.trials))
    fits = [mcengine.fit(x, model=bump, free=["floor", "height", "place"], alpha=0.4, **WORDS) for x in series]
    rate.check((not any("is not seen" in note for note in fit.notes) for fit in fits), "seen")
    at_most.check((fit.estimates["whittle"]["height"].lo > 0 for fit in fits), "a height above 0")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise.s level")  # which chance brings once in some hundred series
def test_the_interval_of_a_faint_bumps_height_misses_at_alpha_at_most():
    rate, words = Rate(0.4, WORDS["realizations"], at_most=True), {"free": ["floor", "height", "place"], "alpha": 0.4}
    heights = (fitted(seed, 0.5, 0.35, **words)["height"] for seed in range(rate.trials))
    rate.check(not height.lo <= 50 <= height.hi for height in heights)


@pytest.mark.slow
def test_the_limit_holds_for_a_faint_bump_away_from_the_start():
    assert sum(fitted(seed, 0.5, 0.35)["height"].hi >= 50 for seed in range(5)) >= 4


def test_a_clear_bump_is_found_away_from_the_start():
    fit = fitted(0, 10, 0.35)
    for name, truth in {"floor": 200, "height": 1000, "place": 0.35, "width": 0.02}.items():
        assert fit[name].status == "ok"
        assert fit[name].value == pytest.approx(truth, abs=fit[name].hi - fit[name].lo)  # four standard errors
