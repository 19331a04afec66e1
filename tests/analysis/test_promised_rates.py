"""The rates that the manual promises, through the public functions alone and, where that is affordable, at 5%.

Each command's own tests hold its rate on awkward noise and with other options, at an alpha that needs fewer trials.
"""

import numpy as np
import pytest
from scipy import signal

import mcengine
import naive
import noises
from rates import Rate

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::mcengine.McengineWarning"),
    pytest.mark.usefixtures("no_unasked_climbs"),
]
RED = noises.red(0.8)
LINEAR = {"fs": 1, "segment": 256}
LOG = {"fs": 1, "log": True, "points": 20, "min_averages": 10}
HANN = {"fs": 1, "segment": 128, "window": "hann", "overlap": 0.75}
MANY = 20_000
FIVE, FIVE_AT_MOST = Rate(0.05, MANY), Rate(0.05, MANY, at_most=True)
FIFTH, FIFTH_AT_MOST = Rate(0.2, 4000), Rate(0.2, 4000, at_most=True)


def at(rate):
    return {"alpha": rate.promised, "realizations": rate.realizations}


def generators(rate):
    return map(np.random.default_rng, range(rate.trials))


def reference(way, rng, samples, noise=RED):
    return {"model": noise.psd} if way == "model" else {"against": noise.draw(rng, samples)}


def misses(lo, truth, hi):
    return np.mean((truth < lo) | (truth > hi))


@pytest.mark.parametrize("way", ["model", "against"])
@pytest.mark.parametrize("words", [LINEAR, LOG, {**LINEAR, "locate": True}], ids=["linear", "log", "locate"])
def test_false_alarms_of_a_test(words, way):
    verdicts = [
        mcengine.test(RED.draw(rng, 1152), **reference(way, rng, 1152), **words, **at(FIVE)) for rng in generators(FIVE)
    ]
    FIVE.check(verdict.reject for verdict in verdicts)
    for name in ("sub_bands", "tilt") if "locate" in words else ("ks", "ir"):
        FIVE.check((verdict.tests[name].reject for verdict in verdicts), name)
    assert all(verdict.reject for verdict in verdicts if verdict.regions)


@pytest.mark.parametrize(
    ("way", "words"),
    [
        ("model", {"alternative": "excess"}),
        ("model", {"thresholds": "beta"}),
        ("against", {"model": RED.psd, "comparison": "normalised"}),
    ],
    ids=["excess", "beta", "normalised"],
)
def test_false_alarms_of_a_test_with_other_options(way, words):
    words = {**LINEAR, **at(FIFTH), **words}
    FIFTH.check(
        mcengine.test(RED.draw(rng, 1152), **reference(way, rng, 1152), **words).reject for rng in generators(FIFTH)
    )


@pytest.mark.parametrize(
    ("noise", "way"), [(noises.resonance(), "model"), (noises.mains(), "against")], ids=["resonance", "mains"]
)
def test_false_alarms_of_a_search_among_lines(noise, way):
    words = {"fs": 1, "segment": 512, "window": "hann", "band": (0.08, 0.14), "locate": True, **at(FIFTH)}
    FIFTH_AT_MOST.check(
        mcengine.test(noise.draw(rng, 2560), **reference(way, rng, 2560, noise), **words).reject
        for rng in generators(FIFTH)
    )


@pytest.mark.parametrize(("way", "factor", "locate"), [("model", 1.05, False), ("against", 0.95, True)])
def test_false_alarms_at_the_edge_of_a_tolerance(way, factor, locate):
    words = {"tolerance": "5%", "locate": locate, **LINEAR, **at(FIFTH)}
    FIFTH_AT_MOST.check(
        mcengine.test(factor**0.5 * RED.draw(rng, 8192), **reference(way, rng, 8192), **words).reject
        for rng in generators(FIFTH)
    )


def test_the_size_of_a_region_misses_its_interval():
    def psd(f):
        return np.where((f > 0.2) & (f < 0.3), 6.0, 2.0)

    # The true size is that of the mean spectrum, in which the window has smeared the edges.
    f, mean = signal.welch(naive.noise(np.random.default_rng(0), psd, 2**22, period=1), 1, "blackmanharris", 256)

    def missed(rng):
        regions = mcengine.test(
            naive.noise(rng, psd, 1152), model="white:2", locate=True, **LINEAR, **at(FIFTH)
        ).regions
        (band, *_) = [r for r in regions if r.kind == "band" and r.low < 0.3 and r.high > 0.2]
        return misses(band.size.lo, mean[(f > band.low) & (f < band.high)].mean() / 2, band.size.hi)

    FIFTH_AT_MOST.check(map(missed, generators(FIFTH)))


@pytest.mark.parametrize("words", [{}, {"model": RED.psd}], ids=["others", "model"])
def test_false_alarms_of_a_scan(words):
    words = {"fs": 1, "stretch": 256, "realizations": 6 * MANY, **words}  # a scan needs six simulated stretches
    scans = [mcengine.scan(RED.draw(rng, 6 * 256), **words) for rng in generators(FIVE)]
    FIVE.check(scan.reject for scan in scans)
    for name in ("ks", "ir"):
        FIVE.check((np.mean([s.tests[name].reject for s in scan.stretches]) for scan in scans), f"a stretch's {name}")


