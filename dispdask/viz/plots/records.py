"""Plots of the field records: where the shots and receivers lay, and one shot's gather."""

import numpy as np
import xarray as xr

from dispdask.viz.plots.line import POSITION
from dispdask.viz.plots.scene import Drawing, Scene, columns_along, layer, pixels, span, xy
from dispdask.viz.plots.style import LINE_COLORS

MOST_SHOTS = 120
_MOST_CHANNELS, _MOST_SAMPLES, _MOST_TRACES = 100, 1200, 600
# A gather is shown until its traces have spent this share of their energy, and a little longer.
_ENERGY_SHOWN = 0.97
# Peaks are clipped, so that weaker arrivals show.
_GAIN = 1.6


def geometry_scene(survey: xr.Dataset, total: int, first: int = 1) -> Scene:
    """Sources and receivers of these shots, which may be a sample of `total`. They count from `first`."""
    step = -(-survey.sizes["channel"] // _MOST_CHANNELS)
    x, live = (survey[name].values[:, ::step] for name in ("receiver_x", "live"))
    source, shot = survey["source_x"].values, survey["shot"].values + first
    rows, dead = np.broadcast_to(shot[:, None], x.shape), ~live & np.isfinite(x)
    layers = {"live": xy(x[live], rows[live]), "dead": xy(x[dead], rows[dead]), "sources": xy(source, shot)}
    title = "Geometry" if total == shot.size else f"Geometry of {shot.size} of the {total:,} shots"
    y = span([shot.min() - 0.5, shot.max() + 0.5], 0.03)
    return Scene(layers, span(np.r_[x.ravel(), source], 0.03), y, (POSITION, "Shot"), title)


def draw_geometry(scene: Scene) -> Drawing:
    tips = [("Shot", "@y"), ("Source at", "@x m")]
    layers = [
        layer("Points", "live", "Receiver", color=LINE_COLORS[-1], size=2.5),
        layer("Points", "dead", "Dead trace", color="#222222", marker="x", size=4),
        layer("Points", "sources", "Source", tips=tips, color=LINE_COLORS[0], marker="star", size=7),
    ]
    return Drawing(scene, layers)


def gather_scene(shot: xr.Dataset, title: str) -> Scene:
    """One shot's (channel, time) record after the trigger, each trace scaled to its peak and in its place."""
    x, time, live = shot["receiver_x"].values, shot["time"].values, shot["live"].values
    order = np.argsort(x)[: np.isfinite(x).sum()]
    order = order[:: max(1, -(-order.size // _MOST_TRACES))]
    dt, first = time[1] - time[0], min(int(np.searchsorted(time, 0)), time.size - 2)
    traces = shot["amplitude"].values[order, first:]
    traces = np.nan_to_num(traces - traces.mean(axis=1, keepdims=True))
    traces /= np.maximum(np.abs(traces).max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    energy = np.cumsum(np.mean(traces**2, axis=0))
    count = min(energy.size, max(100, int(1.3 * np.searchsorted(energy, _ENERGY_SHOWN * energy[-1]))))
    step = -(-count // _MOST_SAMPLES)
    count -= count % step
    traces = traces[:, :count].reshape(order.size, -1, step).mean(axis=2)
    edges, column = columns_along(x[order])
    # As bytes: 0 is a dead or absent trace, and 128 is rest.
    levels = np.where(
        (column >= 0) & live[order][column], 128.5 + 127 * np.clip(_GAIN * traces[column].T, -1, 1), 0
    ).astype("u1")
    y = float(time[first] - dt / 2), float(time[first] + (count - 0.5) * dt)
    return Scene({"image": pixels(levels, edges, y)}, edges, y[::-1], (POSITION, "Time (s)"), title, (1, 255))


def draw_gather(scene: Scene) -> Drawing:
    return Drawing(scene, [layer("Image", "image", cmap="RdBu_r", under="#bbbbbb")])


def shot_title(shot: xr.Dataset, first: int = 1) -> str:
    name = str(shot["source_file"].item()).replace("\\", "/").rpartition("/")[2]
    title = f"Shot {int(shot['shot']) + first}, source at {round(float(shot['source_x']), 2):.10g} m"
    return f"{title} ({name})" if name else title
