"""From dispersion curves to a shear-velocity section."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES
from dispdask.errors import InputError
from dispdask.inversion.depth import section_on_grid, time_averaged_vs, travel_time
from dispdask.inversion.forward import Layers
from dispdask.inversion.samples import Samples, reduce_picks
from dispdask.inversion.schema import SECTION, empty_section, with_elevation
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.solver import residuals, rms
from dispdask.inversion.start import layer_bottoms
from dispdask.inversion.window import NotFitted, Profile, invert_window
from dispdask.line.steps import PLACE, Step, take_steps, with_neighbours, within_reach

__all__ = [
    "invert",
    "invert_curves",
    "section_on_grid",
    "smooth_section",
    "smoothing_reach",
    "time_averaged_vs",
]

# The depth to which building codes average Vs (m).
SITE_CLASS_DEPTH = 30.0

# Raised when the inversion changes, so that stored runs redo it.
VERSION = 1
_READS = ("phase_velocity", "phase_velocity_std", "label_uncertain", "verdict", "reason")
_DIMS = CURVES["phase_velocity"].dims
_DEFAULT = InversionOptions.of({})


def invert(
    curves: xr.Dataset,
    *,
    wave: Literal["rayleigh", "love"] = _DEFAULT.wave,
    layers: int = _DEFAULT.layers,
    poisson_ratio: float | Sequence[tuple[float, float]] = _DEFAULT.poisson_ratio,
    density: float | Sequence[tuple[float, float]] = _DEFAULT.density,
    water_table: float | None = _DEFAULT.water_table,
    smoothing: float = _DEFAULT.smoothing,
    error_floor: float = _DEFAULT.error_floor,
    max_misfit: float = _DEFAULT.max_misfit,
) -> xr.Dataset:
    """Invert each window's dispersion curves for a layered shear-velocity profile.

    Parameters
    ----------
    curves
        From `pick` or `open_results`. Dask-backed curves give a lazy section, with a task for each window.
    wave
        The wave that was picked.
    layers
        Layers in each profile, with the half-space. Their depths follow the picked wavelengths.
    poisson_ratio, density
        One value, or (top in m, value) pairs from the surface down. Density is in kg/m3, and only its
        changes with depth matter.
    water_table
        Depth (m) below which Vp is at least 1500 m/s.
    smoothing
        Windows nearer than this (m) pull on each other's profiles, as far as their own picks allow.
    error_floor
        Relative error added in quadrature to each pick's, for what a flat-layered model cannot explain.
    max_misfit
        A window whose RMS residual is over this many standard deviations is left unfitted.

    Returns
    -------
    `top`, `bottom`, `vs`, `vs_std` and `resolved` on (position, layer); `misfit`, `resolved_depth`, `vs30`,
    `vs30_extrapolated`, `leaky`, `fitted` and `fit_reason` on position; `fitted_velocity` at each pick used.
    A window that cannot be fitted is NaN, and `fit_reason` says why. The last layer is the half-space: it is
    never resolved, and its `bottom` is nominal.
    """
    options = InversionOptions.of(
        {
            "wave": wave,
            "layers": layers,
            "poisson_ratio": poisson_ratio,
            "density": density,
            "water_table": water_table,
            "smoothing": smoothing,
            "error_floor": error_floor,
            "max_misfit": max_misfit,
        }
    )
    return take_steps(inversion_steps(options), _as_curves(curves))


def inversion_steps(options: InversionOptions, window: float | str | None = None) -> list[Step]:
    """From curves to a section. What the last step writes is the section."""
    layers = {"layer": np.arange(options.layers)}
    # Profiles are not smoothed, so a new smoothing length redoes only the last step.
    rough = options.model_copy(update={"smoothing": 0.0})
    steps = [Step("inversion", VERSION, rough, _invert_rows, _READS, SECTION, with_neighbours, 0.4, layers)]
    if options.smoothing:
        spans = partial(within_reach, reach=options.smoothing)
        steps.append(
            Step("smoothing", VERSION, options, _smooth_rows, (*_READS, *SECTION), SECTION, spans, 0.005)
        )
    return steps


def _invert_rows(curves: xr.Dataset, own: slice, options: InversionOptions) -> Any:
    return invert_curves(curves.isel(position=own), options)


def _smooth_rows(both: xr.Dataset, own: slice, options: InversionOptions) -> Any:
    return smooth_section(both, both, options).isel(position=own)


def invert_curves(curves: xr.Dataset, options: InversionOptions) -> xr.Dataset:
    """Each window's own profile, computed now and not smoothed."""
    curves = _as_curves(curves).compute()
    section = empty_section(curves, options)
    for index in range(curves.sizes["position"]):
        picks, where = _picks(curves, index)
        try:
            if curves["verdict"].values[index] == "unusable":
                cause = curves["reason"].values[index]
                raise NotFitted(f"the window is unusable{': ' if cause else ''}{cause}")
            if not len(picks):
                raise NotFitted("the window has no picks")
            _record(section, index, invert_window(picks, options), picks, where, options)
        except NotFitted as reason:
            section["fit_reason"].values[index] = str(reason)
    return section


