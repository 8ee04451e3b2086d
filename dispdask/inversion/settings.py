"""The inversion's settings."""

import os
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from dispdask.io.options import Options
from dispdask.storage.folder import absolute

# One value, or (top in m, value) pairs from the surface down.
ByDepth = float | tuple[tuple[float, float], ...]

# Vp is unbounded at a ratio of 0.5; the lower density catches values given in g/cm3.
_RANGES = {"poisson_ratio": (0.0, 0.499, ""), "density": (100.0, 10_000.0, " kg/m3")}


class Borehole(Options):
    """Placed by its position along a line, or else by map coordinates. Depths are in m below the ground."""

    name: str = "Borehole"
    line: int | None = Field(None, ge=1)
    position: float | None = None
    map_x: float | None = None
    map_y: float | None = None
    bedrock: float | None = Field(None, ge=0)
    deeper_than: float | None = Field(None, ge=0)  # where it ended without meeting rock
    log: tuple[tuple[float, float, float], ...] = ()  # top, bottom, and Vs in m/s

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.position is None and None in (self.map_x, self.map_y):
            raise ValueError(f"boreholes: {self.name} needs a position, or map_x and map_y")
        if not all(0 <= top < bottom and vs > 0 for top, bottom, vs in self.log):
            raise ValueError(f"boreholes: the log of {self.name} needs rows of top, a deeper bottom, and Vs")
        return self


class InversionOptions(Options):
    wave: Literal["rayleigh", "love"] = Field("rayleigh", description="The wave that was picked.")
    layers: int = Field(12, ge=4, le=40, description="Layers in each profile, with the half-space.")
    poisson_ratio: ByDepth = Field(0.35, description="Poisson's ratio: one value, or [top, value] pairs.")
    density: ByDepth = Field(1900.0, description="Density in kg/m3: one value, or [top, value] pairs.")
    water_table: float | None = Field(
        None, ge=0, description="Depth in m below which Vp is at least water's."
    )
    bedrock_vs: float | None = Field(
        None, ge=100, le=6000, description="Vs in m/s at which bedrock begins; without it, a sharp rise."
    )
    scheme: Literal["auto", "line", "windows"] = Field(
        "auto", description="Invert the line as one, or each window alone; auto follows the windows."
    )
    boreholes: tuple[Borehole, ...] = Field((), description="A table of boreholes, or the boreholes.")
    use_boreholes: bool = Field(True, description="Whether they constrain the section, or are only drawn.")
    smoothing: float = Field(0.0, ge=0, description="Length in m of the smoothing along the line; 0 is none.")
    error_floor: float = Field(0.01, gt=0, le=0.2, description="Relative error added to every pick's own.")
    max_misfit: float = Field(2.0, gt=0, description="A window with a larger misfit is left unfitted.")

    @field_validator("boreholes", mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        """A table is read at once, so that the settings hold what it said."""
        if not isinstance(given, str | os.PathLike):
            return () if given is None else given
        from dispdask.io.tables.boreholes import read_boreholes

        return read_boreholes(absolute(given))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scheme == "windows" and self.constraints:
            raise ValueError(
                'boreholes constrain only the inversion of a line: remove scheme = "windows", '
                "or set use_boreholes = false to have them drawn"
            )
        return self

    @property
    def constraints(self) -> tuple[Borehole, ...]:
        return self.boreholes if self.use_boreholes else ()

    @field_validator("poisson_ratio", "density", mode="before")
    @classmethod
    def _by_depth(cls, given: Any, info: ValidationInfo) -> ByDepth:
        name = str(info.field_name)
        single = not hasattr(given, "__len__") or isinstance(given, str)
        try:
            pairs = tuple((float(top), float(value)) for top, value in ([(0, given)] if single else given))
        except (TypeError, ValueError):
            raise ValueError(f"{name} = {given!r}: give a number, or a list of [top, value] pairs") from None
        if not pairs or pairs[0][0] != 0 or not all(a[0] < b[0] for a, b in pairwise(pairs)):
            raise ValueError(f"{name} = {given!r}: the tops must start at 0 m and increase")
        low, high, units = _RANGES[name]
        if not all(low <= value <= high for _, value in pairs):
            raise ValueError(f"{name} = {given!r}: give values from {low:g} to {high:g}{units}")
        return pairs[0][1] if single else pairs
