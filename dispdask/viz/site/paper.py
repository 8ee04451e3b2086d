"""Matplotlib figures laid out in millimetres, so that they print to scale."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_INCH = 25.4  # mm
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 9),
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "dispdask",  # the same figure gives the same bytes
    "text.parse_math": False,  # a borehole's name may hold dollars
    "text.usetex": False,
    "savefig.bbox": "standard",
}
_NO_DATES = {"svg": dict.fromkeys(("Date", "Creator", "Format", "Type")), "pdf": {"CreationDate": None}}
# Matplotlib's settings are the process's.
_DRAWING = threading.RLock()


@contextmanager
def drawing() -> Iterator[None]:
    with _DRAWING, matplotlib.rc_context(_STYLE):
        yield


def sheet(width: float, height: float) -> Figure:
    return Figure(figsize=(width / _INCH, height / _INCH), layout="none")  # type: ignore[arg-type]


def panel(figure: Figure, left: float, top: float, width: float, height: float) -> Any:
    """Axes at this many mm from the sheet's top left corner."""
    across, down = figure.get_size_inches() * _INCH
    return figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))


def saved(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=format, metadata=_NO_DATES[format])
    return content.getvalue()


def inline(figure: Figure) -> str:
    """The figure as an element of a page."""
    text = saved(figure, "svg").decode()
    return text[text.index("<svg") :]
