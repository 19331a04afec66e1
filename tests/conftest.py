from pathlib import Path

import pytest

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
