"""The cleaned series, against the noise that the data were made with."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import mcengine
import noises
from mcengine.analysis.sensors import cleaning
from mcengine.io.writing import save_series

WORDS = {"segment": 256, "realizations": 1000}
SAMPLES = 16_384
OWN, X, OTHER = np.random.default_rng(0).standard_normal((3, SAMPLES))


def coupled(witness):
    return np.convolve(witness, [2, 7, 1], "same")


def cleaned(data, witness, **words):
    return mcengine.coherence(data, witness=witness, fs=1, **WORDS | words).cleaned()


def psd(values, differences=0):
    return signal.welch(np.diff(values, differences), window=("kaiser", 14), nperseg=256)[1]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("random_walk", {}),
        ("drift", {}),
        ("heavy_tails", {}),
        ("roll_off", {}),
        pytest.param(
            "slow_corner", {"log": True, "segment": None, "points": 50, "min_segment": 256}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_spectrum_is_that_of_the_datas_own_noise(name, words):
    rng, kind = np.random.default_rng(1), getattr(noises, name)()
    own, witness = kind.draw(rng, SAMPLES), kind.draw(rng, SAMPLES + 2)
    found = cleaned(own + 3 * coupled(witness)[1:-1], witness[1:-1], **words)
    ratios = (psd(found.read(), 2) / psd(own, 2))[4:-5].reshape(-1, 10).mean(axis=1)
    assert_allclose(ratios, 1, atol=0.06)


def test_two_witnesses_that_all_but_agree_leave_the_promised_residual():
    common = 1000 * np.random.default_rng(2).standard_normal(SAMPLES)
    found = mcengine.coherence(OWN + common, witness=[X + common, OTHER - 2 * common], fs=1, realizations=1000)
    assert found.cleaned().read().var() == pytest.approx(found.residual.psd.mean() / 2, rel=0.02)


def test_an_unrelated_witness_changes_nothing_even_with_the_same_lines():
    rng = np.random.default_rng(3)
    data, witness = (noises.mains().draw(rng, SAMPLES) for _ in range(2))
    assert_array_equal(cleaned(data, witness), data)
    assert cleaned(data, witness, lines="keep").read().var() < data.var() / 10


def test_outside_the_band_the_data_stay_as_they_are():
    data = OWN + coupled(X)
    left, f = cleaned(data, X, band=(0.1, 0.4), exclude=[(0.18, 0.32)]).read(), np.arange(129) / 256
    inside, outside = (abs(f - 0.14) < 0.04) | (abs(f - 0.36) < 0.04), (abs(f - 0.25) > 0.2) | (abs(f - 0.25) < 0.02)
    assert_allclose(psd(left)[inside], psd(OWN)[inside], rtol=0.1)
    assert_allclose(psd(left)[outside][2:], psd(data)[outside][2:], rtol=0.01)


def test_a_drift_of_the_witness_alone_is_not_put_into_the_data():
    left = cleaned(OWN + coupled(X), X + np.linspace(0, 1000, SAMPLES)).read()
    assert left.std() < 1.5


def test_gaps_a_delay_and_pieces(monkeypatch):
    data, witness = OWN + 10 * np.roll(coupled(X), 500), X.copy()
    data[3000:3010], witness[7000], witness[10_000:12_000] = np.nan, np.nan, np.nan
    series = cleaned(data, witness, delay=500)
    left = series.read()
    assert_array_equal(np.flatnonzero(np.isnan(left)), np.r_[:500, 3000:3010, 7500, 10_500:12_500])
    assert np.nanstd(left - OWN) < 0.1 and np.nanmax(np.abs(left - OWN)) < 6  # a click would be 20
    monkeypatch.setattr(cleaning, "_BLOCK", 1)
    assert_allclose(np.concatenate([series.read(i, i + 1500) for i in range(0, SAMPLES, 1500)]), left, atol=1e-9)


@pytest.mark.parametrize(("fs", "other"), [(4, 1), (1, 2.5), (3.7, 1)])
def test_the_data_keep_their_rate(fs, other):
    amplitudes = np.exp(2j * np.pi * np.random.default_rng(4).random(4000))  # up to 0.4 Hz

    def sampled(rate):
        return signal.czt(amplitudes, round(4000 * rate), np.exp(2j * np.pi * 1e-4 / rate)).real

    own = OWN[: round(4000 * fs)]
    witness = mcengine.read_series(sampled(other), fs=other)
    left = mcengine.coherence(own + sampled(fs), fs=fs, start=100.3, witness=witness, segment="128s").cleaned()
    assert (left.fs, len(left)) == (fs, own.size - np.ceil(100.3 * fs))
    assert np.nanstd(left.read() - own[-len(left) :]) < 0.3  # the signal is 45
    assert np.isnan(left.read()).mean() < 0.02


@pytest.mark.parametrize("name", ["left.csv", "left.h5"])
def test_the_file_has_the_datas_times_and_unit(cli, name):
    times = pd.date_range("2024-03-01T12:00:00.25Z", periods=4096, freq="125ms")
    pd.DataFrame({"time": times, "y (m/s)": (OWN + coupled(X))[:4096], "x (V)": X[:4096]}).to_csv(
        "run.csv", index=False
    )
    status, text, _ = cli("coherence", "run.csv::y", "--witness", "x", "--cleaned", name, "--realizations", 1000)
    data, left = mcengine.read_series("run.csv::y"), mcengine.read_series(name)
    assert status == 1 and f"wrote the cleaned series to {name}" in text
    assert (left.fs, left.unit, left.time(), len(left)) == (8, "m/s", data.time(), 4096)
    assert np.std(left.read() - OWN[:4096]) < 0.1
    assert "is an input" in cli("coherence", "run.csv::y", "--witness", "x", "--cleaned", "run.csv")[2]
    assert "the same file" in cli("coherence", "run.csv::y", "--witness", "x", "--cleaned", "x.csv", "-o", "x.csv")[2]
    assert "cannot tell a format" in cli("coherence", "run.csv::y", "--witness", "x", "--cleaned", "left.doc")[2]


@pytest.mark.parametrize("name", ["a.txt", "a.npz", "a.mat", "a.h5"])
@pytest.mark.parametrize("clock", [{"time (s)": 12.5}, {"gps time": 1126259446.5}, {"time (s)": 1.7e9}])
def test_every_format_but_npy_keeps_the_start(name, clock):
    series = mcengine.read_series({key: zero + np.arange(50) / 8 for key, zero in clock.items()} | {"x": X[:50]})
    save_series(name, series, "cleaned")
    assert mcengine.read_series(name).time() == series.time()
    assert_array_equal(mcengine.read_series(name), X[:50])


def test_a_pickled_result_does_not_take_the_series_along():
    found = mcengine.coherence(OWN + X, witness=X, fs=1, **WORDS)
    stored = pickle.dumps(found)
    assert len(stored) < OWN.nbytes
    with pytest.raises(mcengine.InputError, match="on the original"):
        pickle.loads(stored).cleaned()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "witness", "segment"),
    [
        ("MokuPhasemeterData_MokuProTest.csv::4", "MokuPhasemeterData_MokuProTest.csv::9", 1024),
        ("ref_unknown.mseed", "ref_STS2.mseed", 32_768),
    ],
)
def test_real_records_leave_the_promised_residual(shared, data, witness, segment):
    found = mcengine.coherence(shared / "data" / data, witness=str(shared / "data" / witness), segment=segment)
    f, left = signal.welch(found.cleaned().read(), found.fs, "blackmanharris", segment)
    ratios = np.interp(found.frequencies, f, left) / found.residual.psd
    assert [np.median(part) for part in np.split(ratios, [30, 100, 300])] == pytest.approx([1] * 4, abs=0.1)
