"""Finding the channels, putting them on one clock, and refusing what cannot work."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import mcengine
from samples import library

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
WORDS = {"segment": 128, "realizations": 1000}
OWN, X, OTHER = np.random.default_rng(0).standard_normal((3, 4000))
Y = X + 0.1 * OWN


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name, start, step=0.1, **columns):
    times = start + step * np.arange(len(next(iter(columns.values()))))
    np.savetxt(
        name, np.column_stack([times, *columns.values()]), delimiter=",", header=",".join(["time (s)", *columns])
    )


def test_a_witness_is_a_column_a_file_or_a_files_column(cli_json):
    table("a.csv", 0, y=Y, x=X)
    table("b.csv", 0, x=X)
    table("c.csv", 0, other=OTHER, x=X)
    words = "coherence", "a.csv", "--column", "y", "--segment", 128, "--realizations", 1000, "--witness"
    first, *others = (cli_json(*words, witness) for witness in ("x", "3", "b.csv", "c.csv::x"))
    assert all(found["coherence"] == first["coherence"] for found in others)
    ranking = cli_json(*words, "c.csv", "--rank")["ranking"]
    assert [each["witness"] for each in ranking] == ["c.csv::x", "c.csv::other"]


def test_files_are_aligned_by_their_start_times():
    obspy = library("obspy")
    start = obspy.UTCDateTime(2020, 1, 1)
    obspy.Trace(Y[:3500], {"sampling_rate": 10, "starttime": start}).write("y.mseed")
    obspy.Trace(X[333:], {"sampling_rate": 10, "starttime": start + 33.3}).write("x.mseed")
    found = mcengine.coherence("y.mseed", witness="x.mseed", **WORDS)
    np.testing.assert_allclose(
        found.coherence, mcengine.coherence(Y[333:3500], witness=X[333:3500], fs=10, **WORDS).coherence
    )
    part = mcengine.coherence("y.mseed", witness="x.mseed", start=100, **WORDS)
    np.testing.assert_allclose(
        part.coherence, mcengine.coherence(Y[1000:3500], witness=X[1000:3500], fs=10, **WORDS).coherence
    )


def test_a_part_of_a_sample_between_the_clocks_leaves_the_phase_true():
    fine = signal.resample(X, 5 * X.size)
    table("y.csv", 0, y=fine[::5] + 0.05 * OWN)
    table("x.csv", 0.04, x=fine[2::5])
    assert np.abs(mcengine.coherence("y.csv", witness="x.csv", **WORDS).transfer[0].phase).max() < 3


def test_a_gap_in_any_channel_drops_the_segment_from_all():
    y, x = Y.copy(), X.copy()
    y[10], x[2000] = np.nan, np.nan
    found = mcengine.coherence(y, witness=x, fs=1, **WORDS)
    a, b = (signal.spectrogram(v, window="blackmanharris", nperseg=128, noverlap=64, mode="complex")[2] for v in (X, Y))
    a, b = (np.delete(z, [0, 30, 31], axis=1)[np.rint(128 * found.frequencies).astype(int)] for z in (a, b))
    expected = (
        np.abs(np.sum(a.conj() * b, axis=1)) ** 2 / np.sum(np.abs(a) ** 2, axis=1) / np.sum(np.abs(b) ** 2, axis=1)
    )
    np.testing.assert_allclose(found.coherence, expected)
    assert found.averages[0] == 58


def test_large_arrays_of_an_archive_are_read_when_they_are_needed():
    long = np.random.default_rng(1).standard_normal((3, 140_000))
    np.savez_compressed("run.npz", a=long[0], both=long[1:].T, fs=2.0)
    assert np.array_equal(mcengine.read_series("run.npz", column="a").read(), long[0])
    assert np.array_equal(mcengine.read_series("run.npz", column="both:2").read(5, 50), long[2, 5:50])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--witness", "late.csv"], "shares no time"),
        (["--witness", "x", "--witness", "twice"], "witness twice copies x"),
        (["--witness", "x", "--witness", "other", "--witness", "mix"], "mix copies a mix of x, other"),
        (["--witness", "x", "--witness", "other", "--averages", 2], "with 2 averages, 2 witnesses would explain"),
        (["--witness", "y"], "is the data itself"),
        (["--witness", "dead"], "witness dead is constant"),
        (["--witness", "nothing"], "is no file, no FILE::COLUMN and no column"),
        (["--witness", "a.csv"], "FILE::COLUMN"),
        (["--witness", "x", "--delay", 1, "--delay", 2], "give one --delay"),
        (["--witness", "x", "--average", "median"], "averages by the mean"),
        (["--witness", "late.csv::x", "--output", "late.csv"], "is an input"),
        ([], "there is no witness"),
    ],
)
def test_what_cannot_work_is_named(words, cause, cli):
    table("a.csv", 0, y=Y, x=X, other=OTHER, twice=2 * X, mix=X - OTHER, dead=0 * X)
    table("late.csv", 1000, x=X)
    status, _, error = cli("coherence", "a.csv", "--column", "y", "--realizations", 500, *words)
    assert status == 2
    assert re.search(f"error: .*{re.escape(cause)}", error), error


def test_near_copies_and_few_averages_are_in_doubt():
    assert [d.code for d in mcengine.coherence(Y, witness=[X, X + 1e-3 * OTHER], fs=1, **WORDS).doubts] == ["dependent"]
    few = mcengine.coherence(Y, witness=[X, OTHER], fs=1, averages=3, realizations=500)
    assert [doubt.code for doubt in few.doubts] == ["few-averages"]


def test_unix_times_are_aligned_with_dates():
    dates = pd.date_range("2024-03-01T12:00:00Z", periods=Y.size, freq="100ms")
    table("x.csv", dates[300].timestamp(), x=X[300:])
    assert mcengine.coherence(pd.Series(Y, dates), witness="x.csv", **WORDS).coherence.min() > 0.95


def test_objects_give_all_their_columns_and_bare_arrays_take_the_datas_rate():
    frame = pd.DataFrame({"y": Y, "x": X, "other": OTHER}, pd.date_range("2024-03-01", periods=Y.size, freq="100ms"))
    named = mcengine.coherence(frame.y, witness=frame[["x", "other"]], **WORDS)
    bare = mcengine.coherence(frame.y, witness=np.column_stack([X, OTHER]), **WORDS)
    assert [transfer.witness for transfer in named.transfer] == ["x", "other"]
    assert (bare.fs, bare.coherence.tolist()) == (10, named.coherence.tolist())
    with pytest.raises(mcengine.InputError, match=r"^witness 1.*complex"):
        mcengine.coherence(frame.y, witness=1j * X, **WORDS)


def test_a_rank_names_the_columns_that_it_cannot_try(cli):
    np.savez("run.npz", y=Y, x=X, valve=OWN > 0, fs=10)
    assert "no real numbers: 3 'valve'" in cli("coherence", "run.npz", "--column", "y", "--rank", "--segment", 128)[2]
