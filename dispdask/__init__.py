"""Unattended surface-wave analysis (MASW) on xarray and Dask.

The names in `__all__` are the public surface; every subpackage is private. They are imported on
first use, so that `dispdask --help` does not pay for NumPy.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ["DispdaskError", "DispdaskWarning", "InputError", "StoreError"],
    "reading.read": ["read"],
    "reading.continuous.read": ["read_noise"],
    "noise.virtual": ["correlate"],
    "noise.arrays": ["array_image"],
    "survey.schema": ["from_numpy"],
    "survey.stored": ["open_survey"],
    "survey.preprocess": ["preprocess", "stack_blows"],
    "survey.channels": ["check_channels"],
    "methods.image": ["dispersion_image"],
    "methods.stransform.forward": [
        "s_transform",
        "time_delay",
        "instantaneous_frequency",
        "reassigned_s_transform",
        "cross_s_transform",
    ],
    "methods.stransform.inverse": ["inverse_s_transform"],
    "methods.rcst": ["rcst"],
    "methods.polarization": ["polarization_filter"],
    "methods.slant_fk": ["slant_fk_volume", "slant_fk", "group_velocity_image"],
    "methods.trajectory": ["phase_trajectory", "trajectory_agreement"],
    "methods.double_correction.images": ["double_correction"],
    "methods.double_correction.ridges": ["ridge_curves", "trace_group_velocity"],
    "methods.double_correction.filter": ["compensate_dispersion", "extract_wave"],
    "methods.two_station": ["two_station"],
    "methods.borehole": ["borehole"],
    "line.lines": ["select_line"],
    "line.images": ["window_images"],
    "line.repairs.survey": ["repair"],
    "line.damping.curves": ["damping"],
    "curves.pick": ["pick"],
    "curves.merge": ["merge_curves"],
    "inversion.section": ["invert", "time_averaged_vs"],
    "results.stored": ["open_results"],
    "pipeline.status": ["status"],
    "api": ["run", "ingest", "export"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
_NAMESPACES = ("plot", "synthetic")

__all__ = sorted([*_MODULE_OF, *_NAMESPACES])


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return import_module(f"dispdask.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'dispdask' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"dispdask.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
