import re
import tomllib
import types
from pathlib import Path

import pytest
from numba.core import cpu

from mcengine_kernels import jit


def test_the_declared_versions_of_numba_are_the_tested_ones():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (declared,) = (each for each in project["dependencies"] if each.startswith("numba"))
    (_, first), (_, last) = jit.TESTED
    assert declared == f"numba>=0.{first},<0.{last + 1}"


def test_a_numba_without_a_private_option_is_refused_and_an_untested_one_is_named(caplog):
    options = {name: None for name in dir(cpu.CPUTargetOptions) if name != "_nrt" and not name.startswith("__")}
    with pytest.raises(ImportError, match=re.escape("Numba 0.99.0 lacks the option _nrt")):
        jit.check_numba("0.99.0", types.SimpleNamespace(**options))
    jit.check_numba("0.61.2", cpu.CPUTargetOptions)
    assert not caplog.text
    jit.check_numba("0.99.0rc1", cpu.CPUTargetOptions)
    assert "Numba 0.99.0rc1 is untested" in caplog.text
