"""The parser of the command line, made from the commands and the declarations of their options."""

import argparse
import contextlib
import json
import re
import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any, NoReturn, get_args

from mcengine._version import __version__
from mcengine.commands.catalogue import COMMANDS, HEADINGS
from mcengine.commands.command import Command
from mcengine.common.errors import InputError
from mcengine.common.spelling import flag
from mcengine.options import shared
from mcengine.options.declaration import Field

#: The sections of a command's help, after its own flags.
_SECTIONS: dict[str, Collection[str]] = {
    "data": ("data", "data_kind", *shared.DataOptions.__annotations__),
    "noise model": ("model", *shared.ModelOptions.__annotations__),
    "set-up": shared.SetupOptions.__annotations__,
    "logarithmic frequency (LPSD)": shared.LogOptions.__annotations__,
    "noise that is steep, has lines, or is not Gaussian": shared.PreprocessingOptions.__annotations__,
    "ensemble": shared.RunOptions.__annotations__,
}
_FEW_FLAGS = 14  # which -h shows in full
_PAPER = "With none of these flags, the paper's: 341 bins from 0.1 to 9.97 mHz."


class Parser(argparse.ArgumentParser):
    """A parser that leaves out the flags that are not given, so that the Python defaults are the only ones."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **settings,
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -50ms is a value, and no flag

    def error(self, message: str) -> NoReturn:
        print(f"{self.prog}: error: {message} (see {self.prog} --help)", file=sys.stderr)
        raise SystemExit(2)


class _PrintSchema(argparse.Action):
    """`--schema`, which like `--help` needs none of the command's other words."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from mcengine.commands.schema import schema

        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(schema(self.const), indent=2), flush=True)
        parser.exit()


class _PrintBriefHelp(argparse.Action):
    """`-h`: the help of a command, with only the flags that most people need."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        flags = self.const.flags
        shown = {
            name: field
            for name, field in _in_order(flags)
            if field.option.essential or field.required or name in self.const.common or len(flags) <= _FEW_FLAGS
        }
        more = f"\n{parser.prog} --help lists all flags." * (len(shown) < len(flags))
        brief = Parser(
            prog=parser.prog, description=parser.description, epilog=f"{parser.epilog}{more}", add_help=False
        )
        for name, field in shown.items():
            _add_flag(brief, name, field, flags)
        brief.print_help()
        parser.exit()


def _in_order(flags: Mapping[str, Field]) -> list[tuple[str, Field]]:
    return sorted(flags.items(), key=lambda item: (item[1].option.form == "flag", not item[1].option.essential))


def _argument_type(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """The conversion, with its `InputError` in the form whose message argparse shows."""

    def converted(text: str) -> Any:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    converted.__name__ = parse.__name__
    return converted


def _add_flag(section: Any, name: str, field: Field, names: Collection[str]) -> None:
    option = field.option
    text = re.sub(r"`(\w+)`", lambda match: flag(match[1]) if match[1] in names else match[1], option.text)
    text += " It may be repeated." * option.repeated + (f" It goes with {flag(option.needs)}." if option.needs else "")
    is_switch = bool in (field.annotation, *get_args(field.annotation))
    settings = {
        "action": "store_true" if is_switch else "append" if option.repeated else None,
        "type": option.parse and _argument_type(option.parse),
        "dest": name.endswith("_") and name,
        "metavar": option.metavar,
        "nargs": option.nargs,
        "choices": option.choices,
        "default": option.default,
        "required": field.required,
        "help": text.replace("%", "%%"),
    }
    spellings = [name] if option.form == "positional" else filter(None, (option.short, flag(name)))
    section.add_argument(*spellings, **{key: value for key, value in settings.items() if value})


def _add_command(commands: Any, command: Command) -> None:
    examples = "\n".join(f"  mcengine {command.name} {example}".rstrip() for example in command.examples)
    statuses = (
        f"1 {command.rejection}, 2 error, else 0" if command.rejection else "2 error, else 0, whatever the result"
    )
    statuses += "; with --strict, 3 if in doubt" * ("strict" in command.flags)
    parser = commands.add_parser(
        command.name,
        description=f"{command.summary[0].upper()}{command.summary[1:]}.",
        epilog=f"examples:\n{examples}\n\nExit status: {statuses}.",
        add_help=False,
    )
    parser.add_argument(
        "-h", action=_PrintBriefHelp, nargs=0, const=command, help="Show the flags that most people need."
    )
    parser.add_argument("--help", action="help", help="Show all flags.")
    flags, sections = command.flags, dict[str, Any]()
    for title, names in _SECTIONS.items():
        is_papers = title == "set-up" and "drop" in flags  # only a set-up without data has this flag
        sections |= dict.fromkeys(names, parser.add_argument_group(title, _PAPER if is_papers else None))
    for name, field in _in_order(flags):
        _add_flag(sections.get(name, parser), name, field, flags)
    text = "Print the JSON Schema of what --json prints, and do nothing else."
    parser.add_argument("--schema", action=_PrintSchema, nargs=0, const=command.name, help=text)


def _listing() -> str:
    """Each command under its heading, with its summary. argparse itself can only list them all in one run."""
    width = max(map(len, COMMANDS))
    return "\n\n".join(
        "\n".join([f"{heading}:", *(f"  {command.name:{width}}  {command.summary}" for command in commands)])
        for heading, commands in HEADINGS.items()
    )


def build_parser() -> Parser:
    rejections = ", ".join(command.name for command in COMMANDS.values() if command.rejection)
    parser = Parser(
        prog="mcengine",
        usage="mcengine [-h] [--version] COMMAND ...",
        description=f"Tests of noise spectra that hold on correlated Welch bins.\n\n{_listing()}",
        epilog="mcengine COMMAND -h gives a command's main flags and examples, and --help all its flags.\n"
        f"Exit status: 0 done, 2 error, 3 in doubt under --strict; 1 is a verdict of {rejections}.",
    )
    parser.add_argument("--version", action="version", version=f"mcengine {__version__}")
    commands = parser.add_subparsers(
        prog="mcengine", dest="command", metavar="COMMAND", required=True, help=argparse.SUPPRESS
    )
    for command in COMMANDS.values():
        _add_command(commands, command)
    return parser