def smoothing_reach(options: InversionOptions) -> float:
    """A smoothed profile depends on no window farther away than this (m)."""
    return options.smoothing


def smooth_section(section: xr.Dataset, curves: xr.Dataset, options: InversionOptions) -> xr.Dataset:
    """Move each profile toward its neighbours' mean at the same depth, no further than its picks allow."""
    if not options.smoothing:
        return section
    curves = _as_curves(curves).compute()
    rough = section[list(SECTION)].transpose("position", "layer", "mode", "frequency").compute()
    smooth = rough.copy(deep=True)
    for index in np.flatnonzero(rough["fitted"].values).tolist():
        top, vs, vs_std = (rough[name].values[index].astype(float) for name in ("top", "vs", "vs_std"))
        picks, where = _picks(curves, index)
        used = np.isfinite(rough["fitted_velocity"].values[index][where])
        layers, own = Layers.of(top, options, bool(rough["leaky"].values[index])), np.log(vs)
        pull = _neighbours_mean(rough, index, options.smoothing) - own
        # A real step along the line must survive: the misfit may grow by one standard deviation at most.
        allowed = min(options.max_misfit, np.hypot(rough["misfit"].values[index], 1))
        for shift in (pull, pull / 2, pull / 4, pull / 8):
            if shift.any() and _misfit(layers, own + shift, picks[used], options) <= allowed:
                reason = str(rough["fit_reason"].values[index])
                deviation = np.hypot(vs_std / vs, shift)
                resolved, depth = rough["resolved"].values[index], rough["resolved_depth"].values[index]
                profile = Profile(layers, own + shift, deviation, resolved, depth, used, [reason])
                _record(smooth, index, profile, picks, where, options)
                break
    return with_elevation(smooth, section)


def _neighbours_mean(section: xr.Dataset, index: int, length: float) -> np.ndarray:
    """Mean ln(Vs) over the window's layers, weighted by a Hann taper along the line and by precision."""
    position, top, vs, vs_std = (section[name].values for name in ("position", "top", "vs", "vs_std"))
    edges = np.r_[top[index], section["bottom"].values[index, -1]].astype(float)
    middle = (edges[:-1] + edges[1:]) / 2
    distance = np.abs(position - position[index])
    total, weights = np.zeros((2, len(middle)))
    for other in np.flatnonzero((distance < length) & section["fitted"].values):
        layer = np.searchsorted(top[other], middle, side="right") - 1
        weight = np.cos(np.pi / 2 * distance[other] / length) ** 2 * (vs[other] / vs_std[other])[layer] ** 2
        if other != index:
            weight = weight * section["resolved"].values[other, layer]
        time = travel_time(top[other].astype(float), vs[other].astype(float), edges)
        total += weight * np.log(np.diff(edges) / np.diff(time))
        weights += weight
    return total / weights


