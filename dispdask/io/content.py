"""A file's bytes by range, wherever the file lies and whether or not it is gzipped."""

import gzip
import zlib

from dispdask.errors import InputError
from dispdask.io.limits import MAX_GZIP_RATIO, MAX_WHOLE_BYTES
from dispdask.storage.address import open_binary, read_bytes

GZIP_MAGIC = b"\x1f\x8b\x08"
_GZIP_STEP = 2**22
_ALWAYS_EXPANDED = 2**24


class Content:
    """Keeps the last range that it fetched, so that a small file costs one request."""

    def __init__(self, url: str, size: int, held: bytes | bytearray = b"") -> None:
        self.url, self.size = url, size
        self.wrapping = ""  # what was undone to get these bytes: "gzip" or "returns"
        self.damage = ""  # why a gzip gave out early
        self._start, self._held = 0, memoryview(held)

    @classmethod
    def expanded(cls, url: str, *, head: int | None = None) -> "Content":
        """The content of a gzip file, or only the `head` of it."""
        data, damage = bytearray(), ""
        with open_binary(url) as file, gzip.GzipFile(fileobj=file) as stream:
            try:
                while (head is None or len(data) < head) and (piece := stream.read1(head or _GZIP_STEP)):
                    data += piece
                    if len(data) > min(MAX_WHOLE_BYTES, max(_ALWAYS_EXPANDED, MAX_GZIP_RATIO * file.tell())):
                        raise InputError(
                            f"this gzip expands beyond the limit of {MAX_WHOLE_BYTES >> 20} MiB or "
                            f"{MAX_GZIP_RATIO} times its size; unpack it first if it is a real record"
                        )
            except EOFError:
                damage = "the gzip is cut short"
            except (gzip.BadGzipFile, zlib.error) as error:
                raise InputError(f"the gzip is damaged ({error})") from None
        content = cls.of(url, data, "gzip")
        content.damage = damage
        return content

    @classmethod
    def without_returns(cls, url: str) -> "Content":
        return cls.of(url, read_bytes(url).replace(b"\r\n", b"\n"), "returns")

    @classmethod
    def of(cls, url: str, data: bytes | bytearray, wrapping: str = "") -> "Content":
        content = cls(url, len(data), data)
        content.wrapping = wrapping
        return content

    def read(self, start: int, size: int) -> memoryview:
        """`size` bytes from `start`; fewer at the file's end."""
        size = max(0, min(size, self.size - start))
        if size and not self.holds(start, size):
            self._start, self._held = start, memoryview(read_bytes(self.url, start, size))
            if len(self._held) < size:
                raise InputError("the file became shorter while it was being read")
        return self._held[start - self._start : start - self._start + size]

    def holds(self, start: int, size: int) -> bool:
        return self._start <= start <= self._start + len(self._held) - size

    def whole(self) -> bytes:
        if self.size > MAX_WHOLE_BYTES:
            raise InputError(f"it is over the limit of {MAX_WHOLE_BYTES >> 20} MiB for this format")
        return bytes(self.read(0, self.size))
