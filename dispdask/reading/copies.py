"""Records that are in the survey twice, which would count twice in a stack."""

from collections import defaultdict

import numpy as np

from dispdask.reading.entries import Entry, Remarks


def without_copies(entries: list[Entry], remarks: Remarks) -> list[Entry]:
    """Of records with the same samples at the same positions, keep the one with the shortest name."""
    alike: dict[bytes, list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.record.fingerprint:
            alike[entry.record.fingerprint].append(entry)
    copies = set()
    for group in alike.values():
        if len(group) == 1:
            continue
        group.sort(key=lambda entry: len(entry.name))
        originals: dict[bytes, Entry] = {}
        for entry in group:
            record = entry.record
            places = np.nan_to_num(np.append(record.receivers[:, 0], record.source[0]), posinf=0, neginf=0)
            original = originals.setdefault((places.round(2) + 0).tobytes(), entry)
            if original is not entry:
                copies.add(id(entry))
                remarks.leave_out(entry.name, f"a copy of {original.name} (--keep-copies keeps it)")
            elif entry.file != group[0].file:
                remarks.notes.append(
                    f"{entry.name}: it has the same samples as {group[0].name}, at other positions. "
                    "If one is a copy, remove it."
                )
    return [entry for entry in entries if id(entry) not in copies]
