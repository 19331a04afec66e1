"""Rates and gaps from time stamps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mcengine.common.errors import InputError, McengineWarning
from mcengine.io import dates, read_series, time_grid
from mcengine.io.text import rows


def values(n):
    return np.random.default_rng(3).normal(size=n)


@pytest.fixture(params=["one by one", "pandas", "blocks of bytes"])
def date_parser(request, monkeypatch):
    """Send small files down each of the ways that large ones take."""
    if request.param != "one by one":
        monkeypatch.setattr(dates, "_MANY", 1)
    if request.param == "blocks of bytes":
        monkeypatch.setattr(rows, "_PANDAS_BYTES", 0)
        monkeypatch.setattr(rows, "_BLOCK_BYTES", 300)


@pytest.fixture
def read(tmp_path):
    def read(stamps, header="time,x", **options):
        path = tmp_path / "log.csv"
        lines = [f"{t},{x!r}" for t, x in zip(stamps, values(len(stamps)).tolist(), strict=True)]
        path.write_text("\n".join([header, *lines, ""]))
        return read_series(path, **options)

    return read


@pytest.mark.parametrize(
    ("fs", "origin", "form"),
    [
        (10, 0, ".1f"),
        (3, 0, ".2f"),
        (256, 0, ".3f"),
        (400, 0, ".3f"),
        (4096, 1126259446, ".6f"),
        (16384, 1126259446, ".9f"),
        (44100, -0.01, ".6e"),
        (1024, 0, "g"),
        (1 / 60, 1.7e9, ".0f"),
        (100 / 3, 0, ".2f"),
        (2.5e9, -1e-7, ".5e"),
    ],
)
def test_printed_times_give_the_round_rate(read, fs, origin, form):
    series = read([format(origin + i / fs, form) for i in range(1500)])
    assert series.fs == fs
    assert_array_equal(series.read(), values(1500))


def test_rate_near_a_round_one_is_kept(read):
    assert read([f"{i / 100.003:.6f}" for i in range(1000)]).fs == 100.003


@pytest.mark.parametrize("seed", range(20))
def test_missing_stamps_become_gaps(seed, monkeypatch):
    monkeypatch.setattr(time_grid, "_PIECE", 700 if seed % 2 else 10_000)
    monkeypatch.setattr(time_grid, "_GROUP_SIZE", 16)
    rng = np.random.default_rng(seed)
    fs = rng.choice([0.1, 1, 10, 128, 250, 4096])
    kept = rng.random(3000) > rng.choice([0.001, 0.05, 0.4])
    kept[1000 : 1000 + rng.integers(500)] = False
    kept[[0, -1]] = True
    times = np.round(rng.choice([0, 1.2e9]) + np.arange(3000) / fs, 6)
    series = read_series({"time (s)": times[kept], "x": values(3000)[kept]})
    expected = np.where(kept, values(3000), np.nan)
    assert series.fs == fs
    assert_array_equal(series.read(), expected)
    for start, stop in np.sort(rng.integers(0, 3100, (20, 2))):
        assert_array_equal(series.read(start, stop), expected[start:stop])


@pytest.mark.parametrize("fs", [None, 100])
def test_one_lost_row_at_one_step_to_the_digit(read, fs):
    series = read([f"{i / 100:.2f}" for i in range(1001) if i != 500], fs=fs)
    assert (series.fs, np.flatnonzero(np.isnan(series.read())).tolist()) == (100, [500])


def test_empty_stamp_is_a_gap(read):
    with pytest.warns(McengineWarning, match="line 5: rows without a time"):
        series = read([0, 1, 2, "", 4, 5])
    assert_array_equal(series.read(), np.where(np.arange(6) == 3, np.nan, values(6)))


def test_coarse_stamps_need_the_rate(read):
    stamps = [f"{i / 800:.3f}" for i in range(400)]
    with pytest.raises(InputError, match=r"ambiguous.*1000 Hz with gaps.*fs="):
        read(stamps)
    assert_array_equal(read(stamps, fs=800).read(), values(400))
    assert np.isnan(read(stamps, fs=1000).read()).sum() == 100


def test_repeated_stamps_need_the_rate(read):
    stamps = [i // 10 for i in range(400)]
    with pytest.raises(InputError, match=r"repeats a time.*fs="):
        read(stamps)
    assert_array_equal(read(stamps, fs=10).read(), values(400))
    with pytest.raises(InputError, match="repeats a time"):
        read(stamps[:200] + stamps[203:], fs=10)


@pytest.mark.parametrize(
    ("header", "fs"),
    [("Time (ms),x", 500), ("time_us,x", 5e5), ("t [min],x", 1 / 120), ("GPS time,x", 0.5), ("millis,x", 500)],
)
def test_stated_units(read, header, fs):
    assert read(range(0, 100, 2), header).fs == fs


def test_unix_milliseconds_are_announced(read):
    with pytest.warns(McengineWarning, match="Unix time in ms"):
        assert read(range(1_700_000_000_000, 1_700_000_001_000, 20), "timestamp,x").fs == 50


def test_integer_nanoseconds_keep_their_digits():
    assert read_series({"time_ns": 1_700_000_000 * 10**9 + 8 * np.arange(50), "x": values(50)}).fs == 1.25e8


def test_spreadsheet_day_numbers(read):
    stamps = [f"{45293.5 + i / 86400:.10f}" for i in range(100)]
    assert read(stamps, "date,x").fs == read(stamps, fs=1).fs == 1
    with pytest.raises(InputError, match="ambiguous: days"):
        read(stamps)
    assert read([f"{45293 + i / 100:.2f}" for i in range(100)]).fs == 100


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
    ],
)
def test_dates(read, form, date_parser):
    series = read(pd.date_range("2023-12-31 23:59:50", periods=100, freq="250ms").delete(60).strftime(form))
    assert (series.fs, len(series), np.flatnonzero(np.isnan(series.read())).tolist()) == (4, 100, [60])


def test_offsets_carry_across_a_change_of_clocks(read, date_parser):
    stamps = pd.date_range("2024-10-27", periods=40, freq="10min", tz="Europe/Rome")
    series = read([stamp.isoformat() for stamp in stamps])
    assert (series.fs, len(series)) == (1 / 600, 40)


@pytest.mark.parametrize("header", ["date,time,x", "time,x"])
def test_date_and_time_in_two_columns(read, header):
    stamps = pd.date_range("2024-02-28 23:59:50", periods=30, freq="2s").strftime("%Y-%m-%d,%H:%M:%S")
    series = read(stamps, header)
    assert (series.fs, len(series)) == (0.5, 30)


def test_order_of_day_and_month(read):
    with pytest.raises(InputError, match="day/month or month/day"):
        read([f"0{day}/02/2024" for day in range(1, 9)])
    with pytest.warns(McengineWarning, match="read as month/day"):
        assert len(read(pd.date_range("2024-01-02 23:00", periods=9, freq="h").strftime("%m/%d/%Y %H:%M"))) == 9


@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        ([0, 1, 2, 3, 2.5, 5, 6], {}, "line 6: 'time' goes backward"),
        ([0, 1, 2, 2, 3, 4], {"fs": 1}, "line 5: 'time' repeats"),
        ([*range(50), 1e12], {}, "line 52: 'time' jumps by 1e\\+12 s"),
        ([*range(50), 1e300], {}, "jumps"),
        ([*range(50), *(np.arange(50, 99) + 0.37)], {}, "line 52: 'time' is irregular"),
        (np.cumsum(np.random.default_rng(0).uniform(0.7, 1.3, 99)), {}, "irregular"),
        ([*range(0, 500, 10), *range(500, 1000, 11)], {"time_unit": "s"}, "irregular"),
        (range(100), {"fs": 2}, "conflict: 2 Hz from fs=, 1 Hz from the times in column 'time'"),
        (range(100), {"header": "# fs = 4\ntime,x"}, "conflict: 4 Hz from the header"),
        (range(100), {"header": "time (fortnights),x"}, "no known unit of time"),
        ([0], {}, "fewer than two times"),
    ],
)
def test_faults_are_named(read, stamps, options, message):
    with pytest.raises(InputError, match=message) as error:
        read(stamps, **options)
    assert "time_column=" in str(error.value) or "time_unit=" in str(error.value)


def test_slight_jitter_is_announced(read):
    with pytest.warns(McengineWarning, match="jitter"):
        assert read(np.arange(200) + np.random.default_rng(0).uniform(0, 0.02, 200)).fs == 1


def test_detection_can_be_turned_off(read):
    assert_array_equal(read([0, 5, 1, 9], time_column="none", fs=3).read(), values(4))


def test_counter_shows_gaps_but_no_rate(read):
    counts = [0, 1, 2, 3, 5, 6, 7]
    for header in ("index,x", "tick,x", ""):
        series = read(counts, header, fs=50, column=2)
        assert (series.fs, np.flatnonzero(np.isnan(series.read())).tolist()) == (50, [4])
    with pytest.raises(InputError, match=r"give the rate with fs=$"):
        read(counts, "index,x")
    with pytest.raises(InputError, match="fs=, or time_column=1 and time_unit="):
        read([20 * count for count in counts], "ticks,x")
    with pytest.warns(McengineWarning, match="if it counts samples"):
        assert read(counts, "").fs == 1


def test_two_time_columns_need_a_choice(read):
    stamps = [f"{i},{1e9 + 2 * i}" for i in range(20)]
    with pytest.raises(InputError, match="time_column=: 1 'time', 2 'gps'"):
        read(stamps, "time,gps,x")
    assert read(stamps, "time,gps,x", time_column="gps").fs == 0.5


def test_temperature_is_no_time():
    series = read_series({"T (K)": 290 + np.arange(20.0) ** 2, "x": values(20)}, column="x", fs=1)
    assert len(series) == 20


@pytest.mark.parametrize(
    ("header", "fs"),
    [
        ("# time in ms", 100),
        ("# time unit: ms\ntime,x", 100),
        ("# column 1: time (us)\n# column 2: volts", 1e5),
        ("# integration time (ms): 5\ntime_s,x", 0.1),
    ],
)
def test_unit_in_the_lines_above(read, header, fs):
    assert read(range(0, 500, 10), header).fs == fs


def test_drifting_time_error_is_data():
    drift = np.arange(20.0) ** 2
    assert_array_equal(read_series({"t": np.arange(20) / 2, "Time error (s)": drift}).read(), drift)


def test_impossible_date_is_named(read, date_parser):
    with pytest.raises(InputError, match="line 4: '2023-02-29T00:00:00' is not a date"):
        read([f"2023-02-{day}T00:00:00" for day in (27, 28, 29)])
