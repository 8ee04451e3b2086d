"""Warnings about files, each written "name: what is the matter"."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dispdask.io.settings import ReadOptions
from dispdask.io.spool import Spool

Notes = list[str] | Spool[str]

_FIGURE = re.compile(r"[-+]?\d[\d.,]*(?:e[-+]?\d+)?")
_SHOWN = 5
# What to look at, where a remedy would ask for an option that was given.
_GIVEN = {
    "geometry": "the geometry table",
    "shot_times": "the table of shot times",
    "dx": "the spacing and the first offset that were given",
    "dt": "the sample interval that was given",
    "delay": "the delay that was given",
    "units": "the units that were given",
    "encoding": "the encoding that was given",
    "decimal": "the decimal mark that was given",
    "component": "the component that was given",
    "skip_bad": "the file",
}


@dataclass
class _Alike:
    note: str
    names: list[str]  # the first few
    last: str
    count: int = 1


def merge_notes(notes: Iterable[str]) -> list[str]:
    """One line for all notes that differ only in their file and their figures."""
    kinds: dict[str, _Alike] = {}
    for note in notes:
        name, colon, matter = note.partition(": ")
        alike = kinds.setdefault(_FIGURE.sub("#", matter) if colon else note, _Alike(note, [name], name))
        if name != alike.last and name not in alike.names:
            alike.names += [name] * (alike.count <= _SHOWN)
            alike.last, alike.count = name, alike.count + 1
    return [
        f"{alike.note} Likewise {some_of(alike.names[1:], count=alike.count - 1)}."
        if alike.count > 1
        else alike.note
        for alike in kinds.values()
    ]


def some_of(names: Sequence[str], shown: int = _SHOWN, *, count: int = 0) -> str:
    listed, more = ", ".join(names[:shown]), max(count, len(names)) - shown
    return f"{listed} and {more} more" if more > 0 else listed


def in_view_of(options: ReadOptions, message: str) -> str:
    """The message without any request for an option that was given. Readers do not know which were."""
    for name, subject in _GIVEN.items():
        if getattr(options, name) is not None and getattr(options, name) is not False:
            flag = "--" + name.replace("_", "-")
            # From the start of the sentence or clause that asks for it, to that sentence's end.
            text = r"(?:(?![.;] ).)*"
            asking = (
                rf"(?<=[.;] )(?={text}(?i:give|with|choose)\b{text}{flag}\b){text}(?:;{text})?(?:\.(?= )|$)"
            )
            message = re.sub(asking, f"Check {subject}.", message).replace("; Check", "; check")
    return message
