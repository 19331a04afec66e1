"""The Numba kernels of mcengine: arrays in, arrays out. Not a public interface.

Importing this package is cheap; its modules import Numba.
"""

import functools
import hashlib
from pathlib import Path

#: Realizations that lie side by side in one vector. A *row* is one such vector.
LANES = 16

#: A Fourier transform takes any length that is a product of these.
RADICES = (2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 13)

#: Raise this whenever a seed would give other numbers: ensembles of two versions are never mixed.
KERNEL_VERSION = 2

GENERATOR = "Philox4x32-10, Box-Muller"


@functools.cache
def fingerprint() -> str:
    """The version and a digest of the source, so that any edit to a kernel shows."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{KERNEL_VERSION}-{digest.hexdigest()[:12]}"
