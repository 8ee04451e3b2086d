"""The report's figures and tables, as plain text. The template escapes all of it."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import xarray as xr

from dispdask import __version__
from dispdask.results.output import SETTINGS, Output
from dispdask.results.stored import StoredResults
from dispdask.viz.plots.line import VERDICTS
from dispdask.viz.stored import StoredShots

MOST_LISTED = 100
_WINDOWS_AT_ONCE = 4096
_MOST_DOUBTS = 5
_NUMBERS = re.compile(r"(\d+(?:\.\d+)?(?:(?:-| to )\d+(?:\.\d+)?)?)")  # one, or a range
_LONGEST_SETTINGS = 20_000


def facts(
    out: Output, results: StoredResults, shown: xr.Dataset, shots: StoredShots | None, missing: str | None
) -> dict[str, Any]:
    notes = [*results.attributes.get("notes", []), *([missing] if missing else [])]
    failures = results.attributes.get("failures", [])
    settings = (out.read(SETTINGS) or b"").decode(errors="replace")
    return {
        "name": _name(out, shots),
        "version": __version__,
        "windows": results.position.size,
        "shown": shown.sizes["position"],
        "inverted": "vs" in shown,
        "cards": _cards(results, shots),
        "doubts": _doubts(shown),
        "method": results.attributes["method"],
        "wave": str(results.attributes.get("wave", "rayleigh")).capitalize(),
        "notes": notes[:MOST_LISTED],
        "note_count": len(notes),
        "failures": failures[:MOST_LISTED],
        "failure_count": len(failures),
        "rows": [_row(shown.isel(position=number)) for number in range(shown.sizes["position"])],
        "settings": settings[:_LONGEST_SETTINGS] + ("\n…" if len(settings) > _LONGEST_SETTINGS else ""),
    }


def _name(out: Output, shots: StoredShots | None) -> str:
    inputs = shots.settings.inputs if shots else ()
    if shots and shots.attributes.get("true_model"):
        return "Synthetic line"
    if not inputs or inputs[0] == out.survey.url:
        return out.url.rpartition("/")[2]
    parts = inputs[0].replace("\\", "/").rstrip("/").split("/")
    return parts[-2] if len(parts) > 1 and (len(inputs) > 1 or "*" in parts[-1]) else parts[-1]


def _cards(results: StoredResults, shots: StoredShots | None) -> list[tuple[str, str, str]]:
    """A label, a figure and a remark for each headline. These count every window, not a sample."""
    position = results.position
    names = [
        "verdict",
        *(["fitted", "resolved_depth", "vs30", "vs30_extrapolated"] if "vs" in results.variables else []),
    ]
    starts = range(0, position.size, _WINDOWS_AT_ONCE)
    parts = [results.rows(np.arange(s, min(s + _WINDOWS_AT_ONCE, position.size)), names) for s in starts]
    every = {name: np.concatenate([part[name].values for part in parts]) for name in names}
    counts = Counter(every["verdict"].tolist())
    cards = []
    if shots:
        rate = f"{1000 * (shots.time[1] - shots.time[0]):.4g} ms"
        cards.append(("Shots", f"{shots.count:,}", f"{shots.channels} channels, sampled at {rate}"))
    length = shots.settings.windows.length if shots else None
    where = f"{f'{length:g} m long, ' if length else ''}at {_range(position, '.10g')} m"
    cards.append(("Windows", f"{position.size:,}", where))
    others = ", ".join(f"{counts[name]:,} {name}" for name in list(VERDICTS)[1:])
    cards.append(("Curves", f"{counts['good']:,} good", others))
    if "fitted" in every:
        fitted = every["fitted"]
        depth = (
            f"resolved to {_range(every['resolved_depth'][fitted], '.0f')} m"
            if fitted.any()
            else "none could be fitted"
        )
        cards.append(("Profiles", f"{fitted.sum():,} of {position.size:,}", depth))
        if fitted.any():
            guessed = int(every["vs30_extrapolated"][fitted].sum())
            remark = f"extrapolated in {guessed:,} of {fitted.sum():,}" if guessed else "resolved to 30 m"
            cards.append(("Vs30", f"{_range(every['vs30'][fitted], '.0f')} m/s", remark))
    return cards


def _doubts(shown: xr.Dataset) -> list[tuple[int, str]]:
    """The commonest reservations and how many windows have each. Numbers that vary become ranges."""
    doubted = shown["verdict"].values != "good"
    reasons = shown["reason"].values[doubted].tolist()
    if "fit_reason" in shown:
        reasons += shown["fit_reason"].values[shown["verdict"].values != "unusable"].tolist()
    kinds = defaultdict(list)
    for clause in (clause for reason in reasons for clause in reason.split("; ") if clause):
        parts = _NUMBERS.split(clause)
        kinds[tuple(parts[::2])].append([re.split("-| to ", numbers) for numbers in parts[1::2]])
    doubts = []
    for words, numbers in sorted(kinds.items(), key=lambda kind: -len(kind[1]))[:_MOST_DOUBTS]:
        ranges = [_range(np.concatenate(column).astype(float), "g") for column in zip(*numbers, strict=True)]
        doubts.append((len(numbers), "".join(a + b for a, b in zip(words, [*ranges, ""], strict=True))))
    return doubts


def _range(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def _row(window: xr.Dataset) -> dict[str, str]:
    values = {name: variable.values for name, variable in window.variables.items()}
    band = values["frequency"][np.isfinite(values["phase_velocity"][0])]
    row = {
        "position": f"{values['position']:.10g}",
        "fold": str(values["fold"]),
        "verdict": str(values["verdict"]),
        "band": _range(band, ".3g") if band.size else "",
        "remarks": str(values["reason"]),
    }
    if "vs" in values and values["fitted"]:
        row["misfit"], row["depth"] = f"{values['misfit']:.2f}", f"{values['resolved_depth']:.1f}"
        row["vs30"] = f"{values['vs30']:.0f}{'*' if values['vs30_extrapolated'] else ''}"
    if "vs" in values and values["fit_reason"].item() and row["verdict"] != "unusable":
        row["remarks"] += f"; {values['fit_reason']}"
    return row
