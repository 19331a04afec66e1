"""Wherever two things meet, their units are converted; and every command takes the options of units."""

import re
import warnings

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

import mcengine
from mcengine import InputError, McengineWarning
from rates import Rate

pytestmark = pytest.mark.usefixtures("no_unasked_climbs")
N, G = 4096, 9.80665
WORDS = {"fs": 1, "segment": 128, "realizations": 500, "workers": 1}
# An instrument that gives counts for m/s, and falls by 20 dB over the band.
FILTER = [300.0, 100.0], [1, -0.7]
KNOTS = np.linspace(0.0005, 0.5, 1000)


def noise(seed, samples=N):
    return np.random.default_rng(seed).standard_normal(samples)


def recorded(x):
    return {"x (counts)": signal.lfilter(*FILTER, x)}


def gain_at(f):
    return signal.freqz(*FILTER, f, fs=1)[1]


RESPONSE = {"f": KNOTS, "gain (counts/(m/s))": np.abs(gain_at(KNOTS)), "phase": np.angle(gain_at(KNOTS), deg=True)}


def table(path, name, level):
    path.write_text(f"Frequency (Hz),{name}\n0.01,{level!r}\n0.5,{level!r}\n", "utf-8")
    return path


@pytest.mark.parametrize(
    ("column", "size", "name", "level"),
    [
        ("Acceleration (g)", 1, "PSD ((m/s^2)^2/Hz)", 0.5 * G**2),
        ("Acceleration (m/s^2)", G, "ASD (um/s^2/sqrt(Hz))", 0.5**0.5 * G * 1e6),
        ("Output (V)", 1e-7, "ASD (nVrms/sqrt(Hz))", 0.5**0.5 * 100),
        ("x (µm)", 1, "ASD (nm/sqrt(Hz))", 0.5**0.5 * 1e3),
    ],
)
def test_four_times_a_limit_in_another_unit(tmp_path, column, size, name, level):
    found = mcengine.requirement({column: size * noise(0)}, model=table(tmp_path / "limit.csv", name, level), **WORDS)
    assert found.status == "violated"
    assert np.mean(found.curves.psd / found.curves.limit) == pytest.approx(4, rel=0.05)
    assert any("multiplied by" in note for note in found.notes)


def test_two_series_of_one_level(tmp_path):
    plain = mcengine.test(noise(0), against=noise(1), **WORDS).tests["ir"].statistic
    si, mm = {"a (m/s^2)": noise(0)}, {"a (mm/s^2)": 1e3 * noise(1)}
    wavfile.write(wide := tmp_path / "24.wav", 1, (0.1 * noise(0) * 2**23).astype("i4") * 256)
    wavfile.write(narrow := tmp_path / "16.wav", 1, (0.1 * noise(1) * 2**15).astype("i2"))
    wavfile.write(floats := tmp_path / "float.wav", 1, (0.1 * noise(1)).astype("f4"))
    for data, against, words in [
        (si, mm, {}),
        (si, mm, {"unit": "g"}),
        (si, mm, {"scale": 3}),
        (si, mm, {"unit": "m/s"}),
        (noise(0), noise(1), {"scale": 3, "data_unit": "V", "unit": "mV"}),
        (noise(0) * 50, mm, {"scale": 0.02 / G, "data_unit": "g"}),
        ({"a (V)": noise(0)}, {"a (mV)": noise(1)}, {"data_unit": "mV"}),
        (wide, narrow, {}),
        (wide, floats, {"scale": 1e-9, "data_unit": "Pa"}),
    ]:
        found = mcengine.test(data, against=against, **WORDS, **words)
        assert found.tests["ir"].statistic == pytest.approx(plain, rel=1e-3), words


