"""One line's sheet: its shots and verdicts, its section with the bedrock, its Vs30 and its site classes."""

from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from dispdask.line.lines import GEOMETRY, on_line
from dispdask.results.exports.ground import ground_of, resolved_layers, stretches
from dispdask.viz.plots.scene import MOST_COLUMNS, Limits, centres, sample
from dispdask.viz.plots.style import BEDROCK, COLORMAP, GROUND, LINE_COLORS
from dispdask.viz.site import paper
from dispdask.viz.site.plan import LABEL, RECEIVER, SOURCE, mark_verdicts, standard_scale
from dispdask.viz.site.raster import Between, velocities
from dispdask.viz.site.site import Site, measured_vs30

# The sheet's parts, in mm.
LEFT, RIGHT = 19.0, 20.0
_TITLE, _SHOTS, _VS30, _CLASS, _GAP, _FOOT = 6.5, 6.0, 19.0, 4.0, 1.5, 15.5
_TALLEST = 70.0
_PIXELS = (800, 240)
_CODES = {"ec8_class": "Eurocode 8", "asce_class": "ASCE 7-22"}
# From rock to the softest ground.
_CLASS_COLORS = dict(
    zip(
        ("A", "B", "BC", "C", "CD", "D", "DE", "E"),
        ("#9ecae1", "#c6dbef", "#d9f0d3", "#fff7bc", "#fee391", "#fec98d", "#fdae9b", "#f4a6c0"),
        strict=True,
    )
)
_HALO = [withStroke(linewidth=2.4, foreground="white")]


class Sheet(NamedTuple):
    figure: Figure
    ends: Limits  # the positions at the sheet's left and right edges, for a page to find what was clicked


def line_sheet(site: Site, number: int, width: float, depth: float, to_scale: bool = False) -> Sheet:
    """A sheet `width` mm wide whose section is `depth` mm high; if `to_scale`, at most those."""
    whole = site.lines[number]
    line = whole.isel(position=sample(whole.sizes["position"], MOST_COLUMNS))
    start, end = stretches(line["position"].values)
    x, across = (float(start[0]), float(end[-1])), width - LEFT - RIGHT
    ground = ground_of(line)
    surface = np.zeros(start.size) if ground is None else ground
    z = _heights(site, number, line, surface)
    title = f"Line {number}" if len(site.lines) > 1 else "Shear-velocity section"
    if to_scale:
        scales = standard_scale(x[1] - x[0], across), standard_scale(z[1] - z[0], depth)
        # A section is never flattened, so that a short line is shown true to shape.
        scales = max(scales), scales[1]
        x, depth = (x[0], x[0] + across * scales[0] / 1000), 1000 * (z[1] - z[0]) / scales[1]
        note = f"Horizontal 1:{scales[0]:,.0f}, vertical 1:{scales[1]:,.0f}"
    else:
        true_to_shape = across * (z[1] - z[0]) / (x[1] - x[0])
        depth = true_to_shape if depth < true_to_shape < _TALLEST else depth
        note = f"Vertical scale {depth / (z[1] - z[0]) / (across / (x[1] - x[0])):.2g} times the horizontal"
    codes = [code for code in _CODES if (line[code].values != "").any()]
    heights = [_SHOTS, depth, _VS30, *[_CLASS] * len(codes)]
    tops = _TITLE + np.cumsum([0, *heights]) + _GAP * np.arange(len(heights) + 1)
    figure = paper.sheet(width, tops[-1] + _FOOT)
    panels = [paper.panel(figure, LEFT, top, across, h) for top, h in zip(tops, heights, strict=False)]
    shots, section, vs30, *classes = panels
    _draw_shots(shots, site, number, line)
    bar = paper.panel(figure, LEFT + across + 2.5, tops[1], 2.5, depth)
    _draw_velocities(section, bar, site, line, surface, z)
    _draw_lines(section, site, line, surface)
    _draw_marks(section, site, number, line, surface)
    section.set(ylim=z, ylabel="Depth (m)" if ground is None else "Elevation (m)")
    if ground is None:
        section.yaxis.set_major_formatter(lambda height, _: f"{-height:zg}" if height <= 0 else "")
    section.yaxis.set_major_locator(MaxNLocator(max(3, int(depth / 9)), steps=[1, 2, 5, 10]))
    _draw_vs30(vs30, line)
    for axes, code in zip(classes, codes, strict=True):
        _draw_classes(axes, line, code, (x[1] - x[0]) / across)
    for axes in panels:
        axes.set_xlim(x)
    for axes in panels[:-1]:
        axes.set_xticks([])
    panels[-1].set_xlabel("Position (m)", labelpad=1)
    shots.text(0, 1.25, title, fontweight="bold", fontsize=9, transform=shots.transAxes)
    shots.text(1, 1.25, note, ha="right", fontsize=7, color="#46525f", transform=shots.transAxes)
    figure.legend(
        loc="lower center",
        ncols=10,
        fontsize=7,
        handlelength=1.4,
        handletextpad=0.3,
        columnspacing=0.8,
        borderaxespad=0,
    )
    metres = (x[1] - x[0]) / across
    return Sheet(figure, (x[0] - LEFT * metres, x[1] + RIGHT * metres))


