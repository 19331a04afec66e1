"""Published stores, on servers of the tests' own on loopback."""

import contextlib
import http.server
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import zipfile
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest
import xarray

import mcengine
from mcengine.store import fetching, published
from mcengine.store.ensemble import table_key


class Handler(http.server.BaseHTTPRequestHandler):
    """Serves files and no listings. The server's `fault` spoils those whose names end as its `victim`."""

    def do_GET(self):
        server, name = self.server, urlsplit(self.path).path.removeprefix("/site/")
        server.asked.append(self.path)
        if not (path := server.folder / name).is_file():
            return self.send_error(404)
        data, fault = path.read_bytes(), server.fault if name.endswith(server.victim) else None
        if fault == "silent":
            return server.over.wait()
        self.send_response({"failing": 503, "forbidden": 403, "moved": 302, "gone": 404}.get(fault, 200))
        self.send_header("Location", "/elsewhere")
        if fault not in ("endless", "short"):
            self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        half = len(data) // 2
        with contextlib.suppress(OSError):
            while fault in ("endless", "dripping") and not server.over.wait(0.05 * (fault == "dripping")):
                self.wfile.write(b" " * (1 if fault == "dripping" else 2**16))
            altered = data[:half] + bytes([data[half] ^ 1]) + data[half + 1 :]
            self.wfile.write({"cut": data[:half], "short": data[:half], "altered": altered}.get(fault, data))
        return None

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store = tmp_path_factory.mktemp("original")
    for bins, size in ((20, 1000), (21, 1000), (22, 70_000)):
        mcengine.calibrate(bins=bins, realizations=size, store=store)
    mcengine.lookup_exact(bins=20, store=store)
    return store


