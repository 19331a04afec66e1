"""`minus`, and `FILE::COLUMN` wherever a series is named."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcengine
from mcengine.analysis.measurement.sources import read_data
from mcengine.common.notes import Notes

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
COMMON, OWN, OTHER = np.random.default_rng(0).standard_normal((3, 2000))
A, B = 100 * COMMON + OWN, 100 * COMMON
QUICK = "--segment", 128, "--realizations", 500


def table(name, columns, start=0.0, step=0.1):
    times = start + step * np.arange(len(next(iter(columns.values()))))
    rows = np.column_stack([times, *columns.values()])
    np.savetxt(name, rows, delimiter=",", header=",".join(["time (s)", *columns]))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table("run.csv", {"a": A, "b": B, "c": OTHER})
    table("difference.csv", {"d": A - B})


def difference(data, minus, **reading):
    series = read_data(data, {"minus": minus, **reading}, None, notes := Notes())
    return series, notes


@pytest.mark.parametrize(
    ("words", "key"),
    [
        (["spectrum"], "psd"),
        (["test", "--model", "white:0.2"], "p_value"),
        (["scan", "--stretch", 500], "p_value"),
        (["requirement", "--model", "white:0.3"], "bands"),
        (["coherence", "--witness", "run.csv::c"], "coherence"),
        (["fit", "--model", "white", "--method", "whittle"], "estimates"),
    ],
)
def test_every_command_takes_the_difference(cli_json, words, key):
    found = cli_json(words[0], "run.csv::a", "--minus", "b", *words[1:], *QUICK)
    assert found[key] == cli_json(words[0], "difference.csv", *words[1:], *QUICK)[key]
    assert (found["data"]["column"], found["data"]["minus"]) == ("a", "b")


def test_the_channel_is_a_column_a_file_or_an_array():
    table("b.csv", {"b": B})
    for minus in ("b", 3, "b.csv", "run.csv::b", B, mcengine.read_series("b.csv")):
        assert_array_equal(difference("run.csv", minus, column="a", start=10)[0].read(), (A - B)[100:])


def test_times_units_and_gaps_are_matched():
    table("volts.csv", {"a (V)": A}, start=1000)
    table("late.csv", {"b (mV)": np.where(np.arange(2000) == 700, np.nan, 1000 * B)[300:1900]}, start=1030)
    series, notes = difference("volts.csv", "late.csv")
    assert_allclose(series.read(), np.where(np.arange(2000) == 700, np.nan, OWN)[300:1900], atol=1e-12)
    assert (series.unit, series.time().stamp, notes.doubts) == ("V", 1030, [])
    assert "covers 160 s of the data" in notes[-1]
    table("off.csv", {"b": B}, start=1000.02)
    (doubt,) = difference("volts.csv", "off.csv")[1].doubts
    assert doubt.code == "delay" and "0.2 of a step" in doubt.message


@pytest.mark.parametrize(
    ("minus", "message"),
    [
        ("z", "no column of the data; the data have"),
        ("a (V)", "names the data themselves"),
        ("metres.csv", "is in V, but .* in m"),
        ("slow.csv", "at 5 Hz"),
        ("later.csv", "shares no time"),
    ],
)
def test_a_channel_that_does_not_fit_is_refused(minus, message):
    table("volts.csv", {"a (V)": A, "b (V)": B})
    table("metres.csv", {"b (m)": B})
    table("slow.csv", {"b": B}, step=0.2)
    table("later.csv", {"b": B}, start=500)
    with pytest.raises(mcengine.InputError, match=message):
        difference("volts.csv::a", minus)


def test_a_second_series_is_read_like_the_data_unless_it_has_its_own_column(cli_json):
    table("before.csv", {"a": B + OTHER, "b": B})
    words = "test", "run.csv", "--column", "a", "--minus", "b", *QUICK, "--against"
    alike, own = cli_json(*words, "before.csv"), cli_json(*words, "run.csv::c")
    assert (alike["against"]["minus"], own["against"]["minus"], own["against"]["column"]) == ("b", None, "c")
    assert alike["p_value"] == own["p_value"] > 0.05
    found = mcengine.spectrum("run.csv", column="a", overlay=["run.csv::c"], segment=128, realizations=500)
    assert_allclose(found.overlays[0].psd, mcengine.spectrum(OTHER, fs=10, segment=128, realizations=500).psd)


def test_a_column_in_a_files_name():
    table("x::y.csv", {"a": A})
    table("part1.csv", {"a": A[:1000], "b": B[:1000]})
    table("part2.csv", {"a": A[1000:], "b": B[1000:]}, start=100)
    for source in ("x::y.csv", "run.csv::2", "part?.csv::a", ["part1.csv::a", "part2.csv::a"]):
        assert_array_equal(mcengine.read_series(source).read(), A)
    with pytest.raises(mcengine.InputError, match="chosen twice"):
        mcengine.read_series("run.csv::a", column="b")
    with pytest.raises(mcengine.InputError, match="name the columns a and b"):
        mcengine.read_series(["part1.csv::a", "part2.csv::b"])


def test_no_output_replaces_a_file_that_is_named_with_its_column(cli):
    status, _, error = cli("spectrum", "difference.csv", "--minus", "run.csv::b", "--output", "run.csv")
    assert status == 2 and "is an input" in error
