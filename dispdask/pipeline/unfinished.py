"""The images that a run has made so far, for those who watch it."""

import xarray as xr

from dispdask.curves.pick import picking_step
from dispdask.curves.settings import PickOptions
from dispdask.engine.session import records_in
from dispdask.line.graph import Rows
from dispdask.line.schema import IMAGES, gather_variables, image_variables
from dispdask.line.steps import step_attributes
from dispdask.pipeline.rows import Recorded, Row
from dispdask.results.output import Output
from dispdask.storage.arrays import StoredArray
from dispdask.storage.records import slot_of
from dispdask.storage.root import root_attributes


def imaged_so_far(out: Output) -> dict[int | None, str]:
    """Each finished window's record, by its index."""
    return {slot_of(name): name for name in records_in(out.work, "images").done()}


class UnfinishedImages:
    def __init__(self, out: Output) -> None:
        self._out, self._several = out, "length" in out.results.names()
        dims = [*IMAGES["image"].dims, *(["length"] if self._several else [])]
        self._axes = {dim: StoredArray(out.results, dim)[:] for dim in dims}
        self.position, self.frequency, self.velocity = (self._axes[dim] for dim in dims[:3])
        self._planes = {name: StoredArray(out.results, name) for name in image_variables(self._several)}
        self._attrs = step_attributes(root_attributes(out.results))

    def image(self, index: int) -> xr.DataArray:
        return xr.DataArray(
            self._planes["image"][index], [("frequency", self.frequency), ("velocity", self.velocity)]
        )

    def picks(self, index: int, record: str, options: PickOptions) -> Rows:
        """Of one window, without its neighbours' support."""
        variables, rows = gather_variables(self._several), slice(index, index + 1)
        gathers = Recorded(records_in(self._out.work, "images"), variables, [Row(record, 0, "")])
        values = gathers.read({dim: axis.size for dim, axis in self._axes.items()})
        data = {name: xr.Variable(variable.dims, values[name]) for name, variable in variables.items()}
        data |= {name: array.variable(rows) for name, array in self._planes.items()}
        window = xr.Dataset(data, self._axes | {"position": self.position[rows]}, self._attrs)
        return picking_step(options, self._several).rows(window, slice(0, 1))
