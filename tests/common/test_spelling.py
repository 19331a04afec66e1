"""Messages name the flag at the command line, and the keyword in Python."""

import ast
import re
from pathlib import Path

import pytest

import mcengine
from mcengine.commands.catalogue import COMMANDS

ROOT = Path(mcengine.__file__).parent
EXEMPT = {"cli", "commands", "report"}
#: The released `fs_origin` in JSON, and a mark of a missing value.
NO_MESSAGES = {"--fs", "--"}


def nodes():
    """Those below the command line, with their places. A string that stands alone is documentation."""
    for path in ROOT.rglob("*.py"):
        if path.relative_to(ROOT).parts[0] not in EXEMPT and path.name != "spelling.py":
            tree = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            alone = {node.value for node in tree if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)}
            yield from ((f"{path.name}:{getattr(node, 'lineno', 0)}", node) for node in tree if node not in alone)


def test_no_string_below_the_command_line_spells_a_flag():
    strings = (
        (place, str(node.value))
        for place, node in nodes()
        if isinstance(node, ast.Constant) and node.value not in NO_MESSAGES
    )
    assert [place for place, text in strings if re.search(r"(?:^|[\s(`])--(?:[a-z]|$)", text)] == []


def test_every_option_in_a_message_exists_and_is_spelled_when_the_message_is_made():
    def spellings(tree):
        return [n for n in ast.walk(tree) if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "option"]

    flags = {name for command in COMMANDS.values() for name in command.flags}
    for place, node in nodes():
        if isinstance(node, ast.Module):
            assert {call.args[0].value for call in spellings(node) if isinstance(call.args[0], ast.Constant)} <= flags
        if isinstance(node, ast.Module | ast.ClassDef):
            assert not [part for part in node.body if isinstance(part, ast.Assign | ast.AnnAssign) and spellings(part)]
        assert not (isinstance(node, ast.arguments) and spellings(node)), place


@pytest.mark.parametrize(
    ("keywords", "flags", "in_python", "at_the_command_line"),
    [
        ({"log": True, "min_averages": 0}, "--log --min-averages 0", "min_averages must", "--min-averages must"),
        ({"alpha": 0.1, "sigma": 1}, "--alpha 0.1 --sigma 1", "alpha= or sigma=", "--alpha or --sigma"),
        ({"points": 50}, "--points 50", "points= goes with log=True", "--points goes with --log"),
        ({"window": "a--log_x"}, "--window a--log_x", "a--log_x", "a--log_x"),
    ],
)
def test_an_error_is_in_the_readers_words(cli, keywords, flags, in_python, at_the_command_line):
    assert at_the_command_line in cli("calibrate", *flags.split())[2]
    with pytest.raises(mcengine.InputError, match=in_python):
        mcengine.calibrate(**keywords)
