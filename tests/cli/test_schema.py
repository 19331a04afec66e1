"""The schemas. `tests/released` checks them against the output of every command."""

import json

import jsonschema
import pytest

import mcengine
import schemas
from mcengine.commands.catalogue import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_prints_a_valid_schema_that_says_something(cli, command):
    status, out, _ = cli(command, "--schema")
    assert (status, json.loads(out)) == (0, mcengine.schema(command))
    jsonschema.Draft202012Validator.check_schema(schema := json.loads(out))
    assert not jsonschema.Draft202012Validator(schema).is_valid({})


def test_the_output_of_the_commands_on_tables_fits(cli, tmp_path):
    scan = "--for scan --samples 2048 --stretch 256 --realizations 1000"
    for line in (
        "calibrate --bins 20 --realizations 800",
        "lookup --bins 20 --ks 0.2 --ir 99 --pool",
        "lookup --bins 21",
        f"calibrate {scan}",
        f"lookup {scan}",
        "tables --for scan",
        f"tables publish {tmp_path / 'site'}",
    ):
        schemas.check(line.split()[0], json.loads(cli(*line.split(), "--json")[1]))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda output: output.pop("n_bins"),
        lambda output: output.update(n_bins=1.5),
        lambda output: output.update(unnamed=1),
        lambda output: output["levels"][0]["ks"].update(value="0.1"),
        lambda output: output["levels"][0].update(unnamed=1),
        lambda output: output["bins"][0].append(3),
    ],
)
def test_output_that_is_wrong_does_not_fit(cli_json, spoil):
    spoil(output := cli_json("calibrate", "--bins", 20, "--realizations", 800))
    with pytest.raises(AssertionError, match="breaks its schema"):
        schemas.check("calibrate", output)
