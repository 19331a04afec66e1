"""The kinds of table that there are."""

from collections.abc import Mapping
from typing import Any

from mcengine.calibration.coherence_table import CoherenceKind
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.spectrum_table import SpectrumKind
from mcengine.calibration.table_kind import TableKind
from mcengine.spectra.bound import BoundModel

#: By name. The first one that a user's options fit is taken.
KINDS: dict[str, TableKind] = {kind.name: kind for kind in (CoherenceKind(), SpectrumKind())}


def table_for(bound: BoundModel, options: Mapping[str, Any]) -> SpectralExperiment:
    return next(filter(None, (kind.experiment(bound, options) for kind in KINDS.values())))
