"""Records that are read a piece at a time, against SciPy and against the same records held whole."""

import logging
import os
import tracemalloc

import numpy as np
import pytest
from scipy import signal

import mcengine
import processes
from mcengine.analysis.measurement.series import measure
from mcengine.common.notes import Notes
from mcengine.diagnostics.gaps import filled_run
from mcengine.engine.options import Run
from mcengine.estimation.registry import make_setup
from mcengine.io.series import Series
from mcengine.streaming import median
from mcengine.streaming.pieces import Pieces
from mcengine.streaming.record import Record
from results import numbers

WORDS = {"fs": 1, "segment": 256, "window": "hann", "realizations": 2000}


@pytest.fixture
def in_pieces(monkeypatch):
    """Call it to have even short series streamed, 17 segments at a time."""

    def begin():
        monkeypatch.setattr("mcengine.streaming.welch.MOST_WINDOWED", 0)
        monkeypatch.setattr("mcengine.streaming.pieces._WINDOWED", 4096)
        monkeypatch.setattr("mcengine.streaming.median.MOST_HELD", 2000)
        monkeypatch.setattr("mcengine.io.reopening.MOST_HELD", 10_000)

    return begin


def white(samples, seed=0):
    return np.random.default_rng(seed).standard_normal(samples)


def with_gaps(x):
    """At the start, over several pieces, at the seam of two, twice within a segment, and at the end."""
    for start, stop in ((0, 300), (5000, 12_000), (17_407, 17_409), (20_000, 20_001), (20_004, 20_005), (-200, None)):
        x[start:stop] = np.nan
    return x


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("samples", [40_000, 40_130])
def test_the_spectrum_is_scipys(in_pieces, average, samples):
    in_pieces()
    x = 1e-21 * white(samples)
    found = mcengine.spectrum(x, **WORDS, average=average)
    f, psd = signal.welch(x, nperseg=256, average=average)
    np.testing.assert_allclose(found.psd, psd[np.isin(f, found.frequencies)], rtol=1e-12)


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
@pytest.mark.parametrize("average", ["mean", pytest.param("median", marks=pytest.mark.slow)])
def test_gaps_and_whitening_are_those_of_the_whole_series(in_pieces, average):
    x = with_gaps(signal.lfilter([1], [1, -1.9, 0.95], white(40_000)))
    whole = mcengine.spectrum(x, **WORDS, average=average, whiten="always")
    in_pieces()
    streamed = mcengine.spectrum(x, **WORDS, average=average, whiten="always", workers=3)
    assert streamed.measurement.setup == whole.measurement.setup
    assert streamed.measurement.found.prefilter.order >= 2
    assert streamed.notes == whole.notes
    np.testing.assert_allclose(streamed.psd, whole.psd, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
@pytest.mark.parametrize("average", ["mean", "median"])
def test_tapers_give_the_spectrum_of_the_whole_series(in_pieces, average):
    x, words = with_gaps(white(40_000)), {"samples": 40_000, "segment": 256, "window": "dpss:3", "tapers": 4}
    whole = make_setup({**words, "average": average})
    setup, first, *_ = whole.without_gaps(np.flatnonzero(np.isnan(x)))
    in_pieces()
    streamed = measure(mcengine.read_series(x, fs=1), whole, Notes(), Run())
    assert (streamed.setup, type(streamed.values)) == (setup, Record)
    np.testing.assert_allclose(streamed.psd, setup.psd(x[None, first:])[0], rtol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
def test_verdicts_and_fits_are_those_of_the_whole_series(in_pieces):
    x, y = with_gaps(white(40_000)), white(30_000, 1)

    def results():
        tests = [mcengine.test(x, **WORDS, **more) for more in ({"model": "white:2"}, {"against": y})]
        tests.append(mcengine.test(x, **WORDS, against=y, comparison="raw"))
        return [[each.p_value for each in tests], mcengine.fit(x, **WORDS, model="white").to_dict()]

    whole = results()
    in_pieces()
    streamed = results()
    assert streamed[0] == pytest.approx(whole[0], rel=1e-6)
    assert numbers(streamed[1]) == pytest.approx(numbers(whole[1]), rel=1e-5)
    assert numbers(whole[1])


@pytest.mark.parametrize("rows", [1, 400, 401])
def test_medians_of_awkward_columns_are_exact(monkeypatch, rows):
    monkeypatch.setattr(median, "MOST_HELD", 20)
    rng, late = np.random.default_rng(rows), np.arange(rows) >= rows // 2
    plain = rng.exponential(size=rows)
    jumps = [plain * np.where(np.arange(rows) < 30, factor, 1) for factor in (1e-200, 1e200)]
    table = np.column_stack(
        [plain, 0 * plain, np.rint(plain), 1.0 + late, plain + 1e9 * late, *jumps, 1 + 1e-14 * plain]
    )
    found = median.column_medians(lambda: np.array_split(table, 30))
    np.testing.assert_array_equal(found, np.median(table, axis=0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
def test_a_scan_on_threads_is_that_on_one(monkeypatch):
    x, words = with_gaps(white(60_000)), {**WORDS, "stretch": 4224, "model": "white:2"}
    alone = mcengine.scan(x, **words).to_dict()
    monkeypatch.setattr("mcengine.analysis.scanning.stretches.MOST_WINDOWED", 0)
    monkeypatch.setattr("mcengine.analysis.scanning.stretches._PIECE", 9000)
    assert numbers(mcengine.scan(x, **words, workers=3).to_dict()) == pytest.approx(numbers(alone), rel=1e-5)


def test_a_filled_gap_is_doubted(in_pieces):
    in_pieces()
    x = white(30_000)
    x[20_000:20_040] = 0
    with pytest.warns(mcengine.McengineWarning, match="constant for 4\\d samples from (1999.|20000) s"):
        assert [doubt.code for doubt in mcengine.spectrum(x, **WORDS).doubts] == ["filled-gap"]


def test_the_compiled_first_look_misses_no_filled_gap():
    rng, found = np.random.default_rng(0), []
    for trial in range(120):
        x, length = np.round(white(5000, trial) * rng.choice([2, 1e3, 1e9])), rng.choice([2, 9, 12, 20, 40, 400])
        x[1000 : 1000 + length] = np.linspace(x[1000], x[1000 + length], length)
        found.append(filled_run(x))
        assert filled_run(x, compiled=True) == found[-1]
    assert 20 < found.count(None) < 100


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
@pytest.mark.parametrize(
    ("x", "cause"), [(np.ones(9000), "is constant"), (np.where(np.arange(9000) % 200, 1, np.nan), "every segment")]
)
@pytest.mark.parametrize("average", ["mean", "median"])
def test_useless_records_are_refused(in_pieces, x, cause, average):
    in_pieces()
    with pytest.raises(mcengine.InputError, match=cause):
        mcengine.spectrum(x, **WORDS, average=average)


def test_too_long_a_record_is_refused_unread():
    for words in ({"segment": 256}, {"log": True}):
        with pytest.raises(mcengine.InputError, match="takes 4 to 100,000,000,000"):
            mcengine.spectrum(Series(1.0, "endless", 10**11 + 1, None), **words)


@pytest.mark.slow
def test_a_record_past_the_memory_is_never_held():
    block = white(3_000_017)
    series = Series(1.0, "long", 10**8, lambda start, stop: block.take(np.arange(start, stop), mode="wrap"))
    tracemalloc.start()
    found = mcengine.spectrum(series, segment=4096, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6  # the samples are 800 MB
    assert found.psd.mean() == pytest.approx(2 * block.var(), rel=1e-3)


def folder_of(path, x, files=12):
    path.mkdir()
    for number, rows in enumerate(np.array_split(np.column_stack([np.arange(x.size), x]), files)):
        np.savetxt(path / f"part{number}.csv", rows, "%.17g", ",", header="time (s),x", comments="")
    (path / "README.md").write_text("Notes")
    return path


@pytest.mark.slow
def test_a_folder_is_its_files_and_only_a_few_are_held(in_pieces, tmp_path):
    in_pieces()
    folder = folder_of(tmp_path / "run", x := white(120_000), 12)
    mcengine.read_series(folder / "part0.csv")  # loads the reader
    tracemalloc.start()
    series = mcengine.read_series(folder)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < x.nbytes / 2
    np.testing.assert_allclose(series.read(), x, rtol=1e-14)


def test_a_damaged_file_is_named_before_any_piece_is_read(in_pieces, tmp_path, monkeypatch):
    in_pieces()
    monkeypatch.delattr(Pieces, "sums")
    for number in range(5):
        np.save(tmp_path / f"{number}.npy", white(9000))
    os.truncate(tmp_path / "3.npy", 5000)
    with pytest.raises(mcengine.InputError, match=r"3\.npy, which may be damaged"):
        mcengine.spectrum(tmp_path, **WORDS)


def test_a_file_that_changes_meanwhile_is_named(in_pieces, tmp_path):
    in_pieces()
    series = mcengine.read_series(folder := folder_of(tmp_path / "run", white(24_000)))
    lines = (folder / "part4.csv").read_text().splitlines()
    (folder / "part4.csv").write_text("\n".join(lines[:-5]))
    with pytest.raises(mcengine.InputError, match=r"part4\.csv has changed"):
        mcengine.spectrum(series, segment=256)


@pytest.mark.slow
@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs a path that differs between processes")
def test_workers_return_the_local_sums_though_one_dies_and_the_client_reads_what_none_can(
    tmp_path, monkeypatch, caplog
):
    x, path, words = white(6_000_000).astype(np.float32), tmp_path / "x.npy", {"fs": 1, "segment": 1024}
    x[2_000_000:2_000_100] = np.nan
    np.save(path, x)
    monkeypatch.setattr("mcengine.streaming.remote._TASK_PIECES", 1)
    local_pieces, sums, start = [], Pieces.sums, Pieces.start

    def spectrum(data, **more):
        local_pieces.clear()
        caplog.clear()
        with pytest.warns(mcengine.McengineWarning, match="lacks 100 samples"), caplog.at_level(logging.WARNING):
            return mcengine.spectrum(data, **{**words, **more}).psd

    monkeypatch.setattr(Pieces, "sums", lambda self, number: local_pieces.append(number) or sums(self, number))
    expected = spectrum(path)
    with processes.Cluster(tmp_path) as cluster:
        doomed = cluster.worker("doomed")
        cluster.worker("other")
        with monkeypatch.context() as patch:  # the client asks for a start when it has its first sums
            patch.setattr(Pieces, "start", lambda self, number: doomed.kill() or start(self, number))
            np.testing.assert_allclose(spectrum(path, scheduler=cluster.address), expected, rtol=1e-13)
        assert doomed.wait(10) != 0
        assert not local_pieces

        log = {"log": True, "points": 20, "segment": None}
        with monkeypatch.context() as patch:
            expected_log = spectrum(path, **log)
            patch.delattr("mcengine.streaming.octaves._FirstPass.sums")
            np.testing.assert_allclose(spectrum(path, **log, scheduler=cluster.address), expected_log, rtol=1e-13)

        # A path that is another file for every process.
        with open(path, "rb") as file:
            own = mcengine.read_series(f"/proc/self/fd/{file.fileno()}", fs=1)
            np.testing.assert_allclose(spectrum(own, scheduler=cluster.address), expected, rtol=1e-13)
        assert len(local_pieces) == 6
        assert "no worker of the cluster can read" in caplog.text

        np.testing.assert_allclose(spectrum(x, scheduler=cluster.address), expected, rtol=1e-13)
        assert "is held in this process" in caplog.text
