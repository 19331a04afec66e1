"""NumPy's .npz archives."""

import zipfile
from collections.abc import Sequence

import numpy as np

from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import Table


def read_archive(archive: zipfile.ZipFile, names: Sequence[str], label: str) -> Table:
    """The table of these members, which are .npy files."""
    datasets = []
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
