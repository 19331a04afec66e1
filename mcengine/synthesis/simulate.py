"""`simulate`: a series of Gaussian noise with a given PSD."""

from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError, warn
from mcengine.common.results import NOT_IN_JSON, ArrayResult
from mcengine.common.units import sample_count
from mcengine.options.declaration import given
from mcengine.options.planning import SeriesOptions, SimulateOptions
from mcengine.options.shared import ModelOptions
from mcengine.options.signatures import spelled_out
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.models import Model, make_model
from mcengine.spectra.sampling import sample_psd, slow_power
from mcengine.spectra.setup import MAX_SAMPLES, PAPER_SAMPLES, sample_rate
from mcengine.synthesis.streams import DEFAULT_SEED, MAX_SEED, Stream

_SLOW_SHARE = 0.01  # of the power of the slowest wave that fits into the series: less drift than that cannot be seen


@dataclass(frozen=True, eq=False)
class Simulation(ArrayResult):
    """A simulated series."""

    value: np.ndarray = field(metadata=NOT_IN_JSON, repr=False)
    samples: int
    fs: float
    model: str
    seed: int


def series_request(options: SeriesOptions) -> tuple[int, float, int]:
    """The length, rate and seed of a simulated series, checked and with their defaults."""
    samples, fs, seed = options.get("samples"), options.get("fs"), options.get("seed")
    rate = sample_rate(1.0 if fs is None else fs)
    length = PAPER_SAMPLES if samples is None else sample_count("samples", samples, rate)
    return (
        whole_number("samples", length, 4, MAX_SAMPLES),
        rate,
        whole_number("seed", DEFAULT_SEED if seed is None else seed, 0, MAX_SEED),
    )


def simulation_period(samples: int) -> int:
    """Long enough that the two ends of the series are not correlated, even in red noise."""
    return fast_length(max(2 * samples, min(8 * samples, 2**20)))


def one_period(model: Model, samples: int, fs: float, seed: int, channel: int = 0) -> np.ndarray:
    """A whole period of noise, of which a series of `samples` is the start. Channels are independent."""
    from mcengine.synthesis.time_route import Synthesis

    period = simulation_period(samples)
    seconds = samples / fs
    slow = abs(slow_power(model, seconds, "constant")) * seconds > _SLOW_SHARE * model([1 / seconds])[0]
    psd = sample_psd(model, fs, seconds, period, slow=slow)
    return Synthesis.of(psd * fs, period, samples).series(seed, Stream.SIMULATION + channel, 0, 1)[0]


@spelled_out
def simulate(**options: Unpack[SimulateOptions]) -> Simulation:
    """Gaussian noise with a given one-sided PSD.

    Returns
    -------
    Simulation
        `test`, `fit` and `scan` take it as it is; its samples are `value`.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=4096)
    >>> round(float(np.var(series)), 1)
    1.0
    """
    model = options.get("model")
    chosen = make_model("white" if model is None else model, **given(ModelOptions, options))
    samples, fs, seed = series_request(options)
    if not chosen.covers(fs / 2):
        warn(f"model {chosen.name} ends below the Nyquist frequency, and is held constant from there")
    values = one_period(chosen, samples, fs, seed)[:samples].copy()
    if not (np.isfinite(values).all() and values.any()):
        raise InputError(f"model {chosen.label} is zero, or too large for a series in double precision")
    return Simulation(values, samples, fs, chosen.label, seed)
