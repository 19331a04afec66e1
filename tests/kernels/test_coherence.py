import numpy as np
import pytest

from mcengine_kernels import LANES
from mcengine_kernels.coherence import unexplained


@pytest.mark.parametrize("witnesses", [1, 2, 5])
def test_what_is_left_equals_least_squares_also_where_it_is_tiny(witnesses):
    rng, counts, segments = np.random.default_rng(witnesses), np.array([9, 6, 7]), 9
    parts = rng.standard_normal((witnesses + 1, 2, counts.size, segments, 2, LANES)).astype(np.float32)
    parts[-1, 1] = 1e-3 * parts[-1, 1] + parts[0, 1]
    z = parts[..., 0, :] + 1j * parts[..., 1, :].astype(float)
    out = np.empty((2, counts.size, LANES), np.float32)
    unexplained(parts.reshape(witnesses + 1, 2, -1, 2, LANES), counts, out)
    for group, k, lane in np.ndindex(out.shape):
        *others, y = z[:, group, k, : counts[k], lane]
        left = np.linalg.lstsq(np.transpose(others), y)[1][0] / np.vdot(y, y).real
        assert out[group, k, lane] == pytest.approx(left, rel=5e-3 if group else 1e-4)
