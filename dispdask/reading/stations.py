"""Channels numbered by their stations, so that a node that missed a shot leaves a gap where it stood."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dispdask.io.record import Record
from dispdask.reading.notes import Notes

_NUMBER = re.compile(r"\d{1,18}")


def has_stations(record: Record) -> bool:
    """Whether a station is all that the traces are known by. A recorder's channel numbers say more."""
    by_code = record.layout.format not in ("SEG-2", "SEG-Y", "SU") or len(record.layout.urls) > 1
    return by_code and len(set(record.stations)) == len(record) > 1 and not record.slots


class Roster:
    """The survey's stations, and the place of each on the spread."""

    def __init__(self, records: Iterable[Record], *, by_number: bool) -> None:
        """The order is that of the codes if they count along a cable, or else that of the fullest shot."""
        seen: dict[str, None] = {}
        fullest: tuple[str, ...] = ()
        for record in filter(has_stations, records):
            seen.update(dict.fromkeys(record.stations))
            fullest = max(fullest, record.stations, key=len)
        self.order = {code: place for place, code in enumerate(fullest)}
        self.places = _counted(list(seen), fullest) if by_number else {}
        self.slots = len(fullest)
        self.rolls = False
        if self.places:
            own = [self.places[code] for code in fullest]
            self.slots = max(own) - min(own) + 1
            # Even the fullest shot may lack a node at an end, but a spread that rolls keeps its length.
            self.rolls = max(self.places.values()) + 1 > self.slots

    def numbered(self, record: Record, name: str, notes: Notes) -> Record:
        if not has_stations(record):
            return record
        known = self.places or self.order
        if not all(code in known for code in record.stations):
            if np.isnan(record.receivers[:, 0]).all():
                notes.append(
                    f"{name}: its stations are not those of the other shots, and their codes give no order, "
                    "so they are taken as they come. A geometry table with a station column is surer."
                )
            return record
        places = np.array([known[code] for code in record.stations])
        slots = self.slots
        if self.rolls:
            places -= places.min()
            if places.max() + 1 < slots and np.isnan(record.receivers[:, 0]).all():
                notes.append(
                    f"{name}: its spread is short, and is taken to lack its last station(s). A geometry "
                    "table with a station column is surer."
                )
            slots = max(slots, int(places.max()) + 1)
        return replace(record, channels=places + 1, slots=slots).take(np.argsort(places))


def station_numbers(codes: list[str]) -> list[int] | None:
    """The one number that differs among the codes, as 5 in XX.G05.00, if there is one."""
    fields = [_NUMBER.findall(code) for code in codes]
    if len(set(map(len, fields))) > 1:
        return None
    columns = [list(map(int, column)) for column in zip(*fields, strict=True)]
    distinct = [column for column in columns if len(set(column)) == len(set(codes))]
    return distinct[-1] if distinct else None


def _counted(codes: list[str], fullest: tuple[str, ...]) -> dict[str, int]:
    """Each code's place from 0, if the codes count along the spread, unlike serial numbers."""
    numbers = station_numbers(codes) if codes else None
    if numbers is None:
        return {}
    steps = np.array(numbers) - min(numbers)
    places = dict(zip(codes, (steps // max(np.gcd.reduce(steps), 1)).tolist(), strict=True))
    own = [places[code] for code in fullest]
    return places if max(own) - min(own) < 2 * len(own) else {}
