"""Windows that are costly, and windows given by their samples."""

import pickle

import numpy as np
import pytest
from scipy import signal

import mcengine
from mcengine.estimation.registry import make_setup
from mcengine.spectra import windows
from mcengine.spectra.windows import window_name, window_values
from rates import Rate


@pytest.mark.parametrize(("window", "length"), [("taylor:100000", 64), ("TAYLOR:1e9,30", 64), ("taylor:100", 2**24)])
def test_costly_shapes_are_refused_before_they_are_built(window, length, monkeypatch):
    monkeypatch.delattr(signal, "get_window")
    with pytest.raises(mcengine.InputError, match="terms; the limit is"):
        window_values(window_name(window), length)


@pytest.mark.parametrize("window", ["gaussian:0.5", ("exponential", 100, 1), np.eye(2000)[7]])
def test_a_spike_is_refused(window):
    with pytest.raises(mcengine.InputError, match="weighs fewer than 10"):
        window_values(window_name(window), 2000)


def test_samples_key_a_table_and_travel_with_the_set_up():
    values = signal.get_window("hann", 64)
    setup = make_setup({"window": values})
    assert setup.segment == 64
    assert setup == make_setup({"window": list(4 * values)})
    assert setup.identity() != make_setup({"window": values + 1e-12}).identity()
    sent = pickle.dumps(setup)
    window_values.cache_clear()
    np.testing.assert_array_equal(window_values(pickle.loads(sent).window, 64), values)


def test_a_lopsided_window_gives_scipys_spectrum_and_true_thresholds():
    window = signal.get_window("hann", 64) ** 2 * np.linspace(0.2, 3, 64)
    words = {"window": window, "fs": 1, "band": (0.1, 0.4), "model": "white:2"}
    series = np.random.default_rng(0).standard_normal((4000, 160))
    frequencies, psd = signal.welch(series, window=window)
    ir = psd[:, (frequencies >= 0.1) & (frequencies <= 0.4)].sum(axis=1) / 2
    result = mcengine.test(series[0], **words).tests["ir"]
    assert result.statistic == pytest.approx(ir[0], rel=1e-12)
    simulated = mcengine.calibrate(samples=160, alpha=0.05, **words).levels[0]
    for low, high in ((result.lower, result.upper), (simulated.ir_lower.value, simulated.ir_upper.value)):
        Rate(0.05, 5000).check((ir < low) | (ir > high))
    assert mcengine.tables().tables[0].window.startswith("array:")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ({"window": np.ones(64), "segment": 32}, "64 samples, but a segment has 32"),
        ({"window": np.ones((900, 900))}, "one row for each taper"),
        ({"window": [1j] * 9000}, "an array of four or more real samples"),
        ({"window": np.zeros(64)}, "not all zero"),
        ({"window": "array:0123"}, "give that array again"),
    ],
)
def test_unusable_samples_get_a_short_error(words, message):
    with pytest.raises(mcengine.InputError, match=message) as error:
        make_setup(words)
    assert len(str(error.value)) < 200


@pytest.mark.parametrize("window", ["kaiser:9", "tukey:0.1", "bartlett", "chebwin:100", "gaussian:700", "gaussian:5"])
def test_the_lobe_of_a_long_window_is_that_of_its_whole_transform(window, monkeypatch):
    whole = windows.main_lobe.__wrapped__(window, 16_000)
    monkeypatch.setattr(windows, "_LOBE_SAMPLES", 2000)
    assert windows.main_lobe.__wrapped__(window, 16_000) == whole
