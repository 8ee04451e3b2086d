"""Plots of one window: its image with picks and limits, its profile, and the fit between them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dispdask.results.exports.ground import resolved_layers
from dispdask.viz.plots.scene import (
    Columns,
    Drawing,
    Limits,
    Scene,
    centres,
    layer,
    pixels,
    segments,
    span,
    xy,
)
from dispdask.viz.plots.style import LINE_COLORS

FREQUENCY, VELOCITY = "Frequency (Hz)", "Phase velocity (m/s)"
# The image's colours are bytes, which keeps a report of many windows small. 0 is off the velocity grid.
_LEVELS = 255
_BLUE = LINE_COLORS[-1]
_PICK_TIPS = [
    ("Mode", "@mode"),
    ("Frequency", "@x{0.0[0]} Hz"),
    ("Velocity", "@velocity{0.0} ± @std{0.0} m/s"),
]


class Axis(NamedTuple):
    """A vertical axis for a dispersion image, as functions of frequency and one value."""

    label: str
    of_velocity: Callable
    to_velocity: Callable


AXES = {
    "velocity": Axis(VELOCITY, lambda f, v: v + 0 * f, lambda f, y: y + 0 * f),
    "slowness": Axis("Slowness (s/m)", lambda f, v: 1 / v + 0 * f, lambda f, y: 1 / y + 0 * f),
    "wavenumber": Axis("Wavenumber (cycles/m)", lambda f, v: f / v, lambda f, y: f / y),
    "wavelength": Axis("Wavelength (m)", lambda f, v: v / f, lambda f, y: y * f),
}


class View(NamedTuple):
    """The part of an image that is shown."""

    frequency: Limits
    velocity: Limits
    log: bool = False


def whole_view(frequency: np.ndarray, velocity: np.ndarray) -> View:
    """All that was computed, so that a missed ridge shows. Ratios keep soil and rock both readable."""
    return View((float(frequency[0]), float(frequency[-1])), (float(velocity[0]), float(velocity[-1])), True)


def view_of(curves: xr.Dataset | None, frequency: np.ndarray, velocity: np.ndarray) -> View:
    """What lies around the picks, with room for the next mode; without picks, everything."""
    whole = whole_view(frequency, velocity)._replace(log=False)
    if curves is None or not np.isfinite(picks := curves["phase_velocity"].values).any():
        return whole
    picked = np.isfinite(picks)
    highest = np.broadcast_to(curves["frequency"].values, picks.shape)[picked].max()
    low, high = (
        0.5 * picks[picked].min(),
        max(1.6 * np.percentile(picks[picked], 99), 1.1 * picks[picked].max()),
    )
    band = whole.frequency[0], float(min(whole.frequency[1], max(1.3 * highest, 2 * frequency[0])))
    limits = float(max(low, velocity[0])), float(min(high, velocity[-1]))
    return View(band, limits if limits[0] < limits[1] else whole.velocity)


def axis_limits(view: View, axis_name: str) -> Limits:
    corners = AXES[axis_name].of_velocity(np.array(view.frequency)[:, None], np.array(view.velocity))
    return float(corners.min()), float(corners.max())


def mode_colors(modes: np.ndarray) -> list[str]:
    return [LINE_COLORS[mode % len(LINE_COLORS)] for mode in modes.tolist()]


def pick_layers(window: xr.Dataset | None, axis: Axis = AXES["velocity"]) -> dict[str, Columns]:
    """The picks of a (mode, frequency) dataset, and bars of one standard deviation."""
    f = v = std = np.zeros(0)
    mode, uncertain = np.zeros(0, int), np.zeros(0, bool)
    if window is not None:
        where = np.nonzero(np.isfinite(window["phase_velocity"].values))
        mode, f = window["mode"].values[where[0]], window["frequency"].values[where[1]]
        v, std, uncertain = (
            window[name].values[where] if name in window else np.zeros(f.size)
            for name in ("phase_velocity", "phase_velocity_std", "label_uncertain")
        )
    colors = mode_colors(mode)
    fill = ["white" if doubt else color for color, doubt in zip(colors, uncertain, strict=True)]
    columns = {"mode": mode.astype(np.int32), "velocity": v, "std": std, "color": colors, "fill": fill}
    low, high = (axis.of_velocity(f, np.maximum(v + sign * std, 0.01 * v)) for sign in (-1, 1))
    return {"picks": xy(f, axis.of_velocity(f, v), **columns), "bars": segments(f, low, f, high)}


def image_scene(
    image: xr.DataArray,
    window: xr.Dataset | None,
    view: View,
    axis_name: str = "velocity",
    title: str = "",
    size: tuple[int, int] = (400, 300),
) -> Scene:
    """A (frequency, velocity) image, each frequency scaled to its peak, under a window's picks."""
    axis, layers = AXES[axis_name], pick_layers(window, AXES[axis_name])
    limits = axis_limits(view, axis_name)
    if axis_name in ("wavenumber", "wavelength") and not view.log:
        picked = layers["picks"]["y"]
        limits = 0.0, min(limits[1], 1.6 * float(picked.max()) if picked.size else np.inf)
    f = centres(view.frequency, size[0])
    rows = np.exp(centres(tuple(np.log(limits)), size[1])) if view.log else centres(limits, size[1])
    velocity = axis.to_velocity(f, rows[:, None])
    layers["image"] = pixels(_sampled(image, f, velocity), view.frequency, limits)
    f = np.geomspace(*view.frequency, 40)
    for name in ("min_wavelength", "max_wavelength"):
        wavelength = float(window[name]) if window is not None and name in window else np.nan
        layers[name] = xy(f, axis.of_velocity(f, wavelength * f))
    return Scene(layers, view.frequency, limits, (FREQUENCY, axis.label), title, (1, _LEVELS), view.log)


