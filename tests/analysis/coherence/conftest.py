import pytest


@pytest.fixture(scope="session")
def common_store(tmp_path_factory):
    return tmp_path_factory.mktemp("coherence") / "store.zarr"


@pytest.fixture(autouse=True)
def store(common_store, monkeypatch):
    """Most of these tests have one of a few set-ups, so they share their ensembles."""
    monkeypatch.setenv("MCENGINE_STORE", str(common_store))
    return common_store
