"""The scan of a continuous file as text, so that a run that grows need not open the file again."""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from dispdask.io.files import InputFile
from dispdask.io.formats.continuous import Piece, Pieces, Sensors
from dispdask.io.formats.fibre import Patch
from dispdask.io.record import Layout

# Nothing else is built from a record, whoever wrote it.
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (InputFile, Layout, Patch, Piece, Pieces, Sensors)}


def to_text(scan: Pieces) -> str:
    return json.dumps(_plain(scan))


def from_text(text: str) -> Pieces:
    return json.loads(text, object_hook=_built)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"array": [value.tolist(), value.dtype.name]}
    if is_dataclass(value):
        return {type(value).__name__: [_plain(getattr(value, field.name)) for field in fields(value)]}
    if isinstance(value, tuple):
        return {type(value).__name__: [_plain(item) for item in value]}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _built(tagged: dict[str, list]) -> Any:
    ((kind, items),) = tagged.items()
    if kind == "array":
        return np.array(*items)
    return tuple(items) if kind == "tuple" else _KINDS[kind](*items)