def test_other_dimensions_are_refused():
    velocity = {"v (m/s)": noise(0)}
    for words, message in [
        ({"model": "nlnm"}, r"nlnm is in m/s\^2, but .* is in m/s; .*unit="),
        ({"against": {"u (V)": noise(1)}}, "in V, but .* in m/s; relate them with response="),
        ({"model": "white", "unit": "V"}, "in m/s, but unit= asks for V"),
        ({"model": "white", "unit": "furlongs!"}, "cannot be related"),
        ({"model": "white", "response": RESPONSE}, "in m/s, but response .* gives counts"),
        ({"model": "white", "scale": 0}, "scale must"),
        ({"model": "white", "carrier": -1}, "carrier must"),
    ]:
        with pytest.raises(InputError, match=message):
            mcengine.test(velocity, **WORDS, **words)
    with pytest.raises(InputError, match=r"states no unit.*data_unit="):
        mcengine.spectrum(noise(0), unit="m", **WORDS)


def test_units_that_are_unclear_or_missing(tmp_path):
    limit = table(tmp_path / "limit.csv", "PSD (V^2/Hz)", 2.0)
    with pytest.warns(McengineWarning, match="in V, but .* in wibble: these cannot be related"):
        mcengine.test({"x (wibble)": noise(0)}, model=limit, **WORDS)
    for function, words in [
        (mcengine.requirement, {"model": limit}),
        (mcengine.spectrum, {"model": limit}),
        (mcengine.test, {"against": {"x (V)": noise(1)}}),
        (mcengine.scan, {"model": limit, "stretch": 2048}),
        (mcengine.scan, {"against": {"x (V)": noise(1)}, "stretch": 2048}),
    ]:
        with pytest.warns(McengineWarning) as caught:
            function(1e-4 * noise(0), **WORDS, **words)
        assert any(re.search(r"lies (7\.9|8\.[01]) decades", str(each.message)) for each in caught)
    assert mcengine.requirement(2e-3 * noise(0), model=limit, **WORDS).status == "met"


def test_joined_files_in_two_units(tmp_path):
    (tmp_path / "1.csv").write_text("t (s),x (V)\n0,1\n1,2\n")
    (tmp_path / "2.csv").write_text("t (s),x (mV)\n2,3000\n3,4000\n")
    with pytest.warns(McengineWarning, match="from mV to V: its values are multiplied by 0.001"):
        assert mcengine.read_series(tmp_path / "?.csv").read().tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("header", "unit"), [("phase data, unit: s", "s"), ("time unit: ms", ""), ("unit: serial 12 of lab", "")]
)
def test_the_unit_of_a_single_column(tmp_path, header, unit):
    (path := tmp_path / "x.txt").write_text(f"# {header}\n0.1\n0.4\n0.2\n")
    assert mcengine.read_series(path, fs=1).unit == unit


def test_a_spectrum_through_a_response_and_back_from_its_file(tmp_path):
    data, words = recorded(noise(0)), {"response": RESPONSE, "unit": "mm/s^2", **WORDS}
    found = mcengine.spectrum(data, whiten="never", **words)
    f, psd = (each[4:61] for each in signal.welch(data["x (counts)"], 1, "blackmanharris", 128))
    expected = psd * np.abs(2e3 * np.pi * f / gain_at(f)) ** 2
    np.testing.assert_allclose(found.psd, expected, rtol=1e-4)
    assert (found.data.unit, found.rms[0].value) == ("mm/s^2", pytest.approx(np.sqrt(expected.sum() / 128), rel=1e-4))
    assert np.all((found.lo < found.psd) & (found.psd < found.hi) & (found.hi < 2 * found.psd))

    found.save(path := tmp_path / "saved.csv")
    np.testing.assert_allclose(np.loadtxt(path, delimiter=",", skiprows=3)[:, 1], found.psd)
    again = mcengine.spectrum(path, unit="m/s", realizations=500)
    np.testing.assert_allclose(again.psd, psd / np.abs(gain_at(f)) ** 2, rtol=1e-4)
    model = f"powerlaw:2,{2 * (2e3 * np.pi) ** 2}"
    direct, saved = mcengine.test(data, model=model, **words), mcengine.test(path, model=model, realizations=500)
    assert not direct.reject
    assert saved.tests["ir"].statistic == pytest.approx(direct.tests["ir"].statistic, rel=0.01)
    np.testing.assert_allclose(direct.spectra.reference, mcengine.make_model(model)(f))
    # Beside it, the response is for the series alone, whichever comes first.
    other = recorded(noise(1))
    for pair in ((path, other), (other, path)):
        assert mcengine.test(pair[0], against=pair[1], **words).tests["ir"].size == pytest.approx(1, abs=0.1)


