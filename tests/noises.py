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
