"""Real measurements read as their formats' own libraries read them."""

import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

from mcengine.io import read_series
from samples import check, gap, library


@pytest.mark.parametrize(
    ("name", "options", "fs", "plainly"),
    [
        ("H-H1_LOSC_4_V2-1126259446-32.hdf5", {}, 4096, None),
        ("tic_phase.txt", {}, 1, {}),
        ("BW.KW1._.EHZ.D.2011.090_downsampled.asc.gz", {"fs": 100}, 100, {}),
        ("long_single_header_multi_ch.lvm", {"column": "m_1"}, 1024, {"skiprows": 22, "usecols": 1}),
        (
            "MokuPhasemeterData_MokuProTest.csv",
            {"column": "Input 1 Phase"},
            37.252902985,
            {"comments": "%", "delimiter": ",", "usecols": 3},
        ),
    ],
)
def test_real_measurements(shared, name, options, fs, plainly):
    path = shared / "data" / name
    if plainly is None:
        with h5py.File(path) as file:
            expected = file["strain/Strain"][:]
    else:
        expected = np.loadtxt(path, **plainly)
    check(read_series(path, **options), expected, fs)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("name", "fs", "total"),
    [("ref_STS2.mseed", 200, 3209081179), ("ref_unknown.mseed", 200, -9681936770), ("test.sac", 1, None)],
)
def test_seismometers(shared, name, fs, total):
    series, trace = read_series(shared / "data" / name), library("obspy").read(shared / "data" / name)[0]
    check(series, trace.data, fs)
    assert (series.column, pd.Timestamp(series.time().date).value) == (trace.id, trace.stats.starttime.ns)
    assert total is None or series.read().sum() == total


def test_recorders(shared):
    path = shared / "data" / "3cssan.near.8.1.RNON.wav"
    check(read_series(path), wavfile.read(path)[1], 7000)
    for channel in nptdms.TdmsFile.read(path := shared / "data" / "raw1.tdms")["Layer Data"].channels():
        check(read_series(path, column=channel.name), channel[:], 50_000)
    assert read_series(path, column="Second Chan").read().mean() == pytest.approx(0.90978759, abs=1e-8)


def test_frames(shared):
    for name, frame in library("gwframe").read(path := shared / "data" / "HLV-HW100916-968654552-1.gwf").items():
        check(series := read_series(path, column=name), frame.array, 16384)
        assert series.time().gps == 968654552
    assert read_series(path, column="H1:LDAS-STRAIN").read()[0] == pytest.approx(1.263298459e-17, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("name", "column", "fs"), [("DS2072A-1.csv", "CH2", 200_000), ("scope_0.csv", "2 (Volt)", 1e9)]
)
def test_oscilloscopes(shared, name, column, fs):
    path = shared / "data" / name
    check(read_series(path, column=column), np.loadtxt(path, delimiter=",", skiprows=2, usecols=2), fs)


def test_a_zipped_export(shared):
    path = shared / "data" / "MokuPhasemeterData_MokuProTest.csv"
    expected = np.loadtxt(path, comments="%", delimiter=",", usecols=3)
    check(read_series(f"{path}.zip", column="Input 1 Phase"), expected, 37.252902985)


@pytest.mark.filterwarnings("ignore:.*took 1000 Hz")
@pytest.mark.parametrize(
    ("name", "options", "fs"),
    [
        ("channels_1_2.csv", {"column": "1 (Volt)"}, 1000),
        ("time_ms.ecsv", {}, 100),
        ("mjd_six_decimals.txt", {"time_unit": "d"}, 1),
        ("clock_ticks.csv", {"column": "value", "time_unit": "60MHz"}, 1000),
        *(("missing.h5", {"column": name}, 100) for name in ("marked", "unwritten", "netcdf_fill", "link")),
        ("six_per_row.txt", {}, 100),
        ("start_increment.csv", {"column": "CH1"}, 1000),
        ("unit_row_blank_name.csv", {"column": "CH1"}, 1000),
        ("side_header.csv", {"column": 5}, 1000),
        ("shaft_rate.mat", {}, 1000),
        ("gps_drift.txt", {"fs": 100}, 100),
        ("table.fits", {}, 100),
    ],
)
def test_files_in_the_manner_of_instruments(shared, name, options, fs):
    expected, series = np.load(shared / "inputs" / "white.npy"), read_series(shared / "inputs" / name, **options)
    assert series.fs == fs
    np.testing.assert_allclose(series.read(), gap(expected, 200, 300) if "missing" in name else expected, atol=5e-5)
