"""Users' corrections to picks, and their files under OUT/corrections.

They are kept in metres, hertz and metres a second, never as indices, so they outlast the grid on which they
were made. Each save is a new, numbered file that is created only if absent: of two people who correct the
same window at once one is told so, and nothing is ever overwritten.
"""

import json
import re
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dispdask.errors import DispdaskError, InputError
from dispdask.results.output import Output
from dispdask.storage.records import Records

FORMAT_VERSION = 1
MOST_MODES = 20
_NAME = re.compile(r"(?P<key>(-?\d+\.\d{3}_){2}-?\d+\.\d{3}(_\d+)?)-(?P<revision>\d{6})\.json")


class Conflict(DispdaskError):
    def __str__(self) -> str:
        return "Someone else has just corrected this window, so your change was not saved. Theirs is shown."


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Pick(_Frozen):
    frequency: float = Field(gt=0)
    phase_velocity: float = Field(gt=0)
    phase_velocity_std: float = Field(ge=0)
    quality: float = Field(ge=0, le=1)
    group_velocity: float | None = None


class Band(_Frozen):
    """From `low` up to `high` (Hz), this mode has these picks and no others."""

    mode: int = Field(ge=0, lt=MOST_MODES)
    low: float
    high: float
    picks: tuple[Pick, ...] = ()


class Edit(_Frozen):
    """What one undo takes back."""

    action: str
    bands: tuple[Band, ...]


class Correction(_Frozen):
    """All edits to one window, in order."""

    format_version: Literal[1] = 1
    saved: str = ""
    edits: tuple[Edit, ...] = ()
    # By these two, a window over other ground is recognised when the records have changed.
    survey: str | None = None
    automatic: tuple[tuple[float, float], ...] = ()  # mode 0's frequencies and velocities


class Place(NamedTuple):
    """Names a window's files. One of another length at the same position is another window."""

    position: float
    start: float
    end: float
    line: int = 1

    @classmethod
    def of(cls, key: str) -> "Place":
        position, start, end, *line = key.split("_")
        return cls(float(position), float(start), float(end), *map(int, line))

    @property
    def key(self) -> str:
        metres = "_".join(f"{round(value, 3) + 0.0:.3f}" for value in self[:3])
        return metres if self.line == 1 else f"{metres}_{self.line}"


def revisions(out: Output) -> dict[str, int]:
    """The newest revision of each corrected window."""
    found = filter(None, map(_NAME.fullmatch, sorted((out.corrections).names())))
    return {match["key"]: int(match["revision"]) for match in found}


def _name(key: str, revision: int) -> str:
    return f"{key}-{revision:06d}.json"


def load(out: Output, newest: dict[str, int]) -> dict[str, Correction]:
    names = [_name(*pair) for pair in newest.items()]
    contents = Records(out.corrections).read(names)
    return {
        key: _parsed(content, f"{out.corrections}/{name}")
        for key, name, content in zip(newest, names, contents, strict=True)
    }


def _parsed(content: bytes | None, path: str) -> Correction:
    try:
        values = json.loads(content or b"")
        if (version := values["format_version"]) == FORMAT_VERSION:
            return Correction.model_validate(values)
    except (ValidationError, ValueError, TypeError, KeyError):
        raise InputError(
            f"{path} is damaged. Restore it, or remove it to go back to that window's previous correction."
        ) from None
    raise InputError(
        f"{path} has format version {version}, and this dispdask reads {FORMAT_VERSION}. Upgrade dispdask."
    )


def save(out: Output, key: str, seen: int, correction: Correction) -> None:
    """Store the revision after the one that the user has `seen`, unless someone else already has."""
    stamped = correction.model_copy(update={"saved": datetime.now(UTC).isoformat(timespec="seconds")})
    if revisions(out).get(key, 0) != seen:
        raise Conflict
    try:
        out.corrections.create(_name(key, seen + 1), stamped.model_dump_json(indent=1))
    except FileExistsError:
        raise Conflict from None


def corrected_profiles(out: Output) -> Records:
    """Profiles of corrected windows, each under a fingerprint of the picks that it was fitted to."""
    return Records(out.corrections / "profiles")


def listing(out: Output) -> list:
    """Changes whenever a correction or one of its profiles does."""
    newest = revisions(out)
    return [newest, sorted(corrected_profiles(out).done())] if newest else []
