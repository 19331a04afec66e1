import numpy as np
import pytest
from scipy import stats

import mcengine
import naive
from mcengine.distributions import textbook
from mcengine.distributions.quadratic import QuadraticForm
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.exact_ir import solver as exact_ir
from mcengine.spectra.exact_ir.lines import line_pieces
from mcengine.spectra.exact_ir.operator import CovarianceOperator
from mcengine.spectra.exact_ir.solver import exact_ir_law
from mcengine.spectra.single_bin import exact_bin_law


@pytest.mark.parametrize("n", [3, 10, 39, 100, 101, 341, 5000])
@pytest.mark.parametrize("alpha", [0.32, 0.05, 1e-3, 1e-7])
def test_kolmogorovs_law_is_scipys(n, alpha):
    critical = stats.kstwo.isf(alpha, n)
    assert textbook.ks_critical(alpha, n) == pytest.approx(critical, rel=5e-4)
    assert textbook.ks_critical(alpha, n, two_sided=False) == pytest.approx(stats.ksone.isf(alpha, n), rel=5e-4)
    assert textbook.effective_size(critical, alpha) == pytest.approx(n, rel=1e-3)


def test_the_papers_textbook_values():
    assert [round(textbook.ks_critical(0.05, n), 4) for n in (341, 0.55 * 341, 170.5)] == [0.0730, 0.0982, 0.1030]
    assert textbook.ir_bounds(0.05, 341, 4) == pytest.approx((323.14, 359.33), abs=0.005)


@pytest.mark.parametrize("degrees", [2, 3, 40, 1e6])
def test_quadratic_form_of_one_scale_is_chi_squared(degrees):
    form, law = QuadraticForm(np.array([0.3]), np.array([degrees], float)), stats.chi2(degrees, scale=0.3)
    for tail in (0.5, 0.1, 1e-10):
        assert [form.bound(tail, upper=False), form.bound(tail, upper=True)] == pytest.approx(
            [law.ppf(tail), law.isf(tail)], rel=1e-7
        )
    many = law.isf(np.geomspace(1e-12, 0.999, 500))
    np.testing.assert_allclose(form.p_above(many), law.sf(many), rtol=2e-3)
    assert form.p_above(law.isf(1e-100)) / 1e-100 == pytest.approx(1, rel=1e-5)


def test_quadratic_form_of_two_exponentials():
    form = QuadraticForm(np.array([1.0, 0.25]), np.array([2.0, 2.0]))
    for x in (0.1, 2, 50):
        assert form.p_above(x) / ((4 * np.exp(-x / 2) - np.exp(-2 * x)) / 3) == pytest.approx(1, rel=1e-8)


def test_exact_bounds_of_the_papers_setup(cli_json):
    rows = {0.32: (325.74, 356.25), 0.1: (316.21, 366.69), 0.05: (311.67, 371.83), 0.01: (302.94, 382.03)}
    rows |= {1e-3: (293.05, 394.13), 1e-6: (271.79, 422.28)}
    result = cli_json("lookup", "--exact", "--ir", 422.28, "--alpha", *rows)
    for level, bounds in zip(result["levels"], rows.values(), strict=True):
        assert (level["ir_lower"]["value"], level["ir_upper"]["value"]) == pytest.approx(bounds, abs=0.006)
    assert result["std"] == pytest.approx(15.3505, abs=1e-4)
    assert result["p_value"] == pytest.approx(1e-6, rel=0.01)


def line(f):
    return 1 + 1e4 / (1 + ((f - 0.2) / 5e-4) ** 2) ** 2


CASES = {
    "gaps": ({"segment": 400, "averages": 7, "window": "hann", "drop": [3, 4], "exclude": [(0.2, 0.3)]}, "white"),
    "leakage": ({"segment": 401, "averages": 4, "window": "boxcar"}, "powerlaw:-2"),
    "first bins": (
        {"segment": 400, "averages": 3, "window": "hamming", "band": (0, 0.5), "detrend": "linear"},
        "powerlaw:-4",
    ),
    "line": ({"segment": 400, "averages": 4, "detrend": "none"}, line),
    "heavy overlap": ({"segment": 512, "averages": 12, "overlap": 0.9, "bins": 60}, "powerlaw:-1"),
    "few bins, many segments": ({"segment": 128, "averages": 24, "band": (0, 0.1), "drop": [4]}, "powerlaw:-2"),
    "narrow band": ({"segment": 1024, "averages": 3, "bins": 45}, "powerlaw:-1"),
    "one bin": ({"segment": 64, "averages": 1, "bins": 1}, "white"),
}


