"""The two test masses and the spacecraft as a linear system (the paper's appendix on displacement noise).

    D x = G f + C H o,    o = S x + readout noise,    g = (D S⁻¹ − C H) o = G f + D S⁻¹ (readout noise)

x is (x₁, xΔ), o is (o₁, oΔ), f is (f₁, f₂, f_sc), and g is the effective acceleration.
"""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcengine.common.checks import finite_number, known_keys, one_of, positive_number
from mcengine.common.errors import InputError
from mcengine.common.settings import read_toml
from mcengine.options.lpf import CHANNELS
from mcengine.options.shared import ModelLike
from mcengine.spectra.formulas import lpf_force, lpf_readout
from mcengine.spectra.models import Model, beside, in_unit_of, make_model

_NOISES = ("force", "spacecraft_force", "readout")


def _in_si(model: Model, unit: str) -> Model:
    return in_unit_of(dataclasses.replace(make_model("white"), name="of the chain", unit=unit), model)


@dataclass(frozen=True)
class Controller:
    """Newtons per metre as a ratio of polynomials in s, highest power first."""

    numerator: Sequence[float]
    denominator: Sequence[float] = (1.0,)

    def __post_init__(self) -> None:
        for name in ("numerator", "denominator"):
            given = getattr(self, name)
            if not isinstance(given, list | tuple | np.ndarray):
                raise InputError(f"a controller's {name} must be a list of numbers, not {given!r}")
            values = np.trim_zeros([finite_number(f"a controller's {name}", x) for x in given], "f")
            if not values:
                raise InputError(f"a controller's {name} must not be zero")
            object.__setattr__(self, name, tuple(values))

    def __call__(self, s: np.ndarray) -> np.ndarray:
        return np.polyval(self.numerator, s) / np.polyval(self.denominator, s)


@dataclass(frozen=True, eq=False)
class Chain:
    """The parameters of the chain, in SI units; by default LTPDA's pre-flight values.

    `force` is the PSD of the force on each test mass, which `theta` scales, `spacecraft_force` that on the
    spacecraft, and `readout` that of each interferometer channel; all are independent. Without them, the
    chain projects to the `lpf` model. No controller is published, so none is assumed.
    """

    m1: float = 1.96
    m2: float = 1.96
    m_sc: float = 422.7
    omega1_squared: float = -1.935e-6
    omega2_squared: float = -2.0e-6
    sensing: Any = ((1.0, 0.0), (0.0, 1.0))
    h_sc: Controller | None = None
    h_2: Controller | None = None
    theta: float = 0.1
    force: Model | ModelLike | None = None
    spacecraft_force: Model | ModelLike | None = None
    readout: Model | ModelLike | None = None

    def __post_init__(self) -> None:
        for name in ("m1", "m2", "m_sc", "theta"):
            positive_number(f"the chain's {name}", getattr(self, name))
        for name in ("omega1_squared", "omega2_squared"):
            finite_number(f"the chain's {name}", getattr(self, name))
        try:
            usable = self.S.shape == (2, 2) and np.isfinite(self.S).all() and np.linalg.cond(self.S) < 1e12
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError("sensing must be a 2 × 2 matrix that can be inverted")
        for name in ("h_sc", "h_2"):
            if not isinstance(getattr(self, name), Controller | None):
                raise InputError(f"{name} must be a controller, with a numerator and a denominator")

    @property
    def stiffness(self) -> np.ndarray:
        """D without its s² on the diagonal."""
        w1, w2 = self.omega1_squared, self.omega2_squared
        return np.array([[w1 + (self.m1 * w1 + self.m2 * w2) / self.m_sc, self.m2 * w2 / self.m_sc], [w2 - w1, w2]])

    def D(self, frequencies: np.ndarray) -> np.ndarray:
        """The free dynamics at s = 2 π i f, as (frequencies, 2, 2)."""
        return self.stiffness - (2 * np.pi * np.asarray(frequencies))[..., None, None] ** 2 * np.eye(2)

    @property
    def G(self) -> np.ndarray:
        """The matrix from the forces on the two test masses and the spacecraft to the two accelerations."""
        return np.array([[1 / self.m1, 0, -1 / self.m_sc], [-1 / self.m1, 1 / self.m2, 0]])

    @property
    def C(self) -> np.ndarray:
        """The matrix from the two control forces to the two accelerations."""
        return np.array([[-1 / self.m_sc, 1 / self.m_sc], [0, 1 / self.m2]])

    @property
    def S(self) -> np.ndarray:
        """The matrix from the positions to the interferometer's channels."""
        return np.array(self.sensing, float)

    def controllers(self) -> tuple[Controller, Controller]:
        if self.h_sc is None or self.h_2 is None:
            raise InputError("this needs both controllers, h_sc and h_2, in the chain's parameters")
        return self.h_sc, self.h_2

    def H(self, frequencies: np.ndarray) -> np.ndarray:
        """The two controllers at s = 2 π i f, on the diagonal of (frequencies, 2, 2)."""
        s = 2j * np.pi * np.asarray(frequencies)
        return np.stack([controller(s) for controller in self.controllers()], axis=-1)[..., None] * np.eye(2)

    def closed_loop_poles(self) -> np.ndarray:
        """The roots of det(D S⁻¹ − C H)."""
        inverse, entries = np.linalg.inv(self.S), {}
        for j, controller in enumerate(self.controllers()):
            for i in range(2):
                free = np.polymul([inverse[i, j], 0, (self.stiffness @ inverse)[i, j]], controller.denominator)
                entries[i, j] = np.polysub(free, self.C[i, j] * np.array(controller.numerator))
        return np.roots(np.polysub(np.polymul(entries[0, 0], entries[1, 1]), np.polymul(entries[0, 1], entries[1, 0])))

    @functools.cached_property
    def noises(self) -> tuple[Model, Model, Model]:
        """The PSDs of `force` at theta = 1, of `spacecraft_force`, and of `readout`."""
        usual: tuple[ModelLike, ...] = functools.partial(_force, self.m1, self.m2), "white:1e-14", lpf_readout
        given = (getattr(self, name) for name in _NOISES)
        force, spacecraft, readout = (make_model(a if a is not None else b) for a, b in zip(given, usual, strict=True))
        return _in_si(force, "N"), _in_si(spacecraft, "N"), _in_si(readout, "m")

    def projection(self, frequencies: np.ndarray, channel: str = "delta") -> dict[str, np.ndarray]:
        """What each noise adds to the PSD of the effective acceleration, the test masses' at theta = 1."""
        row, (force, spacecraft, readout) = CHANNELS.index(one_of("channel", channel, CHANNELS)), self.noises
        sensed = self.D(frequencies)[..., row, :] @ np.linalg.inv(self.S)
        return {
            "force": np.sum(self.G[row, :2] ** 2) * force(frequencies),
            "spacecraft_force": self.G[row, 2] ** 2 * spacecraft(frequencies),
            "readout": np.sum(sensed**2, axis=-1) * readout(frequencies),
        }

    def model(self, channel: str = "delta") -> Model:
        """The projected PSD as a model, with the parameters `theta` and `readout` of `lpf`."""
        one_of("channel", channel, CHANNELS)
        return Model("lpf-chain", functools.partial(_projected, self, channel), {"theta": self.theta, "readout": 1.0})


