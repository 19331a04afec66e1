import csv
import errno
import io
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

import mcengine
import processes
from mcengine.store import draft

SMALL = {"bins": 20, "averages": 2}
FLAGS = ["--bins", 20, "--averages", 2]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}


def test_xarray_opens_the_store(store):
    table = mcengine.calibrate(realizations=70_000, seed=7, alpha=0.05, **SMALL)
    group = xarray.open_datatree(store, engine="zarr", consolidated=False)[f"{table.key}/band-seed7-kernel2-n70000"]
    assert group["ks"].dims == ("realization",)
    assert float(group["ks"].quantile(0.95)) == pytest.approx(table.levels[0].ks.value, rel=1e-3)
    assert group["histogram_count"].sum("cell").values.tolist() == [70_000] * 6
    assert (group.attrs["seed"], group.attrs["generator"][:6]) == (7, "Philox")
    assert group.attrs["versions"][0]["numpy"] == np.__version__


@pytest.mark.parametrize("size", [1000, 70_000])
@pytest.mark.parametrize("damage", ["missing", "truncated", "attributes", "flipped"])
def test_damage_is_an_error_and_nothing_is_overwritten(store, cli, damage, size):
    mcengine.calibrate(realizations=size, **SMALL)
    folder = next(store.glob("*/band-*-n*"))
    chunk = folder / ("histogram_low/c/0/0" if size > 1000 and damage == "flipped" else "ir/c/0")
    if damage == "missing":
        chunk.unlink()
    elif damage == "attributes":
        (folder / "zarr.json").write_text(
            (folder / "zarr.json").read_text().replace('"beta_caveat": null', '"beta_caveat": 1')
        )
    else:
        data = chunk.read_bytes()
        chunk.write_bytes(data[:-8] if damage == "truncated" else bytes([data[0] ^ 1]) + data[1:])
    before = contents(store)
    for words in (["lookup", *FLAGS], ["calibrate", *FLAGS, "--realizations", 2 * size], ["tables", "verify"]):
        status, out, error = cli(*words)
        assert (status, out) == (2, "")
        assert "damaged" in error
    assert contents(store) == before


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("thesis.tex", "years of work", "something else"),
        ("zarr.json", '{"zarr_format": 3, "node_type": "group"}', "something else"),
        ("zarr.json", '{"attributes": {"mcengine_format": 2}}', "newer"),
        ("zarr.json", '{"attri', "damaged"),
    ],
)
def test_a_folder_that_is_not_ours_is_left_alone(store, cli, name, text, cause):
    store.mkdir()
    (store / name).write_text(text)
    for words in (["calibrate", *FLAGS], ["lookup", *FLAGS], ["tables"]):
        status, _, error = cli(*words)
        assert status == 2
        assert cause in error
    assert os.listdir(store) == [name]
    assert cli("calibrate", "--store", store / name)[0] == 2
    assert (store / name).read_text() == text


@pytest.mark.parametrize("failing", ["_write", "finish"])
def test_a_full_disk_loses_nothing(store, cli, monkeypatch, tmp_path, failing):
    before = mcengine.calibrate(realizations=1000, **SMALL)

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(draft.Draft, failing, full)
        status, _, error = cli("calibrate", *FLAGS, "--realizations", 9000)
    assert status == 2
    assert "No space left" in error
    assert mcengine.lookup(**SMALL).levels == before.levels
    after = mcengine.calibrate(realizations=9000, **SMALL)
    assert after.computed == (0 if failing == "finish" else 8000)
    assert after.levels == mcengine.calibrate(realizations=9000, store=tmp_path / "other", **SMALL).levels


