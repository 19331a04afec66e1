"""Monte Carlo thresholds for noise tests on correlated Welch spectra.

The names in `__init__.pyi` are the public interface; the modules behind them are not. Each is imported on
first use, so that `import mcengine` costs nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
