"""Plots of the S-transform, RCST, the polarization filter and slant f-k.

Each shows one trace or shot, named by label as in `shot=3, channel=10`, or else the first. Of a lazy result
only that part is computed.
"""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels.gather import safe_ratio
from dispdask.viz.plots.holo import SIZE, dimension
from dispdask.viz.plots.style import COLORMAP, LINE_COLORS

__all__ = [
    "group_velocity_image",
    "polarization",
    "rcst",
    "s_transform",
    "slant_fk",
    "slant_fk_volume",
    "trajectory_agreement",
]

# Fewer than a plot has pixels, so that the browser never drops a thin ridge.
_PIXELS = (500, 250)
_IMAGE = {"cmap": COLORMAP, "colorbar": True, "tools": ["hover"], **SIZE}
_FREQUENCY = hv.Dimension("frequency", label="Frequency", unit="Hz")


def s_transform(result: xr.DataArray, **which: Any) -> hv.Image:
    """One trace's `s_transform` or any of its relatives, by time and frequency.

    Parameters
    ----------
    result
        The transform. Of a complex one, the modulus is shown.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Image
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> plot = dd.plot.s_transform(dd.s_transform(survey, frequency=np.arange(10, 60)), channel=10)
    """
    plane = _one(result, ("time", "frequency"), which, "s_transform")
    if plane.dtype.kind == "c":
        image = _raster(plane.copy(data=np.abs(plane.values)))
        # A few very sharp cells would leave the rest of a reassigned transform dark.
        return image.opts(clim=(0, float(np.percentile(image.dimension_values(2), 99.8)) or None))
    # Where a voice nearly vanishes, its delay and frequency shoot far off the scale.
    return _raster(plane, peaks=False).opts(clim=_usual_range(plane.values, 2))


def rcst(result: xr.DataArray, curve: xr.DataArray | None = None, **which: Any) -> hv.Overlay:
    """One shot's RCST by frequency and slowness, with each frequency scaled to its peak.

    Parameters
    ----------
    result
        From `rcst`.
    curve
        Phase velocities (m/s) over `frequency`, to draw on top.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> plot = dd.plot.rcst(dd.rcst(survey, frequency=np.arange(20, 50)))
    """
    plane = _to_peak(_one(result, ("frequency", "slowness"), which, "rcst"))
    return _with_curves(_raster(plane).opts(clabel="RCST", yformatter="%.4f"), curve, which)


def polarization(wavefields: tuple[xr.Dataset, xr.Dataset], **which: Any) -> hv.Layout:
    """One shot's retrograde and prograde records, each trace scaled to its peak.

    Parameters
    ----------
    wavefields
        From `polarization_filter`.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Layout
        The plot.

    Examples
    --------
    >>> plot = dd.plot.polarization(dd.polarization_filter(*dd.synthetic.ricker_two_components()))
    """
    if not (isinstance(wavefields, tuple) and len(wavefields) == 2):
        raise InputError("Expected two surveys. Give the result of polarization_filter.")
    parts = [
        _one(_variable(survey, "amplitude"), ("channel", "time"), which, "polarization_filter")
        for survey in wavefields
    ]
    energy = np.array([np.sum(part.values.astype(float) ** 2) for part in parts])
    shares = safe_ratio(energy, energy.sum())
    style = {"cmap": "RdBu_r", "clim": (-1, 1), "invert_yaxis": True, "colorbar": False}
    panels = [
        _raster(_to_peak(part), peaks=False).opts(title=f"{name}: {share:.1%} of the energy kept", **style)
        for part, name, share in zip(parts, ("Retrograde", "Prograde"), shares, strict=True)
    ]
    return _side_by_side(panels)


def slant_fk(result: xr.Dataset, curve: xr.DataArray | None = None, **which: Any) -> hv.Layout:
    """One shot's P(f, k) and U(f, k), side by side.

    Parameters
    ----------
    result
        From `slant_fk`.
    curve
        Phase velocities (m/s) over `frequency`, to draw on top.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Layout
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> plot = dd.plot.slant_fk(dd.slant_fk(survey, frequency=np.arange(20, 50)))
    """
    amplitude, group = (
        _one(_variable(result, name), ("frequency", "wavenumber"), which, "slant_fk")
        for name in ("amplitude", "group_velocity")
    )
    # U means something only where there is a wave.
    group = group.where(_to_peak(amplitude) >= 0.6)
    panels = (
        _raster(amplitude).opts(title="P(f, k)"),
        _raster(group, peaks=False).opts(title="U(f, k) on the ridges", clim=_usual_range(group.values, 10)),
    )
    return _side_by_side([_with_curves(panel, curve, which) for panel in panels])


