"""Where outputs of format version 1 keep what later ones have among the results' attributes."""

import hashlib
import io
import json
from typing import Any
from zipfile import BadZipFile

import numpy as np

from dispdask.results.output import Output
from dispdask.storage.records import Records
from dispdask.storage.root import root_attributes

_RELEASE, _PLAN = "0.1.0", "plan.json"
_ARRAYS = {
    "images": "position frequency velocity window_start window_end image votes group_slowness",
    "curves": "mode fold channels aperture alias_wavenumber mean_offset elevation phase_velocity "
    "phase_velocity_std quality group_velocity label_uncertain verdict reason min_wavelength max_wavelength",
    "section": "layer top bottom vs vs_std resolved misfit resolved_depth vs30 vs30_extrapolated leaky "
    "fitted fit_reason fitted_velocity",
}
_PICKS = (
    "phase_velocity",
    "phase_velocity_std",
    "quality",
    "group_velocity",
    "label_uncertain",
    "verdict",
    "reason",
)


def attributes_of(out: Output, root: dict[str, Any]) -> dict[str, Any]:
    """`arrays`, `revisions` and `inversion`, for results of version 1. Nothing for others."""
    if root.get("format_version") != 1:
        return {}
    survey = out.imaged_survey()
    found: dict[str, Any] = {"revisions": [root_attributes(survey).get("revision")] if survey else []}
    found["arrays"] = {stage: names.split() for stage, names in _ARRAYS.items()}
    if "section" in root["complete"] and (planned := (out.work.read_json(_PLAN) or {}).get("section")):
        found["inversion"] = {"options": planned["options"], "format_version": 1}
    return found


def forget_work(out: Output) -> None:
    """Its records of finished work were named otherwise, and none can be used."""
    (out.work / "done").remove()
    for name in (_PLAN, "refreshed.json"):
        out.work.delete(name)


def corrected_profiles(
    records: Records,
    root: dict[str, Any],
    axes: dict[str, np.ndarray],
    windows: dict[int, dict[str, np.ndarray]],
) -> dict[int, dict[str, np.ndarray]]:
    """The profiles that were fitted to corrected windows, and those that the smoothing then changed."""
    options, position = root["inversion"]["options"], axes["position"]
    rough, frequency = options | {"smoothing": 0.0}, axes["frequency"].tolist()
    own = {
        i: _fingerprint(rough, frequency, [windows[i][n].tolist() for n in _PICKS]) for i in sorted(windows)
    }
    stamp = _fingerprint(root["complete"]["section"], list(own.items()))
    reached = (np.flatnonzero(np.abs(position - position[index]) <= options["smoothing"]) for index in own)
    smoothed = {index: f"{stamp}-{index}" for some in reached for index in some.tolist()}
    found = {}
    for names in (own, smoothed):
        for index, content in zip(names, records.read(names.values()), strict=True):
            try:
                with np.load(io.BytesIO(content or b"")) as profile:
                    found[index] = {name: profile[name][0, ...] for name in profile}
            except (BadZipFile, EOFError, ValueError):
                continue
    return found


def _fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps([_RELEASE, parts], sort_keys=True).encode()).hexdigest()[:16]
