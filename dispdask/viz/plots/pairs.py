"""Plots of the double correction, two-station analysis and the borehole pair.

Keywords such as `shot=3` or `window=2` choose what is drawn; without them it is the first.
"""

from itertools import cycle
from typing import Any, TypeVar

import holoviews as hv
import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels.double_correction.ridges import FLOOR
from dispdask.viz.plots.holo import dimension
from dispdask.viz.plots.style import COLORMAP, LINE_COLORS

__all__ = [
    "borehole",
    "double_correction",
    "extracted_wave",
    "ridge_curves",
    "trace_group_velocity",
    "two_station",
]

_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)
_PANEL = {"width": 480, "height": 290}
_LINES = {**_PANEL, "show_grid": True, "legend_position": "top_right", "padding": 0.05}


def double_correction(images: xr.Dataset, curves: xr.Dataset | None = None, **which: Any) -> hv.Layout:
    """The five images of one shot and window, blank under 1% of the peak.

    Parameters
    ----------
    images
        From `double_correction`.
    curves
        From `ridge_curves`, whose ridges are drawn on top.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Layout
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.four_wave_gather()
    >>> images = dd.double_correction(survey, frequency=np.arange(30, 70, 2), group_velocity=(100, 1000))
    >>> plot = dd.plot.double_correction(images)
    """
    images = _one(images, which, "double_correction", "magnitude", "frequency", "time")
    shown = images.magnitude > FLOOR * images.magnitude.max()
    axes = [dimension(images.time), dimension(images.frequency)]
    ridges = []
    if curves is not None:
        arrival = _one(curves, which, "ridge_curves", "arrival_time", "wave", "frequency").arrival_time
        paths = [
            (row, arrival.frequency.values) for row in arrival.values.reshape(-1, arrival.frequency.size)
        ]
        ridges = [hv.Path(paths, axes).opts(color="black", line_width=2)]
    panels = []
    for name in ("magnitude", "delay", "phase_shift", "instantaneous_frequency", "dispersion_phase"):
        value = dimension(images[name])
        colors = "twilight" if value.unit == "rad" else COLORMAP
        image = _image(images[name].where(shown), cmap=colors, colorbar=True, clabel="", **_PANEL)
        panels.append(hv.Overlay([image, *ridges]).opts(title=value.pprint_label))
    return hv.Layout(panels).cols(2)


def ridge_curves(curves: xr.Dataset, **which: Any) -> hv.Overlay:
    """Each wave's phase velocity (solid) and group velocity (dashed), for one shot and window.

    Parameters
    ----------
    curves
        From `ridge_curves`.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.four_wave_gather()
    >>> images = dd.double_correction(survey, frequency=np.arange(30, 70, 2), group_velocity=(100, 1000))
    >>> plot = dd.plot.ridge_curves(dd.ridge_curves(images, waves=2))
    """
    curves = _one(curves, which, "ridge_curves", "arrival_time", "wave", "frequency")
    curves = curves if "wave" in curves.dims else curves.expand_dims("wave")
    velocity = hv.Dimension("velocity", label="Velocity", unit="m/s")
    lines = [
        _line(
            wave.frequency,
            wave[f"{kind}_velocity"],
            color,
            f"Wave {wave.wave.item()}, {kind}",
            velocity,
            dash,
        )
        for index, color in zip(range(curves.sizes["wave"]), cycle(LINE_COLORS))
        for wave in [curves.isel(wave=index)]
        for kind, dash in (("phase", "solid"), ("group", "dashed"))
    ]
    return hv.Overlay(lines).opts(**{**_LINES, "width": 700, "legend_position": "right"})


