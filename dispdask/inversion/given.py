"""Curves from anywhere, as the inversion reads them: a dataset that may lack much, or a table."""

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES, LONG_WAVES, empty_curves
from dispdask.errors import InputError
from dispdask.io.tables.curves import read_picks
from dispdask.line.steps import PLACE

_DIMS = CURVES["phase_velocity"].dims
# Curves that each have frequencies of their own are laid on all of them, which takes this many cells at most.
_MOST_CELLS = 50_000_000
# Only automatic windows give one curve stretches whose lengths differ by this ratio.
_SEVERAL_LENGTHS = 1.5


def read_curves(url: str, decimal: str | None = None) -> xr.Dataset:
    """The curves in a table with a row for each pick, such as curves.csv."""
    picks = read_picks(url, decimal)
    places, first, row = np.unique(
        np.c_[picks["line"], picks["position"]], axis=0, return_index=True, return_inverse=True
    )
    (frequency, column), mode = np.unique(picks["frequency"], return_inverse=True), picks["mode"].astype(int)
    if len(places) * (mode.max() + 1) * frequency.size > _MOST_CELLS:
        raise InputError(
            f"{url}: {len(places):,} positions with {frequency.size:,} different frequencies are too many. "
            "Round the frequencies, or split the table."
        )
    curves, row = empty_curves(places[:, 1], mode.max() + 1, frequency), row.ravel()
    for name in (name for name, variable in CURVES.items() if variable.dims == _DIMS and name in picks):
        curves[name].values[row, mode, column] = picks[name]
    curves["verdict"].values[:] = picks["verdict"][first]
    length = curves["stretch_end"] - curves["stretch_start"]
    if (length.fillna(0).max(_DIMS[1:]) > _SEVERAL_LENGTHS * length.fillna(np.inf).min(_DIMS[1:])).any():
        curves.attrs["window"] = "auto"
    return curves.assign_coords(
        {name: ("position", picks[name][first].astype(v.dtype), v.attrs) for name, v in PLACE.items()}
    )


def as_curves(curves: xr.Dataset) -> xr.Dataset:
    """What the inversion reads, in full dimensions. Curves from elsewhere need only `phase_velocity`."""
    if (
        not isinstance(curves, xr.Dataset)
        or "phase_velocity" not in curves
        or "frequency" not in curves.coords
    ):
        raise InputError("Expected curves, with phase_velocity by frequency. Get them from pick or a run.")
    defaults = {"phase_velocity_std": np.nan, "label_uncertain": False, "verdict": "good", "reason": ""}
    defaults |= {"stretch_start": np.nan, "stretch_end": np.nan} | dict.fromkeys(LONG_WAVES, np.nan)
    curves = curves[[name for name in ("phase_velocity", *defaults, *PLACE) if name in curves.variables]]
    for dim in ("position", "mode"):
        if dim not in curves.dims:
            curves = curves.assign_coords({dim: curves.coords.get(dim, 0)})
    if set(curves["phase_velocity"].dims) - set(_DIMS) or "frequency" not in curves.dims:
        raise InputError(
            f"phase_velocity is on {curves['phase_velocity'].dims}. Select or rename those to {_DIMS}."
        )
    coords = {dim: (dim, np.atleast_1d(curves[dim].values), curves[dim].attrs) for dim in _DIMS}
    data = {}
    for name in ("phase_velocity", *defaults):
        sizes = {dim: len(coords[dim][1]) for dim in CURVES[name].dims}
        given = curves.variables[name] if name in curves else xr.Variable((), defaults[name])
        data[name] = given.set_dims(sizes).transpose(*sizes)
    full = xr.Dataset(data, coords, curves.attrs)
    for name in PLACE:
        if name in curves.variables:
            place = {name: curves.variables[name].set_dims({"position": full.sizes["position"]})}
            full = full.assign_coords(place) if name in curves.coords else full.assign(place)
    return full