@pytest.fixture
def server(original, tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy") or name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path / "cache")
    published._opened.cache_clear()
    mcengine.publish_store(tmp_path / "site", store=original)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as made:
        made.folder, made.asked, made.fault, made.victim = tmp_path / "site", [], None, ""
        made.url, made.over = f"http://127.0.0.1:{made.server_port}/site", threading.Event()
        threading.Thread(target=made.serve_forever, args=(0.01,), daemon=True).start()
        yield made
        made.over.set()
        made.shutdown()


def afresh(**options):
    """A lookup as a new process makes it."""
    published._opened.cache_clear()
    return mcengine.lookup(**options)


@pytest.mark.parametrize("form", ["folder", "zip", "web"])
def test_a_published_store_serves_all_that_the_original_does(original, server, store, tmp_path, form, monkeypatch):
    mcengine.publish_store(tmp_path / "tables.zip", store=original)
    address = {"folder": server.folder, "zip": tmp_path / "tables.zip", "web": server.url}[form]
    assert mcengine.tables(store=address).tables == mcengine.tables(store=original).tables
    assert mcengine.verify_store(store=address).ensembles == 3
    exact = mcengine.lookup_exact(bins=20, store=original).levels
    monkeypatch.setattr("mcengine.calibration.exact_bounds._solve", None)
    assert mcengine.lookup_exact(bins=20, store=address).levels == exact
    assert not store.exists()
    assert mcengine.merge_stores(address).added == 3
    for path in original.glob("*/*/**/*"):
        assert (
            path.is_dir()
            or path.suffix == ".lock"
            or path.read_bytes() == (store / path.relative_to(original)).read_bytes()
        )
    with pytest.raises(mcengine.InputError, match="only read"):
        mcengine.merge_stores(original, store=address)


def test_a_lookup_fetches_what_it_needs_once(original, server, tmp_path):
    table = afresh(bins=22, store=server.url)
    assert table == mcengine.lookup(bins=22, store=original)
    names = [path.split("/", 4)[-1] for path in server.asked[1:]]
    assert names == ["zarr.json", *(f"histogram_{part}/c/0/0" for part in ("count", "low", "high"))]
    server.asked.clear()
    assert afresh(bins=22, store=server.url) == table
    assert server.asked == ["/site/index.json"]
    for path in (tmp_path / "cache").glob("stores/*/*"):
        path.write_bytes(path.read_bytes()[:-1])
    assert afresh(bins=22, store=server.url) == table
    server.fault = "failing"
    with pytest.warns(mcengine.McengineWarning, match="fetched before"):
        assert afresh(bins=22, store=server.url) == table


def test_what_is_missing_goes_into_the_local_store_unless_that_is_forbidden(server, store, cli, tmp_path):
    status, _, error = cli("calibrate", "--bins", 9, "--store", server.url, "--no-simulate")
    assert (status, "--no-simulate forbids" in error, store.exists()) == (2, True, False)
    assert mcengine.calibrate(bins=9, realizations=800, store=server.url).computed == 800
    assert mcengine.lookup(bins=9, store=server.url) == mcengine.lookup(bins=9)
    longer = mcengine.calibrate(bins=20, realizations=1600, store=server.url)
    assert longer.computed == 600
    assert longer.levels == mcengine.calibrate(bins=20, realizations=1600, store=tmp_path / "other").levels
    assert len(mcengine.tables(store=server.url).tables) == 3


@pytest.mark.parametrize("victim", ["index.json", "zarr.json", "ir/c/0"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut", "cut short"),
        ("short", "cut short"),
        ("altered", "altered"),
        ("endless", "longer than"),
        ("failing", "503"),
        ("forbidden", "403"),
        ("gone", "no such file"),
        ("moved", "final address"),
    ],
)
def test_a_faulty_server_gives_a_short_error_and_spoils_no_cache(
    original, server, cli, monkeypatch, fault, cause, victim
):
    monkeypatch.setattr(published, "MAX_INDEX_BYTES", 2**20)
    server.fault, server.victim = fault, victim
    status, out, error = cli("lookup", "--bins", 20, "--store", server.url.replace("//", "//me:secret@"), "--quiet")
    assert (status, out, error.count("\n"), "secret" in error) == (2, "", 1, False)
    assert cause in error
    assert victim in error
    assert "/elsewhere" not in server.asked
    server.fault = None
    assert afresh(bins=20, store=server.url.replace("//", "//me:secret@")) == mcengine.lookup(bins=20, store=original)


@pytest.mark.parametrize("fault", ["silent", "dripping", "down"])
def test_a_slow_or_absent_server_is_given_up(server, monkeypatch, fault):
    monkeypatch.setattr(fetching, "PATIENCE_SECONDS", 0.5)
    server.fault = fault
    if fault == "down":
        server.shutdown()
        server.socket.close()
    with pytest.raises(mcengine.StoreError, match=r"too slow|does not answer"):
        mcengine.lookup(bins=20, store=server.url)


def rewritten(path, change, part=lambda content: content):
    """Change a JSON file, and give it the digest that fits."""
    content = json.loads(path.read_text())
    del part(content)["digest"]
    change(part(content))
    part(content)["digest"] = table_key(part(content))
    path.write_text(json.dumps(content))


@pytest.mark.parametrize("path", ["../{name}", "{key}/../{name}", "/{key}/{name}", "{key}/..", "{key}/{name}/x"])
def test_an_index_cannot_name_other_paths(server, path):
    def change(index):
        key, name = index["ensembles"][0]["path"].split("/")
        index["ensembles"][0]["path"] = path.format(key=key, name=name)

    rewritten(server.folder / "index.json", change)
    with pytest.raises(mcengine.StoreError, match="not mcengine's"):
        mcengine.tables(store=server.url)
    assert server.asked == ["/site/index.json"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"statistics": ["../../ks"]}, "names its statistics"),
        ({"statistics": [f"s{i}" for i in range(300_000)]}, "larger than"),
        ({"seconds": "none"}, "not mcengine's"),
    ],
)
def test_an_ensemble_cannot_name_other_paths_or_any_size(server, change, cause):
    def forge(index):
        path = server.folder / index["ensembles"][0]["path"] / "zarr.json"
        rewritten(path, lambda attributes: attributes.update(change), lambda content: content["attributes"])
        index["ensembles"][0]["sha256"] = published.sha256(path.read_bytes())

    rewritten(server.folder / "index.json", forge)
    with pytest.raises(mcengine.StoreError, match=cause):
        mcengine.tables(store=server.url)
    assert len(server.asked) == 2


