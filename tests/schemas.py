"""Real output against the schemas."""

import functools

import jsonschema

import mcengine


@functools.cache
def validator(command):
    """One that also refuses keys which the schema does not name."""
    schema = mcengine.schema(command)
    for definition in schema["$defs"].values():
        definition.setdefault("additionalProperties", False)
    return jsonschema.Draft202012Validator(schema)


def check(command, output):
    if error := jsonschema.exceptions.best_match(validator(command).iter_errors(output)):
        causes = [f"{each.json_path}: {each.message[:200]}" for each in (error, *error.context)]
        raise AssertionError("\n".join([f"the output of {command} breaks its schema", *causes]))
