"""Records that are taken block by block: against SciPy, against the same record held whole, and their checks."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

import mcengine
import processes
from mcengine.analysis.coherence import segments
from mcengine.analysis.coherence.blocks import SegmentBlock
from mcengine.analysis.coherence.sums import CrossSums, Wanted
from mcengine.estimation.registry import make_setup
from rates import Rate

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
WORDS = {"fs": 1, "segment": 128, "realizations": 1000}
OWN, X, OTHER = np.random.default_rng(0).standard_normal((3, 60_000))
Y = OWN + signal.lfilter([0.5], [1, -0.5], X)


@pytest.fixture
def in_blocks(monkeypatch):
    """Makes a record long from 2¹⁵ samples on, with 128 of these segments in a block."""

    def start():
        monkeypatch.setattr(segments, "MOST_WINDOWED", 2**16)
        monkeypatch.setattr(segments, "_BLOCK_SAMPLES", 2**14)
        segments.segments_of.cache_clear()

    yield start
    segments.segments_of.cache_clear()


def test_the_sums_of_two_blocks_equal_plain_ones():
    setup = make_setup({"fs": 1, "segment": 64, "samples": 64 * 12, "window": "hann", "overlap": 0.5})
    transforms = [setup.transforms(x)[0] for x in (X, X + 1e-4 * OTHER, 1e8 * Y)]
    parts, wanted = (slice(0, 14), slice(14, 23)), Wanted(True, [range(2, 5)])
    blocks = [SegmentBlock.of(setup, setup.segments[part] * 32, 64, setup.cycles) for part in parts]
    first, second = (
        CrossSums.of(b, [each[part] for each in transforms], wanted) for b, part in zip(blocks, parts, strict=True)
    )
    found, (*witnesses, y) = first + second, (each[:, 7] for each in transforms)
    basis, y = np.linalg.qr(np.column_stack(witnesses))[0], y / np.linalg.norm(y)
    slid = sum(y[part][3:] @ basis[part][:-3].conj() for part in parts)
    neighbours = np.diag(np.where(np.arange(22) == 13, 0, np.exp(-1j * np.pi * setup.bins[7]) / 6), 1)
    seen = basis.conj().T @ (np.eye(23) + neighbours + neighbours.conj().T) @ basis
    assert abs(found.triangle[7, 2, 2]) / np.linalg.norm(found.triangle[7, :, 2]) == pytest.approx(
        np.linalg.norm(y - basis @ (y @ basis.conj()))
    )
    assert np.abs(found.slid[7, 0, :, 1]) == pytest.approx(np.abs(slid), rel=1e-4)
    assert np.abs(found.errors[7, 0]) == pytest.approx(np.abs(seen), rel=1e-5)
    assert np.trace(found.loudness[7, 0]) == pytest.approx(np.sum(np.abs(basis * y[:, None]) ** 2))
    assert found.peaked[7, 2] == pytest.approx(np.sum(np.abs(y) ** 4))
    assert found.pairs.tolist() == [19, 17, 15]


def test_blocks_give_scipys_values(in_blocks):
    in_blocks()
    found, theirs = mcengine.coherence(Y, witness=X, **WORDS), {"window": "blackmanharris", "nperseg": 128}
    (f, coherence), (_, cross), (_, psd) = (
        g(*x, **theirs) for g, x in ((signal.coherence, (X, Y)), (signal.csd, (X, Y)), (signal.welch, (X,)))
    )
    used, (transfer,) = np.isin(f, found.frequencies), found.transfer
    np.testing.assert_allclose(found.coherence, coherence[used], rtol=1e-9)
    np.testing.assert_allclose(transfer.gain * np.exp(1j * np.radians(transfer.phase)), (cross / psd)[used], rtol=1e-9)


@pytest.mark.parametrize("case", ["gaps", "steep", "rank", "tapers"])
def test_blocks_give_what_the_whole_record_does(case, in_blocks):
    y, x = (Y.cumsum().cumsum(), X.cumsum().cumsum()) if case == "steep" else (Y.copy(), X.copy())
    if case in ("gaps", "tapers"):  # at the start, across two blocks, and over a whole one
        y[:70], y[8100:8300], x[20_000:38_000] = np.nan, np.nan, np.nan
    words = {"witness": [OTHER, x], "rank": case == "rank", **WORDS}
    words |= {"window": "dpss:2", "tapers": 3} if case == "tapers" else {}
    whole = mcengine.coherence(y, **words)
    in_blocks()
    found = mcengine.coherence(y, **words)
    assert (found.reject, found.notes, found.doubts) == (True, whole.notes, whole.doubts)
    assert found.averages.tolist() == whole.averages.tolist()
    np.testing.assert_allclose(found.coherence, whole.coherence, rtol=1e-6)
    np.testing.assert_allclose(found.residual.hi, whole.residual.hi, rtol=1e-4)
    np.testing.assert_allclose(found.transfer[-1].gain_hi, whole.transfer[-1].gain_hi, rtol=1e-3)


def test_a_log_spectrum_by_octaves_gives_what_the_whole_record_does(monkeypatch):
    y, x, words = Y[:20_000].cumsum(), X[:20_000].copy(), {"fs": 1, "log": True, "points": 12, "realizations": 1000}
    x[9000:9100] = np.nan
    whole = mcengine.coherence(y, witness=x, **words)
    monkeypatch.setattr("mcengine.spectra.log_setup.LONGEST_HELD", 0)
    monkeypatch.setattr("mcengine.streaming.octaves._MOST_OCTAVES", 3)
    monkeypatch.setattr("mcengine.streaming.octaves._PIECE", 2560)
    monkeypatch.setattr("mcengine.analysis.coherence.coherence.segments_of", segments.Segments)
    found = mcengine.coherence(y, witness=x, **words)
    assert (found.reject, found.doubts, found.averages.tolist()) == (True, whole.doubts, whole.averages.tolist())
    np.testing.assert_allclose(found.coherence, whole.coherence, atol=1e-3)  # a start may be rounded the other way
    np.testing.assert_allclose(found.threshold, whole.threshold, rtol=2e-3)
    np.testing.assert_allclose(found.transfer[0].gain_hi, whole.transfer[0].gain_hi, rtol=5e-3)


def test_a_long_record_has_its_faint_tones_and_its_one_burst_found(in_blocks, monkeypatch):
    in_blocks()
    monkeypatch.setattr("mcengine.diagnostics.diagnose.find_lines", lambda sample: [])
    tone = 0.16 * np.sin(2 * np.pi * 0.2012 * np.arange(X.size))
    found = mcengine.coherence(OWN + tone, witness=X + tone, **WORDS)
    assert (found.reject, [region.kind for region in found.regions]) == (False, ["line"])
    y, x = OWN.copy(), X.copy()
    y[41_020], x[41_023] = 900, -900
    assert "heavy-tails" in {doubt.code for doubt in mcengine.coherence(y, witness=x, **WORDS).doubts}
    x[41_023], y = -1e5, Y
    assert "41023 s into its file" in str(mcengine.coherence(y, witness=x, **WORDS).doubts)


@pytest.mark.slow
def test_unrelated_channels_in_blocks_raise_false_alarms_at_alpha(in_blocks):
    in_blocks()
    rng, rate, words = np.random.default_rng(3), Rate(0.25, 4000), {**WORDS, "realizations": 4000, "workers": 1}
    pairs = (rng.standard_normal((2, 34_000)) for _ in range(rate.trials))
    rate.check(mcengine.coherence(y, witness=x, alpha=0.25, **words).reject for y, x in pairs)


@pytest.mark.slow
def test_memory_does_not_grow_with_a_folder(tmp_path):
    rng, peaks = np.random.default_rng(1), []
    for files in (3, 9):
        for name in ("y", "x"):
            (folder := tmp_path / f"{name}{files}").mkdir()
            for number in range(files):
                np.save(folder / f"{number}.npy", rng.standard_normal(2**21, np.float32))
        tracemalloc.start()
        words = {**WORDS, "segment": 1024, "workers": 1}
        found = mcengine.coherence(tmp_path / f"y{files}", witness=tmp_path / f"x{files}", **words)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found.averages[0] == files * 4096 - 1
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.slow
def test_a_cluster_gives_the_local_result(tmp_path, caplog):
    own, x = np.random.default_rng(2).standard_normal((2, 5_000_000), np.float32)
    own[3_000_000:3_000_100] = np.nan
    np.save(tmp_path / "y.npy", own + x / 100)
    np.save(tmp_path / "x.npy", x)
    words = {**WORDS, "segment": 1024, "witness": tmp_path / "x.npy"}
    local = mcengine.coherence(tmp_path / "y.npy", **words)
    with processes.Cluster(tmp_path) as cluster:
        cluster.worker("only")
        found = mcengine.coherence(tmp_path / "y.npy", scheduler=cluster.address, **words)
    assert "computed here" not in caplog.text
    assert (found.reject, found.p_value) == (True, pytest.approx(local.p_value, rel=1e-4))
    np.testing.assert_allclose(found.coherence, local.coherence, atol=1e-12)
