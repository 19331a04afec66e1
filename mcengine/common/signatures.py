"""Full signatures for public functions, whose shared keywords are declared and explained once."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, get_args

F = TypeVar("F", bound=Callable[..., Any])

_EXAMPLES = "Examples\n--------\n"


def spelled_out(function: F) -> F:
    """Show the keywords of `**options: Unpack[SomeOptions]` one by one, to `help()` and to completion.

    Each field of the TypedDict is `Annotated` with its explanation, which joins the docstring under "Other
    Parameters". The function itself still takes `**options`, so a mistyped keyword gets an `InputError` that
    names the nearest right one.
    """
    signature = inspect.signature(function)
    *own, options = signature.parameters.values()
    section = "Other Parameters\n----------------\n"
    for name, annotated in get_args(options.annotation)[0].__annotations__.items():
        kind, text = get_args(annotated)
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind))
        section += f"{name} : optional\n{textwrap.fill(text, 100, initial_indent=' ' * 4, subsequent_indent=' ' * 4)}\n"
    function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    function.__doc__ = (inspect.getdoc(function) or "").replace(_EXAMPLES, f"{section}\n{_EXAMPLES}")
    return function