def _force(m1: float, m2: float, f: np.ndarray) -> np.ndarray:
    return lpf_force(f) / (m1**-2 + m2**-2)


def _projected(chain: Chain, channel: str, f: np.ndarray, theta: Any, readout: Any) -> np.ndarray:
    parts = chain.projection(f, channel)
    return theta * parts["force"] + parts["spacecraft_force"] + readout * parts["readout"]


def model_table(chain: Chain, channel: str) -> str:
    """The projected PSD as the text of a model file."""
    f = np.geomspace(1e-6, 100, 1601)
    rows = zip(f, chain.model(channel)(f), strict=True)
    return "# frequency (Hz), PSD (m^2 s^-4/Hz)\n" + "".join(f"{x:.9e}, {y:.9e}\n" for x, y in rows)


ChainLike = Chain | Mapping[str, Any] | str | os.PathLike[str] | None


def make_chain(chain: ChainLike = None) -> Chain:
    """LISA Pathfinder's measurement chain.

    Parameters
    ----------
    chain : path, mapping or Chain, optional
        A TOML file or a mapping with the names of `Chain`'s fields; by default the pre-flight values.

    Returns
    -------
    Chain
        Its matrices, and its projected PSD as `model()`.

    Examples
    --------
    >>> mcengine.make_chain({"theta": 0.2}).m1
    1.96
    """
    if isinstance(chain, Chain):
        return chain
    entries = dict(chain or {}) if chain is None or isinstance(chain, Mapping) else read_toml(chain)
    known_keys("chain parameter", entries, [field.name for field in dataclasses.fields(Chain)])
    for name in ("h_sc", "h_2"):
        if isinstance(entries.get(name), Mapping):
            known_keys(f"key of {name}:", entries[name], ("numerator", "denominator"))
            entries[name] = Controller(entries[name].get("numerator"), entries[name].get("denominator", (1.0,)))
    for name in _NOISES:  # files lie beside the parameters' file
        if isinstance(chain, str | os.PathLike) and isinstance(entries.get(name), str) and entries[name]:
            entries[name] = beside(entries[name], Path(chain).parent)
    return Chain(**entries)
