"""The settings of picking."""

from pydantic import Field

from dispdask.io.options import Options


class PickOptions(Options):
    modes: int = Field(1, ge=1, le=8)
    # In apertures. The main lobe of a longer wave spans most velocities.
    max_wavelength: float = Field(0.75, gt=0)
    # The least mean offset, in wavelengths. Nearer the source, body waves and curved fronts bias velocities.
    near_field: float = Field(1.0, ge=0)
    min_quality: float = Field(0.15, ge=0, le=1)
    # Windows on each side that vouch for a weak ridge and for its label; 0 picks each window alone.
    neighbours: int = Field(3, ge=0, le=20)
