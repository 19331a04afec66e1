"""Today's code keeps what each release promised. `tests/promises.py` makes the records."""

import json
import tarfile
from pathlib import Path

import pytest

import mcengine
import promises
from mcengine.store.store import Store

RECORDS = sorted(path.parent for path in Path(__file__).parent.glob("*/promises.json"))
pytestmark = pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.name)


@pytest.fixture
def promised(record):
    return json.loads((record / "promises.json").read_text())


@pytest.fixture
def old_store(record, tmp_path, monkeypatch):
    """The release's store as the default one, in a folder that has the commands' inputs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MCENGINE_STORE", "store")
    with tarfile.open(record / "store.tar.xz") as archive:
        archive.extractall(filter="data")
    promises.write_inputs()
    return Store("store")


def test_no_name_keyword_or_flag_has_gone(promised):
    assert set(promised["python"]) - set(promises.python_names()) == set()
    assert set(promised["flags"]) - set(promises.flags()) == set()


def test_the_store_opens_whole(promised, old_store):
    assert mcengine.verify_store().ensembles == len(promised["thresholds"])
    assert promises.thresholds("store") == promised["thresholds"]
    kinds = {other.kind for other in mcengine.tables().others}
    assert kinds == {"custom", "detection", "estimators", "pair", "refit", "scan"}


def test_the_store_serves_its_commands_and_no_json_key_has_gone(promised, old_store):
    before = old_store.entries()
    results = {line: promises.command_json(line) for line in promised["json"] if line in promises.STORED}
    assert promises.large_ensemble().computed == 0
    assert old_store.entries() == before
    for line, levels in promised["levels"].items():
        for old, new in zip(levels, results[line]["levels"], strict=True):
            assert new["alpha"] == old.pop("alpha")
            for name, numbers in old.items():
                assert {key: new[name][key] for key in numbers} == pytest.approx(numbers, rel=1e-7)
    for line, keys in promised["json"].items():
        assert set(keys) - promises.key_paths(results.get(line) or promises.command_json(line)) == set(), line
    assert promises.export_columns()[: len(promised["export"])] == promised["export"]
