"""What the commands make of users' files and words, and what they say of them."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal

NOISE = np.random.default_rng(8).standard_normal(4096)
DATES = pd.date_range("2024-01-01", periods=4096, freq="10ms", tz="UTC")
GPS = 1_388_102_418


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Two files of 100 Hz noise in volts, with a gap between them, and loud from 30.72 s on."""
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"U (V)": NOISE * np.where(np.arange(4096) < 3072, 1, 3)}, DATES)
    frame[:1100].to_csv("a.csv", index_label="time")
    frame[1200:].to_csv("b.csv", index_label="time")
    (tmp_path / "model.csv").write_text(f"f (mHz),noise (mV/sqrt(Hz))\n1e4,{20_000**0.5}\n3e4,{20_000**0.5}\n")


def test_words_with_units_a_model_files_band_and_the_origin_of_the_rate(run, cli, cli_json):
    words = "test", "a.csv", "--model", "model.csv", "--segment", "1.28s", "--overlap", "50%", "--duration", "3200ms"
    result = cli_json(*words, "--start", "2024-01-01T00:00:01Z")
    frequencies, psd = signal.welch(NOISE[100:420], 100, "blackmanharris", 128)
    assert result["tests"]["ir"]["statistic"] == pytest.approx(
        psd[(frequencies >= 10) & (frequencies <= 30)].sum() / 0.02
    )
    assert result["data"] == {
        "source": "a.csv",
        "column": "U (V)",
        "unit": "V",
        "fs": 100,
        "fs_origin": "the times in column 'time'",
        "minus": None,
        "start": {"date": "2024-01-01T00:00:01Z", "gps": GPS + 1, "stamp": None},
    }
    text = cli(*words, "--start", GPS + 1)[1]
    assert "a.csv, column 'U (V)'; 100 Hz from the times in column 'time'; starts at 2024-01-01T00:00:01Z" in text
    assert "the band is what model model.csv covers: 10.1562 to 29.6875 Hz" in text
    assert "converted to the data's unit, V" in text


def test_a_scan_of_several_files_tells_dates(run, cli, cli_json):
    words = "scan", "b.csv", "a.csv", "--model", "WHITE:0.02", "--stretch", "5.12s", "--band", "10Hz", "0.03kHz"
    result = cli_json(*words, "--segment", 128)
    assert [(s["start"], s["start_time"]["gps"]) for s in result["skipped"]] == [(10.24, GPS + 10.24)]
    assert result["changes"][-1]["start_time"]["date"] == "2024-01-01T00:00:30.72Z"
    assert result["changes"][-1]["end_time"]["date"] == "2024-01-01T00:00:40.96Z"
    assert "2024-01-01T00:00:30.72Z (GPS 1388102448.72)" in cli(*words, "--segment", 128, "--verbose")[1]
    referred = cli_json(*words, "--segment", 128, "--reference", "2024-01-01 00:00:05.12")
    assert [s["start"] for s in referred["skipped"] if s["reason"] == "reference"] == [5.12]


def test_standard_input_serves_both_series(run, cli, monkeypatch):
    with open("a.csv", "rb") as file:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(file.read())))
    words = "test", "-", "--against", "-", "--samples", "1.6s", "--fs", "50", "--thresholds", "textbook"
    assert "add --force-fs" in cli(*words)[2]
    _, text, _ = cli(*words, "--force-fs", "--against-start", "1s")
    assert "Against: standard input, column 'U (V)'; 50 Hz from --fs, in place of 100 Hz from the times" in text
    assert "the two parts of the file overlap" in text


def test_no_output_replaces_one_of_several_inputs(run, cli):
    for data in (["a.csv", "b.csv"], ["?.csv"]):
        status, _, error = cli("project", *data, "--output", "b.csv")
        assert (status, "b.csv is an input" in error) == (2, True)


@pytest.mark.parametrize("model", ["two_sided.csv", "vibration_asd.csv", "inf_outside.txt"])
def test_models_that_were_misread(shared, cli_json, model):
    inputs = shared / "inputs"
    result = cli_json("test", inputs / "white.npy", "--fs", 1000, "--band", 50, 450, "--model", inputs / model)
    assert (result["tests"]["ir"]["statistic"], result["reject"]) == (pytest.approx(90.92696, abs=1e-5), False)
