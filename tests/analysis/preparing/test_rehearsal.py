"""What `calibrate --for` makes is all that the command needs."""

import csv
import io
import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import mcengine

SAMPLES, slow = 4096, pytest.mark.slow
#: The words that only the command has, and those that `calibrate` gets too.
CASES = [
    ("test a.npy --against b.npy", "--segment 256"),
    ("scan a.npy", "--stretch 256"),
    ("coherence a.npy --witness b.npy --witness c.npy", "--band 0.5 1"),
    ("requirement a.npy", "--model white:1 --segment 256 --sub-band 0.2 1 --sub-band 1 1.5"),
    ("spectrum a.npy", "--segment 256"),
    *(
        pytest.param(*case, marks=slow)
        for case in [
            ("test a.npy --against short.npy", "--segment 256 --locate --model white:0.5"),
            ("test a.npy --against b.npy", "--segment 128 --band 0.5 1 --sigma 4"),
            ("test a.npy --against b.npy", "--log --points 30 --min-averages 10"),
            ("test steep.npy", "--segment 256 --window hann --model powerlaw:-4"),
            ("test steep.npy --against steep2.npy", "--segment 256 --window hann --model powerlaw:-4"),
            ("test steep.npy", "--segment 256 --window hann --model white:1 --response gain.txt"),
            ("test steep.npy", "--segment 256 --model white:1558.5 --data-unit m --unit m/s^2"),
            ("scan a.npy", "--stretch 512 --locate"),
            ("scan a.npy --against short.npy", "--stretch 512 --stretch-overlap 0.5 --alternative excess"),
            ("scan a.npy", "--stretch 512 --method wavelet --reference 0 --model white"),
            ("scan a.npy", "--stretch 512 --model white:0.5 --sigma 4"),
            ("coherence a.npy --witness b.npy --witness c.npy", "--rank --band 0.5 1"),
            ("requirement steep.npy", "--model powerlaw:-4 --segment 256"),
            ("spectrum a.npy", "--log --points 30 --min-averages 10"),
        ]
    ),
]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(25)
    for name, length in {"a": SAMPLES, "b": SAMPLES, "c": SAMPLES, "short": 3000}.items():
        np.save(name, rng.standard_normal(length))
    Path("gain.txt").write_text("# frequency gain\n0.001 1e6\n2 0.25\n")
    for seed, name in enumerate(("steep", "steep2"), 100):
        np.save(name, mcengine.simulate(model="powerlaw:-4", samples=SAMPLES, fs=4, seed=seed).value)


def ensembles(store):
    return sorted(store.glob("*/*-n*"))


@pytest.mark.parametrize(("command", "shared"), CASES)
@pytest.mark.usefixtures("files")
def test_the_command_that_a_refusal_names_makes_all_that_is_needed(cli, cli_json, store, command, shared):
    words = [*command.split(), *shared.split(), "--fs", 4, "--realizations", 2000]
    status, out, error = cli(*words, "--no-simulate", "--json")
    named = json.loads(out)["command"]
    assert (status, named in error, ensembles(store)) == (2, True, [])
    made = cli_json(*shlex.split(named)[1:])["tables"]
    before = ensembles(store)
    assert {table["key"] for table in made} <= {path.parent.name for path in before}
    assert cli_json(*words, "--no-simulate")["realizations"] in {table["realizations"] for table in made}

    found = cli_json("lookup", *shlex.split(named)[2:])["tables"]
    assert found == [table | {"computed": 0} for table in made]
    data = command.split()[1]
    loud = np.load(data)  # a finding needs no other table than clean data do
    loud[-512 if "scan" in command else 0 :] *= 2
    np.save(data, loud + (np.load("b.npy") if "coherence" in command else 0))
    assert cli(*words, "--no-simulate")[0] == (0 if "spectrum" in command else 1)
    assert ensembles(store) == before


def test_a_grid_makes_them_and_they_are_listed_and_exported(cli, cli_json, store, tmp_path):
    (grid := tmp_path / "grid.toml").write_text(
        'samples = 2048\nrealizations = 1000\n[[table]]\nfor = ["against", "spectrum"]\nsegment = 128\n'
        '[[table]]\nfor = "scan"\nstretch = 256\n'
    )
    assert (cli_json("calibrate", grid, "--dry-run")["missing"], store.exists()) == (3, False)
    tables = [table for i in (1, 2) for table in cli_json("calibrate", grid, "--shard", f"{i}/2")["tables"]]
    assert {table["kind"] for table in tables} == {"pair", "band", "scan"}
    assert cli_json("calibrate", grid, "--dry-run")["missing"] == 0
    (row,) = csv.DictReader(io.StringIO(cli("tables", "export", "--for", "against", "--alpha", 0.05)[1]))
    ks, ir = (np.sort(np.fromfile(next(store.glob(f"{row['key']}/*/{name}/c/0")))) for name in ("ks", "ir"))
    assert [float(row[name]) for name in ("ks_upper", "ir_lower", "ir_upper")] == [ks[-50], ir[24], ir[-25]]
    assert (row["comparison"], row["second_averages"]) == ("ratio", "31")
    for form in ("csv", "markdown"):
        assert "ir_low_0_lower" in cli("tables", "export", "--for", "scan", "--format", form)[1].replace(" ", "_")
    assert all(table["key"][:8] in cli("tables")[1] for table in tables)


def test_a_gap_is_allowed_for():
    series = np.random.default_rng(3).standard_normal((2, 2048))
    series[0, 500:600] = np.nan
    setup = {"fs": 1, "segment": 128, "realizations": 1000}
    mcengine.calibrate(for_="against", samples=2048, gap=[(500, 600)], **setup)
    with pytest.warns(mcengine.McengineWarning, match="dropped 4 of 31"):
        assert mcengine.test(series[0], against=series[1], no_simulate=True, **setup).realizations == 1000


@slow
def test_a_table_that_follows_from_the_data_is_warned_of():
    with pytest.warns(mcengine.McengineWarning, match="fits its table to the data"):
        mcengine.calibrate(for_="against", samples=1024, segment=64, comparison="raw", realizations=400)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("calibrate --for scan --stretch 256", "needs --samples"),
        ("calibrate --for requirement --samples 4096", "needs the --model"),
        ("calibrate --for spectrum --samples 4096 --stretch 256", "--stretch does not apply to --for spectrum"),
        ("calibrate --for scan --samples 4096 --witnesses 2", "--witnesses does not apply"),
        ("calibrate --for against --samples 4096 --precision 0.1", "--precision does not apply"),
        ("calibrate --stretch 256", "goes with --for"),
        ("lookup --for spectrum --samples 4096", "mcengine calibrate --for spectrum --samples 4096"),
    ],
)
def test_what_does_not_fit_is_refused(cli, store, words, cause):
    status, _, error = cli(*words.split())
    assert (status, store.exists()) == (2, False)
    assert cause in error
