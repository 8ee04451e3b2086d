"""The tables in an output, which users edit. No edit is lost, and those to the picks are used.

A ledger holds the digest of each table as it was written. One that differs is copied aside before anything
can replace it, and the edits in curves.csv become corrections, as if made in the dashboard.
"""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

from dispdask.errors import InputError
from dispdask.results.corrections import files as corrections
from dispdask.results.corrections.table import edits_in_table
from dispdask.results.output import CURVES_CSV, TABLES, Output
from dispdask.results.store import complete_stages
from dispdask.results.stored import StoredResults

_BYTES_AT_ONCE = 2**23


def write_table(out: Output, name: str, text: Iterable[str]) -> None:
    """A user's curves.csv stays as it is for as long as it gives the results' picks."""
    entry, shows = _entry(out, name), _picks_shown(out)
    if entry.get("adopted") and entry["shows"] == shows and entry["digest"] == _digest(out, name):
        return
    digest = hashlib.sha256()

    def parts() -> Iterator[str]:
        for part in text:
            digest.update(part.encode())
            yield part

    # Until the digest is known, either the old table or the new may be found, and both are ours.
    _note(out, name, {"writing": True})
    out.write(name, parts())
    _note(out, name, {"digest": digest.hexdigest(), "shows": shows})


def keep_edits(out: Output, strict: bool = False) -> list[str]:
    """Before tables are replaced. Gives what the user should be told.

    If `strict`, edits to the picks that cannot be used are an error, and nothing is changed.
    """
    notes, present = [], set(out.names())
    for name in (name for name in TABLES if name in present):
        entry, digest = _entry(out, name), _digest(out, name)
        if entry.get("writing") or entry.get("digest") == digest:
            continue
        if name == CURVES_CSV:
            notes += _adopt(out, entry, digest, strict)
        elif entry:
            notes.append(
                f"{name} was edited, but is only an output. Your version is kept as {_copy(out, name)}."
            )
            _note(out, name, {"digest": digest})
    return notes


def _adopt(out: Output, entry: dict[str, Any], digest: str, strict: bool) -> list[str]:
    """An output of format version 1 has no ledger, so there only a difference in the picks tells an edit."""
    now = _picks_shown(out)
    then = entry.get("shows", now | {"revisions": {}})
    try:
        if now["curves"] is None or then["curves"] != now["curves"]:
            raise InputError(f"{CURVES_CSV} is of earlier picks than the run has now.")
        results = StoredResults(out)
        # Where the dashboard has corrected a window since, the table does not show that yet.
        changed = {key for key, _ in now["revisions"].items() - then["revisions"].items()}
        windows = range(results.position.size) if changed else ()
        newer = {index for index in windows if results.overlay.key(index) in changed}
        edits = edits_in_table(results, newer)
    except InputError as error:
        if not entry and (out.read(CURVES_CSV, 0, _BYTES_AT_ONCE) or b"").count(b"\n") <= 1:
            return []  # a run with no picks
        if strict:
            remedy = f"Mend {out / CURVES_CSV}, or move it elsewhere and invert it with -o."
            raise InputError(f"{error} {remedy}") from None
        note = f"{error} Its edits are not used. Your version is kept as {_copy(out, CURVES_CSV)}."
        _note(out, CURVES_CSV, {"digest": digest, "shows": then})
        return [note]
    if not edits and not entry:
        return []
    kept = _copy(out, CURVES_CSV)
    for index, edit in edits.items():
        results.overlay.save(index, (*results.overlay.edits.get(index, ()), edit))
    _note(out, CURVES_CSV, {"digest": digest, "shows": _picks_shown(out), "adopted": not newer})
    used = (
        f"its picks are used in {len(edits)} window(s), as corrections" if edits else "its picks are the same"
    )
    newer_note = f", but for {len(newer)} that the dashboard has corrected since" if newer else ""
    return [f"{CURVES_CSV} was edited: {used}{newer_note}. Your version is kept as {kept}."]


def _picks_shown(out: Output) -> dict[str, Any]:
    return {"curves": complete_stages(out).get("curves"), "revisions": corrections.revisions(out)}


def _entry(out: Output, name: str) -> dict[str, Any]:
    entry = (out.work / "tables").read_json(f"{name}.json")
    return entry if isinstance(entry, dict) else {}


def _note(out: Output, name: str, entry: dict[str, Any]) -> None:
    (out.work / "tables").write_json(f"{name}.json", entry)


def _digest(out: Output, name: str) -> str:
    digest = hashlib.sha256()
    for start in count(0, _BYTES_AT_ONCE):
        # One byte more tells whether the file goes on, as some stores refuse a read past the end.
        part = out.read(name, start, start + _BYTES_AT_ONCE + 1) or b""
        digest.update(part[:_BYTES_AT_ONCE])
        if len(part) <= _BYTES_AT_ONCE:
            break
    return digest.hexdigest()


def _copy(out: Output, name: str) -> str:
    taken = set(out.edited.names())
    free = next(copy for number in count(1) if (copy := name.replace(".", f"-{number}.")) not in taken)
    out.edited.write(free, out.read(name) or b"")
    return (out.edited / free).url.removeprefix(f"{out.url}/")
