"""`schema`: the JSON Schema of a command's output."""

import inspect
import typing
from typing import Any

from mcengine._version import __version__
from mcengine.commands.catalogue import COMMANDS
from mcengine.commands.command import load
from mcengine.commands.miss import Miss
from mcengine.common.checks import one_of
from mcengine.common.schema import json_schema


def schema(command: str) -> dict[str, Any]:
    """The JSON Schema (draft 2020-12) of what a command prints with `--json`.

    Parameters
    ----------
    command : str
        Its name, such as 'test'.

    Returns
    -------
    dict
        The schema, which also holds for the `to_dict()` of the matching functions' results.

    Examples
    --------
    >>> mcengine.schema("test")["$defs"]["Verdict"]["properties"]["reject"]
    {'type': 'boolean'}
    """
    found = COMMANDS[one_of("the command", command, COMMANDS)]
    result = typing.get_type_hints(inspect.unwrap(load(found.function)))["return"]
    return json_schema(result | Miss if "no_simulate" in found.flags else result, f"mcengine {__version__}: {command}")
