"""Flags, keywords and help agree with each other, and with what the commands do."""

import inspect
import re
import shlex
import subprocess
import sys
from keyword import iskeyword

import numpy as np
import pytest

import mcengine
from mcengine.cli.parser import build_parser
from mcengine.commands import flags as flags_only
from mcengine.commands.catalogue import COMMANDS
from mcengine.commands.command import load

#: The public functions behind a command, besides that of its own name.
OTHERS = {"calibrate": ["calibrate_grid"], "lookup": ["lookup_exact"], "simulate": ["simulate_chain"]}
PYTHON_ONLY = {"client", "progress", "extra"}


def keywords(name):
    return set(inspect.signature(load(name)).parameters)


@pytest.mark.parametrize("name", COMMANDS)
def test_flags_and_keywords_agree(cli, name):
    command = COMMANDS[name]
    shown = {
        flag.replace("-", "_") for flag in re.findall(r"^  (?:-\w[^,\n]*, )?--([\w-]+)", cli(name, "--help")[1], re.M)
    }
    shown = {word + "_" * iskeyword(word) for word in shown - {"schema"}}  # tests/cli/test_schema.py has that one
    taken = set().union(*map(keywords, [name, *OTHERS.get(name, [])]))
    own = {word for kind in command.options if kind.__module__ == flags_only.__name__ for word in kind.__annotations__}
    on_data = {"verbose", "asd"} - taken if "data" in taken and command.figure else set()
    assert shown - taken - own == {"help", "json", "quiet", *["plot"] * bool(command.figure), *on_data}
    refused = {"drop", "gap", *["lines"] * (name == "spectrum")} if "data" in taken else set()
    assert taken - shown - refused <= PYTHON_ONLY | {"data", "grid"}
    used = set().union(*map(keywords, filter(None, (command.function, command.text, command.save))))
    assert own - used <= {"store", "strict"}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_parse(name):
    for example in COMMANDS[name].examples:
        assert build_parser().parse_args([name, *shlex.split(example)]).command == name


@pytest.mark.parametrize("name", COMMANDS)
def test_help_promises_status_1_just_where_the_result_can_reject(cli, name):
    result = inspect.signature(load(name)).return_annotation
    rejects = hasattr(result, "reject") or "reject" in getattr(result, "__dataclass_fields__", ())
    assert ("Exit status: 1 " in cli(name, "--help")[1]) == rejects
    assert (name in cli("--help")[1].partition("Exit status")[2]) == rejects


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("test --model white:0.1", 1),
        ("scan --model white:0.1 --stretch 256", 1),
        ("requirement --model white:0.1", 1),
        ("coherence --witness witness.npy", 1),
        ("fit --model powerlaw:-2 --method whittle", 0),
        ("spectrum", 0),
    ],
)
def test_data_that_do_not_fit_give_the_status_that_help_states(cli, tmp_path, monkeypatch, line, status):
    monkeypatch.chdir(tmp_path)
    own, shared = np.random.default_rng(0).standard_normal((2, 1024))
    np.save("data.npy", own + shared)
    np.save("witness.npy", shared)
    name, *flags = line.split()
    found, out, _ = cli(name, "data.npy", *flags, "--fs", 1, "--alpha", 0.2, "--realizations", 400, "--plot", "x.png")
    assert found == status == ("Exit status: 1 " in cli(name, "--help")[1])
    assert name != "fit" or "the fitted model is rejected" in out
    assert (tmp_path / "x.png").exists()


def test_a_wrong_keyword_or_choice_is_refused():
    with pytest.raises(mcengine.InputError, match="did you mean 'segment'"):
        mcengine.calibrate(segmnt=5)
    with pytest.raises(mcengine.InputError, match="one of two-sided"):
        mcengine.test(np.ones(64), alternative="both")
    with pytest.raises(TypeError, match="model"):
        mcengine.fit(np.ones(64))


def test_no_text_loads_matplotlib():
    texts = [command.text for command in COMMANDS.values() if command.name != "reproduce"]
    code = f"import sys; from mcengine.commands.command import load; [*map(load, {texts})]; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "matplotlib" not in done.stdout.split()


@pytest.mark.parametrize("name", COMMANDS)
def test_brief_help_has_a_dozen_flags_and_the_examples(cli, name):
    (status, brief, _), whole = cli(name, "-h"), cli(name, "--help")[1]
    few, every = (set(re.findall(r"^  (?:-\w[^,\n]*, )?(--[\w-]+)", text, re.M)) for text in (brief, whole))
    assert status == 0
    assert len(few) <= 14
    assert few <= every
    assert ("--help lists all" in brief) == (few != every - {"--help", "--schema"})
    assert set(COMMANDS[name].common) <= set(COMMANDS[name].flags)
    assert all(example in brief for example in COMMANDS[name].examples)
