import dataclasses
import re

import numpy as np
import pytest

import mcengine
from mcengine.lpf.filters import MARGIN, apply_rational
from rates import Rate

pytestmark = pytest.mark.usefixtures("no_unasked_climbs")

# Example controllers: a lead with an integrator for the spacecraft, and a slow lead for the second mass.
CHAIN = mcengine.Chain(
    sensing=((1, 0), (1e-4, 1)),
    h_sc=mcengine.Controller((250, 12, 0.2), (1, 2, 0)),
    h_2=mcengine.Controller((-1e-3, -4e-6), (1, 0.1)),
)
BAND = (2e-4, 1e-2)


def test_the_matrices_solve_the_equations_of_motion():
    c, rng, frequency = dataclasses.replace(CHAIN, m2=2.1), np.random.default_rng(0), np.array([3e-4])
    (f1, f2, fsc), (fcsc, fc2), s2 = rng.standard_normal(3), rng.standard_normal(2), -((2 * np.pi * 3e-4) ** 2)
    w1, w2 = c.omega1_squared, c.omega2_squared
    newton = [[c.m1 * (s2 + w1), 0, c.m1 * s2], [0, c.m2 * (s2 + w2), c.m2 * s2], [-c.m1 * w1, -c.m2 * w2, c.m_sc * s2]]
    x1, x2, _ = np.linalg.solve(newton, [f1, f2 + fc2, fsc - fc2 + fcsc])
    np.testing.assert_allclose(c.D(frequency)[0] @ [x1, x2 - x1], c.G @ [f1, f2, fsc] + c.C @ [fcsc, fc2])


def test_the_default_chain_projects_to_the_lpf_model():
    f = np.geomspace(1e-4, 0.5, 50)
    np.testing.assert_allclose(mcengine.Chain().model()(f), mcengine.make_model("lpf")(f), rtol=1e-4)


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [
        ([0, 0], []),
        ([], []),
        ([-0.004], [-0.1]),
        ([-0.02 + 0.02j, -0.02 - 0.02j], [-2, -50]),
        ([3, -9], [-0.3]),
        ([], [-0.1] * 3),
    ],
)
def test_filters_have_the_continuous_response(zeros, poles):
    t = np.arange(6000) / 2
    for frequency in (2e-4, 0.03, 0.9):
        s = 2j * np.pi * frequency
        response = 3 * np.prod(s - np.array(zeros)) / np.prod(s - np.array(poles))
        found = apply_rational(np.exp(s * t).real, zeros, poles, 3.0, 2.0)
        np.testing.assert_allclose(
            found[1000:], (response * np.exp(s * t)).real[MARGIN + 1000 : -MARGIN], atol=1e-5 * abs(response)
        )


@pytest.mark.parametrize("channel", ["delta", "1"])
def test_controllers_and_recorded_forces_give_one_acceleration(channel):
    channels = mcengine.simulate_chain(CHAIN, samples=20_000)
    replayed = mcengine.project(channels, chain=CHAIN, channel=channel)
    recorded = mcengine.project(channels, chain={"sensing": CHAIN.sensing}, f_c2="f_c2", f_csc="f_csc", channel=channel)
    words = {"model": CHAIN.model(channel), "segment": 2000, "band": (2e-3, 0.4)}
    one, two = (mcengine.test(g, **words) for g in (replayed, recorded))
    assert one.tests["ir"].statistic == pytest.approx(two.tests["ir"].statistic, rel=1e-4)
    assert one.p_value > 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise.s level")  # which chance brings once in some hundred series
def test_the_closed_loop_passes_at_the_nominal_rate_and_doubled_force_noise_does_not():
    f = np.geomspace(1e-6, 0.05, 2000)
    table = mcengine.make_model((f, CHAIN.model()(f)))  # the function is slow to sample in a loop

    def rejected(chain, seed, alpha, model):
        acceleration = mcengine.project(mcengine.simulate_chain(chain, samples=8000, fs=0.1, seed=seed), chain=CHAIN)
        return mcengine.test(acceleration, model=model, band=BAND, alpha=alpha, realizations=5000).reject

    rate = Rate(0.3, 5000)
    rate.check(rejected(CHAIN, seed, 0.3, table) for seed in range(rate.trials))
    assert all(rejected(dataclasses.replace(CHAIN, theta=0.2), seed, 0.05, CHAIN.model()) for seed in range(3))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ({"m3": 1}, "unknown chain parameter"),
        ({"m1": -1}, "positive"),
        ({"sensing": [[1, 1], [1, 1]]}, "inverted"),
        ({}, "both controllers"),
        ({"h_sc": {"numerator": [1]}, "h_2": {"numerator": [1]}}, "not stable"),
        ({"h_2": {"numerator": "s + 1"}}, "list of numbers"),
    ],
)
def test_refusals(words, cause):
    with pytest.raises(mcengine.InputError, match=cause):
        mcengine.simulate_chain(words, samples=1000)


@pytest.mark.slow
def test_the_report_is_whole_and_self_contained(tmp_path, cli_json):
    result = cli_json("reproduce", "--output", tmp_path / "report.html", "--realizations", 1000)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (page.count("<table>"), re.findall(r'(?:src|href)="(.{14})', page)) == (4, ["data:image/png"] * 5)
    assert all(text in page for text in ("0.0969", "372.55", f"{result['lpf']['levels'][2]['ks']['value']:.4f}"))
    assert [change["energy_change"] / change["theta_change"] for change in result["changes"]] == pytest.approx(
        [0.2] * 14, abs=0.005
    )
