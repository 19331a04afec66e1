import numpy as np
import pytest
from scipy import stats

import naive
from mcengine.analysis.scanning.plane import plane_corner, plane_distances, points_of
from mcengine.calibration.batch import Batch
from mcengine.distributions.bin_weights import BinWeights
from mcengine.distributions.chebyshev import gamma_distribution, share_distribution
from mcengine.engine.experiment import by_lane, by_realization
from mcengine.spectra import observed
from mcengine_kernels import LANES, buffers

SIZES = [1, 2, 15, 16, 17, 33, 100, 256, 257, 341, 1025, 4500]


def spectra(n, averages=4, ties=False, seed=0):
    values = np.random.default_rng(seed).gamma(averages, 1 / averages, (2 * LANES, n))
    return by_lane(np.round(values, 1) if ties else values)


def test_sorting_any_length():
    for n in [*range(1, 140), *np.random.default_rng(0).integers(140, 9000, 25).tolist()]:
        values = spectra(n, ties=n % 2, seed=n)
        assert np.array_equal(
            Batch(values, BinWeights(gamma_distribution(4))).ordered()[:, :n], np.sort(values, axis=1)
        )


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("averages", [1, 4, 32, 3000])
def test_ks_and_ir_match_scipy(averages, ties):
    law = stats.gamma(averages, scale=1 / averages)
    for n in SIZES:
        batch = Batch(spectra(n, averages, ties) * np.float32(1.05), BinWeights(gamma_distribution(averages)))
        rows = by_realization(batch.spectra)
        np.testing.assert_allclose(batch.ir().ravel(), rows.sum(axis=1), rtol=1e-13)
        for name, side in (("two-sided", "two-sided"), ("excess", "less"), ("deficit", "greater")):
            expected = stats.ks_1samp(rows, law.cdf, alternative=side, axis=1, method="asymp").statistic
            np.testing.assert_allclose(batch.ks().of(name).ravel(), expected, atol=2e-6 * averages**0.4)
            np.testing.assert_allclose(
                observed.ks_against(rows, gamma_distribution(averages).cdf).of(name), expected, atol=1e-12
            )


@pytest.mark.parametrize("value", [0.0, 1e-30, 1e30])
def test_ks_of_values_far_outside_the_law(value):
    np.testing.assert_allclose(
        Batch(by_lane(np.full((LANES, 9), value)), BinWeights(gamma_distribution(4))).ks().both, 1, atol=1e-6
    )


def test_ks_of_shares_is_ks_of_ratios_against_f():
    first, second = by_realization(spectra(200, 3)), by_realization(spectra(200, 7, seed=1))
    distances = (
        Batch(by_lane(3 * first / (3 * first + 7 * second)), BinWeights(share_distribution(3, 7))).ks().both.ravel()
    )
    np.testing.assert_allclose(
        distances, stats.ks_1samp(first / second, stats.f(6, 14).cdf, axis=1).statistic, atol=3e-6
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # SciPy's p-value of a sample of one
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("n", SIZES)
def test_two_sample_ks_matches_scipy_exactly(n, ties):
    shape = np.float32(2.0) ** (np.arange(n) % 3)
    one, two = (Batch(spectra(n, ties=ties, seed=seed), BinWeights(gamma_distribution(4)), shape) for seed in (1, 2))
    a, b = by_realization(one.spectra), by_realization(two.spectra)
    neighbours = by_realization(np.roll(one.spectra, -1, axis=2))
    for found, x, y in [
        (Batch(one.spectra, one.bin_weights, shape, lambda: two).ks_between(), a, b),
        (one.ks_between(), a, neighbours),
        (one.ks_between(raw=True), a * shape, neighbours * shape),
    ]:
        for name, side in (("excess", "less"), ("deficit", "greater")):
            expected = stats.ks_2samp(x, y, alternative=side, axis=1, method="asymp").statistic
            np.testing.assert_allclose(found.of(name).ravel(), expected, atol=1e-12)
            # Bit for bit, or a measured value on the threshold would count as beyond it.
            assert found.of(name).ravel().tolist() == [
                observed.ks_between(*pair).of(name) for pair in zip(x, y, strict=True)
            ]


@pytest.mark.parametrize(("times", "bins"), [(2, 50), (7, 23), (30, 5)])
def test_plane_distance_matches_the_definition(times, bins):
    flat = spectra(times * bins)
    planes = by_realization(flat).reshape(-1, times, bins)
    expected = [naive.plane_distance(points_of(plane)) for plane in planes]
    assert points_of(planes[0]).sum() == times * bins // 10
    np.testing.assert_allclose([plane_corner(plane).distance for plane in planes], expected, atol=1e-12)
    found = plane_distances(flat.reshape(2, times, bins, LANES), gamma_distribution(4))
    np.testing.assert_allclose(found.ravel(), expected, atol=5e-7)


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    kept = buffers.rows(1000)[5:, 3]
    assert not any(np.shares_memory(kept, buffers.rows(1000)) for _ in range(3))
    assert len({buffers.rows(1000).ctypes.data for _ in range(3)}) == 1
