"""The commands `simulate` and `project`, whose flags choose what is made and written."""

from typing import Any

import mcengine
from mcengine.commands.files import write_text
from mcengine.common.errors import InputError
from mcengine.io import write_series
from mcengine.options.declaration import given
from mcengine.options.lpf import ProjectOptions
from mcengine.options.planning import SimulateOptions


def simulate(chain: str | None = None, **flags: Any) -> Any:
    options = given(SimulateOptions, flags)
    if chain is None:
        return mcengine.simulate(**options)
    if any(name.startswith("model") for name in options):
        raise InputError("give --chain or --model, not both")
    return mcengine.simulate_chain(chain, **options)


def project(
    data: list[str] | None = None, output: str | None = None, model_output: str | None = None, **flags: Any
) -> Any:
    from mcengine.lpf.chain import model_table

    if (data is None) != (output is None) or not (output or model_output) or output == model_output:
        raise InputError("give DATA with --output for the acceleration, or --model-output for its PSD, or both")
    chain, result = mcengine.make_chain(flags.pop("chain", None)), None
    if output is not None:
        result = mcengine.project(data, chain=chain, **given(ProjectOptions, flags))
        write_series(output, {"acceleration": result.value}, fs=result.fs)
    if model_output is not None:
        write_text(model_output, model_table(chain, flags.get("channel", "delta")))
    return result or {"model_output": model_output}
