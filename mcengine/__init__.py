"""Monte Carlo thresholds for noise tests on correlated Welch spectra.

The names in `__all__` are the public interface; the modules behind them are not. Each is imported on
first use, so that `import mcengine` costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mcengine._version import __version__

if TYPE_CHECKING:
    from mcengine.analysis.excess import Verdict, test
    from mcengine.analysis.fitting.estimators import Comparison, estimators
    from mcengine.analysis.fitting.fit import Fit, fit
    from mcengine.analysis.scanning.results import Scan
    from mcengine.analysis.scanning.scan import scan
    from mcengine.analysis.sensitivity import Sensitivity, sensitivity
    from mcengine.calibration.calibrate import calibrate, lookup, lookup_exact
    from mcengine.calibration.custom import calibrate_statistic
    from mcengine.calibration.grid import calibrate_grid
    from mcengine.calibration.levels import Calibration
    from mcengine.calibration.simulate import simulate
    from mcengine.calibration.tables import merge_stores, tables, verify_store
    from mcengine.errors import (
        ClusterError,
        InputError,
        McengineError,
        McengineWarning,
        MissingTableError,
        ResolutionError,
        StoreError,
    )
    from mcengine.io import read_series
    from mcengine.lpf.chain import Chain, Controller, make_chain
    from mcengine.lpf.loop import simulate_chain
    from mcengine.lpf.project import project
    from mcengine.report.export import export
    from mcengine.report.plots import plot
    from mcengine.report.reproduce import reproduce
    from mcengine.spectra.models import Model, make_model

__all__ = [
    "Calibration",
    "Chain",
    "ClusterError",
    "Comparison",
    "Controller",
    "Fit",
    "InputError",
    "McengineError",
    "McengineWarning",
    "MissingTableError",
    "Model",
    "ResolutionError",
    "Scan",
    "Sensitivity",
    "StoreError",
    "Verdict",
    "__version__",
    "calibrate",
    "calibrate_grid",
    "calibrate_statistic",
    "estimators",
    "export",
    "fit",
    "lookup",
    "lookup_exact",
    "make_chain",
    "make_model",
    "merge_stores",
    "plot",
    "project",
    "read_series",
    "reproduce",
    "scan",
    "sensitivity",
    "simulate",
    "simulate_chain",
    "tables",
    "test",
    "verify_store",
]

_MODULES = {
    "analysis.excess": "Verdict test",
    "analysis.fitting.estimators": "Comparison estimators",
    "analysis.fitting.fit": "Fit fit",
    "analysis.scanning.results": "Scan",
    "analysis.scanning.scan": "scan",
    "analysis.sensitivity": "Sensitivity sensitivity",
    "calibration.calibrate": "calibrate lookup lookup_exact",
    "calibration.custom": "calibrate_statistic",
    "calibration.grid": "calibrate_grid",
    "calibration.levels": "Calibration",
    "calibration.simulate": "simulate",
    "calibration.tables": "merge_stores tables verify_store",
    "errors": "ClusterError InputError McengineError McengineWarning MissingTableError ResolutionError StoreError",
    "io": "read_series",
    "lpf.chain": "Chain Controller make_chain",
    "lpf.loop": "simulate_chain",
    "lpf.project": "project",
    "report.export": "export",
    "report.plots": "plot",
    "report.reproduce": "reproduce",
    "spectra.models": "Model make_model",
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
