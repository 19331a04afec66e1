"""A column of times whose unit is not in its name."""

import numpy as np
import pytest

from mcengine.common.errors import InputError, McengineWarning
from mcengine.io import read_series
from samples import X, check, gap

STEPS = np.delete(np.arange(601), 300)
VALUES = np.random.default_rng(7).normal(size=601)
HOLED = gap(VALUES, 300, 301)


@pytest.fixture
def read(tmp_path):
    def read(times, header="", form="", **options):
        rows = (f"{t:{form}} {x!r}" for t, x in zip(times.tolist(), VALUES[STEPS].tolist(), strict=True))
        (tmp_path / "a").write_text("\n".join([header, *rows, ""]))
        return read_series(tmp_path / "a", **options)

    return read


@pytest.mark.parametrize("header", ["", "time x"])
@pytest.mark.parametrize(
    ("first", "fs", "form"),
    [(60_000, 1, ".6f"), (59_123.4, 10, ".8f"), (58_000, 1 / 60, ".5f"), (2_460_000.5, 0.1, ".6f"), (45_000, 1, ".9f")],
)
def test_day_numbers_are_asked_about(read, header, first, fs, form):
    days = first + STEPS / fs / 86400
    with pytest.raises(InputError, match=r"ambiguous: days .* time_unit='d'"):
        read(days, header, form)
    check(read(days, header, form, time_unit="d"), HOLED, fs)
    check(read(days, header, form, fs=fs), HOLED, fs)


@pytest.mark.parametrize(("step", "form"), [(1, "d"), (0.25, ".2f"), (1e-4, ".4f"), (7.37 / 86400, ".8f")])
def test_times_that_may_well_be_days_are_announced(read, step, form):
    with pytest.warns(McengineWarning, match="for days, give time_unit='d'"):
        assert read(60_000 + STEPS * step, "time x", form).fs == pytest.approx(1 / step, rel=1e-4)


def test_modified_julian_dates_give_the_date(read):
    assert read(60_310 + STEPS / 86400, form=".9f", time_unit="d").time().date == "2024-01-01T00:00:00Z"


@pytest.mark.parametrize("header", ["timestamp x", "time(ticks) x", ""])
def test_ticks_of_a_clock(read, header):
    ticks = 90_000_000_000 + 60_000 * STEPS
    with pytest.raises(InputError, match="time_unit="):
        read(ticks, header)
    for options in ({"time_unit": "60MHz"}, {"time_unit": "1/60e6"}, {"time_unit": 1 / 60e6}, {"fs": 1000}):
        check(read(ticks, header, **options), HOLED, 1000)


def test_long_steps_without_a_unit_are_announced(read):
    with pytest.warns(McengineWarning, match=r"read as seconds, which gives 0\.1 Hz.*time_unit="):
        check(read(10 * STEPS, "time x"), HOLED, 0.1)
    check(read(10 * STEPS, "time x", time_unit="s"), HOLED, 0.1)
    check(read(10 * STEPS, "time x", time_unit="ms"), HOLED, 100)
    check(read(10 * STEPS, "# fs = 100\ntime x"), HOLED, 100)
    check(read(1_700_000_000 + 10 * STEPS, "time x"), HOLED, 0.1)
    with pytest.raises(InputError, match=r"conflict.*time_unit="):
        read(10 * STEPS, "time x", fs=7)


def test_the_flag_overrules_the_header(read):
    check(series := read(STEPS, "time_s x", time_unit="ms"), HOLED, 1000)
    assert series.fs_origin == "the times in column 'time_s', read as ms"


@pytest.mark.parametrize(
    "header",
    [
        "# units: ms, V\ntime x",
        "# Units = ['ms', 'V']",
        '# {"time_unit": "ms", "gain": 2}\ntime x',
        "# time:\n#   unit: ms\ntime x",
        "# xunit = ms",
        "Horizontal Units ms\ntime x",
    ],
)
def test_units_in_structured_headers(read, header):
    check(read(STEPS / 2, header), HOLED, 2000)


@pytest.mark.parametrize("header", ["# TUNIT1 = 'ms'\ntime x", '# <field name="a" unit="us"/>'])
def test_a_unit_that_may_be_that_of_the_times_is_asked_about(read, header):
    with pytest.raises(InputError, match=r"the header speaks of .s; give time_unit="):
        read(STEPS / 2, header)
    check(read(STEPS / 2, "# phase data, unit: ns\ntime x"), HOLED, 2)


def test_a_counter_that_is_called_the_time_is_announced():
    with pytest.warns(McengineWarning, match="if it counts samples"):
        read_series({"index": np.arange(50), "x": X}, time_column="index")
