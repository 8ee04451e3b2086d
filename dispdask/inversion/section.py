"""From dispersion curves to a shear-velocity section."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from dispdask.errors import DispdaskWarning
from dispdask.inversion.boreholes import borehole_attrs, unplaced_notes
from dispdask.inversion.depth import section_on_grid, time_averaged_vs
from dispdask.inversion.each_window import window_steps
from dispdask.inversion.given import as_curves, read_curves
from dispdask.inversion.line.steps import line_steps
from dispdask.inversion.settings import InversionOptions
from dispdask.line.steps import Step, take_steps
from dispdask.storage.folder import absolute
from dispdask.survey.waves import UNSTATED

__all__ = ["inversion_steps", "invert", "section_on_grid", "time_averaged_vs"]

_DEFAULT = InversionOptions.of({})


def invert(
    curves: xr.Dataset | str | os.PathLike[str],
    *,
    wave: str = UNSTATED,
    layers: int = _DEFAULT.layers,
    poisson_ratio: float | Sequence[tuple[float, float]] = _DEFAULT.poisson_ratio,
    density: float | Sequence[tuple[float, float]] = _DEFAULT.density,
    water_table: float | None = _DEFAULT.water_table,
    smoothing: float = _DEFAULT.smoothing,
    error_floor: float = _DEFAULT.error_floor,
    max_misfit: float = _DEFAULT.max_misfit,
    scheme: Literal["auto", "line", "windows"] = _DEFAULT.scheme,
    bedrock_vs: float | None = _DEFAULT.bedrock_vs,
    boreholes: str | os.PathLike[str] | Sequence[Mapping[str, Any]] | None = None,
    use_boreholes: bool = _DEFAULT.use_boreholes,
) -> xr.Dataset:
    """Invert dispersion curves for a shear-velocity section, with the depth to bedrock and Vs30.

    Parameters
    ----------
    curves
        From `pick` or `open_results`, or the path of a table of picks such as `curves.csv`. Dask-backed
        curves give a lazy section.
    wave
        "rayleigh" or "love". Unless it is given, the curves of transverse records are taken for Love waves.
    layers
        Layers in each profile, with the half-space. Their depths follow the picked wavelengths.
    poisson_ratio, density
        One value, or (top in m, value) pairs from the surface down. Density is in kg/m3, and only its
        changes with depth matter.
    water_table
        Depth (m) below which Vp is at least 1500 m/s. Without it, the line's errors take in any depth.
    smoothing
        Where each window is inverted alone, those nearer than this (m) pull on each other's profiles, as far
        as their own picks allow.
    error_floor
        Relative error added in quadrature to each pick's, for what a flat-layered model cannot explain.
    max_misfit
        A position whose RMS residual is over this many standard deviations is left unfitted.
    scheme
        "line" inverts each line as one, and "windows" each window alone. "auto" takes the line for curves
        from automatic windows, and where boreholes constrain it.
    bedrock_vs
        Vs (m/s) at which bedrock begins. Without it, bedrock is a sharp rise of Vs.
    boreholes
        The path of a table of depths to rock or of Vs logs, or a mapping for each borehole, such as
        `{"name": "B1", "position": 60, "bedrock": 12.5}`. They are kept in `attrs["boreholes"]`.
    use_boreholes
        Whether they constrain the section. If not, they are only drawn on it.

    Returns
    -------
    xarray.Dataset
        `top`, `bottom`, `vs`, `vs_std` and `resolved` on (position, layer); `fitted_velocity` at each pick
        used; and on position `misfit`, `resolved_depth`, `leaky`, `fitted`, `fit_reason` and the site table:
        `bedrock`, `vs30` and `site_period` with their `_std`, `ec8_class`, `asce_class` and their chances.
        A position that cannot be fitted is NaN, and `fit_reason` says why. The last layer is the half-space:
        it is never resolved, and its `bottom` is nominal.

    References
    ----------
    Auken and Christiansen (2004), Layered and laterally constrained 2D inversion of resistivity data,
    Geophysics 69; Socco et al. (2009), Laterally constrained inversion of ground roll, Geophysics 74.

    Examples
    --------
    >>> import numpy as np
    >>> import dispdask as dd
    >>> earth = dd.synthetic.earth([8], [200, 700])
    >>> curve = dd.synthetic.dispersion_curve(earth, np.arange(6.0, 60))
    >>> curves = curve.to_dataset(name="phase_velocity")
    >>> section = dd.invert(curves.assign(phase_velocity_std=0.01 * curve), scheme="line")
    >>> bool(abs(section["bedrock"] - 8) < section["bedrock_std"]), section["ec8_class"].item()
    (True, 'B')
    """
    options = InversionOptions.of(
        {
            "wave": getattr(curves, "attrs", {}).get("wave", "rayleigh") if wave is UNSTATED else wave,
            "layers": layers,
            "poisson_ratio": poisson_ratio,
            "density": density,
            "water_table": water_table,
            "smoothing": smoothing,
            "error_floor": error_floor,
            "max_misfit": max_misfit,
            "scheme": scheme,
            "bedrock_vs": bedrock_vs,
            "boreholes": boreholes,
            "use_boreholes": use_boreholes,
        }
    )
    curves = as_curves(read_curves(absolute(curves)) if isinstance(curves, str | os.PathLike) else curves)
    section = take_steps(inversion_steps(options, curves.attrs.get("window")), curves)
    section.attrs |= {name: curves.attrs[name] for name in ("crs", "map_units") if name in curves.attrs}
    section.attrs |= borehole_attrs(options.boreholes)
    for note in unplaced_notes(section):
        warnings.warn(note, DispdaskWarning, stacklevel=2)
    return section


def inversion_steps(options: InversionOptions, window: float | str | None = None) -> list[Step]:
    """From curves with this `window` attribute to a section, which is what the last step writes."""
    whole = options.scheme == "line" or (
        options.scheme == "auto" and (window == "auto" or options.constraints)
    )
    return line_steps(options) if whole else window_steps(options)
