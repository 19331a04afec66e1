"""Classic netCDF. Version 4 is HDF5."""

from scipy.io import netcdf_file

from mcengine.io.arrays import Dataset, array_table
from mcengine.io.columns import ColumnTable
from mcengine.io.formats.source import InputFile
from mcengine.io.marks import netcdf_fill


def read(source: InputFile) -> ColumnTable:
    datasets = []
    with source.open() as content, netcdf_file(content, mmap=False, maskandscale=False) as file:
        for name, variable in file.variables.items():
            attributes = netcdf_fill(variable.data.dtype, variable._attributes) | variable._attributes
            is_axis = variable.dimensions == (name,)
            datasets.append(Dataset(name, variable.data, attributes, variable.dimensions, is_axis))
        return array_table(source.label, datasets, {"": dict(file._attributes)})
