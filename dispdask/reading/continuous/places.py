"""Which channel each sensor of a file feeds, and where that channel stood."""

import os
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from dispdask.errors import InputError
from dispdask.io.formats.continuous import Sensors
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.geometry import file_key
from dispdask.io.tables.stations import Stations


def station_key(name: str) -> str:
    """A name without its case, its separators and its leading zeros: UT_STN07 is ut.stn7."""
    return ".".join(re.sub(r"(?<!\d)0+(?=\d)", "", word) for word in re.findall(r"[^\W_]+", file_key(name)))


def short_name(name: str) -> str:
    """A SEED code without its channel."""
    return ".".join(filter(None, name.split(".")[:3])) if name.count(".") == 3 else name


@dataclass
class Places:
    """Channels in the order in which their sensors are first met."""

    table: Stations | None
    options: ReadOptions
    names: list[str] = field(default_factory=list)
    places: list[np.ndarray] = field(default_factory=list)
    geographic: set[bool] = field(default_factory=set)
    rows: list[int] = field(default_factory=list)  # of the table, for each channel
    unplaced: dict[str, None] = field(default_factory=dict)  # names, in order
    doubles: dict[str, str] = field(default_factory=dict)  # a second sensor of a station, and the first

    def __post_init__(self) -> None:
        self._channels: dict[Hashable, int] = {}
        self._owners: dict[int, str] = {}
        self._by_station = self._index(self.table.stations, station_key) if self.table else {}
        self._by_file = self._index(self.table.files, _file_name) if self.table else {}

    def _index(self, names: list[str], key_of: Callable[[str], str]) -> dict[str, int]:
        assert self.table is not None
        rows: dict[str, int] = {}
        for row, name in enumerate(names):
            first = rows.setdefault(key_of(name), row) if key_of(name) else row
            if not np.array_equal(self.table.places[first, :2], self.table.places[row, :2], equal_nan=True):
                raise InputError(
                    f"{self.table.name}: {name} has two different positions. Keep one of its rows."
                )
        return rows

    def channels_of(self, sensors: Sensors, rows: np.ndarray, file: str) -> np.ndarray:
        """The channel of each of these sensors, or -1."""
        return np.array([self._channel(sensors, row, file) for row in rows.tolist()], int)

    def _channel(self, sensors: Sensors, row: int, file: str) -> int:
        name, place, geographic, listed = sensors.names[row], sensors.places[row], sensors.geographic, -1
        if self.table:
            listed = self._row(name, file, sensors.spread)
            place = self.table.places[listed] if listed >= 0 else np.full(3, np.nan)
            geographic = self.table.geographic
        elif sensors.spread and self.options.dx is not None and not np.isfinite(place[0]):
            place, geographic = np.array([(self.options.x1 or 0) + row * self.options.dx, 0, np.nan]), False
        elif sensors.spread and not geographic:
            place = np.where(np.isnan(place), [np.nan, 0, np.nan], place)
        if np.isnan(place[:2]).any():
            self.unplaced[short_name(name)] = None
            return -1
        # A spread's channel is known by where it is, since the spread may have been rolled along.
        key = tuple(np.round(place[:2], 9).tolist()) if self.table or sensors.spread else short_name(name)
        channel = self._channels.setdefault(key, len(self.names))
        if channel == len(self.names):
            label = self.table.stations[listed] or self.table.files[listed] if self.table else ""
            self.names.append(label or short_name(name))
            self.places.append(place)
            self.rows.append(listed)
            self.geographic.add(geographic)
        if (self.table or not sensors.spread) and self._owners.setdefault(channel, name) != name:
            first = self._owners[channel]
            if self.table and self.table.stations[listed] != self.table.stations[self.rows[channel]]:
                raise InputError(
                    f"{self.table.name}: {self.names[channel]} and {self.table.stations[listed]} are at the "
                    "same position. Give each station its own."
                )
            # Files that the table puts in one place are one station, whatever their headers call it.
            if listed == self.rows[channel]:
                self.doubles[name] = first
                return -1
        return channel

    def _row(self, name: str, file: str, spread: bool) -> int:
        if spread:
            return self._by_station.get(station_key(name), self._by_station.get(f"ch{name}", -1))
        whole = _file_name(file)
        stems = [whole, os.path.basename(whole), os.path.splitext(os.path.basename(whole))[0]]
        for stem in stems:
            if stem in self._by_file:
                return self._by_file[stem]
        codes = name.split(".")
        spans = [(0, 4), (0, 3), (1, 4), (1, 3), (0, 2), (1, 2)]
        for text in [*(".".join(codes[a:b]) for a, b in spans), *stems]:
            if station_key(text) in self._by_station:
                return self._by_station[station_key(text)]
        # A table may give files with more of their path than the listing shows.
        ending = [row for path, row in self._by_file.items() if path.endswith(f"/{whole}")]
        return ending[0] if len(ending) == 1 else -1


def _file_name(name: str) -> str:
    return file_key(name).removeprefix("./")
