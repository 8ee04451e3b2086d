"""Records that are in the survey twice, which would count twice in a stack."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dispdask.io.spool import Spool
from dispdask.reading.entries import Entry, Remarks


def without_copies(entries: Sequence[Entry], remarks: Remarks) -> Sequence[Entry]:
    """Of records with the same samples at the same positions, keep the one with the shortest name."""
    prints = np.fromiter((entry.record.fingerprint for entry in entries), "S12", len(entries))
    _, group, count = np.unique(prints, return_inverse=True, return_counts=True)
    alike: dict[int, list[tuple[str, int, str, int]]] = defaultdict(list)
    for index in np.flatnonzero((count[group] > 1) & (prints != b"")).tolist():
        entry = entries[index]
        places = np.append(entry.record.receivers[:, :2], entry.record.source[:2])
        where = hash(
            (
                np.nan_to_num(places, posinf=0, neginf=0).round(7 if entry.record.geographic else 2) + 0
            ).tobytes()
        )
        alike[group[index]].append((entry.name, index, entry.file.name, where))
    copies = set()
    for members in alike.values():
        members.sort(key=lambda member: len(member[0]))
        originals: dict[int, str] = {}
        for name, index, file, where in members:
            if where in originals:
                copies.add(index)
                remarks.leave_out(name, f"a copy of {originals[where]} (--keep-copies keeps it)")
            elif file != members[0][2]:
                remarks.notes.append(
                    f"{name}: it has the same samples as {members[0][0]}, at other positions. "
                    "If one is a copy, remove it."
                )
            originals.setdefault(where, name)
    return Spool(entry for index, entry in enumerate(entries) if index not in copies) if copies else entries
