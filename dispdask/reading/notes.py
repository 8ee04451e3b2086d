"""Warnings about files, each written "name: what is the matter"."""

import re
from collections.abc import Iterable, Sequence

_FIGURE = re.compile(r"[-+]?\d[\d.,]*(?:e[-+]?\d+)?")


def merge_notes(notes: Iterable[str]) -> list[str]:
    """One line for all notes that differ only in their file and their figures."""
    alike: dict[str, dict[str, str]] = {}
    for note in notes:
        name, colon, matter = note.partition(": ")
        alike.setdefault(_FIGURE.sub("#", matter) if colon else note, {}).setdefault(name, note)
    merged = []
    for by_name in alike.values():
        first, *others = by_name
        merged.append(f"{by_name[first]} Likewise {some_of(others)}." if others else by_name[first])
    return merged


def some_of(names: Sequence[str], shown: int = 5) -> str:
    listed = ", ".join(names[:shown])
    return f"{listed} and {len(names) - shown} more" if len(names) > shown else listed
