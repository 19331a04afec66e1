"""The flags that choose how much of a result on data is printed, and how its spectrum is drawn."""

from typing import Annotated, TypedDict

from mcengine.options.declaration import Option


class VerboseFlag(TypedDict, total=False):
    verbose: Annotated[
        bool, Option("Print every row, table and note, and not only a screenful.", short="-v", essential=True)
    ]


class AsdFlag(TypedDict, total=False):
    asd: Annotated[bool, Option("Draw the amplitude spectral density, which is the root of the PSD.", needs="plot")]
