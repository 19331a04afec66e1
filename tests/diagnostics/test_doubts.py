"""What cannot be allowed for raises a doubt, and nothing else does."""

import numpy as np
import pytest
from scipy import interpolate, signal

import mcengine
import noises
from mcengine.diagnostics.gaps import filled_run
from mcengine.diagnostics.suspicions import twice_the_table
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import make_model

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
WORDS = {"fs": 1, "segment": 1024, "realizations": 800}


def codes(result):
    return {doubt.code for doubt in result.doubts}


def white(seed, samples=2560):
    return np.random.default_rng(seed).standard_normal(samples)


@pytest.mark.parametrize(
    "law", [lambda rng, n: rng.standard_t(5, n), lambda rng, n: rng.laplace(size=n)], ids=["t", "Laplace"]
)
def test_heavy_tails(law):
    rng, noise = np.random.default_rng(0), noises.filtered([1], [1, -0.9], 100, law)
    series = [noise.draw(rng, 2560) for _ in range(20)]
    words = {"model": "powerlaw:-1", "thresholds": "textbook", **WORDS}  # the doubt needs no ensemble
    assert sum("heavy-tails" in codes(mcengine.test(x, **words)) for x in series) >= 18
    assert "heavy-tails" in codes(mcengine.fit(series[0], model="white", method="whittle", **WORDS))
    assert "heavy-tails" in codes(mcengine.scan(np.concatenate(series)[:3072], stretch=512, fs=1, realizations=800))
    assert not mcengine.fit(series[0], model="white", method="whittle", tails="measured", **WORDS).doubts


def test_one_burst_is_a_change_and_no_doubt():
    run = white(1, 8 * 2560)
    run[6000:6020] *= 12
    result = mcengine.scan(run, stretch=2560, **WORDS)
    assert (result.reject, result.doubts) == (True, ())


@pytest.mark.parametrize(("samples", "segment"), [(2560, 1024), (2560, 256), (20_000, 4096)])
def test_a_measured_spectrum_as_the_model(samples, segment):
    model = signal.welch(white(2, samples), window="blackmanharris", nperseg=segment)
    assert "estimated-model" in codes(mcengine.test(white(3), model=model, band=(0.01, 0.49), **WORDS))
    assert "estimated-model" in codes(mcengine.test(white(2), model=model, band=(0.01, 0.49), **WORDS))


def test_a_true_model_with_ripples_is_no_measured_spectrum():
    echo = noises.filtered(np.r_[1, np.zeros(40), 0.6], [1], 100)
    assert not mcengine.test(echo.draw(np.random.default_rng(4), 2560), model=echo.psd, **WORDS).doubts


@pytest.mark.parametrize("fill", ["zero", "line", "spline", "line in counts"])
@pytest.mark.parametrize("noise", [noises.white(), noises.red(), noises.random_walk()], ids=["white", "red", "steep"])
def test_filled_gaps(noise, fill):
    x, t = 30 * noise.draw(np.random.default_rng(5), 2560), np.arange(2560)
    assert filled_run(x) is None
    known = (t < 700) | (t >= 740)
    curve = interpolate.make_interp_spline(t[known], x[known], 3 if fill == "spline" else 1)
    x = np.where(known, x, 0 if fill == "zero" else curve(t))
    assert filled_run(np.round(x) if "counts" in fill else x) == pytest.approx((700, 40), abs=6)


@pytest.mark.parametrize("seed", range(5))
def test_coarse_counts_and_oversampled_noise_are_no_filled_gaps(seed):
    x = white(seed, 20_000)
    for series in (
        np.round(x / 3),
        np.round(x),
        np.sign(x),
        signal.sosfilt(signal.butter(8, 0.01, output="sos"), x)[2000:],
    ):
        assert filled_run(series) is None


def test_a_resonance_that_fades_for_a_while_is_no_filled_gap_and_hides_none():
    rng = np.random.default_rng(0)
    for x in (noises.resonance(0.3, 1e-4, 1).draw(rng, 50_000) for _ in range(12)):
        assert filled_run(x) is None
        x[700:740] = np.linspace(x[700], x[739], 40)
        assert filled_run(x) == pytest.approx((700, 40), abs=6)


def test_steep_noise_in_segments_too_short_to_whiten():
    words = {**WORDS, "segment": 8, "window": "hann", "thresholds": "textbook"}
    assert codes(mcengine.test(white(6).cumsum().cumsum(), against=white(7).cumsum().cumsum(), **words)) == {"leakage"}
    assert not mcengine.test(white(6), against=white(7), **words).doubts


def test_too_few_bins():
    assert codes(mcengine.test(white(6), against=white(7), model="white", bins=3, **WORDS)) == {"few-bins"}
    assert codes(mcengine.fit(white(6), model="white", bins=2, method="whittle", **WORDS)) == {"few-bins"}
    assert not mcengine.test(white(6), against=white(7), model="white", bins=30, **WORDS).doubts


def test_hints_on_the_median_and_on_the_kind_of_a_table():
    assert any(
        "law='exact'" in note for note in mcengine.test(white(8), model="white:2", average="median", **WORDS).notes
    )
    assert any("two-sided" in note for note in mcengine.test(white(8), model=([1e-3, 0.5], [1, 1]), **WORDS).notes)
    assert "model_kind='db'" in mcengine.test(white(8) * 700, model=([1e-3, 0.5], [60, 60]), **WORDS).doubts[0].message


def test_the_verdicts_line_its_json_and_its_plot_say_so(cli, cli_json, tmp_path):
    x = white(9)
    x[500:600] = np.linspace(x[500], x[599], 100)
    np.save(path := tmp_path / "filled.npy", x)
    words = ["test", path, "--fs", 1, "--model", "white:2"]
    _, out, _ = cli(*words)
    assert "IN DOUBT (filled-gap" in next(line for line in out.splitlines() if "joint p-value" in line)
    assert "mark those samples as NaN" in " ".join(out.split())
    assert cli_json(*words)["doubts"][0].keys() == {"code", "message"}
    assert "IN DOUBT (filled-gap" in mcengine.plot(mcengine.test(x, fs=1, model="white:2")).get_suptitle()


def test_a_published_curve_with_lines_is_no_measured_spectrum(shared):
    model = mcengine.make_model(shared / "data" / "GWTC1_GW150914_PSDs.dat", model_kind="psd", model_column=2)
    strain = shared / "data" / "H-H1_LOSC_4_V2-1126259446-32.hdf5"
    result = mcengine.test(strain, model=model, segment=16384, band=(25, 1000), thresholds="textbook")
    assert "estimated-model" not in codes(result)


def test_only_a_level_that_is_double_throughout_hints_at_a_two_sided_table(tmp_path):
    np.savetxt(table := tmp_path / "psd.txt", [[1e-3, 1], [0.5, 1]])
    bound = BoundModel(make_setup({"fs": 1, "segment": 256, "averages": 64}), make_model(table, model_kind="psd"))
    doubled = np.full(bound.setup.n_bins, 2.0)
    lined = np.append(np.ones(doubled.size - 1), doubled.size + 1)  # of the same mean
    assert [twice_the_table(psd, bound) is None for psd in (doubled, lined)] == [False, True]
