"""The keywords of FITS and the time scales of astropy's tables, against astropy's own times."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcengine.common.errors import McengineWarning
from mcengine.io import read_series
from samples import HOLED, T, X, check, gap, library

fits = library("astropy.io.fits")
Time, TimeDelta = library("astropy.time").Time, library("astropy.time").TimeDelta
Table = library("astropy.table").Table


def table(cards=(), name="", **columns):
    unit = fits.BinTableHDU(Table(columns), name=name or None)
    unit.header.update(cards)
    return unit


@pytest.fixture
def read(tmp_path):
    def read(*units, **options):
        primary = [] if isinstance(units[0], fits.PrimaryHDU) else [fits.PrimaryHDU()]
        fits.HDUList([*primary, *units]).writeto(tmp_path / "a", overwrite=True)
        return read_series(tmp_path / "a", **options)

    return read


@pytest.mark.parametrize("scale", ["UTC", "TT", "TAI", "TDB", "TCG"])
@pytest.mark.parametrize(
    "reference",
    [{"MJDREFI": 51910, "MJDREFF": 0.5}, {"MJDREF": 51910.5}, {"JDREF": 2451911.0}, {"DATEREF": "2001-01-01T12:00:00"}],
)
def test_the_reference_date_its_scale_and_the_offset(read, scale, reference):
    cards = {"TIMESYS": scale, "TIMEZERO": 600.0, "DATE-OBS": "2008-11-01T13:38:07", **reference}
    check(series := read(table(cards, TIME=247_239_487.5 + T, RATE=X)))
    expected = Time(51910.5, format="mjd", scale=scale.lower()) + TimeDelta(247_240_087.5, format="sec")
    assert series.time().gps == pytest.approx(expected.gps, abs=1e-6)


@pytest.mark.parametrize(
    ("cards", "first", "expected"),
    [
        ({"TIMESYS": "TT", "TIMEUNIT": "d"}, 58000.0, Time(58000, format="mjd", scale="tt")),
        ({"TIMESYS": "TDB", "TIMEUNIT": "d", "BJDREFI": 2457000}, 1400.0, Time(2458400, format="jd", scale="tdb")),
        ({"TIMESYS": "GPS", "MJDREF": 44244.0}, 1e9, Time(1e9, format="gps")),
        ({"MJDREF": 40587.0}, 1.7e9, Time(1.7e9, format="unix")),
        (
            {"TIMESYS": "TT", "DATE-OBS": "2008-11-01T12:00:00", "TSTART": 2e8},
            2e8,
            Time("2008-11-01T12:00", scale="tt"),
        ),
    ],
)
def test_keywords_in_the_primary_header(read, cards, first, expected):
    series = read(fits.PrimaryHDU(header=fits.Header(cards)), table(TIME=first + T, RATE=X))
    assert series.time().gps == pytest.approx(expected.gps, abs=1e-6)


@pytest.mark.parametrize(
    "step", [{"CDELT1": 0.125}, {"CD1_1": 0.125}, {"PC1_1": 0.125, "CDELT1": 1.0}, {"PC1_1": 0.25, "CDELT1": 0.5}]
)
def test_the_axis_of_an_image(read, step):
    cards = {"CTYPE1": "TIME", "CUNIT1": "s", "CRPIX1": 9.0, "CRVAL1": 61.0, "MJDREF": 58000.0, **step}
    check(series := read(fits.PrimaryHDU(X, fits.Header(cards))))
    assert series.time().date == "2017-09-04T00:01:00Z"


@pytest.mark.parametrize(("scale", "zero"), [(0.01, 5.0), (1, 32768), (2.0, 0.0)])
def test_the_null_value_is_the_stored_integer(read, tmp_path, scale, zero):
    stored = np.where(np.isnan(HOLED), -32768, np.arange(50) - 16_400).astype("i2")
    read(table({"TNULL2": -32768}, TIME=T, A=stored))
    with fits.open(tmp_path / "a", mode="update") as file:
        file[1].header.update(TSCAL2=scale, TZERO2=zero)
    assert_allclose(read_series(tmp_path / "a").read(), gap(stored * float(scale) + zero, 7, 8))


@pytest.mark.parametrize(("kind", "stored"), [("i2", 7), ("u2", 7 - 32768)])
def test_the_blank_value_of_an_image(read, kind, stored):
    image = fits.PrimaryHDU(np.arange(50, dtype=kind))
    image.header["BLANK"] = stored
    check(read(image, fs=8), gap(np.arange(50), 7, 8))


def test_rows_outside_the_good_time_intervals_are_missing(read):
    curve = table({"TIMEZERO": 100.0}, "RATE", TIME=T, RATE=X)
    good = table({"TIMEZERO": 0.0}, "GTI", START=[102.95, 99.0], STOP=[110.0, 101.95])
    for column in (None, "RATE/RATE"):
        check(read(curve, good, column=column), gap(X, 16, 24))
    with pytest.warns(McengineWarning, match="several tables of good time intervals"):
        check(read(curve, good, table(name="STDGTI", START=[0.0], STOP=[2.2])), gap(X, 18, 24))
    with pytest.warns(McengineWarning, match="no row lies within"):
        check(read(curve, table(name="GTI", START=[50.0], STOP=[60.0])))


@pytest.mark.parametrize("suffix", ["ecsv", "h5", "parquet", "fits"])
@pytest.mark.parametrize(("form", "scale"), [("mjd", "tt"), ("isot", "tai"), ("cxcsec", "tt"), ("mjd", "utc")])
def test_the_scale_of_a_column_of_times(tmp_path, suffix, form, scale):
    times = Time(58000 + np.arange(50) / 86400, format="mjd", scale=scale)
    times.format = form
    options = {"path": "run", "serialize_meta": True} if suffix == "h5" else {}
    Table({"time": times, "x": X}).write(tmp_path / f"a.{suffix}", **options)
    check(series := read_series(tmp_path / f"a.{suffix}"), fs=1)
    assert series.time().gps == pytest.approx(times[0].gps, abs=1e-5)


@pytest.mark.parametrize("form", ["sec", "jd"])
def test_a_column_of_time_spans(tmp_path, form):
    spans = TimeDelta(60 + T, format="sec")
    spans.format = form
    (data := Table({"time": spans, "x": X})).write(tmp_path / "a.ecsv")
    for source in (data, tmp_path / "a.ecsv"):
        check(series := read_series(source))
        assert series.time().stamp == pytest.approx(60)