def _heights(site: Site, number: int, line: xr.Dataset, surface: np.ndarray) -> Limits:
    """The lowest and highest elevation to show."""
    reach = np.fmax(line["resolved_depth"].values, line["bedrock"].values + 2 * line["bedrock_std"].values)
    holes = [hole.bedrock for hole in site.boreholes if hole.line == number and hole.bedrock]
    deepest = np.nanmax([1, *holes])
    low, high = min((surface - np.nan_to_num(reach)).min(), surface.mean() - deepest), surface.max()
    return float(low - 0.06 * (high - low)), float(high + 0.03 * (high - low))


def _draw_shots(axes: Any, site: Site, number: int, line: xr.Dataset) -> None:
    if site.geometry is not None:
        seen = on_line(number, *(site.geometry[name].values for name in GEOMETRY))
        receiver = np.unique(seen.receiver_x[np.isfinite(seen.receiver_x)])
        receiver = receiver[sample(receiver.size, MOST_COLUMNS)]
        source = seen.source_x[np.isfinite(seen.offset).any(axis=1)]
        axes.plot(receiver, np.full(receiver.size, 0.5), **RECEIVER)
        axes.plot(source, np.full(source.size, 0.85), **SOURCE)
    position = line["position"].values
    mark_verdicts(axes, position, np.full(position.size, 0.12), line["verdict"].values)
    axes.set_ylim(-0.05, 1.05)
    axes.axis("off")


def _draw_velocities(
    axes: Any, bar: Any, site: Site, line: xr.Dataset, surface: np.ndarray, z: Limits
) -> None:
    start, end = stretches(line["position"].values)
    x = centres((start[0], end[-1]), _PIXELS[0])
    depth = np.interp(x, line["position"].values, surface) - centres(z, _PIXELS[1])[:, None]
    # One scale of ratios for all lines, which a few outliers do not stretch.
    known = site.results["vs"].values[resolved_layers(site.results)]
    low, high = np.nanpercentile(known, (1, 99)) * (0.95, 1.05) if np.isfinite(known).any() else (100, 1000)
    limits = np.log([low, high])
    style = {"cmap": COLORMAP, "clim": limits, "origin": "lower", "aspect": "auto", "interpolation": "none"}
    axes.imshow(np.log(velocities(line, x, depth)), extent=(start[0], end[-1], *z), **style)
    bar.imshow(np.linspace(limits[0], limits[1], 128)[:, None], extent=(0, 1, *limits), **style)
    ticks = np.unique([float(f"{tick:.2g}") for tick in np.geomspace(1.05 * low, high / 1.05, 5)])
    bar.set(xticks=[], yticks=np.log(ticks), yticklabels=[f"{tick:g}" for tick in ticks], ylim=limits)
    bar.yaxis.tick_right()
    bar.yaxis.set_label_position("right")
    bar.set_ylabel("Vs (m/s)")


def _draw_lines(axes: Any, site: Site, line: xr.Dataset, surface: np.ndarray) -> None:
    position = line["position"].values
    start, end = stretches(position)
    # Just inside each stretch's ends, so that a profile without neighbours has a line too.
    x = np.c_[
        start + 1e-6, position, end - 1e-6, np.where(np.r_[start[1:], 0] > end + 1e-6, np.nan, end - 1e-6)
    ].ravel()
    ground = np.interp(x, position, surface)
    rock, std, below = (
        Between.of(position, x).values(line[name].values)
        for name in ("bedrock", "bedrock_std", "bedrock_deeper_than")
    )
    axes.plot(x, ground, color=GROUND, lw=1.2)
    if np.isfinite(rock).any():
        band = ground - rock - 2 * std, ground - np.maximum(rock - 2 * std, 0)
        axes.fill_between(x, *band, facecolor=(1, 1, 1, 0.2), edgecolor=BEDROCK, lw=0.5, label="± 2 s.d.")
        axes.plot(x, ground - rock, color=BEDROCK, lw=1.5, path_effects=_HALO, label="Bedrock")
    if np.isfinite(below).any():
        axes.plot(x, ground - below, color=BEDROCK, lw=1, ls=(0, (3, 2)), label="Bedrock is deeper")
    if site.true_model:
        along, tops = site.true_model["position"], np.array(site.true_model["top"])[:, 1:]
        drawn = axes.plot(
            along, np.interp(along, position, surface)[:, None] - tops, color="black", lw=0.9, ls=":"
        )
        drawn[0].set_label("True layers")


