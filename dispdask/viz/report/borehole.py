"""What `dispdask borehole` prints and writes: a summary, three tables and a page that needs no network."""

import csv
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.embed import components
from bokeh.models import Div

from dispdask.io.tables.csv_text import as_text
from dispdask.viz.plots.figures import bokeh_libraries
from dispdask.viz.plots.pairs import borehole

# The paper's least share of the energy for a band.
_ENOUGH_ENERGY = 0.9


def summary(result: xr.Dataset) -> list[str]:
    """One event's result, in lines."""
    lines = [f"{result.attrs['event']}: borehole sensor at {result.depth.item():g} m"]
    for one in _components(result):
        low, high = one.band_edge.values[[0, -1]]
        found = (
            one.reason.item()
            or f"{one.travel_time.item():.3f} s, Vs {one.vs.item():.0f} m/s ({low:.1f}-{high:.1f} Hz)"
        )
        lines.append(f"  {one.component.item()}: {found}")
        if one.band_energy < _ENOUGH_ENERGY:
            lines.append(
                f"      The band holds only {one.band_energy.item():.0%} of the surface record's energy."
            )
    if result.site_reason.item():
        return [*lines, f"  Site: {result.site_reason.item()}"]
    lines.append(f"  Site: Vs {result.site_vs.item():.0f} m/s")
    f, vs = result.fit_frequency.values, result.fit_vs.values
    if np.isnan(vs).all():
        return [*lines, f"  No fitted curve: only {result.band_vs.count().item()} band(s) gave a velocity."]
    return [*lines, f"  Fitted curve: {vs[0]:.0f} m/s at {f[0]:.1f} Hz to {vs[-1]:.0f} m/s at {f[-1]:.1f} Hz"]


def write_report(results: Sequence[xr.Dataset], folder: Path) -> None:
    """Write the tables and the page into an empty folder."""
    for name, (columns, rows) in _TABLES.items():
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["event", *columns.split()])
            for result in results:
                writer.writerows(map(_cell, (result.attrs["event"], *row)) for row in rows(result))
    parts = []
    for result in results:
        title, *lines = (escape(line.strip()) for line in summary(result))
        parts += [
            Div(text=f"<h2>{title}</h2><p>{'<br>'.join(lines)}</p>", disable_math=True),
            hv.render(borehole(result)),
        ]
    script, places = components(parts)
    # Bokeh's own page would also fetch the scripts of Panel, which HoloViews imports.
    head = '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>Borehole pair</title>'
    libraries = "".join(f"<script>{library}</script>" for library in bokeh_libraries())
    (folder / "report.html").write_text(
        f"{head}{libraries}<body>{''.join(places)}{script}</body></html>", "utf-8"
    )


def _components(result: xr.Dataset) -> Iterator[xr.Dataset]:
    return (result.isel(component=index) for index in range(result.sizes["component"]))


def _cell(value: Any) -> str:
    value = np.asarray(value).item()
    if isinstance(value, str):
        return as_text(value)
    return f"{value:.6g}" if np.isfinite(value) else ""


def _velocity_rows(result: xr.Dataset) -> Iterator[tuple]:
    for one in _components(result):
        yield (
            one.component,
            one.depth,
            one.travel_time,
            one.vs,
            one.clarity,
            *one.band_edge.values[[0, -1]],
            one.reason,
        )
    yield "site", result.depth, result.depth / result.site_vs, result.site_vs, "", "", "", result.site_reason


def _band_rows(result: xr.Dataset) -> Iterator[tuple]:
    for one in _components(result):
        edges = one.band_edge.values
        columns = edges[:-1], edges[1:], one.energy_share, one.kept, one.band_frequency, one.band_vs
        yield from (
            (one.component, *row) for row in zip(*columns, one.window_vs.count("window"), strict=True)
        )


def _fit_rows(result: xr.Dataset) -> Iterator[tuple]:
    points = zip(result.fit_frequency.values, result.fit_vs.values, strict=True)
    return ((f, vs, *result.fit_parameters.values) for f, vs in points if np.isfinite(vs))


_TABLES = {
    "velocity.csv": ("component depth_m travel_time_s vs_m_s clarity fmin_hz fmax_hz reason", _velocity_rows),
    "dispersion.csv": ("component fmin_hz fmax_hz energy_share kept frequency_hz vs_m_s windows", _band_rows),
    "fit.csv": ("frequency_hz vs_m_s a_m_s b c_hz d_m_s", _fit_rows),
}
