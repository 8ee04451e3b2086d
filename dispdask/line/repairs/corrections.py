"""The corrections of a survey: deciding them from the evidence, and applying them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dispdask.line.repairs.polarity import find_reversals
from dispdask.line.repairs.timing import Fault, Timing
from dispdask.storage.variable import Variable

# The source's delay is the median over this many shots, up to this one. Later shots never change it.
DELAY_SHOTS = 9
# It is rounded to this (s), and ignored below this, where it is within any voice's window.
DELAY_STEP, LEAST_DELAY = 0.01, 0.03
# It must stand this many standard deviations from 0.
CLEAR_DELAY = 2.0

_SHOT, _TRACE = ("shot",), ("shot", "channel")
# What changes the records.
CHANGES = {
    "flipped": Variable(_TRACE, "1", "the trace's sign is changed", "bool", False),
    "trigger_error": Variable(_SHOT, "s", "how late the waves came, beside other shots'", "float64", 0),
    "source_delay": Variable(_SHOT, "s", "how long after a sound trigger the source peaks", "float64", 0),
    "source_error": Variable(_SHOT, "m", "added to the logged source position", "float64", 0),
    "source_line": Variable(_SHOT, "1", "the line along which a source is moved", "int32", 0),
    "set_aside": Variable(_SHOT, "1", "why the shot is not used: an index into SET_ASIDE", "int32", 0),
}
SET_ASIDE = ("", "trigger", "source")
# With the evidence that the table of repairs quotes.
CORRECTIONS = CHANGES | {
    "flipped_likeness": Variable(_TRACE, "1", "as recorded, with sound neighbours", "float32", np.nan),
    "judged": Variable(_TRACE, "1", "the trace's sign was checked", "bool", False),
    "logged_source": Variable(_SHOT, "m", "the logged source, along the nearest line", "float64", np.nan),
    "neighbours": Variable(_SHOT, "1", "shots that a faulty one was compared with", "int32", 0),
    "one_sided": Variable(_SHOT, "1", "the arrivals show no apex", "bool", False),
}


def decide(evidence: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The variables of CORRECTIONS, from all shots' evidence. Each rests on nearby shots alone."""
    receiver_x, receiver_line = evidence["receiver_x"], evidence["receiver_line"]
    sizes = dict(zip(_TRACE, receiver_x.shape, strict=True))
    found = {name: variable.blank(sizes) for name, variable in CORRECTIONS.items()}
    timing = Timing(evidence)
    faults = timing.faults()
    for shot, fault in faults.items():
        found["trigger_error"][shot], found["source_error"][shot] = fault.late, fault.moved
        found["set_aside"][shot] = 0 if fault.late or fault.moved else SET_ASIDE.index(fault.kind)
        found["neighbours"][shot], found["source_line"][shot] = fault.neighbours, evidence["line"][shot]
    found["source_delay"], found["one_sided"] = _source_delays(timing, faults), evidence["one_sided"]
    likeness = np.where(found["set_aside"][:, None, None] > 0, np.nan, evidence["likeness"])
    found["flipped"], found["flipped_likeness"] = find_reversals(likeness, receiver_x, receiver_line)
    found["judged"], found["logged_source"] = np.isfinite(likeness[..., 0]), evidence["logged"]
    return found


def without_delay(changes: Mapping[str, Any]) -> dict[str, Any]:
    """For a user who states the source's delay, which must not be taken out twice."""
    return {**changes, "source_delay": 0 * changes["source_delay"]}


def corrected(survey: xr.Dataset, changes: Mapping[str, Any]) -> xr.Dataset:
    """A survey with the CHANGES of its shots made, which is lazy if either is."""
    change = {name: xr.Variable(variable.dims, changes[name]) for name, variable in CHANGES.items()}
    old = survey.variables
    # A moved source's offsets to other lines are not known.
    known = (change["source_error"] == 0) | (old["receiver_line"] == change["source_line"])
    new = {
        "amplitude": old["amplitude"] * (1 - 2 * change["flipped"].astype(np.float32)),
        "start_time": old["start_time"] - change["trigger_error"] - change["source_delay"],
        "source_x": old["source_x"] + change["source_error"],
        "live": old["live"] & (change["set_aside"] == 0) & known,
    }
    return survey.assign({name: old[name].copy(data=values.data) for name, values in new.items()})


def _source_delays(timing: Timing, faults: dict[int, Fault]) -> np.ndarray:
    """When the source peaks after a sound trigger, which is no fault of any one shot."""
    intercept, std = timing.intercept.copy(), np.where(timing.timed, timing.intercept_std, np.inf)
    for shot, fault in faults.items():
        intercept[shot] -= fault.late
        if fault.kind == "source" and timing.evidence["one_sided"][shot]:
            direction = timing.evidence["direction"][shot]
            intercept[shot] += (
                direction * (fault.moved - timing.evidence["moved"][shot]) * timing.slowness[shot]
            )
            std[shot] = std[shot] if fault.moved else np.inf
    delays = np.zeros(intercept.size)
    for shot in range(delays.size):
        recent = slice(max(0, shot + 1 - DELAY_SHOTS), shot + 1)
        least = std[recent].min()
        if np.isfinite(least):
            delay = np.median(intercept[recent][std[recent] <= 2 * least])
            if abs(delay) >= max(LEAST_DELAY, CLEAR_DELAY * least):
                delays[shot] = round(DELAY_STEP * round(delay / DELAY_STEP), 6)
    return delays
