"""What a release promises: its names, keywords, flags, JSON keys, and a store with every kind of ensemble.

With a release installed, `python tests/promises.py tests/released/COMMIT` records them. The suite holds today's code
to every such record.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import os
import shlex
import shutil
import sys
import tempfile
import typing
from pathlib import Path

import numpy as np

import mcengine
from mcengine.cli.main import main
from mcengine.cli.parser import build_parser
from mcengine.store.store import Store

SMALL = "--realizations 160 --alpha 0.3"
DATA = f"one.npy --fs 1 {SMALL}"
#: Commands whose ensembles are in the recorded store.
STORED = [
    f"calibrate --bins 20 {SMALL}",
    f"calibrate --model lpf {SMALL}",
    f"calibrate --bins 20 --model powerlaw:-2 --route time --seed 7 {SMALL}",
    f"calibrate --bins 20 --window kaiser:9 --average median --averages 7 --drop 3 --law exact {SMALL}",
    f"calibrate --bins 20 --model model.txt --exclude 0.15 0.16 {SMALL}",
    f"calibrate grid.toml {SMALL}",
    f"lookup --model lpf {SMALL}",
    f"test {DATA} --model white:2",
    f"test {DATA} --against two.npy",
    f"test {DATA} --against two.npy --model white:2",
    f"scan {DATA} --stretch 256 --sub-band 0.1 0.3",
    f"scan {DATA} --stretch 256 --model white:2 --method plane",
    f"scan {DATA} --stretch 256 --model white:2 --method wavelet --band 0.2 0.5",
    f"scan {DATA} --stretch 256 --model white:2 --method gaussian",
    f"fit {DATA} --model white",
    f"estimators --bins 20 --method whittle {SMALL}",
    f"sensitivity --bins 20 --excess 2 --power 0.6 {SMALL}",
]
OTHERS = [
    "lookup --exact --bins 20 --ir 25",
    "calibrate --bins 21 --dry-run",
    "tables --alpha 0.3",
    "tables verify",
    "tables merge store --store merged",
    "scan gappy.npy --fs 1 --stretch 256 --model white:0.5 --realizations 160 --alpha 0.3 --sub-band 0.1 0.3",
    "simulate --samples 64 --output series.csv",
    "simulate --chain chain.toml --samples 4000 --output channels.h5",
    "project channels.h5 --chain chain.toml --f-c2 f_c2 --output g.h5",
    "project --chain chain.toml --model-output g.txt",
    "reproduce --realizations 1600",
]


def write_inputs():
    one, two = np.random.RandomState(1).standard_normal((2, 1024))  # the generator whose stream is frozen
    np.save("one.npy", one)
    np.save("two.npy", two)
    np.save("gappy.npy", np.append(np.nan, one))
    Path("model.txt").write_text("# f psd\n1e-3 9\n0.1 1\n0.5 2\n")
    Path("grid.toml").write_text("bins = [20, 30]\n")
    Path("chain.toml").write_text(
        "h_sc = { numerator = [250, 12, 0.2], denominator = [1, 2, 0] }\n"
        "h_2 = { numerator = [-1e-3, -4e-6], denominator = [1, 0.1] }\n"
    )


def command_json(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*shlex.split(line), "--json", "--quiet"]) in (0, 1), line
    return json.loads(out.getvalue())


def large_ensemble():
    """One that answers from its histogram. The function has no bytecode, which would differ between Pythons."""
    return mcengine.calibrate_statistic(np.ndarray.argmax, bins=20, realizations=2**16 + 16, alpha=0.2)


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


def _members(name, kind):
    yield from (f"{name}.{member}" for member in dir(kind) if not member.startswith("_"))
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind) if not field.name.startswith("_"))


def python_names():
    for name in mcengine.__all__:
        yield name
        value = getattr(mcengine, name)
        if inspect.isfunction(value):
            yield from _arguments(name, value)
            result = inspect.signature(value).return_annotation
            usual = (*typing.get_args(result), result)[0]  # of several kinds of result, the first
            if isinstance(usual, type) and usual.__module__.startswith("mcengine"):
                yield from _members(f"{name}()", usual)
        elif isinstance(value, type) and issubclass(value, BaseException):
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__)
        elif isinstance(value, type):
            yield from _members(name, value)
            yield from (word for word in _arguments(name, value) if "(_" not in word)


def flags():
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"{command} {flag}"
                yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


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


def record(folder):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["MCENGINE_STORE"] = "store"
        write_inputs()
        results = {line: command_json(line) for line in STORED}
        large_ensemble()
        shutil.make_archive(str(folder / "store"), "xztar", ".", "store")
        stored = thresholds("store")
        results |= {line: command_json(line) for line in OTHERS}
        promises = {
            "python": sorted(set(python_names())),
            "flags": sorted(set(flags())),
            "json": {line: sorted(key_paths(result)) for line, result in results.items()},
            "export": export_columns(),
            "levels": {line: result["levels"] for line, result in results.items() if line in STORED[:5]},
            "thresholds": stored,
        }
    lines = (f"{json.dumps(name)}: {json.dumps(part)}" for name, part in promises.items())
    (folder / "promises.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