def assert_same_quantiles(law, dense):
    for tail in (0.1, 5e-10):
        for upper in (False, True):
            expected = dense.bound(tail, upper=upper)
            assert abs(law.bound(tail, upper=upper) - expected) < 0.003 * max(dense.std, abs(expected - dense.mean) / 6)


@pytest.mark.parametrize("case", CASES)
def test_exact_law_against_dense_eigenvalues(case):
    setup, model = make_setup(CASES[case][0]), mcengine.make_model(CASES[case][1])
    hermitian, pseudo = naive.covariances(setup, model, 64)
    plus, minus = (hermitian + pseudo) / 2, (hermitian - pseudo) / 2
    real = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]]) / setup.averages
    dense, law = (
        QuadraticForm(np.linalg.eigvalsh(real), np.ones(len(real))),
        exact_ir_law(BoundModel(setup, model), seconds=600),
    )
    np.testing.assert_allclose(
        Noise(BoundModel(setup, model)).mean, hermitian.diagonal().real[: setup.n_bins], rtol=1e-3
    )
    assert_same_quantiles(law, dense)


@pytest.mark.parametrize("words", [{}, {"window": "hann", "drop": [3], "exclude": [(0.201, 0.205)]}])
def test_lines_get_teeth_of_their_own(words, monkeypatch):
    bound = BoundModel(
        make_setup({"segment": 400, "averages": 6, "band": (0.1, 0.35), **words}), mcengine.make_model(line)
    )
    noise = Noise(bound)
    assert len(line_pieces(noise)) == 1
    operator = CovarianceOperator(noise)
    dense = QuadraticForm(np.linalg.eigvalsh(operator(np.eye(operator.size)).astype(float)), np.ones(operator.size))
    monkeypatch.setattr(exact_ir, "_SMALL", 0)
    assert_same_quantiles(exact_ir_law(bound, seconds=600), dense)


def test_exact_law_of_many_independent_bins_is_gamma():
    result = mcengine.lookup_exact(bins=50_000, averages=2, window="boxcar", overlap=0, alpha=1e-9)
    law = stats.gamma(100_000, scale=0.5)
    assert result.levels[0].ir_upper.value == pytest.approx(law.isf(5e-10), abs=0.003 * law.std())


@pytest.mark.parametrize(("words", "cause"), [({"average": "median"}, "mean averaging"), ({"alpha": 1e-12}, "down to")])
def test_exact_law_refuses_what_it_cannot_give(words, cause):
    with pytest.raises(mcengine.InputError, match=cause):
        mcengine.lookup_exact(**words)


@pytest.mark.parametrize(
    ("average", "averages", "overlap"), [("mean", 16, 0.9), ("median", 7, 0.5), ("median", 4, 0.75)]
)
def test_exact_law_of_a_bin_against_welch(average, averages, overlap):
    setup = make_setup({"segment": 128, "averages": averages, "overlap": overlap, "average": average, "window": "hann"})
    series = np.random.default_rng(0).standard_normal((4000, setup.samples))
    bins = naive.welch(series, setup)[:, 4:-4:6].ravel() / 2  # far enough apart to be independent
    assert stats.kstest(bins, exact_bin_law(setup).cdf).pvalue > 1e-3
    assert stats.kstest(bins, stats.gamma(averages, scale=1 / averages).cdf).pvalue < 1e-9


@pytest.mark.parametrize(
    "words", [{"overlap": 0.75, "averages": 16}, {"average": "median", "averages": 7, "window": "hann"}]
)
def test_beta_is_steady_under_the_exact_law_alone(words):
    def betas(law):
        tables = [mcengine.calibrate(bins=n, law=law, alpha=0.05, realizations=8000, **words) for n in (100, 1600)]
        assert all(table.beta_meaningful == (law == "exact") for table in tables)
        return [table.levels[0].beta for table in tables]

    few, many = betas("exact")
    assert abs(few.value - many.value) < np.hypot(few.hi - few.lo, many.hi - many.lo)  # four standard errors
    few, many = betas("gamma")
    assert many.value < few.value / 2
