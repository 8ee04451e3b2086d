"""Quick construction of small xarray results, whose general constructors cost as much as a kernel."""

from functools import lru_cache

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex


def labelled(data: dict[str, xr.Variable], coords: dict[str, xr.Variable]) -> xr.Dataset:
    """A Dataset of variables whose sizes are known to agree."""
    # Given as coordinates with ready indexes, they are taken as they are, with no alignment.
    return xr.Coordinates(*_indexed(data | coords)).to_dataset().reset_coords(list(data))


def labelled_array(name: str, values: xr.Variable, coords: dict[str, xr.Variable]) -> xr.DataArray:
    """A DataArray whose coordinates are known to agree with its sizes."""
    variables, indexes = _indexed(coords)
    return xr.DataArray(values, variables, name=name, indexes=indexes, fastpath=True)


def _indexed(coords: dict[str, xr.Variable]) -> tuple[dict[str, xr.Variable], dict]:
    variables, indexes = dict(coords), {}
    for name, variable in coords.items():
        if variable.dims == (name,) and variable.dtype.kind in "iuf":
            indexes[name], axis = _index(name, variable.values.tobytes(), variable.dtype.str)
            variables[name] = axis.copy(deep=False)
            variables[name].attrs = variable.attrs
        elif variable.dims == (name,):
            indexes[name] = PandasIndex.from_variables({name: variable}, options={})
            variables[name] = indexes[name].create_variables({name: variable})[name]
    return variables, indexes


@lru_cache(maxsize=32)
def _index(name: str, values: bytes, dtype: str) -> tuple[PandasIndex, xr.Variable]:
    index = PandasIndex(np.frombuffer(values, dtype), name)
    return index, index.create_variables()[name]
