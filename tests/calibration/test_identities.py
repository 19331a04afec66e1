"""A miss in the store names the statistic in which the nearest table differs."""

import numpy as np
import pytest

import mcengine


def test_a_miss_tells_another_statistic_by_its_name_and_an_edited_one_in_words():
    def statistic(function, name):
        return mcengine.Statistic(function, name=name)

    mcengine.calibrate(bins=10, realizations=800, statistic=statistic(np.max, "peak"))
    for wanted, told in (
        (statistic(np.min, "dip"), "statistic is peak, not dip"),
        (statistic(np.min, "peak"), "other code"),
    ):
        with pytest.raises(mcengine.MissingTableError, match=told):
            mcengine.lookup(bins=10, statistic=wanted)
