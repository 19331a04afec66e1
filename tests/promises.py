"""What a release promises: its names, keywords, flags, JSON keys, and a store with every kind of ensemble.

List the release's commands in `tests/released/COMMIT/commands.toml`. With the release installed,
`python tests/promises.py tests/released/COMMIT` then records them. The suite holds today's code to every such record.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import operator
import os
import shlex
import shutil
import sys
import tempfile
import tomllib
import typing
from pathlib import Path

import numpy as np

import mcengine
from mcengine.cli.main import main
from mcengine.cli.parser import build_parser
from mcengine.store.store import Store

#: Fields that hold the working objects behind a result, and are no promise.
_WORKINGS = {"measurement", "bin_weights"}
#: Keys that say what a run cost, and not what it found.
_EFFORT = {"seconds", "computed", "climbed"}


def commands(folder):
    """Those of a record whose ensembles are in its store, and the others."""
    listed = tomllib.loads((folder / "commands.toml").read_text())
    return listed["stored"], listed["others"]


def write_inputs():
    """For the commands of all records: add to them, but change none."""
    one, two = np.random.RandomState(1).standard_normal((2, 1024))  # the generator whose stream is frozen
    np.save("one.npy", one)
    np.save("two.npy", two)
    np.save("gappy.npy", np.append(np.nan, one))
    np.save("broken.npy", np.where(np.arange(1024) // 10 == 40, np.nan, one))
    np.save("heavy.npy", np.random.RandomState(2).laplace(scale=0.5**0.5, size=1024))
    np.save("steep.npy", one.cumsum())
    np.save("mixed.npy", one + two)
    np.save("step.npy", one * np.repeat([1, 1, 1.2, 1], 256))
    Path("model.txt").write_text("# f psd\n1e-3 9\n0.1 1\n0.5 2\n")
    Path("grid.toml").write_text("bins = [20, 30]\n")
    Path("chain.toml").write_text(
        "h_sc = { numerator = [250, 12, 0.2], denominator = [1, 2, 0] }\n"
        "h_2 = { numerator = [-1e-3, -4e-6], denominator = [1, 0.1] }\n"
    )


def command_json(line):
    """What a command line prints, or what one of `_CALLS` returns."""
    if line in _CALLS:
        return _CALLS[line]().to_dict()
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*shlex.split(line), "--json", "--quiet"]) in (0, 1), line
    return json.loads(out.getvalue())


def large_ensemble():
    """One that answers from its histogram. The function has no bytecode, which would differ between Pythons."""
    return mcengine.calibrate_statistic(np.ndarray.argmax, bins=20, realizations=2**16 + 16, alpha=0.2)


def own_estimator():
    """With a function that has no bytecode either."""
    return mcengine.estimators(bins=20, method="mse", extra={"own": operator.matmul}, realizations=160, alpha=0.3)


_CALLS = {"large_ensemble()": large_ensemble, "own_estimator()": own_estimator}


def numbers(value, path=""):
    """Every number and truth value of a result by its path, but for the effort."""
    if isinstance(value, dict):
        inner = [(f"{path}.{key}", item) for key, item in value.items() if key not in _EFFORT]
    elif isinstance(value, list):
        inner = [(f"{path}[{place}]", item) for place, item in enumerate(value)]
    else:
        return {path: value} if isinstance(value, int | float) else {}
    return {name: number for where, item in inner for name, number in numbers(item, where).items()}


def _rounded(result):
    return {name: float(f"{x:.8g}") if isinstance(x, float) else x for name, x in numbers(result).items()}


def key_paths(value, path=""):
    if isinstance(value, dict):
        inner = (key_paths(item, f"{path}.{key}") for key, item in value.items() if key not in ("errors", "labels"))
        return {f"{path}.{key}" for key in value}.union(*inner)
    return set().union(*(key_paths(item, f"{path}[]") for item in value)) if isinstance(value, list) else set()


def _arguments(name, function):
    for place, (word, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield from (f"{name}({key}=)" for key in typing.get_args(parameter.annotation)[0].__annotations__)
        else:
            yield f"{name}({word}=)"
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"{name}({word} in place {place})"
            if parameter.default is not parameter.empty:
                yield f"{name}({word} optional)"


def _members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({member for member in [*dir(kind), *fields] if not member.startswith("_")} - _WORKINGS)


def _classes(hint):
    """The package's classes in an annotation: the items of containers, and every alternative of a union."""
    if inner := typing.get_args(hint):
        return [kind for each in inner for kind in _classes(each)]
    return [hint] if isinstance(hint, type) and hint.__module__.startswith("mcengine") else []


