"""Noise as instruments make it, from NumPy and SciPy alone, at a rate of 1 Hz.

Each function gives a Noise: `draw(rng, n)` is a fresh series, and `psd(f)` its true one-sided PSD where it has one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal


@dataclass(frozen=True)
class Noise:
    draw: Callable
    psd: Callable | None = None
    gaussian: bool = True


def filtered(b, a, settle, innovations=None):
    def draw(rng, n):
        white = (innovations or np.random.Generator.standard_normal)(rng, n + settle)
        return signal.lfilter(b, a, white)[settle:]

    def psd(f):
        z = np.exp(-2j * np.pi * np.asarray(f))
        return 2 * np.abs(np.polyval(b[::-1], z) / np.polyval(a[::-1], z)) ** 2

    return Noise(draw, psd, innovations is None)


def white():
    return filtered([1.0], [1.0], 0)


def red(pole=0.95):
    return filtered([1.0], [1, -pole], int(10 / (1 - pole)))


def slow_corner(corner=1e-4):
    """f^-4 above a corner that lies below 1 / duration."""
    pole = 1 - corner
    return filtered([1.0], [1, -2 * pole, pole**2], int(8 / corner))


def random_walk(order=2):
    """A clock's phase under random-walk frequency noise: f^-4 all the way down."""

    def draw(rng, n):
        x = rng.standard_normal(n)
        for _ in range(order):
            x = x.cumsum()
        return x

    return Noise(draw)


def resonance(centre=0.11, width=1e-4, gain=0.08):
    """A thermally driven mode, 46 dB above a white floor."""
    radius = 1 - np.pi * width
    mode = filtered([gain], [1, -2 * radius * np.cos(2 * np.pi * centre), radius**2], int(3 / width))
    return Noise(lambda rng, n: rng.standard_normal(n) + mode.draw(rng, n), lambda f: 2 + mode.psd(f))


def mains(fundamental=0.04897, harmonics=9, amplitude=3.0):
    def draw(rng, n):
        phases = 2 * np.pi * fundamental * np.outer(np.arange(1, harmonics + 1), np.arange(n))
        return rng.standard_normal(n) + amplitude * np.sin(phases + rng.uniform(0, 7, (harmonics, 1))).sum(axis=0)

    return Noise(draw)


def roll_off(order=8, corner=0.3):
    """An anti-alias filter."""
    b, a = signal.butter(order, corner, fs=1)
    shaped = filtered(b, a, 500)
    return Noise(lambda rng, n: shaped.draw(rng, n) + 1e-5 * rng.standard_normal(n), lambda f: shaped.psd(f) + 2e-10)


def heavy_tails(degrees=5, pole=0.95):
    scale = np.sqrt(1 - 2 / degrees)
    return filtered([1.0], [1, -pole], 1000, lambda rng, n: scale * rng.standard_t(degrees, n))


def shaped(psd, pad=8):
    """Gaussian noise of any PSD, cut from a longer series so that it is not periodic."""

    def draw(rng, n):
        gain = np.r_[0, np.sqrt(psd(np.fft.rfftfreq(pad * n)[1:]) / 2)]
        return np.fft.irfft(np.fft.rfft(rng.standard_normal(pad * n)) * gain, pad * n)[:n]

    return Noise(draw, psd)


def _flat(f):
    return np.full(np.shape(f), 2.0)


def _wander(rng, n, memory):
    """A steady process of variance 1 that forgets in so many samples."""
    pole = np.exp(-1 / memory)
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(n), zi=[rng.standard_normal()])[0]


def crowded_tones(frequencies=(0.2, 0.208), amplitude=1.0):
    """Tones a few bins apart, so that none stands out from its neighbours."""

    def draw(rng, n):
        phases = 2 * np.pi * (np.outer(frequencies, np.arange(n)) + rng.random((len(frequencies), 1)))
        return rng.standard_normal(n) + amplitude * np.sin(phases).sum(axis=0)

    return Noise(draw)


def crowded_modes(frequencies=(0.2, 0.204, 0.208, 0.212), power=0.3, width=5e-5):
    """Narrow resonances side by side, like a suspension's violin modes."""

    def psd(f):
        return 2 + sum(power * width / (2 * np.pi) / ((np.asarray(f) - c) ** 2 + width**2 / 4) for c in frequencies)

    return shaped(psd, 32)


def wandering_line(centre=0.2, wander=2e-3, amplitude=1.0, memory=2000):
    """A pump or a fan, whose speed is not held."""

    def draw(rng, n):
        phase = 2 * np.pi * (np.cumsum(centre + wander * _wander(rng, n, memory)) + rng.random())
        return rng.standard_normal(n) + amplitude * np.sin(phase)

    return Noise(draw, gaussian=False)


def breathing(depth=0.1, memory=500):
    """White noise whose variance wanders by this share."""
    s = np.sqrt(np.log1p(depth**2))
    return Noise(
        lambda rng, n: np.exp((s * _wander(rng, n, memory) - s * s / 2) / 2) * rng.standard_normal(n), _flat, False
    )


def glitches(rate=1 / 4000, energy=200.0, centre=0.1, width=12.0):
    """Rare narrow-band bursts on white noise, each with `energy` times the variance of a sample."""
    t = np.arange(-4 * width, 4 * width + 1)
    envelope = np.exp(-((t / width) ** 2) / 2)
    envelope *= np.sqrt(2 * energy / np.sum(envelope**2))

    def draw(rng, n):
        x = rng.standard_normal(n + 2 * t.size)
        for at in rng.integers(0, n + t.size, rng.poisson(rate * (n + t.size))):
            x[at : at + t.size] += envelope * np.cos(2 * np.pi * (centre * t + rng.random()))
        return x[t.size : -t.size]

    def psd(f):
        return 2 + 2 * rate * energy * np.sqrt(np.pi) * width * np.exp(
            -((2 * np.pi * width * (np.asarray(f) - centre)) ** 2)
        )

    return Noise(draw, psd, False)


def drift(size=1000.0, settle=None):
    """White noise on a ramp of `size` sigma, or on a warm-up whose time constant is `settle` times the duration."""

    def draw(rng, n):
        t = np.arange(n) / n
        return rng.standard_normal(n) + size * rng.uniform(0.5, 1.5) * (t if settle is None else np.exp(-t / settle))

    return Noise(draw, _flat)


def decimated(factor=4):
    """White noise after the Chebyshev filter of scipy.signal.decimate."""
    sos = signal.cheby1(8, 0.05, 0.8 / factor, output="sos")

    def psd(f):
        f = np.asarray(f, float)
        images = [np.abs(signal.sosfreqz(sos, (f.ravel() + k) / factor, fs=1)[1]) ** 2 for k in range(factor)]
        return (2 * np.sum(images, axis=0) / factor).reshape(f.shape)

    return Noise(lambda rng, n: signal.sosfilt(sos, rng.standard_normal(factor * (n + 200)))[::factor][200:], psd)


def oversampled(factor=4, floor=1e-4):
    """Noise that fills part of the band, with the notches of a stop band above it."""
    low = filtered(signal.firwin(20 * factor + 1, 1 / factor, window=("kaiser", 8)), [1.0], 20 * factor)
    return Noise(lambda rng, n: low.draw(rng, n) + floor * rng.standard_normal(n), lambda f: low.psd(f) + 2 * floor**2)


def held(factor=4):
    """A logger that polls faster than the instrument updates, so that every value is repeated."""
    box = filtered(np.ones(factor) / factor**0.5, [1.0], factor)
    return Noise(lambda rng, n: np.repeat(rng.standard_normal(n // factor + 1), factor)[:n], box.psd, False)
