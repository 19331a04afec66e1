"""Read measurements and model spectra as people have them, and write series.

`__init__.pyi` lists the names. Each is loaded on first use, so that a command which reads no file loads no reader.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