def _reached(path, hint, above=()):
    for kind in _classes(hint):
        if kind not in above:
            yield path, _members(kind)
            for field, inner in typing.get_type_hints(kind).items():
                if not field.startswith("_") and field not in _WORKINGS:
                    yield from _reached(f"{path}.{field}", inner, (*above, kind))


def result_members():
    """For each way from a function to a result or a part of one, the members of each class that may be found there.

    The classes go unnamed, since only exported names are promised.
    """
    found = {}
    for name in mcengine.__all__:
        if inspect.isfunction(function := getattr(mcengine, name)):
            for path, members in _reached(f"{name}()", inspect.signature(function).return_annotation):
                found.setdefault(path, []).append(members)
    return found


def python_names():
    for name in mcengine.__all__:
        yield name
        value = getattr(mcengine, name)
        if inspect.isfunction(value):
            yield from _arguments(name, value)
            result = inspect.signature(value).return_annotation
            for kind in _classes(result):
                yield from (f"{name}().{member}" for member in _members(kind))
        elif isinstance(value, type) and issubclass(value, BaseException):
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__)
        elif isinstance(value, type):
            yield from (f"{name}.{member}" for member in _members(value))
            yield from (word for word in _arguments(name, value) if "(_" not in word)


def flags():
    (parsers,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in parsers.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"{command} {flag}"
                yield from (f"{command} {flag} {choice}" for choice in action.choices or ())
                yield f"{command} {flag} takes {1 if action.nargs is None else action.nargs}"
                if action.nargs == "+":
                    yield f"{command} {flag} takes 1"
                if not action.required:
                    yield f"{command} {flag} is optional"
                if isinstance(action, argparse._AppendAction):
                    yield f"{command} {flag} may be repeated"
                if action.default not in (argparse.SUPPRESS, None):
                    yield f"{command} {flag} is {action.default} by default"


def export_columns():
    return mcengine.export(mcengine.lookup(bins=20, alpha=0.3), format="csv").splitlines()[0].split(",")


def thresholds(path):
    """Some quantiles of every statistic of every ensemble."""
    store, found = Store(path), {}
    for entry in store.entries():
        ensemble = store.open(entry)
        found[f"{ensemble.key}/{entry.folder.name}"] = {
            name: [ensemble.distribution(name).bound(0.1, upper=side) for side in (False, True)]
            for name in ensemble.statistics
        }
    return found


def other_kinds():
    return sorted({other.kind for other in mcengine.tables().others})


def contents(path):
    """The ensembles of a store, and its exact laws."""
    ensembles = {f"{group.parts[-3]}/{group.parts[-2]}" for group in Path(path).glob("*/*/zarr.json")}
    return ensembles, {law.stem for law in Path(path).glob("work/laws/*.json")}


def record(folder):
    stored, others = commands(folder)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["MCENGINE_STORE"] = "store"
        write_inputs()
        results = {line: command_json(line) for line in stored}
        shutil.make_archive(str(folder / "store"), "xztar", ".", "store")
        quantiles, laws = thresholds("store"), sorted(contents("store")[1])
        kinds = other_kinds()
        results |= {line: command_json(line) for line in others}
        promises = {
            "python": sorted(set(python_names())),
            "results": result_members(),
            "flags": sorted(set(flags())),
            "json": {line: sorted(key_paths(result)) for line, result in results.items()},
            "export": export_columns(),
            "numbers": {line: _rounded(results[line]) for line in stored},
            "thresholds": quantiles,
            "laws": laws,
            "kinds": kinds,
        }
    lines = (f"{json.dumps(name)}: {json.dumps(part)}" for name, part in promises.items())
    (folder / "promises.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
