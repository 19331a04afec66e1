"""The commands `simulate` and `project`, whose flags choose what is made and written."""

from dataclasses import dataclass
from typing import Any

import mcengine
from mcengine.commands.files import write_text
from mcengine.common.errors import InputError
from mcengine.io import write_series
from mcengine.lpf.chain import model_table
from mcengine.lpf.loop import Channels
from mcengine.lpf.project import Acceleration
from mcengine.options.declaration import given
from mcengine.options.lpf import ProjectOptions
from mcengine.options.planning import SimulateOptions
from mcengine.synthesis.simulate import Simulation


@dataclass(frozen=True)
class ModelOutput:
    """The file that `project` wrote, where it had no data."""

    model_output: str


def simulate(chain: str | None = None, **flags: Any) -> Simulation | Channels:
    options = given(SimulateOptions, flags)
    if chain is None:
        return mcengine.simulate(**options)
    if any(name.startswith("model") for name in options):
        raise InputError("give --chain or --model, not both")
    return mcengine.simulate_chain(chain, **options)


def project(
    data: list[str] | None = None, output: str | None = None, model_output: str | None = None, **flags: Any
) -> Acceleration | ModelOutput:
    if (data is None) != (output is None) or not (output or model_output) or output == model_output:
        raise InputError("give DATA with --output for the acceleration, or --model-output for its PSD, or both")
    chain, result = mcengine.make_chain(flags.pop("chain", None)), None
    if output is not None:
        result = mcengine.project(data, chain=chain, **given(ProjectOptions, flags))
        write_series(output, {"acceleration": result.value}, fs=result.fs)
    if model_output is not None:
        write_text(model_output, model_table(chain, flags.get("channel", "delta")))
    return result or ModelOutput(str(model_output))
