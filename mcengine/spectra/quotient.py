"""A measured spectrum in the place of a model."""

import functools
import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_bound import bind
from mcengine.spectra.log_setup import AnySetup


@dataclass(frozen=True, eq=False)
class Quotient(BoundModel):
    """R is a spectrum over an independent one of the same noise and the set-up `under`, scaled to a mean of 1."""

    under: AnySetup = field(kw_only=True)

    @property
    def parts(self) -> tuple[BoundModel, BoundModel]:
        return bind(self.setup, self.model, self.kurtosis), bind(self.under, self.model, self.kurtosis)

    @functools.cached_property
    def shape(self) -> str:
        digest = hashlib.sha256(json.dumps(self.under.identity()).encode()).hexdigest()[:24]
        return f"{bind(self.setup, self.model).shape} over {digest}"

    def labels(self) -> dict[str, Any]:
        return {**super().labels(), "model": "a measured spectrum"}
