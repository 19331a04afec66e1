"""NumPy's .npz archives."""

import zipfile

import numpy as np

from mcengine.errors import InputError
from mcengine.io.columns import Table
from mcengine.io.formats.arrays import Dataset, array_table
from mcengine.io.formats.source import Source


def read(source: Source) -> Table:
    file, label = source.file(), source.label
    datasets = []
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError(f"{label} is a spreadsheet or a zip archive; save the table as CSV, or unpack it")
        for name in names:
            with archive.open(name) as member:
                try:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    array = np.empty(2, dtype=object)  # listed as text, never unpickled
            datasets.append(Dataset(name.removesuffix(".npy"), array))
    return array_table(label, datasets)