def trace_group_velocity(velocity: xr.DataArray, **which: Any) -> hv.Overlay:
    """One shot's group velocities: a point for each trace, and their mean.

    Parameters
    ----------
    velocity
        From `trace_group_velocity`.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Overlay
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> plot = dd.plot.trace_group_velocity(dd.trace_group_velocity(survey, frequency=np.arange(20, 50)))
    """
    velocity = _one(velocity, which, "trace_group_velocity", "offset", "channel", "frequency")
    velocity = velocity if "channel" in velocity.dims else velocity.expand_dims("channel")
    every = np.broadcast_to(velocity.frequency, velocity.shape).ravel(), velocity.values.ravel()
    points = hv.Scatter(every, dimension(velocity.frequency), dimension(velocity), label="Each trace")
    mean = _line(velocity.frequency, velocity.mean("channel"), LINE_COLORS[0], "Mean", dimension(velocity))
    return (points.opts(color="gray", size=3) * mean).opts(**_LINES)


def extracted_wave(wave: xr.Dataset, rest: xr.Dataset, **which: Any) -> hv.Layout:
    """One shot before `extract_wave`, the wave and the rest, each trace on the scale that it had before.

    Parameters
    ----------
    wave, rest
        From `extract_wave`.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Layout
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.four_wave_gather()
    >>> curve = dd.synthetic.four_wave_curves(np.arange(5, 150)).isel(wave=0)
    >>> plot = dd.plot.extracted_wave(*dd.extract_wave(survey, curve))
    """
    parts = [
        _one(survey, which, "extract_wave", "amplitude", "channel", "time").amplitude
        for survey in (wave, rest)
    ]
    whole = parts[0] + parts[1]
    scale = abs(whole).max("time")
    options = {"cmap": "RdBu_r", "clim": (-1, 1), "invert_yaxis": True, "width": 320, "height": 400}
    panels = [
        _image((part / scale.where(scale > 0)).T, title=title, **options)
        for title, part in zip(("Recorded", "Wave", "Rest"), (whole, *parts), strict=True)
    ]
    return hv.Layout(panels).cols(3)


def two_station(result: xr.Dataset, **which: Any) -> hv.Layout:
    """One shot's estimates, and the two cost functions with the values that they chose.

    Parameters
    ----------
    result
        From `two_station`.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Layout
        The plot.

    Examples
    --------
    >>> survey = dd.synthetic.attenuated_gather()
    >>> plot = dd.plot.two_station(dd.two_station(survey, frequency=np.arange(20, 50), gamma=[2, 3]))
    """
    result = _one(result, which, "two_station", "gamma_cost", "frequency", "trial_gamma", "trial")
    names = ("wavenumber", "phase_velocity", "group_velocity", "attenuation", "q")
    panels = [
        _line(result.frequency, result[name], LINE_COLORS[0]).opts(**_PANEL, show_grid=True) for name in names
    ]
    for cost, trials, chosen in (
        (result.gamma_cost, result.trial_gamma, result.gamma.item()),
        (result.error_cost, result.trial_error, result.wavenumber_error.item()),
    ):
        if np.isfinite(chosen):
            panels.append((_line(trials, cost, LINE_COLORS[-1]) * _mark(chosen, "black")).opts(**_LINES))
    return hv.Layout(panels).cols(2).opts(shared_axes=False)


