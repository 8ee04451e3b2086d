"""The report's and the dashboard's plots, for surveys and results that the user holds.

Of a lazy input, only what is shown is computed.
"""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.survey.schema import as_survey
from dispdask.viz.plots import line as along
from dispdask.viz.plots import records, windows
from dispdask.viz.plots.holo import overlay
from dispdask.viz.plots.scene import MOST_COLUMNS, sample

__all__ = ["curves", "fold", "gather", "geometry", "image", "profile", "pseudo_section", "section"]

_CURVES = "curves, from pick or a run"
_SECTION = "a section, from invert or a run with invert=True"
_PICKS = ("phase_velocity", "phase_velocity_std", "label_uncertain", "min_wavelength", "max_wavelength")
_PROFILE = ("vs", "vs_std", "top", "bottom", "resolved", "resolved_depth", "fitted", "elevation")
_BEDROCK = ("bedrock", "bedrock_std")


def geometry(survey: xr.Dataset) -> hv.Overlay:
    """Each shot's source, receivers and dead traces.

    Parameters
    ----------
    survey
        The shots. Of a long survey, an even sample is shown.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> plot = dd.plot.geometry(dd.synthetic.three_layer_gather())
    """
    survey = as_survey(survey)
    count = survey.sizes["shot"]
    chosen = survey[["source_x", "receiver_x", "live"]].isel(shot=sample(count, records.MOST_SHOTS))
    return overlay(records.draw_geometry(records.geometry_scene(chosen.compute(), count, first=0)))


def gather(survey: xr.Dataset, *, shot: int | None = None) -> hv.Overlay:
    """One shot's record after the trigger, each trace scaled to its peak. Dead traces are grey.

    Parameters
    ----------
    survey
        The shots.
    shot
        A label of `shot`. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> plot = dd.plot.gather(dd.synthetic.three_layer_gather())
    """
    chosen = _shot(as_survey(survey), shot).compute()
    return overlay(records.draw_gather(records.gather_scene(chosen, records.shot_title(chosen, first=0))))


def image(
    images: xr.DataArray | xr.Dataset,
    picks: xr.Dataset | None = None,
    *,
    shot: int | None = None,
    position: float | None = None,
    axis: str = "velocity",
    line: int | None = None,
) -> hv.Overlay:
    """One dispersion image under its picks, with each frequency scaled to its peak.

    Parameters
    ----------
    images
        From `dispersion_image` or `window_images`, or a run's results, which bring their own picks.
    picks
        From `pick`. The view is cropped to them.
    shot
        A label of `shot`. By default the first.
    position
        m. The nearest window is shown; by default, the first.
    axis
        "velocity", "slowness", "wavenumber" or "wavelength".
    line
        Of several lines, which. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> image = dd.dispersion_image(dd.synthetic.three_layer_gather(), frequency=np.arange(15, 56))
    >>> plot = dd.plot.image(image, dd.pick(image))
    """
    if axis not in windows.AXES:
        raise InputError(f"axis is {axis!r}. Give one of {', '.join(windows.AXES)}.")
    if isinstance(images, xr.Dataset) and "image" in images:
        picks = images if picks is None else picks
        images = _on_line(images, line)["image"]
    if not isinstance(images, xr.DataArray) or not {"frequency", "velocity"} <= set(images.indexes):
        raise InputError("Expected images by frequency and velocity, from dispersion_image or a run.")
    plane = _shot(_on_line(images, line), shot)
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
    window = None if picks is None else _nearest(_some(picks, _PICKS, _CURVES, line), position).compute()
    view = windows.view_of(window, plane["frequency"].values, plane["velocity"].values)
    return overlay(
        windows.draw_image(windows.image_scene(plane, window, view, axis, title), window is not None)
    )


def curves(
    picks: xr.Dataset,
    section: xr.Dataset | None = None,
    *,
    position: float | None = None,
    line: int | None = None,
) -> hv.Overlay:
    """One window's picks with their errors, and the curve of its profile.

    Parameters
    ----------
    picks
        Curves, from `pick` or a run.
    section
        From `invert`, if `picks` holds no profiles itself.
    position
        m. The nearest window is shown; by default, the first.
    line
        Of several lines, which. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> image = dd.dispersion_image(dd.synthetic.three_layer_gather(), frequency=np.arange(15, 56))
    >>> plot = dd.plot.curves(dd.pick(image))
    """
    fit = ("fitted_velocity", "misfit")
    window = _nearest(_some(picks, _PICKS + fit, _CURVES, line), position).compute()
    if section is not None:
        fitted = _nearest(_some(section, fit, _SECTION, line), float(window["position"]))
        window = window.assign(fitted.drop_vars("position").compute())
    return overlay(windows.draw_fit(windows.fit_scene(window), "fitted_velocity" in window))


