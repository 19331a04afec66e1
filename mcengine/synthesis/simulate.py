"""`simulate`: a series of Gaussian noise with a given PSD."""

from dataclasses import dataclass, field

import numpy as np

from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError, warn
from mcengine.common.results import NOT_IN_JSON, ArrayResult
from mcengine.common.units import Amount, sample_count
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.models import Model, ModelLike, make_model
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


def series_request(samples: Amount | None, fs: Amount | None, seed: int | None) -> tuple[int, float, int]:
    """The length, rate and seed of a simulated series, checked and with their defaults."""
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


def simulate(
    *,
    model: ModelLike | None = None,
    samples: Amount | None = None,
    fs: Amount | None = None,
    seed: int | None = None,
    model_kind: str | None = None,
    model_column: int | str | None = None,
) -> Simulation:
    """Gaussian noise with a given one-sided PSD.

    Parameters
    ----------
    model : str, path, callable, pair of arrays or Model, optional
        The noise's one-sided PSD, as `make_model` takes it; white by default.
    samples : int or str, optional
        The length, 86400 by default; or a time, such as '1d'.
    fs : float or str, optional
        The sample rate in Hz, 1 by default.
    seed : int, optional
        The seed, 2011 by default.
    model_kind, model_column : optional
        How to read a model file; see `make_model`.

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
    chosen = make_model("white" if model is None else model, model_kind=model_kind, model_column=model_column)
    samples, fs, seed = series_request(samples, fs, seed)
    if not chosen.covers(fs / 2):
        warn(f"model {chosen.name} ends below the Nyquist frequency, and is held constant from there")
    values = one_period(chosen, samples, fs, seed)[:samples].copy()
    if not (np.isfinite(values).all() and values.any()):
        raise InputError(f"model {chosen.label} is zero, or too large for a series in double precision")
    return Simulation(values, samples, fs, chosen.label, seed)
