"""A section from each window's own profile, smoothed along the line if that is asked for."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dispdask.inversion.bedrock import IN_A_SMOOTH_PROFILE, rock_depth
from dispdask.inversion.depth import travel_time
from dispdask.inversion.forward import Layers
from dispdask.inversion.given import as_curves
from dispdask.inversion.samples import Samples, reduce_picks
from dispdask.inversion.schema import SECTION, empty_section, with_elevation
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.site import SITE_CLASS_DEPTH, cell_edges, outcomes_of, site_row
from dispdask.inversion.solver import residuals, rms
from dispdask.inversion.start import layer_bottoms
from dispdask.inversion.window import NotFitted, Profile, invert_window
from dispdask.line.steps import Step, with_neighbours, within_reach

# Raised when the inversion changes, so that stored runs redo it.
VERSION = 4
_READS = ("phase_velocity", "phase_velocity_std", "label_uncertain", "verdict", "reason")


def window_steps(options: InversionOptions) -> list[Step]:
    layers = {"layer": np.arange(options.layers)}
    # Profiles are not smoothed, so a new smoothing length redoes only the last step.
    rough = options.model_copy(
        update={"smoothing": 0.0, "boreholes": (), "use_boreholes": True, "scheme": "auto"}
    )
    steps = [Step("inversion", VERSION, rough, _invert_rows, _READS, SECTION, with_neighbours, 0.1, layers)]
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
    curves = as_curves(curves).compute()
    section = empty_section(curves, options)
    for index in range(curves.sizes["position"]):
        picks, where = _picks(curves, index)
        try:
            if curves["verdict"].values[index] == "unusable":
                cause = curves["reason"].values[index]
                raise NotFitted(f"the window is unusable{': ' if cause else ''}{cause}")
            if not len(picks):
                raise NotFitted("the window has no picks")
            profile = invert_window(picks, options)
            _record(section, index, profile, picks, where, options)
            for name, value in _site(profile, options).items():
                section[name].values[index] = value
        except NotFitted as reason:
            section["fit_reason"].values[index] = str(reason)
    return section


def _site(profile: Profile, options: InversionOptions) -> dict[str, Any]:
    top, reach, threshold = profile.layers.top, profile.resolved_depth, options.bedrock_vs
    edges = cell_edges(reach)
    layer = np.searchsorted(top, (edges[:-1] + edges[1:]) / 2) - 1
    drawn = outcomes_of(edges, profile.draws[:, layer], reach, IN_A_SMOOTH_PROFILE, threshold)
    rock = rock_depth(edges[:-1], profile.model[None, layer], IN_A_SMOOTH_PROFILE, threshold)[0]
    rock = top[np.abs(top - rock).argmin()] if np.isfinite(rock) else rock
    return site_row(top, np.exp(profile.model), reach, float(rock), drawn)


def smooth_section(section: xr.Dataset, curves: xr.Dataset, options: InversionOptions) -> xr.Dataset:
    """Move each profile toward its neighbours' mean at the same depth, no further than its picks allow."""
    if not options.smoothing:
        return section
    curves = as_curves(curves).compute()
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
                profile = Profile(layers, own + shift, deviation, resolved, depth, used, [reason], own[None])
                _record(smooth, index, profile, picks, where, options)
                _widen_vs30(smooth, index, rough["vs30"].values[index])
                break
    return with_elevation(smooth, section)


def _widen_vs30(section: xr.Dataset, index: int, before: float) -> None:
    """Add what smoothing moved to the error of Vs30. The rest of the site table is the window's own."""
    vs30, std, low, high = (section[f"vs30{end}"].values for end in ("", "_std", "_low", "_high"))
    std[index] = np.hypot(std[index], vs30[index] - before)
    low[index], high[index] = min(low[index], vs30[index]), max(high[index], vs30[index])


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
    velocity = layers.curves(model, samples)[0]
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
    curve[tuple(axis[profile.used] for axis in where)] = profile.layers.curves(profile.model, used)[0]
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