def _misfit(layers: Layers, model: np.ndarray, picks: Samples, options: InversionOptions) -> float:
    samples, _ = reduce_picks(picks, options.error_floor, layers.leaky)
    velocity = layers.velocity(model, samples.mode, samples.frequency)
    return rms(samples, residuals(model, samples, velocity))


def _record(
    section: xr.Dataset,
    index: int,
    profile: Profile,
    picks: Samples,
    where: tuple[np.ndarray, ...],
    options: InversionOptions,
) -> None:
    top, vs, used = profile.layers.top, np.exp(profile.model), picks[profile.used]
    bottom = layer_bottoms(top)
    curve = np.full(section["fitted_velocity"].shape[1:], np.nan)
    curve[tuple(axis[profile.used] for axis in where)] = profile.layers.velocity(
        profile.model, used.mode, used.frequency
    )
    values = {
        "top": top,
        "bottom": bottom,
        "vs": vs,
        "vs_std": vs * profile.deviation,
        "resolved": profile.resolved,
        "misfit": _misfit(profile.layers, profile.model, used, options),
        "resolved_depth": profile.resolved_depth,
        "vs30": SITE_CLASS_DEPTH / travel_time(top, vs, SITE_CLASS_DEPTH),
        "vs30_extrapolated": profile.resolved_depth < SITE_CLASS_DEPTH,
        "leaky": profile.layers.leaky,
        "fitted": True,
        "fit_reason": "; ".join(profile.notes),
        "fitted_velocity": curve,
    }
    for name, value in values.items():
        section[name].values[index] = value


def _picks(curves: xr.Dataset, index: int) -> tuple[Samples, tuple[np.ndarray, ...]]:
    """A window's picks, and their (mode, frequency) indices."""
    velocity, frequency = curves["phase_velocity"].values[index].astype(float), curves["frequency"].values
    where = np.nonzero(np.isfinite(velocity) & (velocity > 0) & (frequency > 0))
    picks = Samples(
        mode=curves["mode"].values[where[0]].astype(int),
        frequency=frequency[where[1]].astype(float),
        velocity=velocity[where],
        error=curves["phase_velocity_std"].values[index][where] / velocity[where],
        uncertain=curves["label_uncertain"].values[index][where] == 1,
        share=np.ones(len(where[0])),
    )
    return picks, where


def _as_curves(curves: xr.Dataset) -> xr.Dataset:
    """What the inversion reads, in full dimensions. Curves from elsewhere need only `phase_velocity`."""
    if (
        not isinstance(curves, xr.Dataset)
        or "phase_velocity" not in curves
        or "frequency" not in curves.coords
    ):
        raise InputError("Expected curves, with phase_velocity by frequency. Get them from pick or a run.")
    defaults = {"phase_velocity_std": np.nan, "label_uncertain": False, "verdict": "good", "reason": ""}
    curves = curves[[name for name in ("phase_velocity", *defaults, *PLACE) if name in curves.variables]]
    for dim in ("position", "mode"):
        if dim not in curves.dims:
            curves = curves.assign_coords({dim: curves.coords.get(dim, 0)})
    if set(curves["phase_velocity"].dims) - set(_DIMS) or "frequency" not in curves.dims:
        raise InputError(
            f"phase_velocity is on {curves['phase_velocity'].dims}. Select or rename those to {_DIMS}."
        )
    coords = {dim: (dim, np.atleast_1d(curves[dim].values), curves[dim].attrs) for dim in _DIMS}
    data = {}
    for name in ("phase_velocity", *defaults):
        sizes = {dim: len(coords[dim][1]) for dim in CURVES[name].dims}
        given = curves.variables[name] if name in curves else xr.Variable((), defaults[name])
        data[name] = given.set_dims(sizes).transpose(*sizes)
    full = xr.Dataset(data, coords)
    for name in PLACE:
        if name in curves.variables:
            place = {name: curves.variables[name].set_dims({"position": full.sizes["position"]})}
            full = full.assign_coords(place) if name in curves.coords else full.assign(place)
    return full
