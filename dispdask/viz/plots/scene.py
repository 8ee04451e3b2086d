"""Plots whose content can be exchanged after they are drawn.

A `Scene` holds the columns of each layer, and a `Drawing` says how they look. The report and the dashboard
draw the first scene, and then put others into the same figure, which is far quicker than drawing again and
keeps the user's tools.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Columns = dict[str, Any]
Limits = tuple[float, float]

# Windows in a plot along the line: about as many as it has room for.
MOST_COLUMNS = 500
_MOST_PIXELS = 1200


@dataclass
class Scene:
    layers: dict[str, Columns]
    x: Limits
    y: Limits  # from the bottom of the plot to its top
    labels: tuple[str, str]
    title: str = ""
    colors: Limits | None = None
    log_y: bool = False  # an image's rows are then even in the logarithm


class Layer(NamedTuple):
    kind: str  # Image, Points, Curve or Segments
    name: str  # of its columns in the scene
    label: str
    tips: list[tuple[str, str]] | None
    mapped: dict[str, str]  # the columns that set properties of its glyphs
    style: dict[str, Any]


class Drawing(NamedTuple):
    scene: Scene
    layers: list[Layer]
    grid: bool = False
    legend: str = "below"  # or "right"
    x_ticks: int | None = None


def sample(count: int, most: int) -> np.ndarray:
    """At most `most` indices below `count`, in even steps."""
    return np.arange(0, count, max(1, -(-count // most)))


def xy(x: Any, y: Any, **more: Any) -> Columns:
    return {"x": np.asarray(x, float), "y": np.asarray(y, np.float32), **more}


def segments(x0: Any, y0: Any, x1: Any, y1: Any) -> Columns:
    ends = np.broadcast_arrays(x0, y0, x1, y1)
    return {name: np.array(end, np.float32) for name, end in zip(("x0", "y0", "x1", "y1"), ends, strict=True)}


def pixels(values: np.ndarray, x: Limits, y: Limits) -> Columns:
    """A (y, x) array whose outer edges lie at these rising limits."""
    image = np.ascontiguousarray(values)
    return {"image": [image], "x": [x[0]], "y": [y[0]], "dw": [x[1] - x[0]], "dh": [y[1] - y[0]]}


def centres(limits: Limits, count: int) -> np.ndarray:
    return limits[0] + (np.arange(count) + 0.5) * (limits[1] - limits[0]) / count


def columns_along(position: np.ndarray) -> tuple[Limits, np.ndarray]:
    """Even pixel columns over rising positions: their outer edges, and each one's position or -1 in a gap."""
    gaps = np.diff(position)
    usual = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0
    edges = float(position[0] - usual / 2), float(position[-1] + usual / 2)
    steps = (position - position[0]) / usual
    count = round(steps[-1]) + 1
    if np.abs(steps - steps.round()).max() > 0.01 or count > _MOST_PIXELS:
        count = min(_MOST_PIXELS, 8 * count)
    at = centres(edges, count)
    nearest = np.searchsorted((position[1:] + position[:-1]) / 2, at)
    reach = max(0.9 * usual, (edges[1] - edges[0]) / count / 2)
    return edges, np.where(np.abs(position[nearest] - at) <= reach, nearest, -1)


def span(values: Any, margin: float = 0.05, empty: Limits = (0.0, 1.0)) -> Limits:
    """The limits of the finite values, with a share of their range to each side."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if not values.size:
        return empty
    low, high = float(values.min()), float(values.max())
    room = margin * (high - low) if high > low else max(0.05 * abs(high), 1e-3)
    return low - room, high + room


def layer(
    kind: str,
    name: str,
    label: str = "",
    *,
    tips: list[tuple[str, str]] | None = None,
    mapped: dict[str, str] | None = None,
    **style: Any,
) -> Layer:
    """`style` holds Bokeh's glyph properties, or an image's `cmap`, `under`, `bar` and `bar_options`."""
    return Layer(kind, name, label, tips, mapped or {}, style)
