"""Each record cut down to one direction of motion."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dispdask.errors import InputError
from dispdask.io.settings import ReadOptions
from dispdask.io.spool import Spool
from dispdask.io.units import VERTICAL
from dispdask.reading.entries import Entry, Remarks

_KINDS_OF_HORIZONTAL = {"radial", "transverse"}


def of_one_component(entries: Sequence[Entry], options: ReadOptions, remarks: Remarks) -> Sequence[Entry]:
    present = {name for entry in entries for name in entry.record.components} - {""}
    wanted = options.component or VERTICAL
    if wanted == "horizontal" and wanted not in present and len(present & _KINDS_OF_HORIZONTAL) == 1:
        (wanted,) = present & _KINDS_OF_HORIZONTAL
    if options.component in _KINDS_OF_HORIZONTAL and wanted not in present and present <= {"horizontal"}:
        # The user knows what the files do not say, and the component decides the wave.
        return Spool(replace(entry, record=replace(entry.record, components=(wanted,))) for entry in entries)
    if wanted == "all" or not present or present == {wanted}:
        return entries
    if wanted not in present and options.component:
        raise InputError(
            f"{entries[0].name}: no trace is of the {wanted} component. "
            f"The records hold {', '.join(sorted(present))}."
        )
    return Spool(_cut_down(entries, wanted, present, options, remarks))


def _cut_down(
    entries: Sequence[Entry], wanted: str, present: set[str], options: ReadOptions, remarks: Remarks
) -> Iterator[Entry]:
    for entry in entries:
        names = entry.record.components
        # One sensor's components are no spread, so there is nothing to choose for.
        lone_sensor = len(entries) == 1 and len(set(names)) == len(entry.record) > 1
        if not options.component and (wanted not in present or lone_sensor):
            if len(present) > 1:
                remarks.notes.append(
                    f"{entry.name}: the components {', '.join(sorted(present))} are all kept, side by side. "
                    "Choose one with --component."
                )
            yield entry
        elif wanted in names or "" in names:
            kept = np.flatnonzero(np.isin(np.broadcast_to(names, len(entry.record)), (wanted, "")))
            yield replace(entry, record=entry.record.take(kept), kept=kept)
        else:
            remarks.leave_out(entry.name, f"it has no {wanted} component")
