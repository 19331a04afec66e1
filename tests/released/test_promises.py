"""Today's code keeps what each release promised. `tests/promises.py` makes the records."""

import json
import tarfile
import tomllib
from pathlib import Path

import pytest

import mcengine
import promises

RECORDS = sorted(path.parent for path in Path(__file__).parent.glob("*/promises.json"))
FIRST_KINDS = ["custom", "detection", "estimators", "pair", "refit", "scan"]  # which the first record does not list
TOLERANCE = 1e-5  # fits and exact laws are solved again, perhaps with another LAPACK
pytestmark = pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.name)


@pytest.fixture
def promised(record):
    return json.loads((record / "promises.json").read_text())


@pytest.fixture
def old_store(record, tmp_path, monkeypatch):
    """The release's store as the default one, in a folder that has the commands' inputs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MCENGINE_STORE", str(tmp_path / "store"))  # in full, as exact laws are cached by it
    with tarfile.open(record / "store.tar.xz") as archive:
        archive.extractall(filter="data")
    promises.write_inputs()
    return tmp_path / "store"


def test_no_name_keyword_or_flag_has_gone(promised):
    assert set(promised["python"]) - set(promises.python_names()) == set()
    assert set(promised["flags"]) - set(promises.flags()) == set()


def test_no_member_of_a_result_has_gone(promised):
    today = promises.result_members()
    for path, alternatives in promised.get("results", {}).items():
        for members in alternatives:
            gone = min((set(members) - set(kind) for kind in today.get(path, [])), key=len, default=set(members))
            assert gone == set(), path


def test_the_store_opens_whole(promised, old_store):
    assert mcengine.verify_store().ensembles == len(promised["thresholds"])
    assert promises.thresholds(old_store) == promised["thresholds"]
    assert promises.other_kinds() == promised.get("kinds", FIRST_KINDS)


def test_the_store_serves_its_commands_and_no_number_or_json_key_has_changed(record, promised, old_store):
    stored, others = promises.commands(record)
    before, results = promises.contents(old_store), {}
    for line in stored:
        results[line] = promises.command_json(line)
        ensembles, laws = promises.contents(old_store)
        assert ensembles == before[0], line
        assert laws == set(promised.get("laws", laws)), line  # the first release stored none
    results |= {line: promises.command_json(line) for line in others}

    for line, levels in promised.get("levels", {}).items():  # all the numbers that the first record has
        old, new = promises.numbers(levels), promises.numbers(results[line]["levels"])
        assert {name: new.get(name) for name in old} == pytest.approx(old, rel=1e-7), line
    for line, old in promised.get("numbers", {}).items():
        new = promises.numbers(results[line])
        if line in tomllib.loads((record / "commands.toml").read_text()).get("corrected", ()):
            old = {name: old[name] for name in (".reject", ".p_value", ".n_bins", ".averages") if name in old}
            assert old
        assert {name: new.get(name) for name in old} == pytest.approx(old, rel=TOLERANCE, abs=1e-12), line
    for line, keys in promised["json"].items():
        assert set(keys) - promises.key_paths(results[line]) == set(), line
    assert promises.export_columns()[: len(promised["export"])] == promised["export"]