def test_series_that_are_recorded_differently():
    words = {"against": {"v (mm/s)": 1e3 * noise(1)}, "response": RESPONSE, **WORDS}
    plain = mcengine.test(noise(0), against=noise(1), **WORDS).spectra
    found = mcengine.test(recorded(noise(0)), **words).spectra
    np.testing.assert_allclose(found.reference, plain.reference)
    np.testing.assert_allclose(found.psd, plain.psd, rtol=0.05)
    overlaid = mcengine.spectrum(recorded(noise(0)), overlay=[words.pop("against"), "nhnm:1e11"], **words)
    np.testing.assert_allclose(overlaid.overlays[0].psd, plain.reference)
    assert overlaid.curves[0](0.1) == pytest.approx(mcengine.make_model("nhnm:1e11")(0.1) / (0.2 * np.pi) ** 2)
    with pytest.raises(InputError, match="recorded alike"):
        mcengine.scan(recorded(noise(0)), against={"v (m/s)": noise(1)}, stretch=2048, **words)


def test_a_fit_and_a_scan_through_a_response():
    data, words = recorded(noise(0)), {"response": RESPONSE, "unit": "mm/s", **WORDS}
    fit = mcengine.fit(data, model="powerlaw:0.5", free=["index", "level"], method="whittle", **words)
    index, level = fit.estimates["whittle"].values()
    assert index.lo < 0 < index.hi
    assert level.lo < 2e6 < level.hi
    assert np.median(fit.spectra.psd) == pytest.approx(2e6, rel=0.1)
    assert [mcengine.scan(data, model=f"white:{x}", stretch=2048, **words).reject for x in (2e6, 3e6)] == [False, True]


def test_a_transfer_function_through_a_response():
    ground = noise(0)
    data = recorded(2 * ground + 0.01 * noise(1))
    found = mcengine.coherence(
        data, witness={"w": {"v (mm/s)": 1e3 * ground}}, response=RESPONSE, unit="m/s^2", **WORDS
    )
    (transfer,), omega = found.transfer, 2 * np.pi * found.frequencies
    assert transfer.unit == "(m/s^2)/(mm/s)"
    np.testing.assert_allclose(transfer.gain, 2e-3 * omega, rtol=0.03)
    np.testing.assert_allclose(transfer.phase, 90, atol=2)
    assert np.all((transfer.gain_lo < transfer.gain) & (transfer.phase < transfer.phase_hi))
    assert np.mean(found.psd / omega**2) == pytest.approx(8, rel=0.1)
    with pytest.warns(McengineWarning, match="changes within a bin"):
        np.testing.assert_allclose(mcengine.spectrum(found, realizations=500).psd, found.residual.psd)


@pytest.mark.parametrize("function", [mcengine.spectrum, mcengine.coherence])
def test_bins_without_a_response_are_left_out(function):
    f = np.arange(8, 49) / 128
    words = {"witness": noise(1)} if function is mcengine.coherence else {}
    with pytest.warns(McengineWarning, match="left out the frequencies") as caught:
        found = function(noise(0), response=(f, np.where(f == 0.25, 0, 2.0)), **WORDS, **words)
    assert found.frequencies.tolist() == f[f != 0.25].tolist()
    assert len(caught) == 3


