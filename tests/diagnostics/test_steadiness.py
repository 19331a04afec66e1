"""A level that wanders, bursts or repeats raises the doubt `unsteady`, which measured tails do not clear."""

import numpy as np
import pytest
from scipy import linalg

import mcengine
import noises
from mcengine.diagnostics.steadiness import measure_steadiness
from mcengine.spectra.prefilter import Prefilter
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
WORDS = {"fs": 1, "segment": 512, "realizations": 800, "workers": 1}
UNSTEADY = {"breathing": noises.breathing(0.2), "glitches": noises.glitches(1 / 1000), "held": noises.held()}


def codes(result):
    return [doubt.code for doubt in result.doubts]


def steadiness(*series):
    return measure_steadiness(series, Prefilter(), 512, np.arange(4, 253))


@pytest.mark.parametrize("noise", [noises.white(), noises.heavy_tails(4, 0)], ids=["Gaussian", "Student"])
def test_the_p_value_holds_in_steady_noise_whatever_its_tails(noise):
    rng, rate = np.random.default_rng(0), Rate(0.15, at_most=True)
    rate.check(steadiness(noise.draw(rng, 2048)).p_value < 0.15 for _ in range(rate.trials))


def test_two_series_may_have_different_levels_but_one_may_not():
    one, two = np.random.default_rng(1).standard_normal((2, 4096)) * [[1], [1.2]]
    assert steadiness(one, two).p_value > 0.05
    assert steadiness(np.concatenate([one, np.full(100, np.nan), two])).p_value < 1e-6


def test_a_long_series_is_examined_to_its_end():
    series = np.random.default_rng(2).standard_normal(2**20)
    series[-(2**17) :] *= 1.03
    assert steadiness(series).p_value < 1e-6


def test_what_a_wander_hides_from_blocks_follows_from_its_covariance():
    """A sample's square has the variance 2, and the wander adds its own covariance."""
    depth, memory, samples, blocks, cell = 0.2, 1000, 2**18, 128, 128
    found = steadiness(noises.breathing(depth, memory).draw(np.random.default_rng(3), samples))
    cells = samples // cell
    covariance = linalg.toeplitz(depth**2 * np.exp(-np.arange(cells) * cell / memory)) + 2 / cell * np.eye(cells)
    of_blocks = covariance.reshape(blocks, -1, blocks, cells // blocks).mean(axis=(1, 3))
    shown = (np.trace(of_blocks) / blocks - of_blocks.mean()) / (blocks - 1)
    assert found.wander[0] == pytest.approx(memory, rel=0.4)
    assert found.hidden_from(blocks, 0) == pytest.approx(of_blocks.mean() / shown, rel=0.15)


@pytest.mark.parametrize("name", UNSTEADY)
def test_only_resampling_clears_the_doubt(name):
    rng = np.random.default_rng(4)
    one, two = (UNSTEADY[name].draw(rng, 2**15) for _ in range(2))
    for tails in ("gaussian", "measured"):
        (doubt,) = mcengine.test(one, against=two, tails=tails, **WORDS).doubts
        assert (doubt.code, "resampled" in doubt.message) == ("unsteady", True)
    assert not mcengine.test(one, against=two, thresholds="resampled", **WORDS).doubts


@pytest.mark.parametrize("command", ["spectrum", "test", "requirement", "fit"])
def test_every_command_raises_it(command):
    series, function = UNSTEADY["breathing"].draw(np.random.default_rng(5), 2**15), getattr(mcengine, command)
    words = WORDS if command == "spectrum" else {**WORDS, "model": "white:2"}
    assert codes(function(series, **words)) == ["unsteady"]
    assert codes(function(series, thresholds="resampled", **words)) == []


def test_a_saved_spectrum_keeps_it_even_if_its_own_intervals_were_resampled():
    series = UNSTEADY["breathing"].draw(np.random.default_rng(5), 2**15)
    mcengine.spectrum(series, thresholds="resampled", **WORDS).save("a.csv")
    assert codes(mcengine.test("a.csv", model="white:2", tails="measured", realizations=800)) == ["unsteady"]


def test_for_a_scan_it_is_the_finding():
    found = mcengine.scan(noises.breathing(0.2, 4000).draw(np.random.default_rng(6), 2**14), stretch=2048, **WORDS)
    assert (found.reject, codes(found)) == (True, [])


@pytest.mark.parametrize("tails", ["gaussian", "measured"])
def test_a_scan_doubts_repeated_samples(tails):
    series = noises.held().draw(np.random.default_rng(6), 2**13)
    assert codes(mcengine.scan(series, stretch=2048, tails=tails, **WORDS)) == ["unsteady"]


def test_a_weak_sign_doubts_only_a_rejection_that_it_could_explain():
    rng = np.random.default_rng(7)
    series = next(
        x for x in rng.standard_normal((200, 4096)) if (each := steadiness(x)).p_value > 0.02 and each.factor > 4
    )
    assert steadiness(series).p_value < 0.15
    level = np.mean(mcengine.spectrum(series, **WORDS).psd)
    found = [mcengine.test(series, model=f"white:{level / factor}", **WORDS) for factor in (1, 1.08, 3)]
    assert [(each.reject, codes(each)) for each in found] == [(False, []), (True, ["unsteady"]), (True, [])]


@pytest.mark.parametrize(("size", "settle", "segment"), [(1000, 0.01, 128), (1e5, 0.1, 128), (1000, 0.2, 1024)])
def test_a_warm_up_is_neither_heavy_tails_nor_unsteady(size, settle, segment):
    rng, words = np.random.default_rng(8), {**WORDS, "segment": segment}
    found = (mcengine.spectrum(noises.drift(size, settle).draw(rng, 8192), **words) for _ in range(10))
    assert not {"heavy-tails", "unsteady"} & {code for each in found for code in codes(each)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "most", "tails"),
    [(noises.breathing(), 0.12, "gaussian"), (noises.glitches(), 0.08, "measured")],
    ids=["breathing", "glitches"],
)
def test_silent_false_alarms(noise, most, tails):
    rng, rate = np.random.default_rng(9), Rate(most, at_most=True)
    found = (
        mcengine.test(noise.draw(rng, 6144), against=noise.draw(rng, 6144), tails=tails, **WORDS)
        for _ in range(rate.trials)
    )
    rate.check(each.reject and not each.doubts for each in found)
