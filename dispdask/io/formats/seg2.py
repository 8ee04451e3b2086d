"""SEG-2 (Pullan 1990, Geophysics 55): one shot a file, with headers as free-form strings."""

import math
import re
import struct
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dispdask.errors import InputError
from dispdask.io.clock import written_time
from dispdask.io.content import Content
from dispdask.io.formats.samples import stored_bytes
from dispdask.io.limits import check_shot_size
from dispdask.io.record import Contents, Layout, Record, compact, in_channel_order, unrounded, usual_interval
from dispdask.io.settings import ReadOptions
from dispdask.io.units import COMPONENTS, DEGREES, METRES_PER, UNITS, VERTICAL

Strings = dict[str, str]

BYTE_ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_TRACE_ID = 0x4422
_FIXED_PART = 32  # bytes before the pointers of the file block, and before the strings of a trace block
_CODES = {1: "i2", 2: "i4", 3: "20bit", 4: "f4", 5: "f8"}
_KEYWORDS = (
    "ACQUISITION_DATE|ACQUISITION_TIME|"
    "CHANNEL_NUMBER|DELAY|DESCALING_FACTOR|INSTRUMENT|RECEIVER_LOCATION|RECEIVER_STATION_NUMBER|"
    "RECEIVER|REGISTRATION_DIRECTION|"
    "SAMPLE_INTERVAL|SHOT_SEQUENCE_NUMBER|SOURCE_LOCATION|STACK|TRACE_TYPE|UNITS"
)
_WANTED = re.compile(rf"\s*({_KEYWORDS})[ \t=:]+([\t -~]*)".encode(), re.IGNORECASE)
_NEXT_WANTED = re.compile(rf"(?<!_)({_KEYWORDS})[ \t][\t -~]*".encode())
_ANY_STRING = re.compile(rb"\s*[A-Za-z][\w.-]+([\s=:\0]|$)")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_AUXILIARY = re.compile("AUX|TEST|UPHOLE|RADAR|TIME_?BREAK|TRIGGER|PILOT|SWEEP", re.IGNORECASE)
_SENSORS = {
    "VERTICAL": VERTICAL,
    r"(?<![A-Z])SH(?![A-Z])|TRANSVERSE": "transverse",
    r"(?<![A-Z])SV(?![A-Z])|RADIAL": "radial",
    "IN[-_ ]?LINE": "radial",
    "CROSS[-_ ]?LINE": "transverse",
    "HORIZONTAL": "horizontal",
    "HYDROPHONE": "pressure",
}


def scan_seg2(content: Content, options: ReadOptions) -> Contents:
    head = content.read(0, _FIXED_PART)
    if len(head) < _FIXED_PART:
        raise InputError("the SEG-2 file is truncated within its first header")
    order = BYTE_ORDERS[bytes(head[:2])]
    table_size, count = struct.unpack_from(f"{order}HH", head, 4)
    table = content.read(_FIXED_PART, 4 * count)
    if not count or len(table) < 4 * count:
        raise InputError(f"the SEG-2 file is truncated or damaged: it lists {count} traces and holds none")
    pointers = struct.unpack(f"{order}{count}I", table)
    strings_start = _FIXED_PART + max(table_size, 4 * count)
    shared = _strings(bytes(content.read(strings_start, min(pointers[0] - strings_start, 2**16))), order)

    block_head = struct.Struct(f"{order}HHIIB")
    places, strings, faults, claimed = [], [], [], 0
    for number, pointer in enumerate(pointers, 1):
        try:
            start, samples, code = _trace_place(content, pointer, block_head, order)
        except InputError as fault:
            faults.append(f"trace {number} of {count} {fault}")
            continue
        claimed += start - pointer + stored_bytes(code, samples)
        if claimed > content.size:
            raise InputError("the SEG-2 file is damaged: its traces overlap")
        places.append((start, samples, code, number))
        block = bytes(content.read(pointer + _FIXED_PART, start - pointer - _FIXED_PART))
        strings.append(shared | _strings(block, order))
    if not any(samples for _, samples, *_ in places):
        raise InputError(faults[0] if faults else "its traces hold no samples")
    starts, counts, codes, numbers = zip(*places, strict=True)
    layout = Layout("SEG-2", (content.url,), np.array(starts), compact(np.array(counts)), compact(codes))
    found = interpret(strings, layout, numbers, options)
    found.damage = faults[0] if faults else ""
    return found