def slant_fk_volume(volume: xr.DataArray, *, frequency: float, **which: Any) -> hv.QuadMesh:
    """One frequency of a slant f-k volume, where a wave is a spot at its wavenumber and group velocity.

    Parameters
    ----------
    volume
        From `slant_fk_volume`.
    frequency
        Hz. The nearest is shown.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.QuadMesh
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> plot = dd.plot.slant_fk_volume(dd.slant_fk_volume(survey, frequency=[40]), frequency=40)
    """
    if "frequency" not in getattr(volume, "indexes", ()):
        raise InputError("Expected an array over frequency. Give the result of slant_fk_volume.")
    section = volume.sortby("frequency").sel(frequency=frequency, method="nearest")
    plane = _one(section, ("wavenumber", "group_velocity"), which, "slant_fk_volume")
    steps = {dim: -(-size // 200) for dim, size in plane.sizes.items()}
    coarse = plane.coarsen(steps, boundary="trim").reduce(np.max).rename(plane.name)
    return _log_mesh(coarse).opts(title=f"{float(section.coords['frequency']):g} Hz")


def group_velocity_image(image: xr.DataArray, **which: Any) -> hv.QuadMesh:
    """One shot's group-velocity image, with each frequency scaled to its peak.

    Parameters
    ----------
    image
        From `group_velocity_image`.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.QuadMesh
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> plot = dd.plot.group_velocity_image(dd.group_velocity_image(survey, frequency=np.arange(20, 50)))
    """
    return _log_mesh(_to_peak(_one(image, ("frequency", "group_velocity"), which, "group_velocity_image")))


def trajectory_agreement(result: xr.Dataset, **which: Any) -> hv.Scatter:
    """One curve's misfit to its trajectories at each pick, with its agreement in the title.

    Parameters
    ----------
    result
        From `trajectory_agreement`.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Scatter
        The plot.

    Examples
    --------
    >>> result = dd.slant_fk(dd.synthetic.three_layer_gather(), frequency=np.arange(30, 50))
    >>> curve = dd.phase_trajectory(result, frequency=40, velocity=302)
    >>> plot = dd.plot.trajectory_agreement(dd.trajectory_agreement(result, curve))
    """
    misfit = _one(_variable(result, "misfit"), ("frequency",), which, "trajectory_agreement")
    share = float(_one(result["agreement"], (), which, "trajectory_agreement"))
    title = "No picks to judge" if np.isnan(share) else f"{share:.0%} of picks agree with the group velocity"
    points = (misfit.coords["frequency"].values, 100 * misfit.values)
    return hv.Scatter(points, _FREQUENCY, hv.Dimension("misfit", label="Misfit", unit="%")).opts(
        color=LINE_COLORS[0], size=6, title=title, ylim=(0, None), show_grid=True, tools=["hover"], **SIZE
    )


def _variable(result: xr.Dataset, name: str) -> xr.DataArray:
    if not isinstance(result, xr.Dataset) or name not in result:
        raise InputError(f"Expected a Dataset that holds {name}. Give the method's whole result.")
    return result[name]


def _one(result: xr.DataArray, dims: tuple[str, ...], which: dict[str, Any], source: str) -> xr.DataArray:
    """The computed part over `dims` that `which` selects."""
    if not isinstance(result, xr.DataArray) or not set(dims) <= set(result.dims):
        raise InputError(f"Expected an array over {' and '.join(dims)}. Give the result of {source}.")
    for dim, label in which.items():
        if (
            dim not in result.indexes
            or dim in dims
            or not np.isscalar(label)
            or label not in result.indexes[dim]
        ):
            raise InputError(
                f"The result has no {dim} {label!r}. Give one label of a dimension, such as shot=0."
            )
    chosen = result.sel(which)
    chosen = chosen.isel({dim: 0 for dim in chosen.dims if dim not in dims}).reset_coords(drop=True)
    if any(size < 2 for size in chosen.shape):
        raise InputError(f"The result has the sizes {dict(chosen.sizes)}. A plot needs at least 2 of each.")
    return chosen.transpose(*dims).sortby(list(dims)).compute().rename(result.name or "value")


def _to_peak(plane: xr.DataArray) -> xr.DataArray:
    return plane.copy(data=safe_ratio(plane.values, np.abs(plane.values).max(axis=1, keepdims=True)))


def _usual_range(values: np.ndarray, percent: float) -> tuple[float, ...]:
    finite = values[np.isfinite(values)]
    return tuple(np.percentile(finite, (percent, 100 - percent)).tolist()) if finite.size else (0.0, 1.0)


def _dimensions(plane: xr.DataArray) -> tuple[list[hv.Dimension], hv.Dimension]:
    return [dimension(plane.coords[dim]) for dim in plane.dims], dimension(plane)


def _raster(plane: xr.DataArray, peaks: bool = True) -> hv.Image:
    """An (x, y) plane on even pixels, each with its largest value or, without `peaks`, its nearest."""
    values, centres = plane.values, []
    for axis, (dim, most) in enumerate(zip(plane.dims, _PIXELS, strict=True)):
        nodes = plane.coords[dim].values.astype(float)
        span = nodes[-1] - nodes[0]
        count = round(min(most, span / max(np.diff(nodes).min(), span / most) + 1))
        pixels = np.linspace(nodes[0], nodes[-1], count)
        borders = (nodes[1:] + nodes[:-1]) / 2
        if peaks and count < nodes.size:
            values = np.fmax.reduceat(values, np.searchsorted(borders, pixels - span / (count - 1) / 2), axis)
        else:
            values = values.take(np.searchsorted(borders, pixels), axis)
        centres.append(pixels)
    kdims, vdim = _dimensions(plane)
    return hv.Image((*centres, values.T), kdims, vdim).opts(clabel=vdim.pprint_label, **_IMAGE)


def _log_mesh(plane: xr.DataArray) -> hv.QuadMesh:
    axes = [plane.coords[dim].values for dim in plane.dims]
    ticks = [m * 10**e for e in range(5) for m in (1, 2, 5)]
    mesh = hv.QuadMesh((*axes, plane.values.T), *_dimensions(plane))
    return mesh.opts(logy=True, yticks=ticks, ylim=(axes[1][0], axes[1][-1]), hooks=[_seal], **_IMAGE)


def _seal(plot: Any, _: hv.QuadMesh) -> None:
    """Outline each cell in its own colour, or the background shows through the seams."""
    glyph = plot.handles["glyph"]
    glyph.update(line_color=glyph.fill_color, line_alpha=1)


def _with_curves(image: hv.Image, curve: xr.DataArray | None, which: dict[str, Any]) -> hv.Overlay:
    """Draw phase velocities, a line for each mode or start, in the image's slowness or wavenumber."""
    lines = []
    if curve is not None:
        curve = _variable(curve, "phase_velocity") if isinstance(curve, xr.Dataset) else curve
        if not isinstance(curve, xr.DataArray) or "frequency" not in curve.indexes:
            raise InputError("curve must hold phase velocities with a frequency coordinate.")
        if "shot" in curve.dims:
            curve = curve.sel(shot=which["shot"]) if "shot" in which else curve.isel(shot=0)
        f = curve.coords["frequency"].values
        scale = f if image.kdims[1].name == "wavenumber" else 1
        for velocity in curve.transpose(..., "frequency").values.reshape(-1, f.size):
            line = hv.Curve((f, scale / velocity), *image.kdims)
            lines.append(line.opts(color=LINE_COLORS[0], line_dash="dashed", apply_ranges=False, **SIZE))
    return hv.Overlay([image, *lines]).opts(title=image.opts.get().kwargs.get("title", ""), **SIZE)


def _side_by_side(panels: list[Any]) -> hv.Layout:
    return hv.Layout(panels).opts(sizing_mode="stretch_width")
