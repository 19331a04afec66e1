"""WAV recordings, with the numbers that `scipy.io.wavfile` gives. Their unit tells the full scale."""

import struct
import warnings

from scipy.io import wavfile

from mcengine.common.errors import InputError
from mcengine.common.unit_spelling import FULL_SCALE
from mcengine.io.columns import Column, ColumnTable
from mcengine.io.formats.source import InputFile
from mcengine.io.rates import Rate
from mcengine.io.series import Slices


def read(source: InputFile) -> ColumnTable:
    with source.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # of chunks that it passes over
        if _stated_size(file.read(28)) > source.size + 1:  # the byte that pads the end is often left out
            raise source.cut_off()
        file.seek(0)
        fs, values = wavfile.read(file)
    if not fs or not values.size:
        raise InputError(f"{source.label} holds no samples, or states no rate")
    rates, channels = (Rate(float(fs), 0.0, "the WAV header"),), values.reshape(len(values), -1).T
    # SciPy puts the bits of 24-bit samples at the top of 32.
    unit = FULL_SCALE if values.dtype.kind == "f" else f"{FULL_SCALE}/2^{8 * values.itemsize - 1}"
    columns = [Column("", "number", len(values), Slices(channel), unit, rates, is_signal=True) for channel in channels]
    return ColumnTable(source.label, columns)


def _stated_size(head: bytes) -> int:
    if head.startswith(b"RF64"):
        return struct.unpack_from("<Q", head, 20)[0] + 8
    size = struct.unpack_from(">I" if head.startswith(b"RIFX") else "<I", head, 4)[0]
    # A recorder that writes to a pipe cannot know the size, and states about the largest there is.
    return 0 if size % 2**31 > 2**31 - 2**16 or size % 2**31 < 2**8 < size else size + 8
