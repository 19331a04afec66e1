"""Real records as null hypotheses, at a nominal rate of 1 Hz. Their files are not part of the project.

Two pieces of one record share no noise, so they must not be called coherent. A surrogate or a lookalike has a record's
spectrum and is steady, so it must pass every test.
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

import mcengine
from noises import Noise, shaped

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RECORDS = {
    "hanford": ("H-H1_LOSC_4_V2-1126259446-32.hdf5", {}),
    "kw1": ("BW.KW1._.EHZ.D.2011.090_downsampled.asc.gz", {"fs": 100}),
    "sts2": ("ref_STS2.mseed", {}),
    "counter": ("tic_phase.txt", {"fs": 1}),
}


@cache
def record(name):
    file, options = RECORDS[name]
    x = mcengine.read_series(DATA / file, **options).read()
    return x / np.diff(x).std()


def pieces(name):
    """Pieces of the record. Two that are drawn in turn lie apart."""
    taken = []

    def draw(rng, n):
        x = record(name)
        start = int(rng.integers(x.size - n))
        while taken and abs(start - taken[-1]) < n:
            start = int(rng.integers(x.size - n))
        taken[:] = [start]
        return x[start : start + n]

    return Noise(draw, gaussian=False)


def surrogate(name):
    """A piece of the tapered record with random Fourier phases. Keep it well below the record's length."""
    x = record(name)[: 2**17]
    taper = signal.windows.tukey(x.size, 0.5)
    size = np.abs(np.fft.rfft(signal.detrend(x) * taper)) / np.sqrt(np.mean(taper**2))
    return Noise(lambda rng, n: np.fft.irfft(size * np.exp(2j * np.pi * rng.random(size.size)), x.size)[:n])


def lookalike(name, segment=8192):
    """Gaussian noise whose true PSD is the record's interpolated Welch spectrum."""
    options = {"nperseg": segment, "window": ("kaiser", 14), "detrend": "linear", "noverlap": 3 * segment // 4}
    f, psd = signal.welch(record(name)[: 2**17], **options)
    return shaped(lambda g: np.exp(np.interp(g, f, np.log(psd))))


def bin_means(noise, spectrum):
    """The true PSD, averaged over the one bin that each point of a spectrum stands for."""
    f = spectrum.frequencies[:, None] + np.linspace(-0.5, 0.5, 201) / spectrum.segments[:, None]
    return noise.psd(np.minimum(f, 1 - f).ravel()).reshape(f.shape).mean(axis=1)
