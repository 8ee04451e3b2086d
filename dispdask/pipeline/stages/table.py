"""Curves from a table, in the place of the stages that make them from records."""

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES
from dispdask.errors import InputError
from dispdask.line.schema import PLACE
from dispdask.results import store
from dispdask.results.output import Output
from dispdask.storage.arrays import ArrayLayout, StoredArray, store_array
from dispdask.storage.records import fingerprint

# There are no images. Plots take their range of velocities from this far around the picks.
_ROOM = (0.7, 1.3)


def store_curves(out: Output, curves: xr.Dataset, table: str) -> None:
    """The results then have no survey, and their images read as empty."""
    if out.imaged_survey():
        raise InputError(
            f"{out} holds a run from records, whose curves would be lost. Give -o a new folder, or edit that "
            "run's own curves.csv."
        )
    velocity, position = curves["phase_velocity"].values, curves["position"].values
    arrays = {
        "images": {
            "position": position,
            "frequency": curves["frequency"].values,
            "velocity": np.geomspace(_ROOM[0] * np.nanmin(velocity), _ROOM[1] * np.nanmax(velocity), 8),
            "window_start": position,
            "window_end": position,
            **{name: curves[name].values for name in PLACE},
        },
        "curves": {name: curves[name].values for name in ("mode", *CURVES)},
    }
    stamp = fingerprint(arrays)
    if store.complete_stages(out).get("curves") != stamp:
        store.annotate(out, table=table)
        store.reopen(out, "images")
        for stage, values in arrays.items():
            store.remove_arrays(out, stage)
            for name, array in values.items():
                _store(out, stage, name, array)
            store.mark_complete(out, stage, stamp, values)
    # Corrections name what they were made on.
    store.annotate(out, table=table, method="none", window=curves.attrs.get("window"), revisions=[stamp])


def _store(out: Output, stage: str, name: str, values: np.ndarray) -> None:
    variable = store.OWNED[stage][name]
    if variable.dims == (name,):
        store_array(out.results, name, variable, values)
        return
    sizes = dict(zip(variable.dims, values.shape, strict=True))
    ArrayLayout(out.results, name, variable, sizes, {"position": store.CHUNK_ROWS}).create()
    StoredArray(out.results, name).write(0, values)