def interpret(
    strings: list[Strings], layout: Layout, numbers: tuple[int, ...], options: ReadOptions
) -> Contents:
    """The shot that each trace's strings describe. `numbers` stand in for missing channel numbers."""
    notes: list[str] = []
    seismic = [i for i, trace in enumerate(strings) if not _is_auxiliary(trace.get("TRACE_TYPE", ""))]
    if not seismic:
        raise InputError("it holds only auxiliary traces")
    if len(seismic) < len(strings):
        notes.append(f"{len(strings) - len(seismic)} auxiliary trace(s) are left out.")
        strings, layout = [strings[i] for i in seismic], layout.take(np.array(seismic))

    def column(keyword: str, parse: Callable[[str], object]) -> list:
        return [parse(trace.get(keyword, "")) for trace in strings]

    first = strings[0]
    struck, receivers = column("SOURCE_LOCATION", _location), column("RECEIVER_LOCATION", _location)
    if shots := _by_source(struck, receivers):
        parts = [
            interpret(
                [strings[i] for i in shot],
                layout.take(shot),
                tuple(numbers[seismic[i]] for i in shot),
                options,
            )
            for shot in shots
        ]
        notes += dict.fromkeys(note for part in parts for note in part.notes)
        return Contents([record for part in parts for record in part.records], notes)
    if empty := int((np.broadcast_to(layout.counts, len(strings)) == 0).sum()):
        notes.append(f"{empty} trace(s) hold no samples, and count as dead.")
    unit = options.units or _unit(first.get("UNITS", ""), options)
    factor = np.array([1, 1, 1]) * METRES_PER.get(unit, 1.0)
    sources = {place for place in struck if not math.isnan(place[0])}
    if len({place[0] for place in sources}) > 1:
        notes.append("its traces disagree on SOURCE_LOCATION, so none is used.")
        sources.clear()
    scale = [
        _scale(t.get("DESCALING_FACTOR", ""), t.get("STACK", ""), t.get("TRACE_TYPE", "")) for t in strings
    ]
    channels = column("CHANNEL_NUMBER", _whole_number)
    dt, agrees = (options.dt, True) if options.dt else _interval(column("SAMPLE_INTERVAL", str), notes)
    with np.errstate(over="ignore"):
        gains = compact(np.array(scale, np.float32) * (agrees & (layout.counts > 0)))
    record = Record(
        Layout(
            layout.format, layout.urls, layout.where, layout.counts, layout.codes, gains, extra=layout.extra
        ),
        dt=dt,
        delay=_delay(strings, notes) if options.delay is None else np.zeros(1),
        source=np.array(min(sources, default=(np.nan,) * 3)) * factor,
        receivers=np.array(receivers) * factor,
        channels=np.array(channels if all(channels) else [numbers[i] for i in seismic]),
        components=compact(
            tuple(_component(t.get("RECEIVER", ""), t.get("REGISTRATION_DIRECTION", "")) for t in strings)
        ),
        number=_whole_number(first.get("SHOT_SEQUENCE_NUMBER", "")),
        geographic=unit == DEGREES,
        unit=unit,
        stations=compact(tuple(column("RECEIVER_STATION_NUMBER", str.strip))),
        clock=written_time(first.get("ACQUISITION_DATE", ""), first.get("ACQUISITION_TIME", "")),
    )
    return Contents([in_channel_order(record)], notes)


def _by_source(sources: list[tuple], receivers: list[tuple]) -> list[np.ndarray]:
    """The traces of each shot, if the file holds the same receivers for several sources."""
    keys = [source[0] for source in sources]
    if len(set(keys)) < 2 or np.isnan([*keys, *(place[0] for place in receivers)]).any():
        return []
    spots = [(place[0], np.nan_to_num(place[1])) for place in receivers]
    if len(set(zip(keys, spots, strict=True))) == len(set(spots)):
        return []
    return [np.flatnonzero(np.equal(keys, key)) for key in dict.fromkeys(keys)]


def _trace_place(
    content: Content, pointer: int, block_head: struct.Struct, order: str
) -> tuple[int, int, str]:
    head = content.read(pointer, _FIXED_PART)
    if len(head) < _FIXED_PART:
        raise InputError("lies beyond the end: the file is truncated")
    mark, block_size, data_size, samples, kind = block_head.unpack_from(head)
    if mark != _TRACE_ID or block_size < _FIXED_PART or (samples and kind not in _CODES):
        raise InputError("has a damaged header")
    code = order + _CODES.get(kind, "f4")
    size = stored_bytes(code, samples)
    if 0 < data_size < size:
        raise InputError(f"has a damaged header, which claims {samples:,} samples in {data_size:,} bytes")
    if pointer + block_size + size > content.size:
        raise InputError(f"claims {samples:,} samples, but the file ends mid-trace: it is truncated")
    check_shot_size(1, samples)
    return pointer + block_size, samples, code


