"""The report's and the dashboard's plots, for surveys and results that the user holds.

Of a lazy input, only what is shown is computed. A `position` (m) chooses the nearest window, and a `shot` is
a label of the survey; the default is the first.
"""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.survey.schema import as_survey
from dispdask.viz.plots import line, records, windows
from dispdask.viz.plots.scene import MOST_COLUMNS, sample

__all__ = ["curves", "fold", "gather", "geometry", "image", "profile", "pseudo_section", "section"]

_CURVES = "curves, from pick or a run"
_SECTION = "a section, from invert or a run with invert=True"
_PICKS = ("phase_velocity", "phase_velocity_std", "label_uncertain", "min_wavelength", "max_wavelength")
_PROFILE = ("vs", "vs_std", "top", "bottom", "resolved", "resolved_depth", "fitted", "elevation")


def geometry(survey: xr.Dataset) -> hv.Overlay:
    """Each shot's source, receivers and dead traces; of a long survey, an even sample of shots."""
    survey = as_survey(survey)
    count = survey.sizes["shot"]
    chosen = survey[["source_x", "receiver_x", "live"]].isel(shot=sample(count, records.MOST_SHOTS))
    return records.draw_geometry(records.geometry_scene(chosen.compute(), count, first=0))


def gather(survey: xr.Dataset, *, shot: int | None = None) -> hv.Overlay:
    """One shot's record after the trigger, each trace scaled to its peak. Dead traces are grey."""
    chosen = _shot(as_survey(survey), shot).compute()
    return records.draw_gather(records.gather_scene(chosen, records.shot_title(chosen, first=0)))


def image(
    images: xr.DataArray | xr.Dataset,
    picks: xr.Dataset | None = None,
    *,
    shot: int | None = None,
    position: float | None = None,
    axis: str = "velocity",
) -> hv.Overlay:
    """One image of `dispersion_image` under any `picks`, or one window of a run's results under its own.

    Each frequency is scaled to its peak, and the view is cropped to the picks. `axis` is "velocity",
    "slowness", "wavenumber" or "wavelength".
    """
    if axis not in windows.AXES:
        raise InputError(f"axis is {axis!r}. Give one of {', '.join(windows.AXES)}.")
    if isinstance(images, xr.Dataset) and "image" in images:
        picks = images if picks is None else picks
        images = images["image"]
    if not isinstance(images, xr.DataArray) or not {"frequency", "velocity"} <= set(images.indexes):
        raise InputError("Expected images by frequency and velocity, from dispersion_image or a run.")
    plane = _shot(images, shot)
    if "position" in plane.coords:
        plane = _nearest(plane, position)
        position = float(plane["position"])
    elif position is None and "spread_start" in plane.coords:
        position = float(plane["spread_start"] + plane["spread_end"]) / 2
    if plane.ndim != 2 or min(plane.shape) < 2:
        raise InputError(
            f"The image has the sizes {dict(plane.sizes)}. Give 2 or more of its two axes alone."
        )
    title = windows.window_title(plane) if "position" in plane.coords else str(plane.attrs.get("method", ""))
    plane = plane.reset_coords(drop=True).transpose("frequency", "velocity")
    plane = plane.sortby(["frequency", "velocity"]).compute()
    window = None if picks is None else _nearest(_some(picks, _PICKS, _CURVES), position).compute()
    view = windows.view_of(window, plane["frequency"].values, plane["velocity"].values)
    return windows.draw_image(windows.image_scene(plane, window, view, axis, title), window is not None)


def curves(
    picks: xr.Dataset, section: xr.Dataset | None = None, *, position: float | None = None
) -> hv.Overlay:
    """One window's picks with their errors, and its profile's curve if `picks` or `section` holds one."""
    fit = ("fitted_velocity", "misfit")
    window = _nearest(_some(picks, _PICKS + fit, _CURVES), position).compute()
    if section is not None:
        fitted = _nearest(_some(section, fit, _SECTION), float(window["position"]))
        window = window.assign(fitted.drop_vars("position").compute())
    return windows.draw_fit(windows.fit_scene(window), "fitted_velocity" in window)


def profile(section: xr.Dataset, *, position: float | None = None) -> hv.Overlay:
    """One window's Vs by depth, with a standard deviation to each side; dotted where it is not resolved."""
    window = _nearest(_some(section, _PROFILE, _SECTION), position).compute()
    return windows.draw_profile(windows.profile_scene(window))


def pseudo_section(picks: xr.Dataset, *, mode: int = 0) -> hv.Overlay:
    """A mode's phase velocity by position and wavelength."""
    along = _along(_some(picks, _PICKS[:1], _CURVES))
    if mode not in along["mode"].values:
        raise InputError(f"mode is {mode!r}, and the curves have {along['mode'].values.tolist()}. Give one.")
    return line.draw_pseudo_section(line.pseudo_section_scene(along, mode))


def section(section: xr.Dataset, *, variable: str = "vs") -> hv.Overlay:
    """The variable "vs" or "vs_std" by position and depth or elevation; blank where it is not resolved."""
    if variable not in ("vs", "vs_std"):
        raise InputError(f'variable is {variable!r}. Give "vs" or "vs_std".')
    return line.draw_section(line.section_scene(_along(_some(section, _PROFILE, _SECTION)), variable))


def fold(results: xr.Dataset) -> hv.Overlay:
    """Each window's fold and verdict."""
    return line.draw_fold(line.fold_scene(_along(_some(results, ("fold", "verdict"), "a run's results"))))


def _some(data: xr.Dataset, names: tuple[str, ...], expected: str) -> xr.Dataset:
    """Those of the variables that are there, with any dimensions lost to a selection. The first must be."""
    if not isinstance(data, xr.Dataset) or names[0] not in data:
        raise InputError(f"Expected {expected}: a Dataset that holds {names[0]}.")
    data = data[[name for name in names if name in data.variables]]
    if "position" not in data.dims:
        data = data.assign_coords(position=data.coords.get("position", 0.0)).expand_dims("position")
    if "frequency" in data.dims and "mode" not in data.dims:
        modes = [int(data.coords.get("mode", 0))]
        data = data.drop_vars("mode", errors="ignore")
        data = data.map(lambda each: each.expand_dims(mode=modes) if "frequency" in each.dims else each)
    if not data.sizes["position"]:
        raise InputError(f"Expected {expected}, and this one has no window.")
    return data.transpose("position", "mode", ..., missing_dims="ignore")


def _along(data: xr.Dataset) -> xr.Dataset:
    order = np.argsort(data["position"].values, kind="stable")
    return data.isel(position=order[sample(order.size, MOST_COLUMNS)]).compute()


def _nearest(data: Any, position: float | None) -> Any:
    if "position" not in data.dims:
        return data
    return data.isel(position=0 if position is None else np.abs(data["position"].values - position).argmin())


def _shot(data: Any, shot: int | None) -> Any:
    if "shot" not in data.dims:
        return data
    labels = data["shot"].values
    if not labels.size or (shot is not None and shot not in labels):
        raise InputError(f"There is no shot {shot!r}. Give one of the {labels.size} labels of `shot`.")
    return data.assign_coords(shot=labels).isel(shot=0 if shot is None else int((labels == shot).argmax()))