def test_a_damaged_draft_is_computed_again(store, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(draft.Draft, "finish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            mcengine.calibrate(realizations=3000, **SMALL)
    with pytest.raises(mcengine.MissingTableError):
        mcengine.lookup(**SMALL)
    assert len(mcengine.tables().unfinished) == 1
    for block in store.glob("work/*/samples-*"):
        block.write_bytes(block.read_bytes()[:-100])
    again = mcengine.calibrate(realizations=3000, **SMALL)
    assert again.computed == 3000
    assert not mcengine.tables().unfinished


def test_reading_never_writes(store):
    mcengine.calibrate(realizations=5000, **SMALL)
    stamps = {path: path.stat().st_mtime_ns for path in [store, *store.rglob("*")]}
    assert mcengine.calibrate(**SMALL).levels == mcengine.lookup(**SMALL).levels == mcengine.tables().tables[0].levels
    assert mcengine.verify_store().ensembles == 1
    assert {path: path.stat().st_mtime_ns for path in [store, *store.rglob("*")]} == stamps


def test_merging_keeps_the_larger_of_each(store, tmp_path, cli_json):
    other = tmp_path / "other"
    for where, sizes in ((store, {10: 900, 11: 3000}), (other, {10: 2000, 11: 1000, 12: 800})):
        for bins, size in sizes.items():
            mcengine.calibrate(bins=bins, realizations=size, store=where)
    before = contents(other)
    assert cli_json("tables", "merge", other) == {"store": str(store), "added": 2, "present": 1}
    assert [(t.n_bins, t.realizations) for t in mcengine.tables().tables] == [(10, 2000), (11, 3000), (12, 800)]
    assert mcengine.lookup(bins=12).levels == mcengine.lookup(bins=12, store=other).levels
    assert contents(other) == before
    assert cli_json("tables", "verify")["ensembles"] == 3
    shutil.rmtree(next(other.glob("*/band-*-n800")) / "ks")
    with pytest.raises(mcengine.StoreError, match="damaged"):
        mcengine.merge_stores(other, store=tmp_path / "third")
    assert not (tmp_path / "third").exists()


def test_exports_carry_the_values_and_keep_names_as_text(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = r"=a_b|<i>&$%\input{x}.txt"
    (tmp_path / name).write_text("# f psd\n0.001 4\n0.5 1\n")
    table = mcengine.calibrate(model=name, realizations=1000, **SMALL)
    texts = {form: cli("tables", "export", "--format", form)[1] for form in ("csv", "json", "markdown", "latex")}
    rows = list(csv.DictReader(io.StringIO(texts["csv"])))
    assert [float(row["ks"]) for row in rows] == [level.ks.value for level in table.levels]
    assert rows[0]["model"] == "'" + name
    assert json.loads(texts["json"])["tables"][0]["levels"] == table.to_dict()["levels"]
    assert r"=a\_b\|\<i\>\&\$%\\input{x}.txt" in texts["markdown"]
    assert r"=a\_b\textbar{}\textless{}i\textgreater{}\&\$\%\textbackslash{}input\{x\}.txt" in texts["latex"]
    assert all(f"{table.levels[2].ks.value:.4f}" in texts[form] for form in ("markdown", "latex"))
    assert "80000 realizations" in cli("tables", "export", "--alpha", 1e-4)[2]


@pytest.mark.parametrize("url", ["memory://tables", "ftp://127.0.0.1/tables.zarr", "simplecache::gs://bucket"])
def test_a_url_of_another_kind_is_no_store(url, cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for given in (url, Path(url.rpartition("::")[2])):
        with pytest.raises(mcengine.InputError, match="path of a folder"):
            mcengine.calibrate(store=given, **SMALL)
    monkeypatch.setenv("MCENGINE_STORE", url)
    status, _, error = cli("calibrate", *FLAGS)
    assert (status, "MCENGINE_STORE must be" in error, os.listdir(tmp_path)) == (2, True, [])


def test_what_the_system_leaves_in_an_empty_folder_does_not_count(store):
    store.mkdir()
    for name in ("desktop.ini", "Thumbs.db", ".gitkeep", ".gitignore", "._x", ".DS_Store"):
        (store / name).write_text("theirs")
    assert mcengine.calibrate(realizations=1000, **SMALL).computed == 1000
    assert (store / "desktop.ini").read_text() == "theirs"


@pytest.mark.parametrize(
    ("node", "change"),
    [
        ("ks", {"shape": [999]}),
        ("ks", {"data_type": "int64"}),
        ("ir", {"codecs": [{"name": "bytes", "configuration": {"endian": "big"}}]}),
        ("ir", {"attributes": {"scale_factor": 2}}),
        (".", {"node_type": "array"}),
    ],
)
def test_verify_finds_metadata_that_would_mislead_other_readers(store, node, change):
    mcengine.calibrate(realizations=1000, **SMALL)
    path = next(store.glob("*/band-*-n*")) / node / "zarr.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(mcengine.StoreError, match="metadata"):
        mcengine.verify_store()


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Failed to open Zarr store with consolidated")
def test_consolidated_metadata_never_go_stale(store):
    key = mcengine.calibrate(realizations=1000, **SMALL).key
    for folder in (store / key, store):
        zarr.consolidate_metadata(folder)
    assert mcengine.verify_store().ensembles == 1
    mcengine.calibrate(realizations=2000, **SMALL)
    for folder in (store, store / key):
        (values,) = (group["ks"].values for group in xarray.open_datatree(folder, engine="zarr").leaves)
        assert np.isfinite(values).sum() == 2000


def test_temporary_paths_are_hardly_longer_than_the_lasting_ones(store, monkeypatch):
    """Windows ends a path at 260 characters."""
    seen, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda old, new: seen.append(old) or replace(old, new))
    mcengine.calibrate(realizations=70_000, **SMALL)
    lasting = max(len(str(path)) for path in store.rglob("*"))
    assert lasting < max(len(str(path)) for path in seen) < lasting + 30


def test_a_redirected_export_is_utf8_whatever_the_code_page():
    mcengine.calibrate(realizations=1000, **SMALL)
    process = processes.start("tables", "export", "--format", "markdown", env={"PYTHONIOENCODING": "cp1252"})
    assert "±" in process.communicate(timeout=60)[0]
