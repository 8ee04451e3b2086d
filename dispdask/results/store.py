"""The results store: which stage owns which arrays, and which stages are complete."""

from collections.abc import Iterable
from typing import Any

from dispdask.curves.schema import CURVES
from dispdask.errors import InputError
from dispdask.inversion.schema import SECTION
from dispdask.line.damping.fit import DAMPING
from dispdask.line.schema import AXES, ENDS, IMAGES, PLACE, by_length, gather_variables
from dispdask.results.output import CURVES_CSV, DAMPING_CSV, REPORT, SITE_CSV, VS_CSV, Output
from dispdask.storage.records import fingerprint
from dispdask.storage.root import checked_root, root_attributes, write_root
from dispdask.storage.variable import Variable

# Windows in a chunk of the small arrays. An image is a chunk of its own.
CHUNK_ROWS = 64
PLANES = IMAGES | by_length(IMAGES)
# In order: a stage is not complete while one before it is being changed.
OWNED = {
    "images": AXES | ENDS | PLACE | PLANES,
    "curves": {"mode": Variable(("mode",), "1", "mode; 0 is the fundamental", "int64")}
    | gather_variables(several_lengths=True)
    | CURVES
    | DAMPING,
    "section": {"layer": Variable(("layer",), "1", "layer, from the top", "int64")} | SECTION,
}
_SHOWN_IN = {"curves": (CURVES_CSV, DAMPING_CSV, REPORT), "section": (VS_CSV, SITE_CSV, REPORT)}


def complete_stages(out: Output) -> dict[str, str]:
    """Each with a fingerprint of its content."""
    return dict(root_attributes(out.results).get("complete", {}))


def picked_attributes(out: Output) -> dict[str, Any]:
    attributes = checked_root(out.results, "results")
    if "curves" not in attributes["complete"]:
        raise InputError(
            f"{out}: the run has no curves yet. See `dispdask status`, or repeat its command to resume it."
        )
    return attributes


def variables_of(stages: Iterable[str], written: set[str]) -> dict[str, Variable]:
    """What these stages have `written`, and what they would have in a later release."""
    several = "length" in written
    optional = {*DAMPING, *(IMAGES if several else ())}
    return {
        name: variable
        for stage in stages
        for name, variable in OWNED[stage].items()
        if name in written or (name not in optional and (several or "length" not in variable.dims))
    }


def annotate(out: Output, **attributes: Any) -> None:
    """Change root attributes, if they differ. None removes one."""
    present = root_attributes(out.results)
    wanted: dict[str, Any] = {"complete": {}} | present | attributes
    wanted = {key: value for key, value in wanted.items() if value is not None}
    if fingerprint(wanted) != fingerprint(present):
        write_root(out.results, "results", **wanted)


def reopen(out: Output, first: str) -> None:
    """Say that a stage, and all made from it, is being changed. Its arrays stay, for what is still right."""
    later = list(OWNED)[list(OWNED).index(first) :]
    # Tables that no longer show the store would pass for the results of a run that then stopped.
    for stage in () if out.watched else complete_stages(out).keys() & later:
        for name in _SHOWN_IN.get(stage, ()):
            out.delete(name)
    annotate(
        out, complete={stage: stamp for stage, stamp in complete_stages(out).items() if stage not in later}
    )


def mark_complete(out: Output, stage: str, stamp: str, arrays: Iterable[str]) -> None:
    """Its `arrays` are noted, so that one that is lost is not taken for one that an older release lacked."""
    written = root_attributes(out.results).get("arrays", {}) | {stage: sorted(arrays)}
    annotate(out, complete=complete_stages(out) | {stage: stamp}, arrays=written)


def remove_arrays(out: Output, stage: str, kept: Iterable[str] = ()) -> None:
    for name in set(out.results.names()) & set(OWNED[stage]) - set(kept):
        (out.results / name).remove()