def _draw_marks(axes: Any, site: Site, number: int, line: xr.Dataset, surface: np.ndarray) -> None:
    """Boreholes, and where other lines cross."""

    def label(text: str, x: float, z: float) -> None:
        axes.annotate(text, (x, z), (5, -4), textcoords="offset points", va="top", fontsize=7, bbox=LABEL)

    for hole in site.boreholes:
        if hole.line == number and hole.position is not None:
            x, top = hole.position, float(np.interp(hole.position, line["position"].values, surface))
            rock = np.nan if hole.bedrock is None else hole.bedrock
            foot = np.nanmax([0, rock, hole.deeper_than or 0, *(bottom for _, bottom, _ in hole.log)])
            axes.plot(
                [x, x], [top, top - foot], color="black", lw=5 if hole.log else 1.4, solid_capstyle="butt"
            )
            for upper, lower, vs in hole.log:
                color = axes.images[0].to_rgba(np.log(vs))
                axes.plot([x, x], [top - upper, top - lower], color=color, lw=3.6, solid_capstyle="butt")
            axes.plot(x, top - rock, marker="D", color="black", mfc="white", ms=4)
            found = f": no rock to {hole.deeper_than:g} m" if hole.deeper_than else ""
            label(hole.name + (found if np.isnan(rock) else f": {rock:g} m"), x, top)
    for tie in site.ties:
        if number in tie.lines:
            own = tie.lines.index(number)
            x = tie.positions[own]
            axes.axvline(x, color="black", lw=0.7, ls="-.")
            label(f"Line {tie.lines[1 - own]}", x, float(np.interp(x, line["position"].values, surface)))


def _draw_vs30(axes: Any, line: xr.Dataset) -> None:
    """A Vs30 that is a guess has its range, and no value."""
    measured, blue = measured_vs30(line), LINE_COLORS[-1]
    x = np.c_[*stretches(line["position"].values)].ravel()
    vs30, low, high = (line[name].values.repeat(2) for name in ("vs30", "vs30_low", "vs30_high"))
    known, guessed = measured.repeat(2), (~measured & np.isfinite(line["vs30_low"].values)).repeat(2)
    if guessed.any():
        style = {"facecolor": "#eeeeee", "hatch": "////", "edgecolor": "#bbbbbb", "lw": 0}
        axes.fill_between(x, low, high, guessed, label="Range of a guess", **style)
    if known.any():
        axes.fill_between(x, low, high, known, color=blue, alpha=0.2, lw=0, label="95% range")
        axes.plot(x, np.where(known, vs30, np.nan), color=blue, lw=1.3)
    if known.any() or guessed.any():
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.grid(axis="y", color="#e3e8ee", lw=0.5)
        axes.set_axisbelow(True)
    else:
        axes.set_yticks([])
        axes.text(
            0.5, 0.5, "Not resolved", ha="center", va="center", color="#6b7784", transform=axes.transAxes
        )
    axes.set_ylabel("Vs30 (m/s)")


def _draw_classes(axes: Any, line: xr.Dataset, code: str, metres_a_mm: float) -> None:
    start, end = stretches(line["position"].values)
    first = 0
    for name, run in groupby(line[code].values.tolist()):
        last = first + len(list(run))
        left, right, first = start[first], end[last - 1], last
        if name:
            axes.axvspan(left, right, color=_CLASS_COLORS.get(name, "white"), lw=0)
            if right - left > 2 * len(name) * metres_a_mm:
                axes.text((left + right) / 2, 0.45, name, ha="center", va="center", fontsize=7)
    axes.set(ylim=(0, 1), yticks=[])
    axes.text(-0.006, 0.45, _CODES[code], ha="right", va="center", fontsize=7, transform=axes.transAxes)
