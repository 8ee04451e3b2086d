"""Finding a run's continuous records, and scanning the files that have not been scanned before."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dispdask.engine.faults import fault_of
from dispdask.engine.session import Session
from dispdask.engine.work import Job, Unit
from dispdask.errors import InputError
from dispdask.io.files import InputFile, Listing, one_file
from dispdask.io.formats.continuous import VERSION, Pieces, scan_pieces
from dispdask.io.formats.stored_pieces import from_text, to_text
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.stations import read_stations
from dispdask.noise.settings import in_step
from dispdask.pipeline.settings import Settings
from dispdask.reading.continuous.catalog import noise_files, recording_of
from dispdask.reading.continuous.recording import Recording
from dispdask.results.output import Output
from dispdask.storage.arrays import DamagedChunk
from dispdask.storage.records import fingerprint, pack, unpack

STAGE = "noise-scan"
# Guesses, on one core, by which work is batched and the kind of cluster is chosen.
_SCAN_SECONDS, _SECONDS_A_BYTE, _LATER_SECONDS_A_BYTE = 0.02, 5e-9, 3e-8
# A watch takes a file that has been still for the first time (s), or that has been growing for the second.
QUIET, GROWING = 2.0, 30.0


class NoiseInput(NamedTuple):
    """One --noise and its --stations."""

    url: str
    stations: str | None
    options: ReadOptions
    listing: Listing

    @property
    def names(self) -> list[str]:
        """Of its files' scans."""
        return [fingerprint(VERSION, file, self.options) for file in self.listing.files]


def noise_inputs(settings: Settings, out: Output) -> list[NoiseInput]:
    return [_listed(url, table, settings, out) for url, table in _records(settings)]


def _records(settings: Settings) -> list[tuple[str, str | None]]:
    return in_step(settings.noise.records, settings.noise.stations)


def _listed(url: str, table: str | None, settings: Settings, out: Output) -> NoiseInput:
    """What is said of the shots' timing and geometry is not meant for the noise."""
    shared = {"skip_bad", "encoding", "decimal", "component", "units", "dx", "x1"}
    options = ReadOptions.of(settings.reading.model_dump(include=shared if settings.inputs else None))
    listing, own = noise_files([url], table), tuple(f"{place}/" for place in out.written)
    if table:
        read_stations(table, options)
    files = [file for file in listing.files if not f"{file.url}/".startswith(own)]
    return NoiseInput(url, table, options, replace(listing, files=files))


@dataclass
class NoiseWatch:
    """The noise that has arrived. A continuous file may never be whole, so it is taken as far as it goes."""

    session: Session
    settings: Settings
    out: Output
    inputs: list[NoiseInput] = field(default_factory=list)
    waiting: dict[str, str] = field(default_factory=dict)  # by file's name, with the cause
    _seen: dict[str, tuple[InputFile, float, float]] = field(default_factory=dict)
    _taken: set[str] = field(default_factory=set)

    def look(self) -> list[str]:
        """Returns what changes with the records."""
        self.inputs, self.waiting, stamps = [], {}, []
        for url, table in _records(self.settings):
            try:
                found = _listed(url, table, self.settings, self.out)
                tables = [one_file(table)] if table else []
            except (InputError, OSError) as error:
                if (fault := fault_of(error)).kind == "fatal":
                    raise
                self.session.warn(f"{fault.cause} The watch goes on.")
                continue
            if files := [file for file in found.listing.files if self._is_ready(file)]:
                options = found.options.model_copy(update={"skip_bad": True})
                self.inputs.append(
                    found._replace(listing=replace(found.listing, files=files), options=options)
                )
                stamps.append(fingerprint(files, tables))
        return stamps

    def _is_ready(self, file: InputFile) -> bool:
        now = time.monotonic()
        was, first, changed = self._seen.get(file.url, (file, now, now))
        if (was.size, was.stamp) != (file.size, file.stamp):
            changed = now
        self._seen[file.url] = file, first, changed
        if now - changed >= QUIET or now - first >= GROWING:
            self._taken.add(file.url)
        if file.url not in self._taken:
            self.waiting[file.name] = "it is still being written"
        return file.url in self._taken


@dataclass
class ScanJob(Job):
    def compute(self, payload: tuple[InputFile, ReadOptions]) -> Pieces:
        return scan_pieces(*payload)

    def store(self, payload: object, result: Pieces) -> bytes:
        return pack({"scan": np.frombuffer(to_text(result).encode(), np.uint8)})


def scan_noise(session: Session, inputs: Sequence[NoiseInput]) -> dict[str, str]:
    """Returns the cause for each file that brought its task down."""
    records = session.records(STAGE)
    files = {
        name: (file, each.options)
        for each in inputs
        for name, file in zip(each.names, each.listing.files, strict=True)
    }

    def units() -> Iterator[Unit]:
        for name, (file, options) in files.items():
            yield Unit(name, (file, options), _SCAN_SECONDS + _SECONDS_A_BYTE * file.size, file.name)

    records.keep_only(files)
    ahead = _LATER_SECONDS_A_BYTE * sum(file.size for file, _ in files.values())
    return session.execute(STAGE, ScanJob(), units, records, ahead=ahead, listed=False).causes


def recorded(session: Session, noise: NoiseInput, causes: dict[str, str]) -> Recording:
    records, names = session.records(STAGE), noise.names

    def scans() -> Iterator[Pieces]:
        for name, file, content in zip(names, noise.listing.files, records.read(names), strict=True):
            if name in causes:
                scan = Pieces(file, failure=causes[name].rstrip("."))
            elif found := unpack(content):
                scan = from_text(found["scan"].tobytes().decode())
            else:
                raise DamagedChunk(records.folder.url, name)
            if scan.failure:
                # Its cause may be a permission or a missing extra, which can be mended without touching it.
                records.forget(name)
                session.progress.fail(STAGE, file.name, scan.failure)
            yield scan

    table = read_stations(noise.stations, noise.options) if noise.stations else None
    return recording_of(scans(), noise.listing, table, noise.options)
