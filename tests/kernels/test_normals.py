import numpy as np
import pytest
from scipy import stats

import naive
from mcengine_kernels import LANES
from mcengine_kernels.normals import fill_normals


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # the known answers published with Random123
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((2**32 - 1,) * 4, (2**32 - 1,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_the_twin_is_philox(counter, key, expected):
    assert naive.philox(counter, key) == expected


@pytest.mark.parametrize(("seed", "stream", "first"), [(0, 0, 0), (2011, 3, 17), (2**63 - 1, 2**16, 2**32 - 1)])
def test_normals_are_those_of_the_twin(seed, stream, first):
    out = np.empty((2, 3, 4, LANES), np.float32)
    fill_normals(out.reshape(2, -1), seed, stream, first)
    expected = [[naive.four_normals(draw, stream, first + i, seed) for draw in range(3 * LANES)] for i in range(2)]
    np.testing.assert_allclose(out.swapaxes(2, 3).reshape(2, -1, 4), expected, atol=5e-6)


def test_tails_and_independence():
    edges, counts, out = np.array([1, 2, 3, 4, 4.5, 5]), np.zeros((2, 6)), np.empty((64, 2**16), np.float32)
    for block in range(24):
        fill_normals(out, 5, 0, 64 * block)
        counts += [[np.count_nonzero(side > edge) for edge in edges] for side in (out, -out)]
    expected = 24 * out.size * stats.norm.sf(edges)
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))
    assert stats.kstest(out[:8].ravel(), "norm").pvalue > 1e-3
    for a, b in [(out[:-1], out[1:]), *((out[:, :-lag], out[:, lag:]) for lag in (1, LANES, 2 * LANES))]:
        for power in (1, 2):
            assert abs(np.corrcoef(a.ravel() ** power, b.ravel() ** power)[0, 1]) < 4 / np.sqrt(a.size)
