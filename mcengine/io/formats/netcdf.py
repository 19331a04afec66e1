"""Classic netCDF. Version 4 is HDF5."""

from scipy.io import netcdf_file

from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import Table
from mcengine.io.formats.source import Source
from mcengine.io.marks import FILL

# What stands where no integer was written, by its size, unless the variable names another mark.
_DEFAULT_FILLS = {2: -32_767, 4: -2_147_483_647}


def read(source: Source) -> Table:
    datasets = []
    with source.open() as content, netcdf_file(content, mmap=False, maskandscale=False) as file:
        for name, variable in file.variables.items():
            attributes, dtype = dict(variable._attributes), variable.data.dtype
            if dtype.kind == "i" and not attributes.keys() & {"_FillValue", "_Unsigned"}:
                attributes[FILL] = _DEFAULT_FILLS.get(dtype.itemsize)
            is_axis = variable.dimensions == (name,)
            datasets.append(Dataset(name, variable.data, attributes, variable.dimensions, is_axis))
        return array_table(source.label, datasets, {"": dict(file._attributes)})
