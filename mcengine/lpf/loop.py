"""Synthesis of the interferometer channels in closed loop."""

from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.lpf.chain import ChainLike, make_chain
from mcengine.options.planning import SeriesOptions
from mcengine.options.signatures import spelled_out
from mcengine.synthesis.simulate import one_period, series_request


@dataclass(frozen=True, eq=False)
class Channels(Result):
    """`columns` holds o1 and o_delta in metres, and the control forces f_csc and f_c2 in newtons."""

    columns: dict[str, np.ndarray] = field(metadata=NOT_IN_JSON, repr=False)
    samples: int
    fs: float
    seed: int


@spelled_out
def simulate_chain(chain: ChainLike, **options: Unpack[SeriesOptions]) -> Channels:
    """The stationary output of the closed loop, driven by the chain's five independent noises.

    Parameters
    ----------
    chain : path, mapping or Chain
        The masses, stiffnesses, controllers and noises; see `make_chain`.

    Returns
    -------
    Channels
        The two interferometer channels and the two control forces, as `columns`.

    Examples
    --------
    >>> chain = mcengine.make_chain({
    ...     "h_sc": {"numerator": [250, 12, 0.2], "denominator": [1, 2, 0]},
    ...     "h_2": {"numerator": [-1e-3, -4e-6], "denominator": [1, 0.1]},
    ... })
    >>> channels = mcengine.simulate_chain(chain, samples=4000)
    >>> list(channels.columns)
    ['o1', 'o_delta', 'f_csc', 'f_c2']
    """
    chain, (samples, fs, seed) = make_chain(chain), series_request(options)
    if (worst := chain.closed_loop_poles().real.max()) >= 0:
        raise InputError(f"the closed loop is not stable: it has a pole with the real part {worst:.3g} per second")
    force, spacecraft, readout = chain.noises
    noises = np.array(
        [
            one_period(model, samples, fs, seed, i)
            for i, model in enumerate([force, force, spacecraft, readout, readout])
        ]
    )
    noises[:2] *= np.sqrt(chain.theta)
    period = noises.shape[1]
    # A constant is no noise, and an integrator has no finite gain for it.
    inputs, f = np.fft.rfft(noises).T[1:, :, None], np.fft.rfftfreq(period, 1 / fs)[1:]
    sensed, control = chain.D(f) @ np.linalg.inv(chain.S), chain.H(f)
    outputs = np.linalg.solve(sensed - chain.C @ control, chain.G @ inputs[:, :3] + sensed @ inputs[:, 3:])
    spectra = np.concatenate([outputs, control @ outputs], axis=1)[..., 0].T
    series = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), period)[:, :samples].copy()
    return Channels(dict(zip(("o1", "o_delta", "f_csc", "f_c2"), series, strict=True)), samples, fs, seed)
