"""Field records as a survey in memory."""

import os
import warnings
from typing import Any

import xarray as xr

from dispdask.errors import DispdaskWarning, InputError
from dispdask.io.files import find_files
from dispdask.io.settings import ReadOptions
from dispdask.survey.catalog import build_catalog, load_shots, merge_notes, scan_file
from dispdask.survey.schema import make_survey


def read(
    inputs: Any,
    *,
    geometry: Any = None,
    topography: Any = None,
    dx: float | None = None,
    x1: float | None = None,
    dt: float | None = None,
    delay: float | None = None,
    skip_bad: bool = False,
    component: str | None = None,
) -> xr.Dataset:
    """Read field records into a survey in memory."""
    options = ReadOptions.of(
        {
            "geometry": geometry,
            "topography": topography,
            "dx": dx,
            "x1": x1,
            "dt": dt,
            "delay": delay,
            "skip_bad": skip_bad,
            "component": component,
        }
    )
    listing = find_files(
        [os.fspath(inputs)] if isinstance(inputs, str | os.PathLike) else list(inputs), options
    )
    catalog = build_catalog((scan_file(file, options) for file in listing.files), listing, options)
    block = load_shots(catalog.shots, catalog.axis)
    if block.failures and not skip_bad:
        raise InputError(next(iter(block.failures.values())))
    for note in [*catalog.notes, *merge_notes([*block.notes, *block.failures.values()])]:
        warnings.warn(note, DispdaskWarning, stacklevel=2)
    return make_survey(block.amplitude, catalog.axis.time, live=block.live, **catalog.variables())