def _strings(block: bytes, order: str) -> Strings:
    """Follow the chain of lengths. Where stray bytes break it, pick it up at the next known keyword."""
    found: Strings = {}
    low, high = (0, 1) if order == "<" else (1, 0)
    at, end = 0, len(block)
    while at + 2 < end:
        following = at + block[at + low] + (block[at + high] << 8)
        pair = _pair(block[at + 2 : following]) if following <= end else None
        if pair is None:
            match = _NEXT_WANTED.search(block, at + 2)
            if match is None:
                break
            at = match.start() - 2
            stated = at + block[at + low] + (block[at + high] << 8)
            following = stated if match.end(1) + 1 < stated <= end else match.end()
            pair = _pair(block[at + 2 : following])
        if pair and pair[0] not in found:
            found[pair[0]] = pair[1]
        at = following
    return found


@lru_cache(maxsize=4096)
def _pair(string: bytes) -> tuple[str, ...] | None:
    """Keyword and value; nothing for a string of no interest; None for what is no string."""
    if match := _WANTED.match(string):
        return match[1].decode().upper(), match[2].decode().strip()
    return () if _ANY_STRING.match(string) else None


@lru_cache(maxsize=4096)
def _numbers(value: str) -> tuple[float, ...]:
    # Recorders set to a European locale write decimal commas.
    words = [w.replace(",", ".") if re.fullmatch(r"[^.,]+,\d[^.,]*", w) else w for w in value.split()]
    return tuple(float(number) for number in _NUMBER.findall(" ".join(words)))


@lru_cache(maxsize=4096)
def _location(value: str) -> tuple[float, ...]:
    return (*_numbers(value), math.nan, math.nan, math.nan)[:3]


@lru_cache(maxsize=4096)
def _whole_number(value: str) -> int:
    numbers = _numbers(value)
    return int(numbers[0]) if numbers and abs(numbers[0]) < 2**31 else 0


@lru_cache(maxsize=64)
def _is_auxiliary(trace_type: str) -> bool:
    return bool(_AUXILIARY.search(trace_type))


@lru_cache(maxsize=1024)
def _scale(descaling: str, stack: str, trace_type: str) -> float:
    if trace_type.upper().startswith("DEAD"):
        return 0.0
    return ((*_numbers(descaling), 1.0)[0] or 1.0) / max(_whole_number(stack), 1)


@lru_cache(maxsize=64)
def _component(sensor: str, direction: str) -> str:
    named = (name for word, name in _SENSORS.items() if re.search(word, sensor.upper()))
    return COMPONENTS.get(direction.lower()) or next(named, "")


def _unit(value: str, options: ReadOptions) -> str:
    word = re.match("[a-z]*", value.lower())
    name = word[0] if word else ""
    if name in UNITS:
        return UNITS[name]
    if name in ("", "none", "unknown", "undefined") or options.dx or options.geometry:
        return "m"
    raise InputError(f"UNITS is {value!r}, which is no known unit of length; give it with --units")


def _interval(values: list[str], notes: list[str]) -> tuple[float, np.ndarray]:
    """The shot's interval, and which traces have it."""
    stated = [(*_numbers(value), math.nan)[0] for value in values]
    dt, agrees = usual_interval(np.array(stated), notes)
    decimals = not math.isnan(dt) and re.fullmatch(r"0?[.,](\d+)", values[stated.index(dt)])
    return unrounded(dt, 10.0 ** -len(decimals[1]), notes) if decimals else dt, agrees


def _delay(strings: list[Strings], notes: list[str]) -> np.ndarray:
    stated = [_numbers(trace.get("DELAY", "")) for trace in strings]
    # Some recorders write it in the first trace only.
    usual = next(filter(None, stated), (0.0,))
    delay = compact(np.array([(numbers or usual)[0] for numbers in stated]))
    if delay.min() > 0 and re.search(r"SUMMIT[ _-]*X", strings[0].get("INSTRUMENT", ""), re.IGNORECASE):
        notes.append(
            f"this recorder writes a pre-trigger as a positive DELAY, so the record is taken to start "
            f"{delay[0]:g} s before the shot. Give --delay if it does not."
        )
        return -delay
    return delay
