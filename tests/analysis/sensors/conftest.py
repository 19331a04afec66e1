import warnings

import pytest

import mcengine


@pytest.fixture(autouse=True)
def quietly(no_unasked_climbs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mcengine.McengineWarning)
        yield
