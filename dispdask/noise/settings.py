"""The settings of ambient noise."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from dispdask.errors import InputError
from dispdask.io.options import Options

# A block of a line holds its own channels and the next block's first, so pairs reach no farther than a block.
CHANNEL_BLOCK = 256


class NoiseOptions(Options):
    """Each is described in docs/noise.md. None leaves the matter to the layout."""

    segment: float | None = Field(None, ge=0.1, le=3600)  # s
    neighbours: int | None = Field(None, ge=1, le=CHANNEL_BLOCK)
    fmax: float = Field(100.0, gt=0)  # Hz
    method: Literal["capon", "spac"] = "capon"


class NoiseSettings(NoiseOptions):
    records: tuple[str, ...] = ()
    stations: tuple[str, ...] = ()  # in step with them


def in_step(noise: Sequence[str], stations: Sequence[str]) -> list[tuple[str, str | None]]:
    """Each record with its table. One table may serve all, and "-" stands for none."""
    if len(stations) not in (0, len(noise)) and (len(stations) > 1 or not noise):
        raise InputError(
            f"There are {len(noise)} --noise and {len(stations)} --stations. Give a table after each record, "
            "or --stations=- for one whose files hold their positions."
        )
    tables = list(stations or ["-"]) * len(noise)
    return [(url, None if table in ("-", "") else table) for url, table in zip(noise, tables, strict=False)]
