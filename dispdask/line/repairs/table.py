"""The corrections as a list of repairs: the rows of repairs.csv, and the lines that a run prints."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dispdask.io.tables.csv_text import as_text
from dispdask.line.repairs.corrections import SET_ASIDE

ASIDE = "set aside"
# Where over this share of the sources had to be moved, the receivers' positions are as likely to be wrong.
MOST_MOVED = 0.5
# A source that peaks this long (s) from its trigger is no ordinary hammer, and is worth a word.
NOTABLE_DELAY = 0.06


class Repair(NamedTuple):
    kind: str  # "polarity", "trigger" or "source"
    shot: int | None  # from 1; None for all
    channel: int | None
    file: str
    action: str  # "flipped", "shifted", "moved" or "set aside"
    change: float | None  # added to the shot's times, or to its source's position
    unit: str
    evidence: str


def list_repairs(corrections: Mapping[str, np.ndarray], source_file: np.ndarray) -> list[Repair]:
    """Reversed channels first, and then shots in order. A channel reversed throughout is one repair."""
    files = [str(name).rpartition("/")[2] for name in source_file]
    faulty = (
        (corrections["trigger_error"] != 0)
        | (corrections["source_error"] != 0)
        | (corrections["set_aside"] > 0)
    )
    of_shots = (
        repair
        for shot in np.flatnonzero(faulty).tolist()
        for repair in _of_shot(corrections, shot, files[shot])
    )
    return [*_reversals(corrections, files), *of_shots]


def _reversals(corrections: Mapping[str, np.ndarray], files: list[str]) -> Iterator[Repair]:
    flipped, likeness = corrections["flipped"], corrections["flipped_likeness"]
    opposed = "opposed to its neighbours: likeness {:.2f}, where a sound trace has up to +1".format
    for channel in np.flatnonzero(flipped.any(axis=0)).tolist():
        shots = np.flatnonzero(flipped[:, channel])
        if shots.size == corrections["judged"][:, channel].sum():
            file = files[0] if len(set(files)) == 1 else ""
            evidence = f"{opposed(np.median(likeness[shots, channel]))}, in {shots.size} shot(s)"
            yield Repair("polarity", None, channel + 1, file, "flipped", None, "", evidence)
            continue
        for shot in shots.tolist():
            evidence = opposed(likeness[shot, channel])
            yield Repair("polarity", shot + 1, channel + 1, files[shot], "flipped", None, "", evidence)


def _of_shot(corrections: Mapping[str, np.ndarray], shot: int, file: str) -> Iterator[Repair]:
    late, moved = float(corrections["trigger_error"][shot]), float(corrections["source_error"][shot])
    others, one_sided = f"{corrections['neighbours'][shot]} nearby shot(s)", corrections["one_sided"][shot]
    logged = float(corrections["logged_source"][shot])
    if kind := SET_ASIDE[corrections["set_aside"][shot]]:
        evidence = {
            "trigger": f"no wave arrives in the record, as one does in {others}",
            "source": f"its waves come from beyond an end of the spread, not from {logged:g} m, "
            "and nothing shows how far",
        }[kind]
        yield Repair(kind, shot + 1, None, file, ASIDE, None, "", evidence)
    if late:
        evidence = (
            f"its waves come {abs(late):g} s {'later' if late > 0 else 'earlier'} than those of {others}"
        )
        evidence += "; off the end of a spread, a misplaced source can look the same" if one_sided else ""
        yield Repair("trigger", shot + 1, None, file, "shifted", -late, "s", evidence)
    if moved:
        how = f"its waves match those of {others} for a source at" if one_sided else "its waves spread from"
        evidence = f"{how} {logged + moved:g} m, not the logged {logged:g} m"
        yield Repair("source", shot + 1, None, file, "moved", moved, "m", evidence)


def repairs_csv(repairs: Sequence[Sequence]) -> str:
    """The heading, and a row for each repair."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(Repair._fields)
    writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in repairs)
    return text.getvalue()


def describe_repairs(repairs: Sequence[Repair], source_delay: np.ndarray) -> list[str]:
    """What was done, in a line or three."""
    channels = {repair.channel for repair in repairs if repair.kind == "polarity"}
    actions = Counter(repair.action for repair in repairs)
    counts = {
        "reversed channel(s) flipped": len(channels),
        "mistimed shot(s) shifted": actions["shifted"],
        "misplaced source(s) moved": actions["moved"],
        "shot(s) set aside": actions[ASIDE],
    }
    lines = []
    if repairs:
        done = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
        lines.append(
            f"Repairs: {done}. repairs.csv lists them, and --no-repairs uses the records as they are."
        )
    if sum(repair.kind == "source" for repair in repairs) > MOST_MOVED * source_delay.size:
        lines.append(
            "Most sources are not where they were logged, so the receivers' positions or order may be what "
            "is wrong. Check them, and correct them with --geometry."
        )
    if abs(delay := float(np.median(source_delay))) >= NOTABLE_DELAY:
        when = "after" if delay > 0 else "before"
        lines.append(
            f"The source peaks about {abs(delay):.2f} s {when} the trigger. The images allow for that."
        )
    return lines
