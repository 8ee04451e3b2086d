"""Samples that lie at known bytes of a file, in any sample format of SEG-2 and SEG-Y."""

import numpy as np

from dispdask.errors import InputError
from dispdask.io.content import Content
from dispdask.io.record import Layout

# Reading through a gap this long is cheaper than another request.
_BRIDGED_GAP = 2**16


def stored_bytes(code: str, count: int) -> int:
    """A code is a byte order and then a NumPy type, `i3`, `u3`, `ibm` or `20bit`."""
    if code[1:] == "20bit":
        return -(-count // 4) * 10
    return count * (4 if code[1:] == "ibm" else int(code[2:]))


def read_packed(content: Content, layout: Layout) -> np.ndarray:
    """The unscaled traces of `layout` as (trace, sample), the shorter ones padded with zeros."""
    starts = layout.where.tolist()
    if len(layout.codes) == len(layout.counts) == 1:
        code, count = layout.codes[0], int(layout.counts[0])
        pieces = _fetch(content, starts, [stored_bytes(code, count)] * len(starts))
        return decode(b"".join(pieces), code).reshape(len(starts), -1)[:, :count]
    codes = layout.codes * (len(starts) // len(layout.codes))
    counts = np.broadcast_to(layout.counts, len(starts)).tolist()
    pieces = _fetch(content, starts, list(map(stored_bytes, codes, counts)))
    traces = np.zeros((len(starts), max(counts)))
    for trace, piece, code, count in zip(traces, pieces, codes, counts, strict=True):
        trace[:count] = decode(bytes(piece), code)[:count]
    return traces


def decode(data: bytes, code: str) -> np.ndarray:
    order, kind = code[0], code[1:]
    if kind == "ibm":
        words = np.frombuffer(data, f"{order}u4")
        exponent = 4 * ((words >> 24 & 0x7F).astype(np.int32) - 64) - 24
        magnitude = np.ldexp((words & 0xFFFFFF).astype(np.float64), exponent)
        return np.where(words >> 31, -magnitude, magnitude)
    if kind == "20bit":
        groups = np.frombuffer(data, f"{order}i2").reshape(-1, 5).astype(np.int32)
        exponents = groups[:, :1] >> np.array([0, 4, 8, 12]) & 0xF
        mantissas = groups[:, 1:] + (groups[:, 1:] < 0)  # stored as one's complement
        return (mantissas << exponents).ravel()
    if kind in ("i3", "u3"):
        triples = np.frombuffer(data, np.uint8).reshape(-1, 3).astype(np.int32)
        values = triples @ np.array([1, 1 << 8, 1 << 16][:: 1 if order == "<" else -1])
        return values - (values >> 23 << 24) if kind == "i3" else values
    return np.frombuffer(data, code)


def _fetch(content: Content, starts: list[int], sizes: list[int]) -> list[memoryview]:
    """The bytes of each trace, with neighbours fetched together."""
    pieces = [memoryview(b"")] * len(starts)
    runs: list[list[int]] = []
    end = -_BRIDGED_GAP - 1
    for index in sorted(range(len(starts)), key=starts.__getitem__):
        if starts[index] - end > _BRIDGED_GAP:
            runs.append([])
        runs[-1].append(index)
        end = starts[index] + sizes[index]
    for run in runs:
        first = starts[run[0]]
        data = content.read(first, max(starts[index] + sizes[index] for index in run) - first)
        if len(data) < starts[run[-1]] + sizes[run[-1]] - first:
            raise InputError("the file changed while it was being read")
        for index in run:
            pieces[index] = data[starts[index] - first : starts[index] - first + sizes[index]]
    return pieces
