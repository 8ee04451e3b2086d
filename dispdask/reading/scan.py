"""What one file holds, found from its headers. Scans are small, and are made on workers."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dispdask.errors import InputError
from dispdask.io.archives import damage_of, inside
from dispdask.io.files import InputFile
from dispdask.io.formats import gathers
from dispdask.io.formats.continuous import Piece, scan_pieces
from dispdask.io.formats.detect import scan_contents
from dispdask.io.limits import INTERVAL_RANGE, MAX_DELAY
from dispdask.io.record import NotARecord, Record
from dispdask.io.settings import ReadOptions
from dispdask.io.spool import Spool


@dataclass(slots=True)
class Scan:
    """Causes and notes lack the file's name."""

    file: InputFile
    records: Sequence[Record] = ()
    notes: list[str] = field(default_factory=list)
    failure: str = ""  # why it cannot be read or, if there are records, why they are not all of it
    foreign: str = ""  # why it is not a record
    bare: bool = False  # numbers without headers, which need not be a record
    pieces: Sequence[Piece] = ()  # in place of records, where shots are to be cut from continuous ones
    unread: bool = False  # the failure is not of its content, and may be gone another time


def scan_file(file: InputFile, options: ReadOptions) -> Scan:
    """Raises only for a fault of storage that may pass."""
    if options.shot_times is not None:
        held = scan_pieces(file, options)
        return Scan(
            file, [], held.notes, held.failure, held.foreign, pieces=held.pieces, unread=bool(held.failure)
        )
    try:
        with np.errstate(all="ignore"):
            found = scan_contents(file, options)
        records = [settled(record, options) for record in found.records]
        return Scan(
            file,
            Spool(records) if len(records) > 1 else records,
            found.notes,
            found.damage,
            bare=records[0].layout.format in gathers.FORMATS,
        )
    except NotARecord as error:
        return Scan(file, foreign=str(error))
    except InputError as error:
        return Scan(file, failure=str(error), bare=isinstance(error, gathers.BadNumbers))
    except (FileNotFoundError, PermissionError) as error:
        return Scan(
            file, failure=f"it cannot be read ({error.strerror or type(error).__name__})", unread=True
        )
    except OSError as error:
        if inside(file.url) and (cause := damage_of(error)):
            return Scan(file, failure=cause)
        raise


def settled(record: Record, options: ReadOptions) -> Record:
    """Apply --dt and --delay, and refuse timing that no recorder gives."""
    # Recorders write 0 for an elevation that nobody entered.
    if not (np.abs(record.receivers[:, 2]) > 0).any() and not abs(record.source[2]) > 0:
        record.receivers[:, 2] = record.source[2] = np.nan
    record.dt = options.dt or record.dt
    if options.delay is not None:
        # Clock times that differ from trace to trace stay apart.
        record.delay = record.delay - record.delay.min() + options.delay
    if not INTERVAL_RANGE[0] <= record.dt <= INTERVAL_RANGE[1]:
        record.dt = np.nan
    if not np.abs(record.delay).max() <= MAX_DELAY:
        raise InputError(
            f"its delay of {np.abs(record.delay).max():g} s cannot be right; give it with --delay"
        )
    return record
