"""The inversion's settings."""

from itertools import pairwise
from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from dispdask.io.options import Options

# One value, or (top in m, value) pairs from the surface down.
ByDepth = float | tuple[tuple[float, float], ...]

# Vp is unbounded at a ratio of 0.5; the lower density catches values given in g/cm3.
_RANGES = {"poisson_ratio": (0.0, 0.499, ""), "density": (100.0, 10_000.0, " kg/m3")}


class InversionOptions(Options):
    wave: Literal["rayleigh", "love"] = Field("rayleigh", description="The wave that was picked.")
    layers: int = Field(12, ge=4, le=40, description="Layers in each profile, with the half-space.")
    poisson_ratio: ByDepth = Field(0.35, description="Poisson's ratio: one value, or [top, value] pairs.")
    density: ByDepth = Field(1900.0, description="Density in kg/m3: one value, or [top, value] pairs.")
    water_table: float | None = Field(
        None, ge=0, description="Depth in m below which Vp is at least water's."
    )
    smoothing: float = Field(0.0, ge=0, description="Length in m of the smoothing along the line; 0 is none.")
    error_floor: float = Field(0.01, gt=0, le=0.2, description="Relative error added to every pick's own.")
    max_misfit: float = Field(2.0, gt=0, description="A window with a larger misfit is left unfitted.")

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
