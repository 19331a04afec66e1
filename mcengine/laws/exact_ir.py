"""The law of IR under mean averaging, with no ensemble.

IR is z^T z for a Gaussian z, so its law follows from the eigenvalues of z's covariance C. A small C is
diagonalised. Of a large one only the distribution of the eigenvalues is needed, and that comes from
Lanczos quadrature on *combs*: vectors that are non-zero on every p-th bin of every q-th segment. C is
nearly banded, so the teeth of a comb do not see each other and the combs' sum is all but the exact
trace. Combs are made sparser until the far quantiles stop moving. The few large eigenvalues that lines
and leakage add are taken out first.
"""

import functools
import math

import numpy as np

from mcengine.errors import InputError
from mcengine.laws.operator import cheapest_operator
from mcengine.laws.quadratic import QuadraticForm
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.windows import main_lobe, overlap_correlations, window_values

SMALLEST_ALPHA = 1e-9
TOLERANCE = 3e-3  # the last move of the quantiles at SMALLEST_ALPHA, in their distance from the mean over 6

_TOO_COSTLY = "the exact law of this set-up is too costly to compute; use calibrate"
_MOST_ROUNDING = 1e-5  # of a bin's mean, as for the covariance that a band matrix leaves out
_WIDEST_RANGE = 1e22  # of the noise's power over a bin's, at which the operator's FFTs round as much
_MOST_DENSE = 6000
_MOST_VALUES = 2**24  # held in one block of vectors


class TooCostly(InputError):
    """The exact law would take longer than allowed; an ensemble serves instead."""


@functools.lru_cache(maxsize=4)
def _far_quantiles(form: QuadraticForm) -> np.ndarray:
    return np.array([form.bound(SMALLEST_ALPHA / 2, upper=side) for side in (False, True)]) - form.mean


def _agree(a: QuadraticForm, b: QuadraticForm, tolerance: float) -> bool:
    return bool(np.all(np.abs(_far_quantiles(a) / _far_quantiles(b) - 1) < tolerance / 6))


