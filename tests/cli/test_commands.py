import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mcengine
import processes
from mcengine.commands import thresholds
from mcengine.commands.catalogue import COMMANDS
from mcengine.report.wording import confidence


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_a_function(cli, command):
    status, out, _ = cli(command, "--help")
    assert (status, "examples:" in out, callable(getattr(mcengine, command))) == (0, True, True)


def test_every_public_name_is_there_and_documented():
    assert all(getattr(mcengine, name).__doc__ for name in mcengine.__all__)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--overlap 1", "overlap"),
        ("--overlap -0.1", "overlap"),
        ("--overlap nan", "finite"),
        ("--band 0.2 0.1", "empty"),
        ("--segment 100 --band 0.101 0.109", "empty"),
        ("--band 0.1 0.6", "Nyquist"),
        ("--exclude 50 60", "Nyquist"),
        ("--band 0.1 0.2 --exclude 0 1", "empty"),
        ("--model white:-1", "negative"),
        ("--model negative.txt", "negative"),
        ("--model nan.txt", "nan.txt"),
        ("--model short.txt --band 1e-4 1e-2", "short of the band"),
        ("--model unmarked.txt", "--model-kind"),
        ("--samples 1e15", "samples must be between"),
        ("--samples 0", "samples must be between"),
        ("--averages 1e9", "too few for 1,000,000,000 averages"),
        ("--averages 1e13", "averages must be between"),
        ("--samples 100 --averages 90", "too few"),
        ("--segment 100000", "longer than"),
        ("--samples 6e7 --averages 1", "segment must be between"),
        ("--samples 1e7 --segment 1e6 --overlap 0.999", "the limits are"),
        ("--realizations 1e18", "realizations must be between"),
        ("--realizations 1.5", "whole number"),
        ("--fs 0", "positive"),
        ("--alpha 1", "between 0 and 1"),
        ("--window hanm", "hanm"),
        ("--window kaiser", "kaiser:9"),
        ("--seed -1", "seed"),
        ("--workers 0", "workers"),
        ("--segmnt 5", "unrecognized"),
        ("nowhere.toml", "cannot read"),
    ],
)
def test_impossible_setups_exit_2_and_leave_the_store_alone(cli, store, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    for name, rows in {"negative": "1e-5 1\n1 -1", "nan": "1e-5 1\n1e-3 nan\n1 1", "short": "1e-3 1\n1 1"}.items():
        Path(f"{name}.txt").write_text(f"# f psd\n{rows}\n")
    Path("unmarked.txt").write_text("1e-5 1\n1 2\n")
    status, out, error = cli("calibrate", *flags.split(), "--json")
    assert (status, out, error.count("\n"), store.exists()) == (2, "", 1, False)
    assert cause in error


def test_exit_status_warnings_and_plots(cli, tmp_path):
    values = np.random.default_rng(1).standard_normal(8192)
    values[100] = np.nan
    np.save(data := tmp_path / "$x^$.npy", values)
    for number, words in enumerate(
        [
            ["test", "--model", "white:2"],
            ["test", "--duration", 4096, "--against", data, "--against-start", 4096],
            ["test", "--duration", 4096, "--against", data, "--against-start", 4096, "--comparison", "raw"],
            *(
                ["scan", "--stretch", 1024, "--method", method]
                for method in ("spectrogram", "wavelet", "plane", "gaussian")
            ),
        ]
    ):
        picture = tmp_path / f"{number}.png"
        status, out, error = cli(*words, data, "--fs", 1, "--alpha", 0.02, "--realizations", 4000, "--plot", picture)
        assert (status, "Compatible" in out, "mcengine: warning:" in error) == (0, True, True), error
        assert picture.read_bytes().startswith(b"\x89PNG")
    assert cli("test", data, "--fs", 1, "--model", "white:1")[0] == 1
    assert "--fs" in cli("test", data, "--model", "white:1")[2]
    assert "no such folder" in cli("test", data, "--fs", 1, "--model", "white", "--plot", tmp_path / "no" / "x.png")[2]


def test_an_input_is_never_overwritten(cli, tmp_path):
    (model := tmp_path / "model.txt").write_text("# f psd\n1e-6 1\n1 1\n")
    assert "is an input" in cli("simulate", "--model", model, "--output", model)[2]
    assert model.read_text().startswith("# f psd")


def test_a_fault_is_never_taken_for_a_rejection(cli, monkeypatch):
    monkeypatch.delenv("MCENGINE_DEBUG", raising=False)
    monkeypatch.setattr(thresholds, "lookup", lambda: 1 / 0)
    assert cli("lookup")[0] == 2


@pytest.mark.parametrize(
    ("words", "heavy"),
    [(["lookup"], {"numba", "dask", "zarr", "scipy.stats"}), (["--help"], {"numpy"}), (["test", "--help"], {"numpy"})],
)
def test_quick_commands_import_nothing_heavy(words, heavy):
    mcengine.calibrate(realizations=1000)
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mcengine", *words], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not heavy & imported


@pytest.mark.slow
def test_a_first_run_says_why_it_waits_even_with_no_writable_cache():
    process = processes.start(
        "calibrate", "--bins", 5, "--realizations", 100, env={"NUMBA_CACHE_DIR": os.path.join(os.devnull, "x")}
    )
    error = process.communicate(timeout=120)[1]
    assert (process.returncode, error.count("compiling kernels")) == (0, 1)


def test_imports_run_one_way():
    layers = ["io", "spectra", "store", "calibration", "analysis", "lpf", "report", "commands", "cli"]
    root = Path(mcengine.__file__).parent
    for rank, layer in enumerate(layers):
        for path in (root / layer).rglob("*.py"):
            modules = [
                node.module for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
            ]
            assert not {module.split(".")[1] for module in modules if module.startswith("mcengine.")} & set(
                layers[rank + 1 :]
            ), path


@pytest.mark.parametrize(("alpha", "text"), [(0.05, "95%"), (0.32, "68%"), (1e-9, "99.9999999%")])
def test_no_confidence_reads_as_certainty(alpha, text):
    assert confidence(alpha) == text


@pytest.mark.parametrize(("span", "label"), [((0.5, 4), "0.6"), ((5e-9, 4e-8), "10^{-8}"), ((1e-3, 1e3), "10^{2}")])
def test_only_a_short_logarithmic_axis_near_1_has_plain_numbers(span, label):
    from mcengine.report.style import new_figure

    axes = new_figure(3, 3).add_subplot(yscale="log", ylim=span)
    axes.figure.draw_without_rendering()
    assert any(label in text.get_text() for text in axes.get_yticklabels(which="both"))
