"""The count of quiet runs, against NumPy."""

import numpy as np
import pytest

from mcengine_kernels.quiet import count_quiet_runs


@pytest.mark.parametrize("size", [5, 67, 68, 69, 1000])
def test_the_runs_are_those_of_the_fourth_differences(size):
    x = np.random.default_rng(size).standard_normal(size)
    x[size // 2 : size // 2 + 200], x[size // 7] = 1, np.nan
    starts, stops = np.flatnonzero(np.diff(np.abs(np.diff(x, 4)) <= 6, prepend=False, append=False)).reshape(-1, 2).T
    count_quiet_runs(x, 6.0, counts := np.zeros(101, int))
    np.testing.assert_array_equal(counts[1:], np.bincount(np.minimum(stops - starts, 100), minlength=101)[1:])
