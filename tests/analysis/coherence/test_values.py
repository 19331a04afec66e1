"""Coherence, transfer functions and the residual, against SciPy and the truth."""

import numpy as np
import pytest
from scipy import signal

import mcengine
import noises
from mcengine.estimation.registry import make_setup

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
HANN = {"fs": 1, "segment": 128, "window": "hann", "overlap": 0.75, "realizations": 2000}


def within(values, expected, errors=4):
    """Whether the mean of independent values is as expected."""
    return abs(np.mean(values) - expected) < errors * np.std(values, ddof=1) / np.sqrt(len(values))


def test_one_witness_gives_scipys_values():
    x, own = np.random.default_rng(0).standard_normal((2, 3000))
    y = own + signal.lfilter([1, -0.6], 1, x)
    found, words = mcengine.coherence(y, witness=x, **HANN), {"nperseg": 128, "noverlap": 96}
    f, coherence = signal.coherence(x, y, **words)
    used, (transfer,) = np.isin(f, found.frequencies), found.transfer
    expected = (signal.csd(x, y, **words)[1] / signal.welch(x, **words)[1])[used]
    np.testing.assert_allclose(found.coherence, coherence[used], rtol=1e-9)
    np.testing.assert_allclose(transfer.gain * np.exp(1j * np.radians(transfer.phase)), expected, rtol=1e-9)
    np.testing.assert_allclose(found.psd, signal.welch(y, **words)[1][used], rtol=1e-9)
    assert found.reject
    assert not found.doubts


def test_log_points_equal_plain_sums():
    x, own = np.random.default_rng(1).standard_normal((2, 2000))
    words = {"log": True, "points": 20, "min_averages": 10, "window": "hann", "fs": 1}
    found, setup = (
        mcengine.coherence(own + x, witness=x, **words, realizations=1000),
        make_setup({**words, "samples": 2000}),
    )
    for i in (3, found.frequencies.size - 2):
        f, length = found.frequencies[i], found.segments[i]
        taper = signal.get_window("hann", length) * np.exp(-2j * np.pi * f * np.arange(length))
        a, b = (
            np.array([signal.detrend(v[s : s + length], type="c") @ taper for s in setup.starts(length)])
            for v in (x, own + x)
        )
        assert found.coherence[i] == pytest.approx(abs(np.vdot(a, b)) ** 2 / np.vdot(a, a).real / np.vdot(b, b).real)
        assert found.transfer[0].phase[i] == pytest.approx(np.angle(np.vdot(a, b), deg=True))


def test_the_two_seismometers(shared, cli_json):
    files = shared / "data" / "ref_unknown.mseed", "--witness", shared / "data" / "ref_STS2.mseed"
    found = cli_json("coherence", *files, "--segment", 8000, "--window", "hann")
    (transfer,) = found["transfer"]
    for f, coherence, gain, phase in (
        (0.2, 0.999539, 0.776198, -1.496),
        (1, 0.999263, 0.772092, 2.752),
        (10, 0.998981, 0.917513, 33.809),
        (50, 0.828672, 2.549605, 48.090),
    ):
        i = np.abs(np.array(found["frequencies"]) - f).argmin()
        assert (found["coherence"][i], transfer["gain"][i]) == pytest.approx((coherence, gain), abs=5e-7)
        assert transfer["phase"][i] == pytest.approx(phase, abs=5e-4)
    assert found["reject"]


def test_intervals_cover_and_the_residual_is_free_of_bias_with_few_averages_and_related_witnesses():
    rng, rows = np.random.default_rng(2), []
    for _ in range(100):
        own, a, b, c = rng.standard_normal((4, 512))
        found = mcengine.coherence(own + 2 * a - b, witness=[a, a + b, c], **HANN)  # 3 a - (a + b) + 0 c
        (first, second, third), left = found.transfer, found.residual
        rows.append(
            [
                np.mean((first.gain_lo <= 3) & (first.gain_hi >= 3)),
                np.mean(np.abs(first.phase) <= first.phase_hi - first.phase),
                np.mean((left.lo <= 2) & (left.hi >= 2)),
                np.mean(180 - np.abs(second.phase) <= second.phase_hi - second.phase),
                np.mean(third.gain_lo == 0),
                left.psd.mean() / 2,
            ]
        )
    *covered, level = np.transpose(rows)
    assert within(level, 1)
    for shares in covered:
        assert 0.95 - 4 * shares.std() / np.sqrt(shares.size) < shares.mean() < 0.99


def test_a_steep_witness_gives_the_true_transfer_function():
    rng = np.random.default_rng(3)
    x = noises.random_walk(3).draw(rng, 8192)
    y = np.diff(x, 3, prepend=[0, 0, 0]) + 0.1 * rng.standard_normal(8192)
    found = mcengine.coherence(y, witness=x, **{**HANN, "segment": 512})
    (transfer,), true = found.transfer, (2 * np.sin(np.pi * found.frequencies)) ** 3
    assert np.mean((transfer.gain_lo <= true) & (true <= transfer.gain_hi)) > 0.8
    assert found.residual.psd.mean() == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(
    "words", [["--segment", 256], ["--log", "--points", 30, "--min-averages", 10]], ids=["linear", "log"]
)
def test_the_residual_serves_as_data(words, cli, cli_json, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own, x = np.random.default_rng(4).standard_normal((2, 4096))
    np.savez("run.npz", y=own + 2 * x, x=x)
    data, few = ("run.npz", "--column", "y", "--fs", 1, *words), ("--realizations", 1000)
    found = cli_json("coherence", *data, *few, "--witness", "x", "-o", "left.csv", "--plot", "both.png")
    saved = np.genfromtxt("left.csv", delimiter=",", skip_header=2, names=True)
    assert saved["psd"].tolist() == found["residual"]["psd"]
    assert (saved["averages"] == np.array(found["averages"]) - 1).all()
    assert (tmp_path / "both.png").stat().st_size > 10_000
    assert cli("test", *data, *few, "--model", "white:2")[0] == 1
    assert cli("test", "left.csv", *few, "--model", "white:2", "--alpha", 0.01)[0] == 0
    assert cli_json("requirement", "left.csv", "--model", "white:9", "--band", 0.1, 0.4)["status"] == "met"


def test_a_coupling_that_the_segments_do_not_resolve_puts_the_residuals_test_in_doubt():
    own, x = np.random.default_rng(5).standard_normal((2, 8192))
    y = own + signal.lfilter([0.3], [1, -2 * 0.95 * np.cos(1.0), 0.95**2], x)
    short, long = (mcengine.coherence(y, witness=x, fs=1, segment=length, realizations=1000) for length in (128, 1024))
    assert [doubt.code for doubt in mcengine.test(short, model="white:2", realizations=1000).doubts] == ["unresolved"]
    assert not mcengine.test(long, model="white:2", realizations=1000).doubts


def test_a_residual_that_is_mostly_unresolved_coupling_is_called_an_upper_limit():
    x, own = np.random.default_rng(6).standard_normal((2, 2**15))
    y = signal.lfilter(*signal.butter(2, 20, fs=256), x) + 0.002 * own
    found = mcengine.coherence(y, witness=x, fs=256, segment=512, realizations=1000)
    assert np.median(found.residual.psd[(found.frequencies > 3) & (found.frequencies < 18)]) > 100 * 3.125e-8
    (note,) = (note for note in found.notes if "reads high" in note)
    assert "no bound" in note
    assert "%" not in note
