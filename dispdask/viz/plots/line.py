"""Plots along the line: the pseudo-section, the Vs section, and each window's fold, verdict and misfit."""

from typing import Any

import numpy as np
import xarray as xr

from dispdask.results.exports.ground import ground_of, resolved_layers
from dispdask.viz.plots.scene import Drawing, Limits, Scene, centres, columns_along, layer, pixels, span, xy
from dispdask.viz.plots.style import BEDROCK, GROUND, LINE_COLORS, VERDICTS

POSITION = "Position (m)"
_ROWS = 240
# Picks further apart than this ratio of wavelengths are not joined: nothing is known between them.
_WIDEST_GAP = 1.35


def _usual(values: np.ndarray) -> Limits:
    """Colour limits that a few outliers do not stretch."""
    finite = values[np.isfinite(values)]
    return span(np.percentile(finite, (1, 99)) if finite.size else [], 0)


def _spread(values: np.ndarray, position: np.ndarray, y: Limits) -> tuple[dict[str, Any], Limits]:
    """(window, row) values, each window in its place along the line."""
    x, column = columns_along(position)
    return pixels(np.where(column >= 0, values[column].T, np.nan).astype(np.float32), x, y), x


def pseudo_section_scene(curves: xr.Dataset, mode: int = 0) -> Scene:
    """Phase velocity by position and wavelength."""
    velocity = curves["phase_velocity"].sel(mode=mode).values
    wavelength = velocity / curves["frequency"].values
    y = 0.0, span(wavelength, 0.03)[1]
    at, values = centres(y, _ROWS), np.full((len(velocity), _ROWS), np.nan)
    for row, (lengths, speeds) in enumerate(zip(wavelength, velocity, strict=True)):
        order = np.argsort(lengths)[: np.isfinite(lengths).sum()]
        if order.size:
            lengths, speeds = lengths[order], speeds[order]
            above = np.searchsorted(lengths, at)
            shorter, longer = np.r_[1e-9, lengths][above], np.r_[lengths, np.inf][above]
            near = np.minimum(at - shorter, longer - at) <= y[1] / _ROWS
            known = (longer < _WIDEST_GAP * shorter) | (near & (at > 0.9 * lengths[0]))
            values[row] = np.where(known, np.interp(at, lengths, speeds), np.nan)
    image, x = _spread(values, curves["position"].values, y)
    title = f"Phase velocity of mode {mode}"
    return Scene({"image": image}, x, y[::-1], (POSITION, "Wavelength (m)"), title, _usual(values))


def draw_pseudo_section(scene: Scene) -> Drawing:
    tips = [("Position", "$x{0.0} m"), ("Wavelength", "$y{0.0} m"), ("Velocity", "@image{0} m/s")]
    return Drawing(scene, [layer("Image", "image", tips=tips, bar="Velocity (m/s)")])


def section_scene(section: xr.Dataset, name: str = "vs") -> Scene:
    """A layered variable by position and depth, or elevation where that is known; blank where unresolved."""
    position, ground = section["position"].values, ground_of(section)
    limit = np.nan_to_num(section["resolved_depth"].values)
    if ground is None:
        y = 0.0, 1.05 * float(limit.max()) or 1.0
        depth = np.broadcast_to(centres(y, _ROWS), (position.size, _ROWS))
    else:
        y = span([ground, ground - limit])
        depth = ground[:, None] - centres(y, _ROWS)
    shown = np.where(resolved_layers(section), section[name].values, np.nan)
    values = _at_depths(section["top"].values, shown, depth)
    values[depth > limit[:, None]] = np.nan
    image, x = _spread(values, position, y)
    surface = np.zeros(position.size) if ground is None else ground
    missing = ~section["fitted"].values.astype(bool)
    below = (y[1] - y[0]) * (0.04 if ground is None else -0.04)
    rock, std = (section[n].values if n in section else np.nan * limit for n in ("bedrock", "bedrock_std"))
    top, low, high = (d if ground is None else ground - d for d in (rock, rock + 2 * std, rock - 2 * std))
    seen = slice(None if np.isfinite(rock).any() else 0)
    layers = {
        "image": image,
        "bedrock": xy(position[seen], top[seen]),
        "band": xy(np.r_[position, np.nan, position][seen], np.r_[low, np.nan, high][seen]),
        "ground": xy([], []) if ground is None else xy(position, ground),
        "missing": xy(position[missing], surface[missing] + below),
    }
    labels = POSITION, "Depth (m)" if ground is None else "Elevation (m)"
    title = "Shear velocity" if name == "vs" else "Standard deviation of the shear velocity"
    return Scene(layers, x, y[::-1] if ground is None else y, labels, title, _usual(values))


def _at_depths(top: np.ndarray, values: np.ndarray, depth: np.ndarray) -> np.ndarray:
    number = (top[:, None, :] <= depth[..., None]).sum(axis=-1) - 1
    return np.where(number >= 0, np.take_along_axis(values, np.maximum(number, 0), axis=1), np.nan)


def draw_section(scene: Scene) -> Drawing:
    tips = [("Position", "$x{0.0} m"), (scene.labels[1].split()[0], "$y{0.0} m"), ("Value", "@image{0} m/s")]
    layers = [
        layer("Image", "image", tips=tips, bar="Vs (m/s)"),
        layer("Curve", "bedrock", "Bedrock", color=BEDROCK, line_width=2),
        layer("Curve", "band", "± 2 s.d.", color=BEDROCK, line_dash="dotted"),
        layer("Curve", "ground", color=GROUND, line_width=2),
        layer("Points", "missing", tips=[("No profile at", "@x m")], marker="x", color="#444444", size=7),
    ]
    return Drawing(scene, layers)


def fold_scene(results: xr.Dataset) -> Scene:
    position, fold, verdict = (results[name].values for name in ("position", "fold", "verdict"))
    layers = {name: xy(position[verdict == name], fold[verdict == name]) for name in VERDICTS}
    top = max(1, int(fold.max()))
    return Scene(
        layers, columns_along(position)[0], (-0.08 * top, 1.15 * top), (POSITION, "Fold"), "Fold and verdict"
    )


def draw_fold(scene: Scene) -> Drawing:
    tips = [("Position", "@x m"), ("Fold", "@y")]
    layers = [
        layer("Points", name, name.capitalize(), tips=tips, color=color, marker=marker, size=8)
        for name, (color, marker) in VERDICTS.items()
    ]
    return Drawing(scene, layers, grid=True, legend="right")


def draw_misfit(section: xr.Dataset) -> Drawing:
    position, misfit = section["position"].values, section["misfit"].values
    scene = Scene(
        {"misfit": xy(position, misfit)},
        columns_along(position)[0],
        (0, span(np.r_[0, 1, misfit], 0.15)[1]),
        (POSITION, "Misfit (s.d.)"),
        "Misfit of each profile",
    )
    tips = [("Position", "@x m"), ("Misfit", "@y{0.00}")]
    points = layer("Points", "misfit", tips=tips, color=LINE_COLORS[-1], size=6)
    return Drawing(scene, [points], grid=True)
