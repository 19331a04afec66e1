"""Words with units mean what astropy takes them to mean."""

import datetime

import numpy as np
import pandas as pd
import pytest
from astropy import units as u

from mcengine import InputError
from mcengine.common import units
from mcengine.estimation.registry import make_setup


@pytest.mark.parametrize(
    "unit", ["ns", "us", "ms", "s", "ks", "min", "h", "d", "week", "yr", "uHz", "mHz", "kHz", "MHz"]
)
@pytest.mark.parametrize("number", ["1", "0.1", "2.5e-3 ", ".5", "+40."])
def test_texts_and_quantities(number, unit):
    convert, base = (units.hertz, "Hz") if "Hz" in unit else (units.seconds, "s")
    quantity = float(number) * u.Unit(unit)
    assert convert("x", number + unit) == pytest.approx(quantity.to_value(base), rel=1e-15, abs=0)
    assert convert("x", quantity) == pytest.approx(quantity.to_value(base), rel=1e-15, abs=0)


@pytest.mark.parametrize(
    "span", ["1.5 Seconds", "3/2s", datetime.timedelta(seconds=1.5), np.timedelta64(1500, "ms"), pd.Timedelta("1.5s")]
)
def test_lengths_of_time(span):
    assert (units.seconds("x", span), units.sample_count("x", span, 37.25)) == (1.5, 56)


@pytest.mark.parametrize("value", ["4m", "4 Ms", "4Hz", "s", "", "1e999s", "1/0s", "nan", 4 * u.m, [1, 2] * u.s, True])
def test_what_is_no_length_of_time(value):
    with pytest.raises(InputError, match="segment must be"):
        units.seconds("segment", value)
    with pytest.raises(InputError, match="segment must be"):
        make_setup({"segment": value})


def test_a_frequency_whose_case_is_lost():
    with pytest.raises(InputError, match="write mHz or MHz"):
        units.hertz("band", "1mhz")


@pytest.mark.parametrize("tick", ["us", "µs", "1000ns", "1MHz", "1/1e6", 1e-6, u.us, 1 * u.MHz])
def test_ticks(tick):
    assert float(units.tick("x", tick)) == 1e-6


@pytest.mark.parametrize(
    "words",
    [
        {"fs": "0.1kHz", "samples": "1min", "segment": "4s", "overlap": "75%", "band": ("500mHz", "0.02kHz")},
        {
            "fs": 100 * u.Hz,
            "samples": 1 * u.min,
            "segment": 4 * u.s,
            "overlap": 75 * u.percent,
            "band": [0.5, 20] * u.Hz,
        },
        {"fs": "100", "samples": "6e3", "segment": "400", "overlap": "3s", "band": (0.5, "20")},
    ],
)
def test_a_set_up_in_any_words(words):
    plain = {"fs": 100, "samples": 6000, "segment": 400, "overlap": 0.75, "band": (0.5, 20), "exclude": [(1, 2)]}
    assert make_setup(words | {"exclude": [("1Hz", 2000 * u.mHz)]}) == make_setup(plain)
