"""The root of a store: its kind, its format version and its attributes."""

from typing import Any

from dispdask import __version__
from dispdask.errors import InputError
from dispdask.storage.folder import Folder

FORMAT_VERSION = 2
# Version 2 only adds to version 1, and a variable that a store lacks reads as its default.
READABLE_VERSIONS = (1, 2)


def is_group(folder: Folder) -> bool:
    """Of Zarr format 3 or 2."""
    return bool(folder.read_json("zarr.json") or folder.read(".zgroup"))


def root_attributes(folder: Folder) -> dict[str, Any]:
    """Empty if there is no Zarr group."""
    metadata = folder.read_json("zarr.json")
    attributes = metadata.get("attributes") if isinstance(metadata, dict) else folder.read_json(".zattrs")
    return attributes if isinstance(attributes, dict) else {}


def write_root(folder: Folder, kind: str, **attributes: Any) -> None:
    """Make a folder a store of this kind, or replace its root attributes."""
    stamp = {"dispdask_store": kind, "format_version": FORMAT_VERSION, "dispdask_version": __version__}
    folder.write_json("zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": attributes | stamp})


def checked_root(folder: Folder, kind: str) -> dict[str, Any]:
    attributes = root_attributes(folder)
    if attributes.get("dispdask_store") != kind:
        command = "ingest" if kind == "survey" else "run"
        raise InputError(f"{folder}: no dispdask {kind} store is here. Make one with `dispdask {command}`.")
    if attributes.get("format_version") not in READABLE_VERSIONS:
        raise InputError(
            f"{folder}: the store has format version {attributes.get('format_version')}, and this dispdask "
            f"reads up to version {FORMAT_VERSION}. Upgrade dispdask."
        )
    return attributes
