import json
import os
from pathlib import Path

# Before NumPy loads: test processes run side by side, and BLAS threads would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from mcengine.cli.main import main

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real measurements, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real measurements in ../shared/data, which are not part of the project")
    return SHARED


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    """An empty store of the test's own, which is also the default one."""
    path = tmp_path / "store.zarr"
    monkeypatch.setenv("MCENGINE_STORE", str(path))
    return path


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """Files that a test writes by a bare name stay out of the checkout."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run a command line in this process; gives its status, standard output and standard error."""

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def cli_json(cli):
    """Run a command that must not fail, and parse its output as strict JSON."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def run(*words):
        status, out, err = cli(*words, "--json")
        assert status in (0, 1), err
        return json.loads(out, parse_constant=refuse)

    return run


@pytest.fixture
def no_unasked_climbs(monkeypatch, request):
    """A strong rejection climbs for some seconds to refine its p-value, which changes no verdict. This spares that."""
    if request.node.get_closest_marker("climbs"):
        return
    monkeypatch.setattr("mcengine.calibration.nulls.NullSimulation._rough_tail_estimate", lambda *_: None)
