"""TDMS, WAV and GWF."""

import wave

import nptdms
import numpy as np
import pytest
from scipy.io import wavfile

from mcengine.common.errors import InputError
from mcengine.io import read_series
from samples import DATES, GPS, T, X, check, gap, library


def write_tdms(path, *segments):
    with nptdms.TdmsWriter(path) as writer:
        for segment in segments:
            writer.write_segment([nptdms.ChannelObject("run", *channel) for channel in segment])
    return path


def test_tdms_waveforms_in_segments(tmp_path):
    start = {"wf_start_time": np.datetime64("2024-01-01T00:00:00", "us"), "wf_start_offset": 0.5}
    first = [("x", X[:20], {"wf_increment": 0.125, "unit_string": "V", **start}), ("y", -X, {"wf_increment": 0.25})]
    path = write_tdms(tmp_path / "a", first, [("x", X[20:])])
    check(series := read_series(path, column="x"))
    assert (series.unit, series.time().gps) == ("V", GPS + 0.5)
    check(series := read_series(path, column="run/y"), -X, 4)
    assert series.time() is None


@pytest.mark.parametrize("times", [("Time", DATES.to_numpy("M8[us]")), ("Time", T * 1000, {"unit_string": "ms"})])
def test_tdms_times_beat_the_step_that_labview_writes_unasked(tmp_path, times):
    name, values, *properties = times
    kept = np.arange(50) != 9
    path = write_tdms(tmp_path / "a", [(name, values[kept], *properties), ("x", X[kept], {"wf_increment": 1.0})])
    with pytest.warns(UserWarning, match="took 8 Hz from the times"):
        check(read_series(path), gap(X, 9, 10))


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4"])
def test_wav(tmp_path, dtype):
    values = (100 + 20 * X).astype(dtype)
    wavfile.write(tmp_path / "mono", 44100, values)
    check(read_series(tmp_path / "mono"), values, 44100)
    wavfile.write(tmp_path / "stereo", 8, np.c_[np.arange(50, dtype=dtype), values])
    check(read_series(tmp_path / "stereo", column=2), values)
    with pytest.raises(InputError, match="several data columns"):  # the ramp is no clock
        read_series(tmp_path / "stereo")


@pytest.mark.parametrize("size", [None, 0x7FFFF024, 0xFFFFFFFF])
def test_wav_of_24_bits_and_from_a_pipe(tmp_path, size):
    counts = (X * 1e6).astype("<i4")
    with wave.open(str(tmp_path / "a"), "wb") as file:
        file.setparams((1, 3, 8, 0, "NONE", ""))
        file.writeframes(counts.view("u1").reshape(-1, 4)[:, :3].tobytes())
    data = bytearray((tmp_path / "a").read_bytes())
    if size:
        data[4:8], data[40:44] = size.to_bytes(4, "little"), (size - 36).to_bytes(4, "little")
    (tmp_path / "a").write_bytes(data)
    check(read_series(tmp_path / "a"), counts * 256)


def test_gwf_frames_with_a_gap(tmp_path):
    with library("gwframe").FrameWriter(tmp_path / "a") as writer:
        for first in (0, 8, 24, 32):
            channels = {"H1:X": X[first : first + 8].copy(), "H1:Y": X[:8].copy()}
            writer.write(channels, GPS + first // 8, 8, unit="strain")
    check(series := read_series(tmp_path / "a", column="H1:X"), gap(X[:40], 16, 24))
    assert (series.unit, series.time().date) == ("strain", "2024-01-01T00:00:00Z")


def test_a_companded_wav_is_not_called_damaged(tmp_path):
    wavfile.write(tmp_path / "a", 8000, np.arange(50, dtype="u1"))
    data = bytearray((tmp_path / "a").read_bytes())
    data[20] = 7  # mu-law
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=r"an encoding that cannot be read .*MULAW"):
        read_series(tmp_path / "a")