class _Solver:
    def __init__(self, noise: Noise, seconds: float) -> None:
        self._noise, self._setup, self._operator = noise, noise.setup, cheapest_operator(noise, seconds)
        self._size, self._allowed = self._operator.size, seconds / self._operator.seconds
        self._random = np.random.Generator(np.random.Philox(0))  # signs that cancel what the teeth do see
        self._outliers, self._directions = np.empty(0), np.empty((0, self._size))
        self._steps = 2

    def _apply(self, vectors: np.ndarray) -> np.ndarray:
        self._allowed -= len(vectors)
        if self._allowed < 0:
            raise TooCostly(_TOO_COSTLY)
        return self._operator(vectors)

    def _rest(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - (vectors @ self._directions.T) @ self._directions if self._outliers.size else vectors

    def _dense(self) -> QuadraticForm:
        return QuadraticForm(np.linalg.eigvalsh(self._apply(np.eye(self._size))), np.ones(self._size))

    def _bulk_edge(self) -> float:
        """The largest eigenvalue that the window alone gives: where the squared windows pile up most."""
        setup = self._setup
        squares = window_values(setup.window, setup.segment) ** 2
        piled = np.bincount(np.arange(setup.segment) % setup.step, squares).max()
        return float(min(piled, setup.averages * squares.max()) / squares.mean() / (2 * setup.averages))

    def _take_out_outliers(self) -> None:
        """Subspace iteration, in blocks, for as long as it finds eigenvalues well clear of the bulk."""
        edge, width = 2 * self._bulk_edge(), 8
        while (self._outliers.size + width) * self._size <= 2 * _MOST_VALUES and 4 * width < self._size:
            image = self._random.standard_normal((width, self._size))
            for _ in range(6):
                basis = np.linalg.qr(self._rest(image).T)[0].T
                image = self._rest(self._apply(basis))
            values, turn = np.linalg.eigh(basis @ image.T)
            vectors = turn.T @ basis
            residual = np.linalg.norm(turn.T @ image - values[:, None] * vectors, axis=1)
            found = (values > edge) & (residual < 0.005 * values)
            self._outliers = np.append(self._outliers, values[found])
            self._directions = np.concatenate([self._directions, vectors[found]])
            if np.count_nonzero(values > edge) < width // 2 or (not found.any() and width >= 64):
                return
            width = min(2 * width, 64)

    def _quadrature(self, combs: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Nodes and weights for the eigenvalues as the combs see them: after the last step, and the one before."""
        combs = self._rest(combs)
        mass = np.square(combs).sum(axis=1)
        current, previous = combs / np.sqrt(mass)[:, None], np.zeros_like(combs)
        jacobi, beta = np.zeros((len(combs), self._steps + 1, self._steps + 1)), np.zeros(len(combs))
        for step in range(self._steps):
            image = self._rest(self._apply(current)) - beta[:, None] * previous
            jacobi[:, step, step] = alpha = np.einsum("vi,vi->v", image, current)
            image -= alpha[:, None] * current
            jacobi[:, step + 1, step] = beta = np.linalg.norm(image, axis=1)
            current, previous = image / np.maximum(beta, 1e-300)[:, None], current
        rules = []
        for size in (self._steps + 1, self._steps):
            # The last diagonal element is unknown; its neighbour stands in, which keeps one more moment exact.
            matrix = jacobi[:, :size, :size].copy()
            matrix[:, -1, -1] = matrix[:, -2, -2]
            nodes, vectors = np.linalg.eigh(matrix)
            if size > 2 and np.any(nodes < 0):  # a Gauss rule proper has no negative node
                nodes, vectors = np.linalg.eigh(matrix[:, :-1, :-1])
            rules.append((nodes.ravel(), (vectors[:, 0] ** 2 * mass[:, None]).ravel()))
        return rules

    def _form(self, rules: list[tuple[np.ndarray, np.ndarray]]) -> QuadraticForm:
        nodes, weights = (np.concatenate(part) for part in zip(*rules, strict=True))
        nodes, weights = np.append(nodes, self._outliers), np.append(weights, np.ones(self._outliers.size))
        # The mean is known exactly, and scaling to it removes most of what error is left.
        return QuadraticForm(nodes * (self._noise.mean.sum() / np.sum(np.maximum(nodes, 0) * weights)), weights)

    def _combed(self, bins: int, segments: int) -> QuadraticForm:
        setup = self._setup
        colour = np.arange(setup.averages)[:, None] % segments * bins + np.arange(setup.n_bins) % bins
        colour, block = np.repeat(colour.ravel(), 2), max(1, _MOST_VALUES // 4 // self._size)
        signs = self._random.choice([-1.0, 1.0], self._size)
        while True:
            groups = np.array_split(np.arange(bins * segments), -(-bins * segments // block))
            rules = [self._quadrature(signs * (colour == group[:, None])) for group in groups]
            last, before = (self._form([pair[i] for pair in rules]) for i in (0, 1))
            if _agree(last, before, 3 * TOLERANCE):
                return last
            self._steps += 1 + self._steps // 3

    def solve(self) -> QuadraticForm:
        setup, size = self._setup, self._size
        if size <= 256 or (size <= 1000 and size * self._operator.seconds < 0.1):
            return self._dense()
        if self._allowed < 60:
            raise TooCostly(_TOO_COSTLY)
        if np.abs(self._noise.mean - 1).max() > 0.05 or np.sum(np.abs(self._noise.mean - 1)) > 2:
            self._take_out_outliers()
        correlations = overlap_correlations(setup.window, setup.segment, setup.step, setup.averages)
        reach = int(np.count_nonzero(np.abs(correlations) > 0.02))
        bins, segments = 2 * math.ceil(main_lobe(setup.window, setup.segment)) + 2, reach
        self._steps = 4
        if size > 50_000:  # so many teeth average out what they see of each other
            bins, segments, self._steps = bins // 2 + 1, 1 + reach // 3, 3
        earlier = None
        while True:
            bins, segments = min(bins, setup.n_bins), min(segments, setup.averages)
            if bins * segments * self._steps > size / 2 and size <= _MOST_DENSE:
                return self._dense()
            form = self._combed(bins, segments)
            if earlier is not None and _agree(form, earlier, TOLERANCE):
                return form
            earlier, bins, segments = form, bins + 1 + bins // 3, segments + 1 + segments // 2


def exact_ir_law(bound: BoundModel, *, seconds: float) -> QuadraticForm:
    """The law of IR for noise that follows the model. Raises `TooCostly` past roughly `seconds` of work."""
    setup = bound.setup
    if bound.kurtosis:
        raise InputError("IR has an exact law in Gaussian noise only; use calibrate for heavy tails")
    if setup.identity()["average"] == "median":
        raise InputError("IR has an exact law under mean averaging only; use calibrate for the median")
    if 50e-9 * setup.averages * setup.segment * math.log2(setup.segment) > seconds:
        raise TooCostly(_TOO_COSTLY)
    noise = Noise(bound)
    if noise.rounding > _MOST_ROUNDING or noise.reference.power > _WIDEST_RANGE * noise.variance.min():
        raise TooCostly("the model spans too many decades for the exact law; use calibrate")
    return _Solver(noise, seconds).solve()