@pytest.mark.parametrize(
    ("column", "size", "order"), [("x (ps)", 1e12 / 1e7, 0), ("x (cyc)", 1, 0), ("y (1)", 1e-7, 1), ("f (Hz)", 1, 1)]
)
def test_a_clock_against_a_mask(tmp_path, column, size, order):
    spectrum = np.fft.rfft(1e-4 * noise(0)) * (2j * np.pi * np.fft.rfftfreq(N)) ** order
    level = float(10 * np.log10(2e-8 * (2 * np.pi) ** 2 / 2))
    mask = table(tmp_path / "mask.csv", "L(f) (dBc/Hz)", level + 3)
    for unit in (None, "dBc/Hz"):
        found = mcengine.requirement(
            {column: size * np.fft.irfft(spectrum)}, model=mask, carrier="10MHz", unit=unit, **WORDS
        )
        assert np.mean(found.curves.psd / found.curves.limit) == pytest.approx(0.5, rel=0.05)
    np.testing.assert_allclose(10 * np.log10(found.curves.limit), level + 3)


@pytest.mark.slow
def test_decibels_in_every_command(cli, cli_json, tmp_path):
    path = tmp_path / "run.csv"
    np.savetxt(path, np.c_[noise(0) + noise(1), noise(1)], delimiter=",", header="x (mV),w (K)", comments="")
    common = (path, "--column", "x", "--fs", 1, "--segment", 128, "--realizations", 500, "--unit", "V", "--db")
    for words, expected in [
        (["spectrum", "--asd"], "dB re 1 V/√Hz"),
        (["test", "--model", "white:4e-6"], " dB"),
        (["requirement", "--model", "white:4e-5"], "PSD / limit, dB"),
        (["coherence", "--witness", "w"], "gains in dB re 1 V/K, and PSDs in dB re 1 V²/Hz"),
        (["scan", "--stretch", 2048], "converted to V"),
        (["fit", "--model", "white", "--method", "whittle"], "converted to V"),
    ]:
        assert expected in cli(words[0], *common, *words[1:], "--plot", picture := tmp_path / "plot.svg")[1]
        assert "dB" in picture.read_text("utf-8")
    psd = cli_json("spectrum", *common)["psd"]
    assert np.mean(psd) == pytest.approx(4e-6, rel=0.1)
    assert f" {10 * np.log10(psd[0]):.2f} " in cli("spectrum", *common)[1]
    axes = mcengine.plot(mcengine.spectrum(noise(0), asd=True, db=True, **WORDS)).axes[0]
    for tick, label in zip(axes.get_yticks(), axes.get_yticklabels(), strict=True):
        assert float(label.get_text().replace("−", "-")) == pytest.approx(20 * np.log10(tick), abs=1e-6)


def test_anmo(shared):
    """The values are those of SciPy's Welch spectrum over obspy's evalresp."""
    words = {"response": shared / "data/IUANMO.xml", "unit": "m/s^2", "segment": 4096, "whiten": "never"}
    with pytest.warns(McengineWarning):
        found = mcengine.spectrum(shared / "data/IUANMO.seed", realizations=500, **words)
    levels = 10 * np.log10(found.psd[found.frequencies.searchsorted(np.array([41, 205, 819]) / 4096)])
    np.testing.assert_allclose(levels, [-178.089, -159.523, -120.553], atol=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("of_two", [False, True])
def test_false_alarms_through_a_response(of_two):
    rate, words = Rate(0.05, realizations=20_000), {**WORDS, "response": RESPONSE, "realizations": 20_000}

    def rejects(seed):
        other = {"against": {"v (m/s)": noise(seed + 10**6, 1024)}} if of_two else {"model": "white:2"}
        return mcengine.test(recorded(noise(seed, 1024)), **other, **words).reject

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", McengineWarning)
        rate.check([rejects(seed) for seed in range(rate.trials)])
