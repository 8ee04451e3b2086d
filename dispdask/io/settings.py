"""The settings that say how to read field records."""

import codecs
import os
import re
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from dispdask.io.limits import INTERVAL_RANGE, MAX_COORDINATE, MAX_DELAY
from dispdask.io.options import Options
from dispdask.io.units import COMPONENTS, METRES_PER, UNITS, WGS84


class ReadOptions(Options):
    """Each is described in docs/reading.md. None leaves the matter to the files."""

    geometry: str | None = None
    topography: str | None = None
    dx: float | None = None
    x1: float | None = None
    dt: float | None = None
    delay: float | None = None
    skip_bad: bool = False
    keep_copies: bool = False
    component: str | None = None
    units: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    crs: str | None = None
    shot_times: str | None = None
    record_length: float | None = None

    @field_validator("geometry", "topography", "shot_times", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("component")
    @classmethod
    def _known_component(cls, value: str | None) -> str | None:
        return _one_of("component", value, {**COMPONENTS, "all": "all"})

    @field_validator("units")
    @classmethod
    def _known_units(cls, value: str | None) -> str | None:
        return _one_of("units", value, UNITS)

    @field_validator("crs", mode="before")
    @classmethod
    def _crs_as_text(cls, value: Any) -> str | None:
        text = "" if value is None else " ".join(str(value).split())
        code = re.fullmatch(r"(?:epsg\W*)?(\d{4,6})", text, re.IGNORECASE)
        return f"EPSG:{code[1]}" if code else WGS84 if re.fullmatch(r"(?i)wgs\W*84", text) else text or None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            if value is not None:
                b"    ".decode(codecs.lookup(value).name, "ignore")
        except (LookupError, ValueError):
            raise ValueError(f"encoding {value!r} is unknown. Give one such as utf-8 or cp1252") from None
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.dx is None) != (self.x1 is None):
            raise ValueError("Give both --dx (the spacing) and --x1 (from the source to channel 1)")
        if self.dx is not None and self.geometry is not None:
            raise ValueError("Give either --geometry, or --dx and --x1, not both")
        if self.dx is not None and not METRES_PER["mm"] <= abs(self.dx) < MAX_COORDINATE:
            raise ValueError(f"dx is {self.dx:g}. Give the receiver spacing in metres")
        if self.x1 is not None and abs(self.x1) > MAX_COORDINATE:
            raise ValueError(f"x1 is {self.x1:g}. Give the distance from the source to channel 1 in metres")
        if self.dt is not None and not INTERVAL_RANGE[0] <= self.dt <= INTERVAL_RANGE[1]:
            raise ValueError(f"dt is {self.dt:g}. Give the sample interval in seconds, such as 0.001")
        if self.delay is not None and abs(self.delay) > MAX_DELAY:
            raise ValueError(f"delay is {self.delay:g}. Give the time of the first sample in seconds")
        if self.record_length is not None and self.shot_times is None:
            raise ValueError("--record-length is for continuous records. Give --shot-times too")
        if self.record_length is not None and not 0 < self.record_length <= MAX_DELAY:
            raise ValueError(
                f"record_length is {self.record_length:g}. Give the seconds to cut for each shot"
            )
        return self


def _one_of(setting: str, value: str | None, names: dict[str, str]) -> str | None:
    if value is not None and value.lower() not in names:
        raise ValueError(f"{setting} is {value!r}. Give one of {', '.join(dict.fromkeys(names.values()))}")
    return None if value is None else names[value.lower()]
