"""`--strict` turns a doubt into exit status 3."""

import json

import numpy as np
import pytest

from mcengine.commands.catalogue import COMMANDS

LINES = {
    "spectrum": "--segment 256",
    "test": "--segment 256 --model white:200",
    "scan": "--stretch 1024 --segment 256",
    "requirement": "--segment 256 --model white:20",
    "coherence": "--segment 256 --witness witness.npy",
    "fit": "--segment 256 --model white --method whittle",
}


@pytest.mark.parametrize("command", LINES)
def test_a_doubt_is_status_3_and_nothing_else_changes(cli, command):
    clean, witness = np.random.default_rng(0).standard_normal((2, 4096))
    filled = clean.copy()
    filled[1000:1040] = 0
    for name, values in (("clean", clean), ("witness", witness), ("filled", filled)):
        np.save(name, values)
    for name, doubted in (("clean.npy", False), ("filled.npy", True)):
        words = command, name, *LINES[command].split(), "--fs", 1, "--realizations", 400, "--json"
        (usual, text, _), (strict, same, _) = cli(*words), cli(*words, "--strict")
        assert (bool(json.loads(text)["doubts"]), same) == (doubted, text)
        assert usual in ((1,) if command == "test" else (0, 1))
        assert strict == (3 if doubted else usual)


def test_every_command_that_takes_data_takes_it():
    assert all(("strict" in command.flags) == ("data" in command.flags) for command in COMMANDS.values())
