"""The plan stored with a run, and the record of finished work.

Each stage has a fingerprint of all that shapes its result. A unit of work is done when its record
exists under that fingerprint, and the record is written after the data.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from dispdask import __version__
from dispdask.storage.folder import Folder


def fingerprint(*parts: Any) -> str:
    """A digest of settings and other fingerprints. The release counts too: it may compute otherwise."""
    plain = [part.model_dump() if isinstance(part, BaseModel) else part for part in parts]
    return hashlib.sha256(json.dumps([__version__, plain], sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Records:
    """One stage's finished units, each with a small content of its own."""

    folder: Folder

    def done(self) -> set[str]:
        return set(self.folder.names())

    def has(self, unit: str) -> bool:
        return (self.folder / unit).is_file()

    def write(self, unit: str, content: bytes) -> None:
        self.folder.write(unit, content)

    def forget(self, unit: str) -> None:
        self.folder.delete(unit)

    def read(self, units: Iterable[str]) -> Iterator[bytes | None]:
        """Contents in order; None for a unit that is not done."""
        return self.folder.read_each(units)


@dataclass(frozen=True)
class Ledger:
    """The folder `work`. Only the holder of the claim changes the plan."""

    folder: Folder

    def plan(self) -> dict[str, dict[str, Any]]:
        """By stage: its `fingerprint`, and what else it noted when it began."""
        return self.folder.read_json("plan.json") or {}

    def records(self, stage: str, stamp: str) -> Records:
        return Records(self.folder / "done" / stage / stamp)

    def current(self, stage: str) -> Records | None:
        entry = self.plan().get(stage)
        return self.records(stage, entry["fingerprint"]) if entry else None

    def is_planned(self, stage: str, stamp: str) -> bool:
        return self.plan().get(stage, {}).get("fingerprint") == stamp

    def enter(self, stage: str, stamp: str, **details: Any) -> None:
        """Note that the stage's arrays are laid out for this fingerprint."""
        self.folder.write_json("plan.json", self.plan() | {stage: {"fingerprint": stamp, **details}})

    def drop(self, *stages: str) -> None:
        """Forget stages. The plan changes first, so that a kill in between leaves nothing that looks done."""
        plan = self.plan()
        if any(stage in plan for stage in stages):
            self.folder.write_json(
                "plan.json", {name: entry for name, entry in plan.items() if name not in stages}
            )
        for stage in stages:
            (self.folder / "done" / stage).remove()