def _sampled(image: xr.DataArray, f: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Bilinear values at (f, velocity), from axes of any spacing."""
    values = np.nan_to_num(image.values)
    values = values / np.maximum(values.max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    grid = image["velocity"].values
    (i, a), (j, b) = _between(f, image["frequency"].values), _between(velocity, grid)
    mixed = (1 - a) * ((1 - b) * values[i, j] + b * values[i, j + 1]) + a * (
        (1 - b) * values[i + 1, j] + b * values[i + 1, j + 1]
    )
    return np.where((velocity >= grid[0]) & (velocity <= grid[-1]), 1.5 + (_LEVELS - 1) * mixed, 0).astype(
        "u1"
    )


def _between(at: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    place = np.interp(at, nodes, np.arange(nodes.size))
    below = np.minimum(place.astype(int), nodes.size - 2)
    return below, place - below


def _picks(scene: Scene) -> list:
    colors = {"fill_color": "fill", "line_color": "color"}
    selected: dict[str, Any] = {"selection_line_width": 4, "nonselection_alpha": 0.6}
    return [
        layer("Segments", "bars", color="#222222"),
        layer("Points", "picks", "Pick ± 1 s.d.", tips=_PICK_TIPS, mapped=colors, size=5, **selected),
    ]


def draw_image(scene: Scene, limits: bool = True) -> Drawing:
    from bokeh.models import FixedTicker

    scale = {
        "ticker": FixedTicker(ticks=[1, (_LEVELS + 1) // 2, _LEVELS]),
        "major_label_overrides": {1: "0", (_LEVELS + 1) // 2: "0.5", _LEVELS: "1"},
    }
    layers = [
        layer("Image", "image", under="#e8e8e8", bar="Share of the frequency's peak", bar_options=scale)
    ]
    if limits:
        line: dict[str, Any] = {"color": "#ff9ecb", "line_width": 2}
        layers += [
            layer("Curve", "min_wavelength", "Aliasing limit", line_dash="dotted", **line),
            layer("Curve", "max_wavelength", "Longest wavelength", line_dash="dashed", **line),
            *_picks(scene),
        ]
    return Drawing(scene, layers)


def fit_scene(window: xr.Dataset) -> Scene:
    layers = pick_layers(window)
    fitted = window["fitted_velocity"].values if "fitted_velocity" in window else np.zeros((0, 0))
    lines = [np.c_[window["frequency"].values, row][np.isfinite(row)] for row in fitted]
    layers["fit"] = xy(*np.concatenate([np.zeros((0, 2)), *(np.r_[ln, [[np.nan] * 2]] for ln in lines)]).T)
    title = "Picks"
    if "misfit" in window and np.isfinite(window["misfit"]):
        title = f"Fit: misfit {float(window['misfit']):.2f} s.d."
    bars = layers["bars"]
    return Scene(layers, span(bars["x0"]), span([bars["y0"], bars["y1"]]), (FREQUENCY, VELOCITY), title)


def draw_fit(scene: Scene, fitted: bool = True) -> Drawing:
    model = [layer("Curve", "fit", "Fitted", color=_BLUE, line_width=2)] if fitted else []
    return Drawing(scene, [*_picks(scene), *model], grid=True)


def damping_scene(window: xr.Dataset) -> Scene:
    ratio, std = (100 * window[name].values for name in ("damping_ratio", "damping_ratio_std"))
    known = np.isfinite(ratio)
    f, ratio, std = window["frequency"].values[known], ratio[known], std[known]
    layers = {"damping": xy(f, ratio), "bars": segments(f, ratio - std, f, ratio + std)}
    title = "Damping of mode 0" if known.any() else "No damping curve"
    return Scene(
        layers, span(f), (0, span(np.r_[0, 1, ratio + std])[1]), (FREQUENCY, "Damping ratio (%)"), title
    )


def draw_damping(scene: Scene) -> Drawing:
    tips = [("Frequency", "@x{0.0[0]} Hz"), ("Damping ratio", "@y{0.0} %")]
    points = layer("Points", "damping", "± 1 s.d.", tips=tips, color=_BLUE, size=5)
    return Drawing(scene, [layer("Segments", "bars", color="#222222"), points], grid=True, x_ticks=4)


def profile_scene(window: xr.Dataset, truth: tuple[np.ndarray, np.ndarray] | None = None) -> Scene:
    """Vs by depth, with one standard deviation to each side. `truth` is a known model's tops and Vs."""
    labels = "Vs (m/s)", "Depth (m)"
    layers = {name: xy([], []) for name in ("resolved", "unresolved", "deviation", "truth")}
    if "vs" not in window or not window["fitted"]:
        return Scene(layers, (0, 1), (1, 0), labels, "No profile")
    top, bottom, vs, std = (window[name].values for name in ("top", "bottom", "vs", "vs_std"))
    limit, deepest = float(window["resolved_depth"]), float(bottom[-1])
    depth, steps, spread = np.c_[top, bottom].ravel(), vs.repeat(2), std.repeat(2)
    known = resolved_layers(window).repeat(2)
    upper = np.minimum(depth, limit)
    layers["unresolved"] = xy(steps, depth)
    layers["resolved"] = xy(np.where(known, steps, np.nan), upper)
    sides = [np.where(known, steps + sign * spread, np.nan) for sign in (-1, 1)]
    layers["deviation"] = xy(np.r_[sides[0], np.nan, sides[1]], np.r_[upper, np.nan, upper])
    if truth is not None:
        layers["truth"] = xy(
            truth[1].repeat(2), np.c_[truth[0], np.r_[truth[0][1:], deepest + truth[0][-1]]].ravel()
        )
    x = span(np.r_[0, steps, sides[1], layers["truth"]["x"]])
    return Scene(layers, (0, x[1]), (deepest, 0), labels, f"Vs, resolved to {limit:.1f} m")


def draw_profile(scene: Scene) -> Drawing:
    layers = [
        layer("Curve", "unresolved", "Unresolved", color="#999999", line_dash="dotted", line_width=2),
        layer("Curve", "deviation", "± 1 s.d.", color=LINE_COLORS[2], line_width=1),
        layer("Curve", "resolved", color=_BLUE, line_width=3),
    ]
    if scene.layers["truth"]["x"].size:
        layers.append(layer("Curve", "truth", "True", color="black", line_width=1.5))
    return Drawing(scene, layers, grid=True, x_ticks=4)


def window_title(window: xr.Dataset | xr.DataArray, lines: int = 1) -> str:
    title = f"Window at {float(window['position']):.10g} m"
    return f"{title} of line {int(window['line'])}" if lines > 1 else title
