"""Telling a file's format by its content, and handing it to that format's reader."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dispdask.errors import InputError
from dispdask.io.content import GZIP_MAGIC, Content
from dispdask.io.files import InputFile
from dispdask.io.formats import fibre, gathers, seg2, segy, streams
from dispdask.io.formats.coding import check_coding
from dispdask.io.formats.samples import read_packed, stored_bytes
from dispdask.io.limits import MAX_WHOLE_BYTES, check_shot_size
from dispdask.io.record import Contents, Layout, NotARecord, fingerprint
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.text import OLD_OFFICE_MAGIC, ZIP_MAGIC, is_text
from dispdask.storage.address import is_local, read_bytes

_FIRST_READ = 2**20
# A request to remote storage costs about as much as this many bytes.
_REMOTE_READ = 2**23
_HEAD = 4096
_OTHER_KINDS = {
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"GIF8": "a picture",
    b"II*\0": "a picture",
    b"MM\0*": "a picture",
    b"%PDF": "a PDF document",
    OLD_OFFICE_MAGIC: "an old Office file (save a table as xlsx or CSV)",
}


def scan_contents(file: InputFile, options: ReadOptions) -> Contents:
    """The records in a file. Raises NotARecord, or InputError with the bare cause."""
    if not file.size and not read_bytes(file.url, 0, 1):
        raise NotARecord("the file is empty")
    content = Content(file.url, file.size) if file.size else Content.of(file.url, read_bytes(file.url))
    if content.read(0, _FIRST_READ if is_local(file.url) else _REMOTE_READ)[:3] == GZIP_MAGIC:
        if Content.expanded(file.url, head=_HEAD).read(257, 5) == b"ustar":
            raise NotARecord("an archive (name it as a .tar.gz to read the records in it)")
        content = Content.expanded(file.url)
    try:
        found = _scan(content, file.named, options)
    except InputError:
        if restored := _undo_text_mode(content, options):
            return restored
        if content.damage:
            raise InputError(content.damage) from None
        raise
    found.damage = found.damage or content.damage
    return (found.damage and _undo_text_mode(content, options)) or found


def _scan(content: Content, named: bool, options: ReadOptions) -> Contents:
    head = bytes(content.read(0, _HEAD))
    for magic, kind in _OTHER_KINDS.items():
        if head.startswith(magic):
            raise NotARecord(f"{kind}, not a seismic record")
    if head[:2] in seg2.BYTE_ORDERS and (len(head) < 8 or not is_text(head[:32])):
        found = seg2.scan_seg2(content, options)
        check_coding(content, found)
    elif head.startswith(fibre.MAGICS):
        found = fibre.scan_shots(content.url)
    elif head.startswith(gathers.NPY_MAGIC):
        found = gathers.scan_npy(content)
    elif format := streams.recognise(head, content.size):
        found = streams.scan_obspy(content, format, options)
    elif head.startswith(b"RIFF") and head[8:12] == b"WAVE" and named:
        found = streams.scan_obspy(content, "WAV", options)
    elif head.startswith(ZIP_MAGIC) or is_text(head):
        found = gathers.scan_text(content, named, options)
    elif plan := segy.recognise(content):
        found = segy.scan_segy(content, plan, options)
        check_coding(content, found)
    elif format := streams.recognise_other(content):
        found = streams.scan_obspy(content, format, options)
    else:
        raise NotARecord("not a seismic record in a known format, or truncated within its first header")
    for record in found.records:
        layout = record.layout
        check_shot_size(len(record), int(layout.counts.max()))
        if layout.codes[0]:
            record.fingerprint = _probe(content, layout)
        if content.wrapping:
            record.layout = replace(layout, wrapping=content.wrapping)
    return found


def _probe(content: Content, layout: Layout) -> bytes:
    start = int(layout.where.min())
    span = int(layout.where.max()) - start + stored_bytes(layout.codes[0], int(layout.counts.max()))
    if not is_local(content.url) and span < _REMOTE_READ // 4 and not content.holds(start, span):
        content.read(start, _REMOTE_READ)  # for the next shots too
    return fingerprint(lambda index: read_packed(content, layout.take(index)), len(layout.where))


def _undo_text_mode(content: Content, options: ReadOptions) -> Contents | None:
    """A transfer in text mode puts a carriage return before every byte 10, which can be undone exactly."""
    head = bytes(content.read(0, _FIRST_READ))
    if content.wrapping or content.size > MAX_WHOLE_BYTES or is_text(head[:_HEAD]):
        return None
    if 0 < head.count(b"\n") == head.count(b"\r\n"):
        with suppress(InputError):
            found = _scan(Content.without_returns(content.url), False, options)
            if not found.damage:
                found.damage = "the file ends mid-trace, because a transfer in text mode added bytes to it"
                return found
    return None


class TraceReader:
    """Reads shots' samples. Files that must be read whole are kept for the next shot, as far as they fit."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[Any, int]] = {}

    def read(self, layout: Layout) -> np.ndarray:
        """A shot's scaled samples, (trace, sample) as float32."""
        self._held = {url: held for url, held in self._held.items() if url in layout.urls}
        with np.errstate(all="ignore"):
            if len(layout.urls) == 1:
                traces = self._unscaled(layout)
            else:
                traces = np.zeros((len(layout.urls), layout.counts.max()))
                for index, row in enumerate(traces):
                    trace = self._unscaled(layout.take(np.array([index])))[0]
                    row[: len(trace)] = trace
            return np.multiply(traces, layout.scale[:, None], dtype=np.float32, casting="unsafe")

    def _unscaled(self, layout: Layout) -> np.ndarray:
        if layout.format == streams.IN_MEMORY:
            return streams.stream_samples(layout.extra, layout.where)
        if layout.format == fibre.FORMAT:
            return fibre.read_shot(layout)
        if layout.codes[0] and not layout.wrapping:
            last = int(layout.where.argmax())
            size = stored_bytes(
                layout.codes[last % len(layout.codes)], int(layout.counts[last % len(layout.counts)])
            )
            return read_packed(Content(layout.urls[0], int(layout.where[last]) + size), layout)
        if layout.urls[0] not in self._held:
            if sum(size for _, size in self._held.values()) > MAX_WHOLE_BYTES:
                self._held.popitem()
            self._held[layout.urls[0]] = _read_whole(layout)
        held = self._held[layout.urls[0]][0]
        try:
            if layout.codes[0]:
                traces = read_packed(held, layout)
            elif layout.format == "npy":
                traces = held[layout.extra][layout.where]
            elif layout.format in gathers.FORMATS:
                traces = held[layout.extra[0]].traces[layout.where]
            else:
                traces = streams.stream_samples(held, layout.where)
            if traces.shape[1] == layout.counts.max():
                return traces
        except IndexError:
            pass
        raise InputError("the file changed while it was being read")


def _read_whole(layout: Layout) -> tuple[Any, int]:
    """What the file holds, and its size."""
    url = layout.urls[0]
    opener = {"gzip": Content.expanded, "returns": Content.without_returns}.get(layout.wrapping)
    content = opener(url) if opener else Content.of(url, read_bytes(url))
    if layout.codes[0]:
        return content, content.size
    if layout.format == "npy":
        return gathers.npy_shots(content.whole()), content.size
    if layout.format in gathers.FORMATS:
        return list(gathers.gathers_in(content.whole(), *layout.extra[1:])), content.size
    return streams.traces_of(
        streams.read_stream(content.whole(), layout.format), layout.format, []
    ), content.size
