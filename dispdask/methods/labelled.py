"""Quick construction of small xarray results, whose general constructors cost as much as a kernel."""

from functools import lru_cache

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex


def labelled(data: dict[str, xr.Variable], coords: dict[str, xr.Variable]) -> xr.Dataset:
    """A Dataset of variables whose sizes are known to agree, with its dimensions' coordinates indexed."""
    variables, indexes = {}, {}
    for name, variable in coords.items():
        variables[name] = variable
        if variable.dims == (name,) and variable.dtype.kind in "iuf":
            indexes[name], axis = _index(name, variable.values.tobytes(), variable.dtype.str)
            variables[name] = axis.copy(deep=False)
            variables[name].attrs = dict(variable.attrs)
        elif variable.dims == (name,):
            return xr.Dataset(data, coords)
    # As coordinates they are taken as they are, with no alignment and no copies.
    return xr.Coordinates(data | variables, indexes).to_dataset().reset_coords(list(data))


@lru_cache(maxsize=32)
def _index(name: str, values: bytes, dtype: str) -> tuple[PandasIndex, xr.Variable]:
    index = PandasIndex(np.frombuffer(values, dtype), name)
    return index, index.create_variables()[name]