@pytest.mark.parametrize("method", ["spectrogram", "wavelet"])
def test_false_alarms_of_a_scan_against_another_series(method):
    rate, words = Rate(0.3, 1000), {"fs": 1, "stretch": 256, "method": method, "alpha": 0.3, "realizations": 6000}
    rate.check(
        mcengine.scan(RED.draw(rng, 6 * 256), against=RED.draw(rng, 4 * 256), **words).reject
        for rng in generators(rate)
    )


@pytest.mark.parametrize(("words", "rate"), [(LINEAR, FIVE_AT_MOST), (LOG, FIFTH_AT_MOST)], ids=["linear", "log"])
def test_false_verdicts_on_noise_that_lies_on_its_limit(words, rate):
    found = [mcengine.requirement(RED.draw(rng, 2048), model=RED.psd, **words, **at(rate)) for rng in generators(rate)]
    for status in ("met", "violated"):
        rate.check((any(band.status == status for band in result.bands) for result in found), status)
    missed = np.array([[misses(band.ratio.lo, 1, band.ratio.hi) for band in result.bands] for result in found])
    rate.check(missed[:, missed.mean(axis=0).argmax()], "the interval that misses most")


@pytest.mark.parametrize(("words", "rate"), [(LINEAR, FIVE), (LOG, FIFTH)], ids=["linear", "log"])
def test_the_error_bars_of_a_spectrum_miss(words, rate):
    found = [mcengine.spectrum(rng.standard_normal(1152), **words, **at(rate)) for rng in generators(rate)]
    rate.check((misses(s.lo, 2, s.hi) for s in found), "points")
    rate.check((misses(s.simultaneous_lo, 2, s.simultaneous_hi) > 0 for s in found), "band")
    rate.check((misses(r.lo**2, 2 * (r.high - r.low), r.hi**2) for s in found for r in s.rms[:1]), "RMS")


def test_the_rms_of_a_resonance_misses_its_second_interval():
    noise, words = noises.resonance(), {"rms": [(0.08, 0.14)], **LINEAR, **at(FIFTH)}
    found = [mcengine.spectrum(noise.draw(rng, 4096), **words).rms[0] for rng in generators(FIFTH)]
    f = np.linspace(found[0].low, found[0].high, 20_000)
    true = np.sqrt(np.trapezoid(noise.psd(f), f))
    FIFTH_AT_MOST.check(misses(lo, true, hi) for lo, hi in (rms.with_resonances or (rms.lo, rms.hi) for rms in found))


@pytest.mark.parametrize(
    ("words", "witnesses", "rate"), [(HANN, 1, FIVE), (HANN, 3, FIFTH), (LOG, 1, FIFTH)], ids=["one", "three", "log"]
)
def test_false_alarms_of_coherence(words, witnesses, rate):
    draws = (rng.standard_normal((1 + witnesses, 1024)) for rng in generators(rate))
    found = [mcengine.coherence(y, witness=others, **words, **at(rate)) for y, *others in draws]
    rate.check(result.reject for result in found)
    rate.check((np.mean(result.coherence > result.threshold) for result in found), "one bin")
    rate.check((np.any(result.coherence > result.simultaneous_threshold) for result in found), "any bin")


@pytest.mark.parametrize(("words", "rate"), [(HANN, FIVE_AT_MOST), (LOG, FIFTH_AT_MOST)], ids=["linear", "log"])
def test_a_transfer_function_and_the_residual_miss_their_intervals(words, rate):
    draws = (rng.standard_normal((3, 1024)) for rng in generators(rate))
    found = [mcengine.coherence(own + 2 * a - b, witness=[a, a + b], **words, **at(rate)) for own, a, b in draws]
    first = [result.transfer[0] for result in found]  # 3 a - (a + b)
    rate.check((misses(each.gain_lo, 3, each.gain_hi) for each in first), "gain")
    rate.check((misses(each.phase_lo, 0, each.phase_hi) for each in first), "phase")
    rate.check((misses(result.residual.lo, 2, result.residual.hi) for result in found), "residual")


def test_false_alarms_of_a_test_of_the_residual():
    draws = (rng.standard_normal((2, 1024)) for rng in generators(FIFTH))
    left = (mcengine.coherence(own + 2 * x, witness=x, **HANN, **at(FIFTH)) for own, x in draws)
    FIFTH_AT_MOST.check(mcengine.test(each, model="white:2", **at(FIFTH)).reject for each in left)


def knee(f, floor=1.0, corner=0.05):
    return floor + corner / f


@pytest.mark.parametrize(
    ("model", "truth", "words", "rate"),
    [
        ("white", {"level": 1}, LINEAR, FIVE),
        ("white", {"level": 1}, LOG, Rate(0.32, 1000)),
        (knee, {"floor": 1, "corner": 0.05}, LINEAR, Rate(0.32, 1000)),
    ],
    ids=["level", "log", "knee"],
)
def test_a_fit_misses_the_truth_and_rejects_the_true_model(model, truth, words, rate):
    psd, words = mcengine.make_model(model), {"model": model, "method": "whittle", **words, **at(rate)}
    fits = [mcengine.fit(naive.noise(rng, psd, 1152), **words) for rng in generators(rate)]
    rate.check((fit.goodness_of_fit.reject for fit in fits), "goodness of fit")
    for name, value in truth.items():
        found = (fit.estimates["whittle"][name] for fit in fits)
        rate.check((misses(each.lo, value, each.hi) for each in found), name)
