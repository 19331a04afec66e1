"""The signatures and docstrings of public functions, completed from the declarations of their options."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args

from mcengine.common.checks import known_keys, one_of
from mcengine.options.declaration import Field, fields

F = TypeVar("F", bound=Callable[..., Any])

_HEADING = "Parameters\n----------\n"


def _entry(name: str, field: Field) -> str:
    """An option in a NumPy docstring."""
    kind = re.sub(r"\w+\.| \| None$", "", inspect.formatannotation(field.annotation))
    if field.option.choices:
        kind = f"{{{', '.join(map(repr, field.option.choices))}}}"
    words = ([] if "Any" in kind else [kind]) + ([] if field.required else ["optional"])
    text = textwrap.indent(textwrap.fill(field.option.text, 96, break_on_hyphens=False), " " * 4)
    return f"{name} : {', '.join(words) or 'required'}\n{text}\n"


def spelled_out(function: F) -> F:
    """Show the keywords of `**options: Unpack[SomeOptions]` one by one, to `help()` and to completion.

    Their texts join the docstring's "Parameters", the essential ones first. A mistyped keyword gets an `InputError`
    that names the nearest right one, and a word that is not among an option's choices is refused too.
    """
    signature = inspect.signature(function)
    *own, keywords = signature.parameters.values()
    declared = fields(get_args(keywords.annotation)[0])
    declared = dict(sorted(declared.items(), key=lambda item: (not item[1].required, not item[1].option.essential)))
    allowed = [*(parameter.name for parameter in own), *declared]
    defaults = {name: field.option.default for name, field in declared.items() if field.option.default is not None}
    choices = {
        name: option.choices
        for name, (option, *_) in declared.items()
        if option.choices and not option.parse and not option.nargs
    }

    @functools.wraps(function)
    def checked(*arguments: Any, **options: Any) -> Any:
        known_keys("option", options, allowed)
        for name, value in options.items():
            if name in choices and value is not None:
                one_of(name, value, choices[name])
        if missing := [name for name, field in declared.items() if field.required and name not in options]:
            raise TypeError(f"{function.__name__}() needs the keyword {missing[0]!r}")
        return function(*arguments, **defaults | options)

    for name, field in declared.items():
        default = inspect.Parameter.empty if field.required else field.option.default
        own.append(inspect.Parameter(name, keywords.KEYWORD_ONLY, default=default, annotation=field.annotation))
    checked.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    before, returns, after = (inspect.getdoc(function) or "").partition("\nReturns\n")
    heading = "" if _HEADING in before else f"\n{_HEADING}"
    checked.__doc__ = before + heading + "".join(_entry(*item) for item in declared.items()) + returns + after
    return cast(F, checked)
