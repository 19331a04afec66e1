import numpy as np
import pytest
from scipy import stats

from mcengine_kernels import LANES
from mcengine_kernels.moves import accept, copy_lanes, propose


def normals(seed, groups, dimension):
    return np.random.default_rng(seed).standard_normal((groups, dimension, LANES), np.float32)


@pytest.mark.parametrize("dimension", [1, 6, 71])
def test_a_proposal_is_a_turn_towards_fresh_normals(dimension):
    old, firsts, steps = normals(0, 40, dimension), np.arange(40) * LANES, np.linspace(0.1, 0.9, 40)
    fresh, other, new = np.empty((3, *old.shape), np.float32)
    propose(old, np.ones(40), firsts, (7, 0, 2**31), False, fresh)
    propose(old, np.ones(40), firsts, (7, 0, 2**31 + 1), False, other)
    propose(old, steps, firsts, (7, 0, 2**31), False, new)
    step = steps[:, None, None]
    np.testing.assert_allclose(new, np.sqrt(1 - step**2) * old + step * fresh, atol=1e-6)
    assert stats.kstest(fresh.ravel(), "norm").pvalue > 1e-3
    assert abs(np.mean(fresh * other)) < 4 / fresh.size**0.5


def test_groups_that_share_fresh_normals_move_independently_along_any_direction():
    old, fresh = np.zeros((2, 400, 22, LANES), np.float32)
    propose(old, np.full(400, 0.25), np.arange(400) * LANES, (7, 0, 2**31), True, fresh)
    np.testing.assert_array_equal(fresh[1, 1], fresh[0, 0])
    direction = np.random.default_rng(0).standard_normal(22)
    along = (4 * fresh.swapaxes(1, 2) @ direction).reshape(-1, 4, LANES).swapaxes(0, 1).reshape(4, -1)
    np.testing.assert_allclose(np.cov(along) / (direction @ direction), np.eye(4), atol=4 * (2 / 1600) ** 0.5)


def test_accepting_and_copying_are_numpys():
    random, old, new = np.random.default_rng(1), normals(2, 3, 70), normals(3, 3, 70)
    taken = random.integers(0, 2, (3, LANES), np.uint32)
    expected = np.where(taken[:, None], new, old)
    accept(old, new, taken)
    np.testing.assert_array_equal(old, expected)

    origins, places = random.permutation(3 * LANES).reshape(2, -1)
    expected[places // LANES, :, places % LANES] = old[origins // LANES, :, origins % LANES]
    copy_lanes(old, origins, old, places)
    np.testing.assert_array_equal(old, expected)
