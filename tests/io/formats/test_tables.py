"""Workbooks, Parquet, FITS and the tables that astropy writes."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time

from mcengine import make_model
from mcengine.common.errors import InputError
from mcengine.io import read_series
from samples import DATES, GPS, HOLED, T, X, check, gap

SHORT = np.round(X, 9)  # a workbook keeps 15 or 16 digits
ROWS = list(zip(T.tolist(), SHORT.tolist(), strict=True))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        [("time", "x"), *ROWS],
        ROWS,
        [("Bench 2",), (), (None, "Time\n(ms)", 'x "raw"'), *((None, t * 1000, x) for t, x in ROWS)],
        [(None, *row) for row in ROWS],
        [("time", "x"), ("ms", "V"), *((t * 1000, x) for t, x in ROWS)],
        [("time", "x"), *((str(t).replace(".", ","), str(x).replace(".", ",")) for t, x in ROWS)],
        [("when", "x"), *zip(DATES.to_pydatetime(), SHORT, strict=True)],
        [("elapsed", "x"), *((datetime.timedelta(seconds=t), x) for t, x in ROWS)],
        [("Sample rate", 8, "Hz"), ("voltage 1",), *((x,) for x in SHORT)],
        [("x", None, "Sample rate", 8), (SHORT[0], None, "Gain", 10), *zip(SHORT[1:])],
    ],
)
def test_sheets_as_people_lay_them_out(tmp_path, rows):
    check(read_series(workbook(tmp_path / "a.xlsx", data=rows)), SHORT)


def test_dates_across_midnight_and_cells_in_error(tmp_path):
    dates = pd.date_range("2023-12-31 23:59:50", periods=50, freq="s").to_pydatetime()
    rows = [(date, {7: "#N/A", 8: None}.get(i, x)) for i, (date, x) in enumerate(zip(dates, SHORT, strict=True))]
    check(read_series(workbook(tmp_path / "a.xlsx", data=rows)), gap(SHORT, 7, 9), 1)


def test_sheets_are_chosen_by_name_or_by_column(tmp_path):
    notes, one, two = [("Sample rate", "8 Hz"), ("Gain", 3), ("Range", 5)], zip(["x", *SHORT]), zip(["y", *-SHORT])
    one = list(one)
    check(read_series(workbook(tmp_path / "one.xlsx", Notes=notes, One=one)), SHORT)
    path = workbook(tmp_path / "a.xlsx", Notes=notes, One=one, Two=two)
    with pytest.raises(InputError, match=r"several tables: 'One', 'Two'; name one, as in 'a\.xlsx/One'"):
        read_series(path)
    check(read_series(path / "two"), -SHORT)
    check(read_series(path, column="y"), -SHORT)
    with pytest.raises(InputError, match="has no sheet 'Three'"):
        read_series(path / "Three")


def test_a_stray_cell_far_away_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="spans over"):
        read_series(tmp_path / "a.xlsx")


def test_parquet(tmp_path):
    pd.DataFrame({"x": X}, DATES.tz_localize("Asia/Tokyo")).drop(index=DATES.tz_localize("Asia/Tokyo")[7]).to_parquet(
        tmp_path / "a"
    )
    check(series := read_series(tmp_path / "a"), HOLED)
    assert series.time().date == "2024-01-01T00:00:00+09:00"
    fields = [pyarrow.field("t", pyarrow.int64(), metadata={"unit": "ms"}), pyarrow.field("x", pyarrow.float64())]
    columns = [(T * 1000).astype(int), pyarrow.array(HOLED, from_pandas=True)]
    pyarrow.parquet.write_table(pyarrow.table(columns, schema=pyarrow.schema(fields)), tmp_path / "b")
    check(read_series(tmp_path / "b"), HOLED)
    pyarrow.parquet.write_table(pyarrow.table({"x": X}).replace_schema_metadata({"sample_rate": "8"}), tmp_path / "c")
    check(read_series(tmp_path / "c"))


WRITERS = {
    "ascii.ecsv": {},
    "ascii.ipac": {},
    "fits": {},
    "parquet": {},
    "hdf5": {"path": "data", "serialize_meta": True},
}


@pytest.mark.parametrize("form", WRITERS)
def test_astropy_keeps_units_in_its_headers(tmp_path, form):
    column = MaskedColumn(X, mask=np.isnan(HOLED), unit="V")
    Table({"time": T * 1000 * u.ms, "x": column}).write(tmp_path / "a", format=form, **WRITERS[form])
    check(series := read_series(tmp_path / "a"), HOLED)
    assert series.unit == "V"
    Table({"f": [1, 100] * u.mHz, "x": [2, 3] * u.m / u.Hz**0.5}).write(tmp_path / "m", format=form, **WRITERS[form])
    np.testing.assert_allclose(make_model(tmp_path / "m")([0.001, 0.1]), [4, 9])


@pytest.mark.parametrize(
    ("form", "shown"),
    [("ascii.ecsv", "isot"), ("ascii.ecsv", "gps"), ("fits", "mjd"), ("hdf5", "gps"), ("parquet", "isot")],
)
def test_astropy_times_in_files(tmp_path, form, shown):
    times = Time(GPS + T, format="gps").utc if shown != "gps" else Time(GPS + T, format="gps")
    times.format = shown
    Table({"time": times, "x": X}).write(tmp_path / "a", format=form, **WRITERS[form])
    check(series := read_series(tmp_path / "a"))
    assert series.time().date.startswith("2024-01-01T00:00:00")


def test_fits_images_and_several_tables(tmp_path):
    image = fits.PrimaryHDU(X, fits.Header({"CTYPE1": "TIME", "CDELT1": 125.0, "CUNIT1": "ms"}))
    image.writeto(tmp_path / "image")
    check(read_series(tmp_path / "image"))
    rate = fits.BinTableHDU(Table({"TIME": T, "FLUX": X}), fits.Header({"MJDREF": 60310, "TIMEUNIT": "s"}), name="LC")
    good = fits.BinTableHDU(Table({"START": [0.0, 3], "STOP": [2.0, 7]}), name="GTI")
    fits.HDUList([fits.PrimaryHDU(), rate, good]).writeto(tmp_path / "curve")
    check(series := read_series(tmp_path / "curve", column="flux"), gap(X, 17, 24))
    assert series.time().gps == GPS
