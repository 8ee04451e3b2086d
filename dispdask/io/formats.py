"""Telling a file's format by its content, and handing it to that format's reader."""

import hashlib
from dataclasses import replace

import numpy as np

from dispdask.errors import InputError
from dispdask.io import seg2, segy
from dispdask.io.content import GZIP_MAGIC, Content
from dispdask.io.files import InputFile
from dispdask.io.limits import check_shot_size
from dispdask.io.record import Contents, Layout, NotARecord
from dispdask.io.samples import read_packed, stored_bytes
from dispdask.io.settings import ReadOptions

PACKED = ("SEG-2", "SEG-Y", "SU")
_FIRST_READ = 2**20
_PROBED_TRACES = 4


def scan_contents(file: InputFile, options: ReadOptions) -> Contents:
    """The records in a file. Raises NotARecord, or InputError with the bare cause."""
    content = Content(file.url, file.size)
    if content.read(0, _FIRST_READ)[:3] == GZIP_MAGIC:
        content = Content.expanded(file.url)
    found = _scan(content, file, options)
    found.damage = found.damage or content.damage
    for record in found.records:
        check_shot_size(len(record), record.layout.counts.max())
        if content.gzipped:
            record.layout = replace(record.layout, gzipped=True)
        if record.layout.format in PACKED:
            record.fingerprint = _probe(content, record.layout)
    return found


def _scan(content: Content, file: InputFile, options: ReadOptions) -> Contents:
    head = bytes(content.read(0, 4096))
    if not head:
        raise NotARecord("the file is empty")
    if head[:2] in seg2.BYTE_ORDERS:
        return seg2.scan_seg2(content, options)
    if plan := segy.recognise(content):
        return segy.scan_segy(content, plan, options)
    raise NotARecord("not a seismic record")


def _probe(content: Content, layout: Layout) -> bytes:
    """A fingerprint from a few traces, or from all if one of those is dead."""
    count = len(layout.where)
    index = np.array(sorted({(count - 1) * step // (_PROBED_TRACES - 1) for step in range(_PROBED_TRACES)}))
    traces = read_packed(content, layout.take(index))
    rises = traces[:, 1:] > traces[:, :-1]
    if not rises.any(axis=1).all():
        traces = read_packed(content, layout)
        rises = traces[:, 1:] > traces[:, :-1]
    return hashlib.blake2b(np.packbits(rises).tobytes(), digest_size=12).digest() if rises.any() else b""


class TraceReader:
    """Reads shots' samples. A file that must be read whole is kept until another is needed."""

    def __init__(self) -> None:
        self._expanded: Content | None = None

    def read(self, layout: Layout) -> np.ndarray:
        """A shot's scaled samples, (trace, sample) as float32."""
        with np.errstate(over="ignore", invalid="ignore"):
            traces = read_packed(self._content(layout), layout)
            return np.multiply(traces, layout.scale[:, None], dtype=np.float32, casting="unsafe")

    def _content(self, layout: Layout) -> Content:
        url = layout.urls[0]
        end = int(layout.where.max()) + max(
            stored_bytes(c, int(layout.counts.max())) for c in set(layout.codes)
        )
        if not layout.gzipped:
            return Content(url, end)
        if self._expanded is None or self._expanded.url != url:
            self._expanded = Content.expanded(url)
        if self._expanded.size <= layout.where.max():
            raise InputError("the file became shorter while it was being read")
        return self._expanded
