"""Several files as one series."""

import numpy as np
import pytest

from mcengine.common.errors import InputError, McengineWarning
from mcengine.io import read_series
from mcengine.io.pieces import Piece, without_overlaps
from mcengine.io.series import Slices
from samples import DATES, GPS, T, X, check, gap


@pytest.fixture
def write(tmp_path):
    def write(name, part, times=T, header="time,x", values=X):
        rows = (f"{t},{x!r}" for t, x in zip(times[part], values[part].tolist(), strict=True))
        (tmp_path / name).write_text("\n".join([header, *rows, ""]))
        return tmp_path / name

    return write


@pytest.mark.parametrize("times", [T, GPS + T, DATES], ids=["seconds", "gps", "dates"])
def test_files_go_by_their_times_and_keep_their_gaps(write, tmp_path, times):
    paths = [write(name, part, times) for name, part in (("b", np.s_[30:]), ("a", np.s_[10:20]), ("c", np.s_[:10]))]
    for source in (paths, tmp_path / "?"):
        check(series := read_series(source), gap(X, 20, 30))
        assert series.name == "c and 2 more: x"
    check(read_series(paths, start=2, duration=2), gap(X, 20, 30)[16:32])


def test_times_that_count_from_each_files_start(write):
    header = "# Start time: 2024-01-01 00:00:0{}\ntime,x"
    paths = write("a", np.s_[:20], T, header.format(0)), write("b", np.s_[24:], T - 3, header.format(3))
    check(read_series(paths), gap(X, 20, 24))


def test_files_without_times_go_in_their_order(tmp_path):
    np.save(tmp_path / "run2.npy", X[:20])
    np.save(tmp_path / "run10.npy", X[20:])
    with pytest.warns(McengineWarning, match="in the order given, with no gap"):
        check(read_series(tmp_path / "run*.npy", fs=8))


def test_shared_samples_count_once(write):
    with pytest.warns(McengineWarning, match=r"overlap by 0\.25 s"):
        check(read_series([write("a", np.s_[:22]), write("b", np.s_[20:])]))


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        (np.s_[:20], {}, "overlap by 2.5 s"),
        (np.s_[15:], {"values": -X}, "overlap by 0.625 s"),
        (np.s_[20:], {"header": "time,y"}, "files of one channel"),
        (np.s_[20:], {"times": 2 * T}, "sampled at 8 Hz, but b at 4 Hz"),
        (np.s_[20:], {"times": DATES}, "does not tell the time as a does"),
    ],
)
def test_files_that_do_not_follow_one_another(write, part, options, message):
    with pytest.raises(InputError, match=message):
        read_series([write("a", np.s_[:20]), write("b", part, **options)])


@pytest.mark.parametrize("seed", range(30))
def test_random_runs_never_give_a_disputed_sample(seed):
    rng = np.random.default_rng(seed)
    layers = np.full((6, 100), np.nan)
    runs = []
    for layer, place in zip(layers, np.sort(rng.integers(0, 70, 6)), strict=True):
        values = np.arange(place, place + rng.integers(1, 30)) + 0.5 * (seed % 2) * rng.integers(2)
        layer[place : place + values.size] = values
        runs.append(Piece(place, values.size, Slices(values)))
    joined = without_overlaps(runs)[0](0, 100)
    low, high = np.fmin.reduce(layers), np.fmax.reduce(layers)
    agreed = np.where(low == high, low, np.nan)
    np.testing.assert_array_equal(joined, np.where(np.isnan(joined), np.nan, agreed) if seed % 2 else agreed)
