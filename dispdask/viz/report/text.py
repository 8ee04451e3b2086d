"""The report's figures and tables, as plain text. The template escapes all of it."""

from typing import Any

import numpy as np
import xarray as xr

from dispdask import __version__
from dispdask.results.output import SETTINGS, Output
from dispdask.results.stored import StoredResults
from dispdask.viz.report.noise import noise_html
from dispdask.viz.site.answers import value_range, window_answers
from dispdask.viz.site.summary import summary_html
from dispdask.viz.stored import StoredShots, line_count, site_of

MOST_LISTED = 100
_LONGEST_SETTINGS = 20_000
# A click on a section turns the images to that window.
_TURN_TO = "window.turnTo(line, position)"


def facts(
    results: StoredResults, shown: xr.Dataset, shots: StoredShots | None, missing: str
) -> dict[str, Any]:
    out, site = results.out, site_of(results, shots)
    notes = [*results.attributes.get("notes", []), *filter(None, [missing])]
    failures = results.attributes.get("failures", [])
    settings = (out.read(SETTINGS) or b"").decode(errors="replace")
    cautions = []
    if failures:
        cautions.append(
            f"{len(failures):,} shot(s) or window(s) failed, and are missing. They are listed below."
        )
    return {
        "name": _name(out, shots),
        "version": __version__,
        "summary": summary_html(site, cautions, _TURN_TO, len(notes)),
        "survey": _survey(results, shots),
        "lines": len(site.lines),
        "windows": results.position.size,
        "shown": shown.sizes["position"],
        "inverted": "vs" in shown,
        "method": results.attributes["method"],
        "wave": str(results.attributes.get("wave", "rayleigh")).capitalize(),
        "notes": notes[:MOST_LISTED],
        "note_count": len(notes),
        "failures": failures[:MOST_LISTED],
        "failure_count": len(failures),
        "noise": noise_html(results.attributes.get("noise", [])),
        "repairs": site.repairs[:MOST_LISTED],
        "repair_count": len(site.repairs),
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


def _survey(results: StoredResults, shots: StoredShots | None) -> str:
    lines, length = line_count(results), results.attributes.get("window")
    parts = [f"{shots.count:,} shot(s) of {shots.channels} channels"] if shots else []
    where = f"on {lines} lines" if lines > 1 else f"at {value_range(results.position, '.10g')} m"
    parts.append(f"{results.position.size:,} position(s) {where}")
    if length:
        parts.append("windows chosen from the data" if length == "auto" else f"windows of {length:g} m")
    return ", ".join(parts)


def _row(window: xr.Dataset) -> dict[str, str]:
    values = {name: variable.values for name, variable in window.variables.items()}
    band = values["frequency"][np.isfinite(values["phase_velocity"][0])]
    row = {
        "line": str(values["line"]),
        "position": f"{values['position']:.10g}",
        "fold": str(values["fold"]),
        "verdict": str(values["verdict"]),
        "band": value_range(band, ".3g") if band.size else "",
        "remarks": str(values["reason"]),
    }
    if "vs" in values and values["fitted"]:
        row["misfit"], row["depth"] = f"{values['misfit']:.2f}", f"{values['resolved_depth']:.1f}"
        row |= window_answers(window)
    if "vs" in values and values["fit_reason"].item() and row["verdict"] != "unusable":
        row["remarks"] += f"; {values['fit_reason']}"
    return row
