import numba
import numpy as np
import pytest

import naive
from mcengine.engine.experiment import by_lane, by_realization
from mcengine.estimation.registry import make_setup
from mcengine.synthesis.lanes import LaneWelch, is_fast
from mcengine_kernels import LANES, RADICES, buffers
from mcengine_kernels.fourier import plan_fourier, transform


@numba.njit
def transformed(work, plan, scrambled):
    transform(work, plan, scrambled)


@pytest.mark.parametrize("length", [1, *RADICES, 16, 20, 360, 819, 1001, 4320])
def test_transforms_match_numpy(length):
    plan, work = plan_fourier(length, 3), buffers.rows(3, length, 2)
    values = np.random.default_rng(length).standard_normal(work.shape)
    expected = np.fft.ifft(values[:, :, 0] + 1j * values[:, :, 1], axis=1, norm="forward")
    for before, after in ((slice(None), plan.places), (plan.places, slice(None))):
        work[:, before] = values
        transformed(work.reshape(-1, 2, LANES), plan, before is plan.places)
        np.testing.assert_allclose(work[:, after, 0] + 1j * work[:, after, 1], expected, atol=3e-6 * length**0.5)


def test_welch_in_lanes_matches_scipy():
    rng = np.random.default_rng(0)
    fast = rng.choice([n for n in range(4, 700) if is_fast(n)], 25)
    for length in np.append(fast, rng.integers(5, 700, 25)).tolist():
        words = {"segment": length, "averages": int(rng.integers(1, 20)), "overlap": rng.uniform(0, 0.8)}
        words |= {
            "detrend": str(rng.choice(["none", "constant", "linear"])),
            "average": str(rng.choice(["mean", "median"])),
        }
        setup = make_setup({**words, "window": "hamming", "band": (rng.choice([0, 0.2]), 0.5)})
        series = by_lane(rng.standard_normal((2 * LANES, setup.samples + 5)) + 3 + np.arange(setup.samples + 5) / 500)
        welch, out = LaneWelch.of(setup, np.full(setup.n_bins, 2.0)), buffers.rows(2, setup.n_bins)
        welch.measure(series, out, start=5)
        np.testing.assert_allclose(by_realization(out), naive.welch(by_realization(series)[:, 5:], setup), 1e-3, 1e-4)
    with pytest.raises(ValueError, match="ends before"):
        welch.measure(series, out, start=6)
