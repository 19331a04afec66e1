"""The declaration of an option, as a field of a TypedDict: `name: Annotated[type, Option(...)]`."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, Required, get_args, get_origin


class OpenChoices(tuple[str, ...]):
    """Choices that the documentation lists, where other options may allow more. The function checks the word."""

    def __contains__(self, word: object) -> bool:
        return True


@dataclass(frozen=True)
class Option:
    """The documentation of an option, and the form of its flag. An option of type `bool` is a switch."""

    #: For the docstring and for `--help`, which shows another option's name in backquotes as its flag.
    text: str
    metavar: str | tuple[str, ...] | None = None
    #: The conversion of each word of the flag; see `options.values`.
    parse: Callable[[str], Any] | None = None
    _: KW_ONLY
    choices: tuple[str, ...] | None = None
    nargs: int | str | None = None
    #: The flag may be repeated, and the keyword takes a list.
    repeated: bool = False
    #: The conversion of that list, if the keyword takes something else.
    gather: Callable[[list[Any]], Any] | None = None
    short: str | None = None
    #: How the command line gives it; None if only Python can.
    form: Literal["flag", "positional"] | None = "flag"
    #: The value may name a file that is read or written. No command writes over a file that it reads.
    file: Literal["input", "output"] | None = None
    #: Another flag, without which this one is refused.
    needs: str | None = None
    #: Most options leave their default to the code that uses them.
    default: Any = None
    #: One of the few options that most people need.
    essential: bool = False


class Field(NamedTuple):
    """An option with the type of its keyword."""

    option: Option
    annotation: Any
    required: bool


def fields(*declarations: type) -> dict[str, Field]:
    """The options of these TypedDicts, by name. Of two with one name, the later holds."""
    found = {}
    for declaration in declarations:
        for name, annotated in declaration.__annotations__.items():
            required = get_origin(annotated) is Required
            annotation, option = get_args(get_args(annotated)[0] if required else annotated)
            found[name] = Field(option, annotation, required)
    return found


def given(declaration: type, options: Any) -> Any:
    """Those of `options` that this TypedDict declares, and that are not None."""
    return {name: options[name] for name in declaration.__annotations__ if options.get(name) is not None}
