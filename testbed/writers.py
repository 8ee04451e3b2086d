"""Field files written byte by byte from the standards, and one small gather to put in them."""

import struct
import warnings

import numpy as np

import dispdask as dd

DT = 0.001
X = 10.0 + 2 * np.arange(12)


def gather(seed=0, x=X, source=0.0, dt=DT, samples=400, delay=0.0):
    """A 30 Hz Ricker wavelet at 200 m/s that weakens with distance, and a little noise; whole numbers."""
    offset = np.abs(np.asarray(x) - source)[:, None]
    phase = (np.pi * 30 * (delay + dt * np.arange(samples) - 0.04 - offset / 200)) ** 2
    noise = np.random.default_rng(seed).normal(0, 10, phase.shape)
    return np.rint(3e4 / (1 + offset) * (1 - 2 * phase) * np.exp(-phase) + noise)


def read(*inputs, **options):
    """The survey, and its warnings as one string."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        survey = dd.read(*inputs, **options)
    return survey, "\n".join(str(w.message) for w in caught if w.category is not DeprecationWarning)


def clean(*inputs, **options):
    """The survey, which must come without a warning."""
    survey, notes = read(*inputs, **options)
    assert not notes, notes
    return survey


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def seg2(traces, *, x=X, source=0, order="<", code=4, head=None, stray=b"", **strings):
    """A string is one value, a list with one a trace, or None to leave it out."""

    def pack(pairs):
        texts = [f"{key} {value}\0".encode("latin-1") for key, value in pairs.items() if value is not None]
        block = b"".join(struct.pack(f"{order}H", len(text) + 2) + text + stray for text in texts) + b"\0\0"
        return block + bytes(-len(block) % 4)

    count = len(traces)
    strings = {
        "CHANNEL_NUMBER": list(range(1, count + 1)),
        "RECEIVER_LOCATION": None if x is None else list(x),
        "SAMPLE_INTERVAL": DT,
        "SOURCE_LOCATION": source,
    } | strings
    blocks = []
    for index, trace in enumerate(traces):
        text = pack(
            {key: value[index] if isinstance(value, list) else value for key, value in strings.items()}
        )
        kind = {1: "i2", 2: "i4", 4: "f4", 5: "f8"}.get(code)
        data = np.asarray(trace).astype(order + kind).tobytes() if kind else _twenty_bit(trace, order)
        blocks.append(
            struct.pack(f"{order}HHIIB19x", 0x4422, 32 + len(text), len(data), len(trace), code) + text + data
        )
    text = pack(head or {})
    pointers = 32 + 4 * count + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    start = struct.pack(f"{order}4H6B18x", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0)
    return start + pointers.astype(f"{order}u4").tobytes() + text + b"".join(blocks)


def _twenty_bit(trace, order):
    words = []
    for four in np.reshape(trace, (-1, 4)).astype(int).tolist():
        shifts = [int(value % 2 == 0) for value in four]
        words.append(sum(shift << 4 * place for place, shift in enumerate(shifts)))
        words += [(abs(v) >> shift) ^ (0xFFFF if v < 0 else 0) for v, shift in zip(four, shifts, strict=True)]
    return struct.pack(f"{order}{len(words)}H", *words)


_TRACE_FIELDS = {"fldr": 8, "tracf": 12, "ep": 16, "offset": 36, "gelev": 40, "selev": 44}
_TRACE_FIELDS |= {"sx": 72, "sy": 76, "gx": 80, "gy": 84}
_SHORT_FIELDS = {"trid": 28, "scalel": 68, "scalco": 70, "counit": 88, "delrt": 108, "ns": 114, "dt": 116}
_SHORT_FIELDS |= {"year": 156, "day": 158, "hour": 160, "minute": 162, "sec": 164}
_KINDS = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}


def su(traces, *, order="<", code=5, **fields):
    """Fields have Seismic Unix's names, and are one value or one a trace."""
    count = len(traces)
    fields = {"fldr": 1, "tracf": np.arange(1, count + 1), "gx": np.resize(X, count), "dt": 1000} | fields
    headers = np.zeros((count, 240), np.uint8)
    for name, values in ({"ns": traces.shape[1]} | fields).items():
        at, size = (_TRACE_FIELDS[name], 4) if name in _TRACE_FIELDS else (_SHORT_FIELDS[name], 2)
        column = np.rint(np.broadcast_to(values, count)).astype(int).astype(f"{order}i{size}")
        headers[:, at : at + size] = column.view(np.uint8).reshape(count, size)
    if code == 7:
        data = traces.astype(f"{order}i4").view(np.uint8).reshape(count, -1, 4)
        data = data[..., :3] if order == "<" else data[..., 1:]
    else:
        data = traces.astype(order + _KINDS[code]).view(np.uint8)
    return np.hstack([headers, data.reshape(count, -1)]).tobytes()


def segy(traces, *, order=">", code=5, extended=b"", binary=(), **fields):
    """`binary` holds (first byte, struct code, value) for the file header."""
    head = bytearray("C 1 a test".ljust(3200).encode("cp037") + bytes(400))
    for byte, kind, value in (
        (3217, "H", 1000),
        (3221, "H", traces.shape[1] % 65536),
        (3225, "H", code),
        *binary,
    ):
        struct.pack_into(order + kind, head, byte - 1, value)
    return bytes(head) + extended + su(traces, order=order, code=code, **fields)


def mapped(spreads, sources, origin=500_000 + 5_300_000j):
    """SEG-Y of shots in map coordinates, to a millimetre from a complex `origin` or a centimetre at UTM's."""
    scale = 100 if abs(origin) > 1e6 else 1000
    traces = np.vstack(
        [gather(n, np.abs(x - s)) for n, (x, s) in enumerate(zip(spreads, sources, strict=True))]
    )
    counts = [len(spread) for spread in spreads]
    source, receiver = scale * (origin + np.repeat(sources, counts)), scale * (origin + np.hstack(spreads))
    fields = {"sx": source.real, "sy": source.imag, "gx": receiver.real, "gy": receiver.imag}
    channels = np.hstack([np.arange(1, count + 1) for count in counts])
    return segy(
        traces, fldr=np.repeat(np.arange(1, len(counts) + 1), counts), tracf=channels, scalco=-scale, **fields
    )


def text(traces, separator="\t", time=None):
    columns = traces.T if time is None else np.column_stack([time, traces.T])
    return "".join(separator.join(f"{value:.9g}" for value in row) + "\n" for row in columns)


def workbook(path, *sheets):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def stream(traces, channel="GPZ", start=0.0, dt=DT):
    import obspy

    header = {"delta": dt, "channel": channel, "starttime": obspy.UTCDateTime(2024, 5, 1) + start}
    return obspy.Stream(
        [obspy.Trace(np.float32(trace), header | {"station": f"G{i + 1}"}) for i, trace in enumerate(traces)]
    )