def profile(section: xr.Dataset, *, position: float | None = None, line: int | None = None) -> hv.Overlay:
    """One window's Vs by depth, with a standard deviation to each side; dotted where it is not resolved.

    Parameters
    ----------
    section
        From `invert`, or a run with `invert=True`.
    position
        m. The nearest window is shown; by default, the first.
    line
        Of several lines, which. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> image = dd.dispersion_image(dd.synthetic.three_layer_gather(), frequency=np.arange(15, 56))
    >>> plot = dd.plot.profile(dd.invert(dd.pick(image)))
    """
    window = _nearest(_some(section, _PROFILE, _SECTION, line), position).compute()
    return overlay(windows.draw_profile(windows.profile_scene(window)))


def pseudo_section(picks: xr.Dataset, *, mode: int = 0, line: int | None = None) -> hv.Overlay:
    """A mode's phase velocity by position and wavelength.

    Parameters
    ----------
    picks
        Curves, from `pick` or a run.
    mode
        0 is the fundamental.
    line
        Of several lines, which. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> image = dd.dispersion_image(dd.synthetic.three_layer_gather(), frequency=np.arange(15, 56))
    >>> plot = dd.plot.pseudo_section(dd.pick(image))
    """
    chosen = _along(_some(picks, _PICKS[:1], _CURVES, line))
    if mode not in chosen["mode"].values:
        raise InputError(f"mode is {mode!r}, and the curves have {chosen['mode'].values.tolist()}. Give one.")
    return overlay(along.draw_pseudo_section(along.pseudo_section_scene(chosen, mode)))


def section(section: xr.Dataset, *, variable: str = "vs", line: int | None = None) -> hv.Overlay:
    """The section by position and depth or elevation, with the bedrock; blank where it is not resolved.

    Parameters
    ----------
    section
        From `invert`, or a run with `invert=True`.
    variable
        "vs" or "vs_std", both in m/s.
    line
        Of several lines, which. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> image = dd.dispersion_image(dd.synthetic.three_layer_gather(), frequency=np.arange(15, 56))
    >>> plot = dd.plot.section(dd.invert(dd.pick(image)))
    """
    if variable not in ("vs", "vs_std"):
        raise InputError(f'variable is {variable!r}. Give "vs" or "vs_std".')
    return overlay(
        along.draw_section(
            along.section_scene(_along(_some(section, _PROFILE + _BEDROCK, _SECTION, line)), variable)
        )
    )


def fold(results: xr.Dataset, *, line: int | None = None) -> hv.Overlay:
    """Each window's fold and verdict.

    Parameters
    ----------
    results
        Of a run.
    line
        Of several lines, which. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> results = dd.run(dd.synthetic.three_layer_gather(), "out", fmax=60)
    >>> plot = dd.plot.fold(results)
    """
    return overlay(
        along.draw_fold(
            along.fold_scene(_along(_some(results, ("fold", "verdict"), "a run's results", line)))
        )
    )


def _some(data: xr.Dataset, names: tuple[str, ...], expected: str, line: int | None) -> xr.Dataset:
    """Those of the variables that are there, with any dimensions lost to a selection. The first must be."""
    if not isinstance(data, xr.Dataset) or names[0] not in data:
        raise InputError(f"Expected {expected}: a Dataset that holds {names[0]}.")
    data = _on_line(data, line)[[name for name in names if name in data.variables]]
    if "position" not in data.dims:
        data = data.assign_coords(position=data.coords.get("position", 0.0)).expand_dims("position")
    if "frequency" in data.dims and "mode" not in data.dims:
        modes = [int(data.coords.get("mode", 0))]
        data = data.drop_vars("mode", errors="ignore")
        data = data.map(lambda each: each.expand_dims(mode=modes) if "frequency" in each.dims else each)
    if not data.sizes["position"]:
        raise InputError(f"Expected {expected}, and this one has no window.")
    return data.transpose("position", "mode", ..., missing_dims="ignore")


def _on_line(data: Any, line: int | None) -> Any:
    """The positions of one line; by default, of the first."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    if "line" not in variables or variables["line"].dims != ("position",) or not data.sizes["position"]:
        return data
    lines = variables["line"].values
    if line is not None and line not in lines:
        raise InputError(f"There is no line {line!r}. Give one of {np.unique(lines).tolist()}.")
    return data.isel(position=np.flatnonzero(lines == (lines[0] if line is None else line)))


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
