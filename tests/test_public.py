"""The public functions explain themselves, and their results read well."""

import doctest
import inspect
import re

import numpy as np
import pytest
from scipy import stats

import mcengine

FUNCTIONS = [name for name in mcengine.__all__ if inspect.isfunction(getattr(mcengine, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_in_the_signature_and_the_docstring_and_the_examples_hold(name, tmp_path, monkeypatch):
    function = getattr(mcengine, name)
    text, parameters = inspect.getdoc(function), inspect.signature(function).parameters
    assert all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values())
    assert {word for line in re.findall(r"^(\w[\w, ]*) : ", text, re.MULTILINE) for word in line.split(", ")} == set(
        parameters
    )
    assert all(f"\n{section}\n---" in text for section in ("Parameters", "Returns", "Examples"))
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(text, {"mcengine": mcengine, "np": np}, name, None, 0)
    assert examples.examples
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_results_are_short_at_the_prompt_and_names_stay_text_in_a_notebook():
    def model(f):
        return 2 + 0 * f

    model.__name__ = "<script>\x1b"
    table = mcengine.calibrate(bins=20, model=model)
    assert f"{table.levels[2].ks.value:.6g}" in repr(table)
    assert f"<td>{table.levels[2].ks.value:.6g}</td>" in table._repr_html_()
    assert "<script>" not in table._repr_html_()
    assert "\x1b" not in repr(table)
    series = np.random.default_rng(0).standard_normal(40 * 256) * np.repeat([1, 2] * 20, 256)
    scan = mcengine.scan(series, fs=1, stretch=256, model="white:2")
    assert "events, the first 8 of 20" in repr(scan)
    assert max(len(repr(table)), len(repr(scan))) < 1000


def test_sigma_is_one_gaussian_tail():
    assert mcengine.lookup_exact(bins=20, sigma=5).levels[0].alpha == pytest.approx(stats.norm.sf(5))
    verdict = mcengine.test(mcengine.simulate(samples=1024), model="white:0.8", sigma=2)
    assert verdict.alpha == pytest.approx(stats.norm.sf(2))
    assert verdict.sigma == pytest.approx(stats.norm.isf(verdict.p_value))
    with pytest.raises(mcengine.InputError, match="not both"):
        mcengine.calibrate(alpha=0.1, sigma=1)
