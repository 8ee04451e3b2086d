"""What a set of dispersion curves is: each variable's dimensions, units and meaning."""

import numpy as np
import xarray as xr

from dispdask.storage.variable import Variable

_PICK = ("position", "mode", "frequency")


def _long(units: str, meaning: str) -> Variable:
    return Variable(("position", "frequency"), units, meaning, "float32", np.nan)


LONG_WAVES = {
    "long_wave_velocity": _long("m/s", "velocity of the strongest wave, where modes cannot be told apart"),
    "long_wave_std": _long("m/s", "standard deviation of that velocity"),
    "long_wave_start": _long("m", "start of the receivers that read it"),
    "long_wave_end": _long("m", "end of the receivers that read it"),
    "long_wave_offset": _long("m", "their mean distance from the sources"),
    "long_wave_pick": _long("m/s", "the automatic pick of mode 0 that it stands for, if any"),
}
CURVES = {
    "phase_velocity": Variable(_PICK, "m/s", "phase velocity; NaN where not picked", "float32", np.nan),
    "phase_velocity_std": Variable(_PICK, "m/s", "standard deviation of the pick", "float32", np.nan),
    "quality": Variable(_PICK, "1", "trust in the pick, 0 to 1", "float32", np.nan),
    "group_velocity": Variable(_PICK, "m/s", "group velocity, where the method gives it", "float32", np.nan),
    "label_uncertain": Variable(_PICK, "1", "whether the pick may belong to another mode", "bool", False),
    "stretch_start": Variable(_PICK, "m", "start of the ground that the pick averages", "float32", np.nan),
    "stretch_end": Variable(_PICK, "m", "end of the ground that the pick averages", "float32", np.nan),
    "from_noise": Variable(_PICK, "1", "whether the pick comes from noise, not shots", "bool", False),
    "verdict": Variable(("position",), "1", "good, doubtful or unusable", "object", "unusable"),
    "reason": Variable(("position",), "1", "why the window has its verdict", "object", ""),
    "min_wavelength": Variable(("position",), "m", "shorter waves are aliased", "float32", np.nan),
    "max_wavelength": Variable(("position",), "m", "longer waves are not resolved", "float32", np.nan),
    **LONG_WAVES,
}


def curve_coords(position: np.ndarray, modes: int, frequency: np.ndarray) -> dict[str, xr.Variable]:
    return {
        "position": xr.Variable("position", np.asarray(position, float), {"units": "m"}),
        "mode": xr.Variable("mode", np.arange(modes), {"units": "1"}),
        "frequency": xr.Variable("frequency", np.asarray(frequency, float), {"units": "Hz"}),
    }


def empty_curves(position: np.ndarray, modes: int, frequency: np.ndarray) -> xr.Dataset:
    """Curves with no pick, to be filled in place."""
    sizes = {"position": len(position), "mode": modes, "frequency": len(frequency)}
    data = {
        name: (v.dims, np.full([sizes[dim] for dim in v.dims], v.default, v.dtype), v.attrs)
        for name, v in CURVES.items()
    }
    return xr.Dataset(data, curve_coords(position, modes, frequency))
