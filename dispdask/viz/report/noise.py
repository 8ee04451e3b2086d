"""The report's section on ambient noise: each record's layout, and where its noise came from."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

_SIDE, _RADIUS = 240, 88
_INK, _FILL, _RULE = "#46525f", "#2f6fa8", "#d5dce4"
_BANDS = 3
# More stations than this are drawn without their names.
_MOST_NAMED = 12
_ABOUT = (
    "Picks from noise are marked in curves.csv. Each rose counts the segments by the direction from "
    "which their strongest wave came, with north (the y axis) up. A line cannot tell directions: noise that "
    "meets it at an angle reads too fast, which only shots or an array can show."
)


def noise_html(records: Sequence[dict[str, Any]]) -> str:
    """From the results' attribute `noise`. All text is escaped."""
    if not records:
        return ""
    parts = [f'<section id="noise"><h2>Ambient noise</h2><p>{_ABOUT}</p>']
    for record in records:
        parts.append(f"<p><b>{escape(record['name'])}</b>. {escape(record['layout'])}</p>")
        if "directions" in record:
            bands = np.array_split(np.arange(len(record["frequency"])), _BANDS)
            roses = (_rose(record, band) for band in bands if band.size)
            parts.append(f'<div class="figure">{_layout(record)}{"".join(roses)}</div>')
    return "\n".join([*parts, "</section>"])


def _picture(title: str, shapes: list[str]) -> str:
    """The origin is the middle of a square under the title."""
    return (
        f'<svg width="{_SIDE + 40}" height="{_SIDE + 10}" role="img" aria-label="{title}" font-size="11" '
        f'viewBox="{-_SIDE // 2 - 20} {-_SIDE // 2 - 10} {_SIDE + 40} {_SIDE + 10}" text-anchor="middle" '
        f'fill="{_INK}"><text y="{-_SIDE // 2 + 4}" font-size="13" font-weight="600">{title}</text>'
        f"{''.join(shapes)}</svg>"
    )


def _layout(record: dict[str, Any]) -> str:
    x, y = (np.array(record[axis]) - (max(record[axis]) + min(record[axis])) / 2 for axis in "xy")
    side = max(np.ptp(x), np.ptp(y))
    scale, shapes = 2 * _RADIUS / side, []
    for name, right, down in zip(record["stations"], scale * x, -scale * y, strict=True):
        shapes.append(f'<circle cx="{right:.1f}" cy="{down:.1f}" r="3.5" fill="{_FILL}"/>')
        if len(x) <= _MOST_NAMED:
            shapes.append(
                f'<text x="{right:.1f}" y="{down + 14:.1f}" font-size="9">{escape(name[-12:])}</text>'
            )
    bar = float(f"{side / 3:.1g}")
    shapes.append(
        f'<path d="M{-_RADIUS} {_RADIUS + 26}h{scale * bar:.1f}" stroke="{_INK}" stroke-width="2"/>'
    )
    shapes.append(
        f'<text x="{scale * bar + 5 - _RADIUS:.1f}" y="{_RADIUS + 30}" text-anchor="start">{bar:g} m</text>'
    )
    return _picture("Stations", shapes)


def _rose(record: dict[str, Any], band: np.ndarray) -> str:
    """A petal's area is its count."""
    counts, frequency = np.array(record["directions"])[band].sum(axis=0), np.array(record["frequency"])[band]
    shapes = [f'<circle r="{_RADIUS}" fill="none" stroke="{_RULE}"/>']
    shapes.append(f'<path d="M{-_RADIUS} 0H{_RADIUS}M0 {-_RADIUS}V{_RADIUS}" stroke="{_RULE}"/>')
    for sector in np.flatnonzero(counts).tolist():
        angles = 2 * np.pi * (sector + np.array([-0.5, 0.5])) / counts.size
        tips = _RADIUS * np.sqrt(counts[sector] / counts.max()) * np.array([np.sin(angles), -np.cos(angles)])
        corners = " ".join(f"{right:.1f},{down:.1f}" for right, down in tips.T)
        shapes.append(f'<polygon points="0,0 {corners}" fill="{_FILL}" stroke="white" stroke-width="0.5"/>')
    for letter, right, down in (("N", 0, -1), ("E", 1, 0), ("S", 0, 1), ("W", -1, 0)):
        shapes.append(f'<text x="{right * (_RADIUS + 9)}" y="{down * (_RADIUS + 9) + 4}">{letter}</text>')
    shapes.append(f'<text y="{_RADIUS + 30}">Most from {360 * int(counts.argmax()) // counts.size}°</text>')
    return _picture(f"{frequency[0]:g} to {frequency[-1]:g} Hz", shapes)
