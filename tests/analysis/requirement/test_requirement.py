import numpy as np
import pytest
from scipy import stats

import mcengine
import naive
import noises
from mcengine.analysis.requirement.bands import third_octaves
from mcengine.analysis.requirement.experiment import Limit
from mcengine.calibration.search import mean_at, scores_of
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from rates import Rate

pytestmark = pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
N, WORDS = 4096, {"fs": 1, "segment": 256, "realizations": 4000}


def white(seed, samples=N):
    return np.random.default_rng(seed).standard_normal(samples)


@pytest.mark.parametrize("k", [1.0, 4.0, 1e4])
def test_the_score_of_a_gamma_variable_is_nearly_normal(k):
    def score(mean, k):
        return scores_of(np.array([mean]), np.array(1 / k), None)

    for z in (-3, -1, 1, 3):
        mean = stats.gamma(k, scale=1 / k).ppf(stats.norm.cdf(z))
        assert score(mean, k) == pytest.approx(z, abs=0.16 / k)
        assert score(mean_at(z, np.array(k)), k) == pytest.approx(z, abs=1e-5)


def test_shapes_and_runs_against_plain_sums():
    setup = make_setup(
        {"segment": 128, "averages": 5, "window": "hann", "overlap": 0.7, "drop": [3], "bins": 9, "band": (0.2, 0.3)}
    )
    covariance = np.abs(naive.covariances(setup, mcengine.make_model("white"), 2)[0]) ** 2
    bound = BoundModel(setup, mcengine.make_model("white"))
    assert bound.moments.run_averages(np.array([0]), np.array([9]))[0] == pytest.approx(
        (4 * 9) ** 2 / covariance.sum(), rel=1e-3
    )
    ratio = white(0, 37)
    search = Limit(BoundModel(make_setup({"bins": 37}), bound.model), ((0, 37),)).searches(np.ones(37))[1]
    plain = [np.convolve(ratio, np.ones(2**n) / 2**n, "valid")[:: max(1, 2**n // 2)] for n in range(6)]
    np.testing.assert_allclose(search.means(ratio, search.runs)[0], np.concatenate(plain))


@pytest.mark.parametrize("seed", range(5))
def test_third_octaves_hold_every_bin_once(seed):
    rng = np.random.default_rng(seed)
    setup = make_setup({"segment": int(rng.integers(32, 5000)), "averages": 2, "fs": 10 ** rng.uniform(-2, 4)})
    bands, f = third_octaves(setup), setup.frequencies
    assert [band.start for band in bands] + [f.size] == [0] + [band.stop for band in bands]
    assert all(
        band.low <= f[band.start] and f[band.stop - 1] <= band.high and band.stop - band.start >= 3 for band in bands
    )
    assert np.log10([band.low for band in bands[1:]]) * 10 % 1 == pytest.approx(0.5)


@pytest.mark.parametrize(
    "noise",
    [
        pytest.param(noises.white(), id="white"),
        pytest.param(noises.slow_corner(1e-3), id="steep", marks=pytest.mark.slow),
        pytest.param(noises.resonance(), id="line", marks=pytest.mark.slow),
    ],
)
def test_on_the_curve_either_false_verdict_has_the_chance_alpha_at_most(noise):
    rng, rate = np.random.default_rng(1), Rate(0.2, WORDS["realizations"], at_most=True)
    curve = (
        f := np.union1d(np.geomspace(1e-4, 0.5, 400), 0.11 + 1e-5 * np.sinh(np.linspace(-8, 8, 200))),
        noise.psd(f),
    )
    found = [mcengine.requirement(noise.draw(rng, N), model=curve, alpha=0.2, **WORDS) for _ in range(rate.trials)]
    for status in ("met", "violated"):
        hits = [any(band.status == status for band in result.bands) for result in found]
        assert any(hits)
        rate.check(hits, status)


def test_a_narrow_excess_violates_though_its_bands_mean_is_below():
    def psd(f):
        return 1 + 19 * (abs(f - 0.4) < 0.005)

    series = naive.noise(np.random.default_rng(2), psd, 4 * N)
    result = mcengine.requirement(series, model="white:4", sub_band=[(0.02, 0.2), (0.2, 0.48)], **WORDS)
    assert [band.status for band in result.bands] == ["met", "violated"]
    assert result.bands[1].ratio.hi < 1
    assert result.bands[1].feature == pytest.approx(0.4, abs=0.005)


def test_the_ratio_is_scipys_and_the_time_asked_for_decides_about_half_of_the_bands():
    words = {"model": "white:2.2", "sub_band": [(0.1, 0.2)], **WORDS}
    setup = make_setup({"samples": 1024, "segment": 256, "band": (0.1, 0.2)})
    series = white(3, 1024)
    series *= np.sqrt(2 / naive.welch(series, setup).mean())
    (band,) = mcengine.requirement(series, **words).bands
    assert (band.ratio.value, band.status) == (pytest.approx(2 / 2.2), "undecided")
    rate, samples = Rate(0.5, WORDS["realizations"]), 1024 + int(band.more_seconds)
    rate.check(mcengine.requirement(white(seed, samples), **words).status != "met" for seed in range(rate.trials))


def test_exit_status_json_and_plot(cli, cli_json, tmp_path):
    np.save(path := tmp_path / "x.npy", white(4))
    words = ["requirement", path, "--fs", 1, "--segment", 256, "--model"]
    for level, status, code in ((8, "MET", 0), (2.1, "UNDECIDED", 1), (1, "VIOLATED", 1)):
        found, out, _ = cli(*words, f"white:{level}", "--plot", tmp_path / "x.png")
        assert (found, f"Requirement {status}" in out) == (code, True)
    assert cli_json(*words, "white:8")["bands"][0].keys() >= {"low", "high", "ratio", "status"}
    assert "holds none" in cli(*words, "white", "--band", 0.1, 0.2, "--sub-band", 0.3, 0.4)[2]


def test_frequencies_that_were_asked_for_and_not_measured_are_named():
    def notes(**words):
        return [
            note for note in mcengine.requirement(white(0), model="white:4", **WORDS, **words).notes if "only" in note
        ]

    assert notes(band=(1e-4, 0.25)) == ["of 0.0001 to 0.25 Hz, only 0.00390625 to 0.25 Hz is measured, and judged"]
    assert "only 0.125 to 0.25 Hz" in notes(band=(0.1, 0.25), sub_band=[(0.125, 0.4)])[0]
    assert not notes(band=(0.1, 0.2)) + notes(sub_band=[(0.1, 0.2), (0.3, 0.4)])
