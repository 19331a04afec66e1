"""The choice among the rates that a file and its user state."""

import numpy as np
import pandas as pd
import pytest

from mcengine.common.errors import InputError, McengineWarning
from mcengine.io import read_series
from samples import DATES, HOLED, T, X, check


@pytest.mark.parametrize("fs", [0, -1, np.nan, np.inf, "fast"])
def test_unusable_rates(fs):
    with pytest.raises(InputError, match="fs= must be"):
        read_series(X, fs=fs)


def test_a_vague_name_yields_to_a_plain_one_and_to_the_user():
    with pytest.warns(McengineWarning, match="took 1000 Hz from the field 'sr', and not 30 Hz from the field 'rate'"):
        assert read_series({"rate": 30, "sr": 1000, "x": X}).fs == 1000
    assert read_series({"rate": 30, "sr": 1000, "x": X}, fs=1000).fs == 1000
    assert read_series({"rate": 30, "x": X}).fs_origin == "the field 'rate'"
    with pytest.warns(McengineWarning, match="fs= overrules 30 Hz"):
        assert read_series({"rate": 30, "x": X}, fs=1000).fs == 1000


def test_the_user_chooses_among_statements():
    with pytest.raises(InputError, match=r"conflict.*give the true one with fs="):
        read_series({"fs": 8, "dt": 5.0, "x": X})
    with pytest.warns(McengineWarning, match="fs= overrules 0.2 Hz"):
        assert read_series({"fs": 8, "dt": 5.0, "x": X}, fs=8).fs == 8


@pytest.mark.parametrize(
    "source",
    [
        {"fs": 8, "x": HOLED},
        {"fs": 20, "time": np.delete(T, 7), "x": np.delete(X, 7)},  # a stale header does not outvote the times
        pd.Series(HOLED, DATES).dropna(),
        read_series(HOLED, fs=8),
    ],
)
def test_a_forced_rate_overrules_anything_and_keeps_the_gaps(source):
    with pytest.raises(InputError, match="add force_fs=True"):
        read_series(source, fs=20)
    check(series := read_series(source, fs=20, force_fs=True), HOLED, 20)
    assert series.fs_origin.startswith("--fs, in place of 8 Hz from ")
    with pytest.raises(InputError, match="give fs= too"):
        read_series(source, force_fs=True)


def test_clocks_may_differ_by_parts_per_million():
    source = {"time": np.arange(50) / 100.005, "x": X}
    assert (read_series(source).fs, read_series(source, fs=100).fs) == (100.005, 100)
    with pytest.raises(InputError, match="conflict"):
        read_series(source, fs=100.05)


def test_messages_name_the_flag_or_the_keyword_and_results_keep_their_origin(cli, tmp_path):
    np.save(tmp_path / "a.npy", X)
    assert "give the rate with --fs" in cli("spectrum", tmp_path / "a.npy")[2]
    with pytest.raises(InputError, match=r"give the rate with fs=$"):
        read_series(tmp_path / "a.npy")
    assert read_series(tmp_path / "a.npy", fs=8).provenance.fs_origin == "--fs"
