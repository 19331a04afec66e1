"""The description of a command, and the one way in which all are run."""

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mcengine.commands.files import check_outputs
from mcengine.commands.flags import PlotFlags, PrintFlags
from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.options.declaration import Field, fields


def load(name: str) -> Callable[..., Any]:
    """The function 'module:name' of this package, or the public function 'name'."""
    return pkgutil.resolve_name(f"mcengine.{name}" if ":" in name else f"mcengine:{name}")


def call(name: str, flags: Mapping[str, Any], *arguments: Any) -> Any:
    """Call a function with those of the flags that its signature takes."""
    parameters = inspect.signature(function := load(name)).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return function(*arguments, **{word: value for word, value in flags.items() if takes_all or word in parameters})


@dataclass(frozen=True)
class Command:
    """A command. Its functions are given by name, as `load` takes them, so that `--help` imports none of them.

    `function`, `text`, `figure` and `save` each get those flags that their signatures name; the last three get the
    result first.
    """

    name: str
    summary: str
    _: KW_ONLY
    function: str
    #: The TypedDicts of the function's keywords, and of any flags that only the command line has.
    options: tuple[type, ...]
    text: str
    #: The drawing of the result. A command that has one takes `--plot`.
    figure: str | None = None
    #: The drawing of its main panel into axes that it is given after the result, for `plot(ax)`.
    panel: str | None = None
    #: The writing of the result to `--output`.
    save: str | None = None
    #: The meaning of exit status 1, which follows the result's `reject`. Without one, the status is never 1.
    rejection: str | None = None
    #: The flags that `-h` shows beside the essential ones, since this command's users need them.
    common: tuple[str, ...] = ()
    examples: tuple[str, ...]

    @property
    def flags(self) -> dict[str, Field]:
        """The options that the command line takes."""
        declared = fields(*self.options, *[PlotFlags] * bool(self.figure), PrintFlags)
        return {name: field for name, field in declared.items() if field.option.form}

    def run(self, flags: Mapping[str, Any]) -> Any:
        """Compute the result, and write its files. Whatever can be refused is refused before the work."""
        options = {name: field.option for name, field in self.flags.items() if name in flags}
        for name, declared in options.items():
            if declared.needs and declared.needs not in flags:
                raise InputError(f"{option(name)} goes with {option(declared.needs)}")
        check_outputs(options, flags)
        flags = {**flags, **{name: each.gather(flags[name]) for name, each in options.items() if each.gather}}
        result = call(self.function, flags)
        if self.figure and "plot" in flags:
            load("report.style:save")(call(self.figure, flags, result), flags["plot"])
        if self.save and "output" in flags:
            call(self.save, flags, result)
        return result

    def text_of(self, result: Any, flags: Mapping[str, Any]) -> str:
        return call(self.text, flags, result)

    def status_of(self, result: Any, *, strict: bool = False) -> int:
        if strict and getattr(result, "doubts", None):
            return 3
        return int(bool(self.rejection and result.reject))
