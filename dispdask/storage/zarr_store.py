"""A `Folder` as a store for zarr-python, so that its writes are whole and it carries no credentials."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from dispdask.storage.folder import Folder


class FolderStore(Store):
    """With `sparing`, a write that would change nothing is left out, at the price of a read."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, folder: Folder, *, sparing: bool = False, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.folder, self.sparing = folder, sparing
        # Zarr reads a missing chunk as fill values, and says nothing.
        self.missing: set[str] = set()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FolderStore) and other.folder == self.folder

    def with_read_only(self, read_only: bool = False) -> "FolderStore":
        return FolderStore(self.folder, sparing=self.sparing, read_only=read_only)

    async def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments) if self.folder.is_local else await asyncio.to_thread(function, *arguments)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if byte_range is None:
            start, stop = 0, None
        elif isinstance(byte_range, RangeByteRequest):
            start, stop = byte_range.start, byte_range.end
        else:
            start = byte_range.offset if isinstance(byte_range, OffsetByteRequest) else -byte_range.suffix
            stop = None
        content = await self._call(self.folder.read, key, start, stop)
        if content is None:
            self.missing.add(key)
            return None
        self.missing.discard(key)
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return bool(await self._call((self.folder / key).is_file))

    def put(self, key: str, content: bytes) -> None:
        (self.folder.update if self.sparing else self.folder.write)(key, content)

    async def set(self, key: str, value: Any) -> None:
        await self._call(self.put, key, value.to_bytes())

    async def delete(self, key: str) -> None:
        await self._call(self.folder.delete, key)

    async def delete_dir(self, prefix: str) -> None:
        await self._call(self._at(prefix).remove)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await self._call(self._at(prefix).stamps):
            yield f"{prefix.strip('/')}/{name}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await self._call(self._at(prefix).names):
            yield name

    def _at(self, prefix: str) -> Folder:
        return self.folder / prefix.strip("/") if prefix.strip("/") else self.folder
