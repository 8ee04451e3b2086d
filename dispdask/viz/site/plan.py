"""The map of a site: its lines, sources, verdicts, ties and boreholes."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dispdask.results.exports.ground import metres_per_unit
from dispdask.viz.plots.scene import sample
from dispdask.viz.plots.style import VERDICTS
from dispdask.viz.site import paper
from dispdask.viz.site.site import Site

MARKERS = {"circle": "o", "triangle": "^", "x": "x"}
SOURCE: dict[str, Any] = {"marker": "*", "color": "#333333", "ls": "", "ms": 4, "mew": 0, "label": "Source"}
RECEIVER: dict[str, Any] = {
    "marker": ".",
    "color": "#8a96a3",
    "ls": "",
    "ms": 2.5,
    "mew": 0,
    "label": "Receiver",
}
LABEL = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 0.8}
_LEFT, _TOP, _RIGHT, _BOTTOM = 19.0, 7.0, 4.0, 19.0  # mm around the map
_MOST_MARKS = 1500


def standard_scale(metres: float, millimetres: float) -> float:
    """The least usual N for which this much ground fits on this much paper at 1:N."""
    needed = 1000 * metres / millimetres
    usual = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(needed))
    return float(usual[usual >= needed * (1 - 1e-9)][0])


def site_map(site: Site, width: float, height: float, to_scale: bool = False) -> Figure:
    """A sheet of this many mm. North is up, and a metre is as long across as it is up."""
    figure = paper.sheet(width, height)
    size = np.array([width - _LEFT - _RIGHT, height - _TOP - _BOTTOM])
    axes = paper.panel(figure, _LEFT, _TOP, *size)
    if site.geometry is not None and "receiver_map_x" in site.geometry:
        for kind, style in (("receiver", RECEIVER), ("source", SOURCE)):
            places = np.column_stack([site.geometry[f"{kind}_map_{axis}"].values.ravel() for axis in "xy"])
            places = np.unique(places[np.isfinite(places).all(axis=1)], axis=0)
            axes.plot(*places[sample(len(places), _MOST_MARKS)].T, **style)
    shown = site.results.isel(position=sample(site.results.sizes["position"], _MOST_MARKS))
    mark_verdicts(axes, shown["map_x"].values, shown["map_y"].values, shown["verdict"].values)
    _annotate(axes, site)

    units = site.results.attrs.get("map_units", "m")
    low, high = axes.dataLim.get_points()
    middle = (low + high) / 2
    metres = metres_per_unit(units, middle[1])
    extent = 1.15 * np.maximum((high - low) * metres, 1)
    scale = standard_scale((extent / size).max(), 1) if to_scale else 1000 * (extent / size).max()
    half = size * scale / 2000 / metres
    axes.set(xlim=(middle[0] - half[0], middle[0] + half[0]), ylim=(middle[1] - half[1], middle[1] + half[1]))
    names = ("Longitude", "Latitude") if units == "degrees" else ("Easting", "Northing")
    axes.set(xlabel=f"{names[0]} ({units})", ylabel=f"{names[1]} ({units})")
    for axis, length in zip((axes.xaxis, axes.yaxis), size, strict=True):
        axis.set_major_locator(MaxNLocator(max(3, int(length / 24)), steps=[1, 2, 5, 10]))
    axes.tick_params(labelsize=7)
    axes.grid(color="#e3e8ee", lw=0.5)
    crs = str(site.results.attrs.get("crs", ""))
    title = ["Map", *([crs] if 0 < len(crs) < 30 else []), *([f"1:{scale:,.0f}"] if to_scale else [])]
    axes.set_title(", ".join(title), loc="left", fontweight="bold", fontsize=9, y=1)
    figure.legend(
        loc="lower center", ncols=5, handletextpad=0, columnspacing=0.3, fontsize=7, borderaxespad=0
    )
    return figure


def mark_verdicts(axes: Any, x: np.ndarray, y: np.ndarray, verdict: np.ndarray) -> None:
    for name, (color, marker) in VERDICTS.items():
        if (chosen := verdict == name).any():
            style = {"marker": MARKERS[marker], "color": color, "ls": "", "ms": 3.2}
            axes.plot(x[chosen], y[chosen], label=name.capitalize(), **style)


def _annotate(axes: Any, site: Site) -> None:
    def label(text: str, place: tuple[float, float], **style: Any) -> None:
        axes.annotate(
            text, place, (0, 5), textcoords="offset points", ha="center", fontsize=7, bbox=LABEL, **style
        )

    for number, line in site.lines.items():
        x, y, position = (line[name].values for name in ("map_x", "map_y", "position"))
        for end in dict.fromkeys((0, position.size - 1)):
            name = f"Line {number}, " if end == 0 and len(site.lines) > 1 else ""
            label(f"{name}{position[end]:.10g} m", (x[end], y[end]))
        for hole in site.boreholes:
            if hole.line == number and hole.position is not None:
                place = np.interp(hole.position, position, x), np.interp(hole.position, position, y)
                axes.plot(*place, marker="s", color="black", mfc="white", ms=4)
                label(hole.name, place, fontweight="bold")
    for tie in site.ties:
        axes.plot(tie.map_x, tie.map_y, marker="o", color="black", mfc="none", ms=8, mew=0.8)