def test_a_zip_that_is_cut_short_or_swollen_is_refused(server, tmp_path):
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in filter(Path.is_file, server.folder.rglob("*")):
            swollen = path.match("ks/c/0")
            archive.writestr(path.relative_to(server.folder).as_posix(), bytes(10**6) if swollen else path.read_bytes())
    (tmp_path / "cut.zip").write_bytes((tmp_path / "big.zip").read_bytes()[:-100])
    for name, cause in (("big", "longer than"), ("cut", "not a zip"), ("absent", "no such file")):
        with pytest.raises(mcengine.StoreError, match=cause):
            mcengine.lookup(bins=20, store=tmp_path / f"{name}.zip")


@pytest.mark.parametrize("key", ["dummy", None])
def test_a_bucket_is_read_with_keys_or_without(original, server, monkeypatch, tmp_path, key):
    pytest.importorskip("s3fs").S3FileSystem.clear_instance_cache()
    settings = {"EC2_METADATA_DISABLED": "true", "ENDPOINT_URL": server.url.removesuffix("/site")}
    settings |= dict.fromkeys(("CONFIG_FILE", "SHARED_CREDENTIALS_FILE"), str(tmp_path / "none"))
    for name, value in (settings | dict.fromkeys(("ACCESS_KEY_ID", "SECRET_ACCESS_KEY") if key else (), key)).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    assert mcengine.lookup(bins=20, store="s3://site") == mcengine.lookup(bins=20, store=original)
    signers = {parse_qs(urlsplit(path).query).get("X-Amz-Credential", [""])[0].split("/")[0] for path in server.asked}
    assert signers == {key or ""}


def test_xarray_reads_it_from_a_server_with_no_listings(original, server):
    table = mcengine.lookup(bins=20, alpha=0.05, store=original)
    (group,) = xarray.open_datatree(server.url, engine="zarr", zarr_format=3)[table.key].leaves
    assert sorted(group["ks"].values)[-50] == table.levels[0].ks.value


def test_publishing_replaces_only_an_earlier_publication(original, server, tmp_path, cli):
    mcengine.calibrate(bins=9, realizations=800)
    assert cli("tables", "publish", server.folder)[0] == 0
    assert [table.n_bins for table in mcengine.tables(store=server.folder).tables] == [9]
    (server.folder / "about.html").write_text("ours")
    (tmp_path / "thesis.zip").write_text("years of work")
    shutil.copytree(original, tmp_path / "copy")
    before = sorted(tmp_path.rglob("*"))
    for target in (server.folder, tmp_path / "thesis.zip", tmp_path / "copy", tmp_path, tmp_path / "store.zarr" / "in"):
        assert cli("tables", "publish", target)[0] == 2
    assert (sorted(tmp_path.rglob("*")), (tmp_path / "thesis.zip").read_text()) == (before, "years of work")


@pytest.mark.slow
@pytest.mark.parametrize(("number", "programs"), [(0, ["python"]), (1, ["octave"]), (2, ["curl", "jq", "od"])])
def test_the_manual_reads_a_threshold_with_other_tools(server, tmp_path, number, programs):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    if missing := [name for name in ("sh", *programs) if not shutil.which(name, path=path)]:
        pytest.skip(f"needs {missing[0]}")
    table = mcengine.calibrate(bins=100, alpha=0.05, realizations=2000)
    mcengine.calibrate(bins=100, window="hann", realizations=800)
    mcengine.calibrate(bins=100, witnesses=1, realizations=800)
    mcengine.publish_store(server.folder)
    page = (Path(__file__).parents[2] / "docs" / "store.md").read_text("utf-8").partition("### From a published")[2]
    script = re.findall(r"```console\n(.*?)```", page, re.DOTALL)[number]
    environment = {**os.environ, "STORE": server.url, "PATH": path, "TMPDIR": str(tmp_path)}
    done = subprocess.run(["sh", "-c", script], env=environment, capture_output=True, text=True, timeout=120)
    assert done.stdout, done.stderr
    assert float(done.stdout) == table.levels[0].ks.value