def borehole(result: xr.Dataset, **which: Any) -> hv.Layout:
    """One event: the correlation, the bands' energy, the filtered record, and Vs by frequency.

    Parameters
    ----------
    result
        From `borehole`.
    **which
        Labels of what to show, such as `shot=3`. By default the first.

    Returns
    -------
    holoviews.Layout
        The plot.

    Examples
    --------
    >>> plot = dd.plot.borehole(dd.borehole(dd.synthetic.borehole_layer(), band=(0.5, 2), bands=2))
    """
    own = ("component", "time", "lag_step", "edge", "band", "window", "parameter", "point")
    result = _one(result, which, "borehole", "band_vs", *own)
    result = result if "component" in result.dims else result.expand_dims("component")
    axes = hv.Dimension("frequency", label="Frequency", unit="Hz"), hv.Dimension("vs", label="Vs", unit="m/s")
    panels: dict[str, list] = {
        "Correlation and arrival": [],
        "Energy of the wavelet bands": [],
        "Filtered surface record": [],
        "Vs in each window, and each band's average": [],
    }
    arrivals, shares, records, velocities = panels.values()
    for index, color in zip(range(result.sizes["component"]), cycle((LINE_COLORS[0], LINE_COLORS[-1]))):
        one = result.isel(component=index)
        label = str(one.component.item())
        arrivals.append(_line(one.lag, one.correlation, color, label))
        if np.isfinite(one.travel_time):
            arrivals.append(_mark(one.travel_time.item(), color))
        steps = np.repeat(one.band_edge.values, 2), np.pad(np.repeat(one.energy_share.values, 2), 1)
        shares.append(hv.Curve(steps, axes[0], dimension(one.energy_share), label=label).opts(color=color))
        records.append(_line(one.time, one.filtered, color, label).opts(line_width=1, alpha=0.7))
        windows = one.window_frequency.values.ravel(), one.window_vs.values.ravel()
        velocities.append(hv.Scatter(windows, *axes).opts(color=color, size=4, alpha=0.3))
        averages = hv.Scatter((one.band_frequency.values, one.band_vs.values), *axes, label=label)
        velocities.append(averages.opts(color=color, size=10, line_color="black"))
    if np.isfinite(result.fit_vs).any():
        fit = hv.Curve((result.fit_frequency.values, result.fit_vs.values), *axes, label="Fit")
        velocities.append(fit.opts(color="black"))
    if not np.isfinite(result.band_vs).any():
        panels.popitem()
    options = {**_LINES, "width": 560, "legend_position": "right"}
    layout = hv.Layout([hv.Overlay(layers).opts(title=title, **options) for title, layers in panels.items()])
    return layout.cols(2).opts(shared_axes=False)


def _one(result: _Labelled, which: dict[str, Any], maker: str, variable: str, *own: str) -> _Labelled:
    """The computed part over its `own` dimensions that `which` selects; the first along any other."""
    is_labelled = isinstance(result, xr.Dataset | xr.DataArray)
    if not is_labelled or variable not in {*result.coords, *getattr(result, "data_vars", ())}:
        raise InputError(f"Expected what {maker} returns, got a {type(result).__name__} without {variable}.")
    try:
        result = result.sel(which)
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"The result has no {which}. Give labels of its dimensions, such as shot=0."
        ) from None
    first = {dim: 0 for dim in result.dims if dim not in own}
    return result.isel(first).transpose(*own, missing_dims="ignore").compute()


def _line(
    x: xr.DataArray, y: xr.DataArray, color: str, label: str = "", value: Any = None, dash: str = "solid"
) -> hv.Curve:
    curve = hv.Curve((x.values, y.values), dimension(x), value or dimension(y), label=label)
    return curve.opts(color=color, line_dash=dash)


def _mark(x: float, color: str) -> hv.VLine:
    return hv.VLine(x).opts(color=color, line_dash="dotted", line_width=1.5)


def _image(plane: xr.DataArray, **options: Any) -> hv.Image:
    """A (y, x) plane on even pixels, each with its nearest value. A mesh is slow, and shows its seams."""
    axes = [dimension(plane[dim]) for dim in plane.dims[::-1]]
    for dim in plane.dims:
        nodes = plane[dim].values
        if nodes.size < 2:
            raise InputError(f"The result has {nodes.size} of {dim}. A plot needs at least 2.")
        if not np.allclose(np.diff(nodes), nodes[1] - nodes[0], atol=0):
            plane = plane.reindex({dim: np.linspace(nodes[0], nodes[-1], _PANEL["height"])}, method="nearest")
    cells = *(plane[dim].values for dim in plane.dims[::-1]), plane.values
    return hv.Image(cells, axes, dimension(plane)).opts(**options)
