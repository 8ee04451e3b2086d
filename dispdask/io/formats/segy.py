"""SEG-Y (revisions 0 to 2) and SU: telling them by content, and finding their traces."""

import struct
from typing import NamedTuple

import numpy as np

from dispdask.errors import InputError
from dispdask.io.content import Content
from dispdask.io.formats.coding import likely_code
from dispdask.io.formats.samples import stored_bytes
from dispdask.io.formats.segy_positions import scaled
from dispdask.io.formats.segy_shots import EXTENDED, FIELDS, HEADER, SCALARS, TRACE, shots_of
from dispdask.io.limits import check_shot_size
from dispdask.io.record import Contents
from dispdask.io.settings import ReadOptions

_TEXT = 3200
_FILE_HEADER = 3600
_TRACE_HEADER = 240
_SAMPLES_AT = 114
_BLOCK = 2**23
_CODES = {1: "ibm", 2: "i4", 3: "i2", 4: "gain", 5: "f4", 6: "f8", 7: "i3", 8: "i1"}
_CODES |= {9: "i8", 10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1"}
_END_TEXT = [word.encode(page) for word in ("EndText", "ENDTEXT") for page in ("ascii", "cp037")]
_PRINTABLE = [("".join(map(chr, range(32, 127))) + "\0\r\n\t").encode(page) for page in ("ascii", "cp037")]

_EXTENSION = [bytes(8), *("SEG00001".encode(page) for page in ("ascii", "cp037"))]
_BLANKS, _FILLED_FIELDS = (b" ", b"@"), 4
_UNSTATED = {4: "ibm", 2: "i2", 8: "f8"}  # by the bytes of a sample


class Plan(NamedTuple):
    """What holds for a whole file."""

    format: str
    code: str  # byte order and sample format
    start: int = 0
    samples: int = 0
    dt: float = 0.0  # microseconds
    feet: bool = False
    header: int = _TRACE_HEADER
    trailer: int = 0
    note: str = ""

    def stride(self, samples: int) -> int:
        return self.header + stored_bytes(self.code, samples)


def recognise(content: Content) -> Plan | None:
    """Neither format has a signature, so the likeliest reading of the headers is taken."""
    su = max((_su_evidence(content, order), order) for order in "<>")
    if su[0][0] < 2 and (plan := _segy_plan(content)):
        return plan
    return Plan("SU", f"{su[1]}f4") if su[0][0] else None


def scan_segy(content: Content, plan: Plan, options: ReadOptions) -> Contents:
    end = content.size - plan.trailer
    stated = _stated_samples(content, plan.start, plan.code[0])
    fits = plan.samples > 0 and (end - plan.start) % plan.stride(plan.samples) == 0
    # Tools that cut traces often leave the old length in the trace headers.
    second = plan.start + plan.stride(plan.samples)
    stale = plan.samples > 0 and stated != plan.samples
    fixed = stale and (second == end or _stated_samples(content, second, plan.code[0]) == stated)
    traces, reached = _walk(content, plan, end, fixed)
    if reached != end and fits and not fixed:
        traces, reached = _walk(content, plan, end, True)
        # Headers that have lost both length and interval hold noise, not positions.
        noise = (traces["samples"] != traces["samples"][:1]) & (traces["dt"] != traces["dt"][:1])
        for name in HEADER:
            traces[name][noise] = 0
    damage = ""
    if reached != end and bytes(content.read(reached, min(end - reached, _BLOCK))).strip(b"\0\x1a"):
        damage = f"the file is truncated or damaged: it ends mid-trace, in trace {len(traces) + 1}"
    if not len(traces):
        claimed = (plan.samples if fixed else stated) or plan.samples
        raise InputError(
            f"the {plan.format} file is truncated: it holds no whole trace of {claimed:,} samples"
        )
    found = shots_of(traces, plan.format, content.url, plan.code, plan.dt, plan.feet, options)
    found.damage = damage
    found.notes += [plan.note] * bool(plan.note)
    return found


def _walk(content: Content, plan: Plan, end: int, fixed: bool) -> tuple[np.ndarray, int]:
    """The header of each whole trace, and the byte at which they stop. Equal traces are read in runs."""
    layout = _header_type(FIELDS, plan.code[0])
    runs, at, batch = [np.empty(0, TRACE)], plan.start, 64
    while at + plan.header <= end:
        samples = plan.samples if fixed else _stated_samples(content, at, plan.code[0]) or plan.samples
        stride = plan.stride(samples)
        count = min((end - at) // stride, batch, max(1, _BLOCK // stride))
        if not samples or not count:
            break
        check_shot_size(1, samples)
        block = content.read(at, (count - 1) * stride + plan.header)
        headers: np.ndarray = np.ndarray(count, layout, block, strides=stride)
        if not fixed:
            differs = np.where(headers["samples"] == 0, plan.samples, headers["samples"]) != samples
            count = int(differs.argmax()) if differs.any() else count
        batch = 4 * count
        run = np.empty(count, TRACE)
        for name in HEADER:
            run[name] = headers[name][:count]
        _clear_filler(run)
        if plan.header > _TRACE_HEADER and block[2 * _TRACE_HEADER - 8 : 2 * _TRACE_HEADER] in _EXTENSION:
            more = _header_type(EXTENDED, plan.code[0])
            _extend(run, np.ndarray(count, more, block, _TRACE_HEADER, strides=stride))
        run["where"], run["count"] = at + plan.header + stride * np.arange(count), samples
        runs.append(run)
        at += count * stride
    traces = np.concatenate(runs)
    # Zeros that pad a file to a block size would otherwise be a shot of their own.
    used = np.flatnonzero(traces["samples"])
    return (traces[: used[-1] + 1] if len(used) and not traces[-1]["record"] else traces), at


def _header_type(fields: dict[str, tuple[str, int]], order: str) -> np.dtype:
    kinds, places = [order + kind for kind, _ in fields.values()], [at - 1 for _, at in fields.values()]
    return np.dtype({"names": list(fields), "formats": kinds, "offsets": places})


def _clear_filler(run: np.ndarray) -> None:
    """Some programs fill the fields that they do not use with blanks, in ASCII or EBCDIC."""
    for blank in _BLANKS:
        filled = [n for n, (kind, _) in FIELDS.items() if run[n][0] == int.from_bytes(blank * int(kind[1]))]
        for name in filled if len(filled) >= _FILLED_FIELDS else ():
            run[name][run[name] == run[name][0]] = 0


def _extend(run: np.ndarray, extension: np.ndarray) -> None:
    """The extension's lengths are true ones, to which no scalar applies."""
    for name, scalar in SCALARS.items():
        run[name] = scaled(run[name], run[scalar])
    run["xy_scalar"] = run["z_scalar"] = 1
    for name in EXTENDED:
        given = np.isfinite(extension[name]) & (extension[name] != 0)
        run[name][given] = extension[name][given]


def _stated_samples(content: Content, at: int, order: str) -> int:
    field = content.read(at + _SAMPLES_AT, 2)
    return int.from_bytes(field, "little" if order == "<" else "big") if len(field) == 2 else 0


def _su_evidence(content: Content, order: str) -> tuple[int, int, float]:
    """Whether the lengths chain up (2), may do (1) or do not (0); then two tie-breaks for the byte order."""
    header = bytes(content.read(0, _TRACE_HEADER))
    samples = _stated_samples(content, 0, order)
    if len(header) < _TRACE_HEADER or not samples or header.count(0) < _TRACE_HEADER // 4:
        return 0, 0, 0
    stride = _TRACE_HEADER + 4 * samples
    following = bytes(content.read(stride, _TRACE_HEADER))
    timing = slice(_SAMPLES_AT, _SAMPLES_AT + 4)
    chains = following[timing] == header[timing] and following.count(0) >= _TRACE_HEADER // 4
    if not chains and content.size != stride:
        return 0, 0, 0
    # Swapped floats have absurd exponents. Counts such as 2056 read the same both ways, and need this.
    words = np.frombuffer(content.read(_TRACE_HEADER, 4 * min(samples, 4096)), f"{order}u4")
    extreme = np.count_nonzero((words != 0) & (np.abs((words >> 23 & 0xFF).astype(int) - 127) > 90))
    small = sum(abs(word) for word in struct.unpack_from(f"{order}4i", header))
    return (
        1 + (content.size % stride == 0),
        -int(extreme),
        -small - struct.unpack_from(f"{order}H", header, 116)[0],
    )


def _segy_plan(content: Content) -> Plan | None:
    head = bytes(content.read(0, _FILE_HEADER))
    if len(head) < _FILE_HEADER:
        return None
    for order in "<>" if head[3224] else "><":
        if plan := _plan_in_order(content, head, order):
            return plan
    return None


def _plan_in_order(content: Content, head: bytes, order: str) -> Plan | None:
    def field(kind: str, byte: int) -> int:
        return struct.unpack_from(order + kind, head, byte - 1)[0]

    number = field("H", 3225)
    plan = Plan(
        "SEG-Y",
        order + _CODES.get(number, "ibm"),
        _FILE_HEADER,
        field("H", 3221),
        max(field("h", 3217), 0),
        field("h", 3255) == 2,
    )
    has_text = min(len(head[:_TEXT].translate(None, page)) for page in _PRINTABLE) < _TEXT // 10
    if plan.code[1:] == "gain":
        if has_text:
            raise InputError("SEG-Y sample format 4 (fixed point with gain) is not supported; export floats")
        return None
    first = 0
    if 2 in head[3500:3502] and min(head[3500:3502]) <= 1:
        dt, first = field("d", 3273), field("Q", 3521)
        plan = plan._replace(
            samples=field("I", 3269) or plan.samples,
            dt=dt if 0 < dt < np.inf else plan.dt,
            header=_TRACE_HEADER * (1 + (field("H", 3507) or field("H", 3509))),
            trailer=_TEXT * max(field("i", 3529), 0),
        )
    if not _FILE_HEADER <= first < content.size:
        first = _first_trace(content, plan, field("h", 3505), revised=0 < max(head[3500:3502]) <= 2)
    plan = plan._replace(start=first)
    if number not in _CODES or not _chains(content, plan):
        for size, kind in _UNSTATED.items():
            other = plan._replace(code=order + kind)
            if _chains(content, other) and (recoded := _recoded(content, other, number, size)):
                return recoded
    if number not in _CODES:
        return None
    samples = plan.samples or _stated_samples(content, plan.start, order)
    if samples and (has_text or (content.size - plan.start) % plan.stride(samples) == 0):
        check_shot_size(1, samples)
        return plan
    return None


def _chains(content: Content, plan: Plan) -> bool:
    """Whether a second trace header, or the file's end, is where the plan puts it."""
    stated = _stated_samples(content, plan.start, plan.code[0])
    timing = bytes(content.read(plan.start + _SAMPLES_AT, 4))
    for samples in {stated, plan.samples} - {0}:
        second = plan.start + plan.stride(samples)
        if second == content.size - plan.trailer or (
            stated and content.read(second + _SAMPLES_AT, 4) == timing
        ):
            return True
    return False


def _recoded(content: Content, plan: Plan, number: int, size: int) -> Plan | None:
    """The plan for a file whose format code is unknown, or at odds with the length of its traces."""
    samples = _stated_samples(content, plan.start, plan.code[0])
    header = bytes(content.read(plan.start, _TRACE_HEADER))
    # One trace, or a count that the headers disagree on, could be a file that is cut short or foreign.
    several = content.size - plan.start > plan.stride(samples) and plan.samples in (0, samples)
    if not several or not samples or header.count(0) < _TRACE_HEADER // 4:
        return None
    if size == 4:
        start = plan.start + plan.header
        traces = (content.read(start + n * plan.stride(samples), 4 * samples) for n in range(4))
        data = b"".join(traces)
        plan = plan._replace(code=likely_code(data[: len(data) // 4 * 4], plan.code))
    return plan._replace(
        note=f"its sample format code is {number}, which "
        + ("does not fit the length of its traces" if number in _CODES else "SEG-Y does not define")
        + f". They are read as format {next(n for n, kind in _CODES.items() if kind == plan.code[1:])}."
    )


def _first_trace(content: Content, plan: Plan, extended: int, revised: bool) -> int:
    if extended == -1:
        text = bytes(content.read(_FILE_HEADER, _BLOCK))
        ends = [text.find(word) for word in _END_TEXT if word in text]
        extended = min(ends) // _TEXT + 1 if ends else 0
    start = _FILE_HEADER + _TEXT * max(extended, 0)
    if start == _FILE_HEADER or (revised and not _chains(content, plan)):
        return start
    # Revision 0 leaves the count's bytes free for any use, so it is believed only if text follows.
    following = bytes(content.read(_FILE_HEADER, _TRACE_HEADER))
    fits = start < content.size and (content.size - start) % plan.stride(plan.samples) == 0
    is_trace = following.count(0) > _TRACE_HEADER // 4 and any(following)
    return start if start < content.size and not is_trace and (fits or any(following)) else _FILE_HEADER
