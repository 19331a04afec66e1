"""A short series at 8 Hz that the tests of readers write in every format."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

X = np.random.default_rng(4).normal(size=50)
T = np.arange(50) / 8
HOLED = np.where(np.arange(50) == 7, np.nan, X)
DATES = pd.date_range("2024-01-01", periods=50, freq="125ms")
GPS = 1_388_102_418  # of the first date


def check(series, expected=X, fs=8):
    assert series.fs == fs
    assert series.read().dtype == np.float64
    assert_array_equal(series.read(), expected)
    assert_array_equal(series.read(5, 11), expected[5:11])


def gap(values, start, stop):
    return np.where((start <= np.arange(len(values))) & (np.arange(len(values)) < stop), np.nan, values)


def library(name):
    """Import a library of the field, whose own warnings are no concern of these tests."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip(name)
