"""One curve for each position from shots and noise, which check each other where their bands overlap."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES, LONG_WAVES, curve_coords
from dispdask.curves.sites import Places, Sites, is_array, sites_of
from dispdask.curves.verdict import judge, other_doubts
from dispdask.errors import DispdaskWarning, InputError
from dispdask.line.schema import PLACE

Picks = dict[str, Any]

# Even noise from a road beside a line reads up to this much too fast, and no scatter shows it.
OFF_THE_LINE = 0.02
# Curves disagree when their median difference is this many standard deviations. That takes this many common
# picks; with fewer, only a difference of half as much again counts, and agreement is not shown.
DISAGREE, FEWEST_COMMON = 2.0, 3
# Shots keep a frequency unless their error there is this many times the noise's.
SHOTS_PREFERRED = 2.0
# Below this (Hz) the usual steps of shots are too coarse for a curve, and the noise's own are kept.
FINER_BELOW = 4.0
UNCHECKED = "nothing checks the noise, which reads too fast from off the line: add shots or an array"
_PER_PICK = [name for name, variable in CURVES.items() if len(variable.dims) == 3]


def merge_curves(shots: xr.Dataset | None, *noise: xr.Dataset) -> xr.Dataset:
    """Merge the curves of shots and of noise into one for each position.

    Noise from a line is left out where it disagrees with shots or an array, and makes the verdict doubtful
    where neither checks it. An array that disagrees is kept, with its errors widened and a doubtful verdict.

    Parameters
    ----------
    shots
        The curves of shots, from `pick`; None if there is only noise.
    *noise
        The curves of `array_image` or of virtual shots, from `pick`. A line joins the positions that it
        covers, and adds its own beyond them. An array joins those within its aperture or, without shared
        coordinates, all of a single spread, which a DispdaskWarning then says.

    Returns
    -------
    xarray.Dataset
        Curves in memory, with `from_noise` marking each pick's origin, down to the noise's lowest frequency.

    Examples
    --------
    >>> ground, x = dd.synthetic.earth([5], [150, 300]), 2.0 * np.arange(24)
    >>> noise = dd.synthetic.ambient_noise(ground, x=x, duration=60)
    >>> images = dd.dispersion_image(dd.correlate(noise, every=8), frequency=np.arange(8, 30))
    >>> dd.merge_curves(None, dd.pick(images)).verdict.item()
    'doubtful'
    """
    given = [curves for curves in (shots, *noise) if curves is not None]
    if not noise or not all(
        isinstance(curves, xr.Dataset) and "phase_velocity" in curves for curves in given
    ):
        raise InputError("Give the curves of shots, or None, and then those of noise, each made by pick.")
    if shots is not None and is_array(shots):
        raise InputError("The first curves are an array's. Give those of shots first, or None.")
    shots, noise = None if shots is None else shots.compute(), tuple(curves.compute() for curves in noise)
    sites = sites_of(None if shots is None else Places.of(shots, shots.attrs), noise)
    for note in sites.notes:
        warnings.warn(note, DispdaskWarning, stacklevel=2)
    frequency = reaching(given[0].frequency.values, noise)
    modes = max(curves.sizes["mode"] for curves in given)
    order = sites.order
    found = merged(shots, noise, sites, modes, frequency)
    data = {name: (v.dims, found[name][order], v.attrs) for name, v in CURVES.items()}
    coords = {name: (v.dims, sites.places[name][order].astype(v.dtype), v.attrs) for name, v in PLACE.items()}
    attrs = {name: given[0].attrs[name] for name in ("window", "crs", "map_units") if name in given[0].attrs}
    return xr.Dataset(data, curve_coords(sites.places["position"][order], modes, frequency) | coords, attrs)


def reaching(frequency: np.ndarray, noise: Sequence[xr.Dataset]) -> np.ndarray:
    """An axis, extended to all that the noise's curves hold."""
    picked = [
        c.frequency.values[np.isfinite(c.phase_velocity).any(("position", "mode")).values] for c in noise
    ]
    held = np.concatenate([np.empty(0), *picked])
    own = np.concatenate([np.empty(0), *(curves.frequency.values for curves in noise)])
    # Down to a whole octave, so that the axis seldom changes as a record grows.
    own = own[(own >= 2 ** np.floor(np.log2(held.min(initial=np.inf)))) & (own <= held.max(initial=0))]
    beyond = (own < max(frequency.min(), FINER_BELOW)) | (own > frequency.max())
    new = own[beyond & ~np.isclose(own[:, None], frequency).any(axis=1)]
    return np.sort(np.append(frequency, np.unique(new)))


def merged(
    shots: Mapping[Any, Any] | None,
    noise: Sequence[xr.Dataset],
    sites: Sites,
    modes: int,
    frequency: np.ndarray,
) -> Picks:
    """The variables of CURVES for each row of `sites.places`, of which the first are those of `shots`."""
    out = _on_axes(shots, len(sites.places), modes, frequency)
    regridded = [_on_axes(curves, curves.sizes["position"], modes, frequency) for curves in noise]
    sources: dict[int, list[tuple[Picks, bool]]] = {}
    # Arrays first, so that they can check the lines.
    for index in sorted(range(len(noise)), key=lambda index: not is_array(noise[index])):
        for row, own in zip(*(rows.tolist() for rows in sites.rows[index]), strict=True):
            picks = {name: np.copy(values[own]) for name, values in regridded[index].items()}
            _set_stretch(picks, sites.places, row, noise[index], own)
            sources.setdefault(row, []).append((picks, is_array(noise[index])))
    for row, some in sources.items():
        joined = _joined({name: np.copy(values[row]) for name, values in out.items()}, some, frequency)
        for name, values in joined.items():
            out[name][row] = values
    return out


def _on_axes(curves: Mapping[Any, Any] | None, positions: int, modes: int, frequency: np.ndarray) -> Picks:
    """Velocities are interpolated between neighbouring picks, never across a gap. The rest is copied."""
    sizes = {"position": positions, "mode": modes, "frequency": frequency.size}
    out = {name: variable.blank(sizes) for name, variable in CURVES.items()}
    if curves is None:
        return out
    own = np.asarray(curves["frequency"], float)
    at = np.round(np.interp(frequency, own, np.arange(own.size)), 6)
    below, above = np.floor(at).astype(int), np.ceil(at).astype(int)
    given = np.asarray(curves["phase_velocity"])[:, :modes]
    velocity = given[..., below] + (at - below) * (given[..., above] - given[..., below])
    velocity[..., (frequency < own[0] * (1 - 1e-9)) | (frequency > own[-1] * (1 + 1e-9))] = np.nan
    rows = slice(len(given)), slice(given.shape[1])
    for name in CURVES.keys() & curves.keys():
        values = np.asarray(curves[name])
        if name in _PER_PICK:
            nearest = values[:, :modes, np.rint(at).astype(int)]
            out[name][rows] = np.where(np.isfinite(velocity), nearest, CURVES[name].default)
        elif name in LONG_WAVES:
            same = (below == above) & np.isclose(own[below], frequency)
            out[name][rows[0], same] = values[:, below[same]]
        else:
            out[name][rows[0]] = values
    out["phase_velocity"][rows] = velocity
    return out


def _set_stretch(picks: Picks, places: Places, row: int, curves: xr.Dataset, own: int) -> None:
    """The ground that the picks average, in distances along the line that they join."""
    picked, here = np.isfinite(picks["phase_velocity"]), places["position"][row]
    for name, sign in (("stretch_start", -1), ("stretch_end", 1)):
        if is_array(curves):
            picks[name][picked] = here + sign * curves.attrs["aperture"] / 2
        elif abs(curves.position.values[own] - here) > places.reach[row] + curves.max_wavelength.values[own]:
            picks[name] += here - curves.position.values[own]  # the two count from different pegs
    picks["from_noise"] = picked


def _joined(out: Picks, sources: list[tuple[Picks, bool]], frequency: np.ndarray) -> Picks:
    had_shots = np.isfinite(out["phase_velocity"][0]).any()
    doubts = other_doubts(str(out["verdict"]), str(out["reason"]))
    sure = {name: np.copy(out[name]) for name in ("phase_velocity", "phase_velocity_std", "from_noise")}
    usable = [(picks, array) for picks, array in sources if np.isfinite(picks["phase_velocity"][0]).any()]
    if not usable:
        # A position that only noise covers has no reason but the noise's.
        return out if had_shots else out | {name: sources[0][0][name] for name in ("verdict", "reason")}
    for picks, array in usable:
        common, excess, where = _compared(picks, sure)
        if excess:
            other = "the shots" if not sure["from_noise"][0, where].all() else "an array"
            band = f"{frequency[where[0]]:g} to {frequency[where[-1]]:g} Hz"
            words = f"is {abs(excess):.0%} {'faster' if excess > 0 else 'slower'} than {other} at {band}"
            if not array:
                doubts.append(f"the line's noise disagrees: it {words}, and is left out")
                continue
            doubts.append(f"an array's noise disagrees: it {words}")
        widened = np.hypot(excess, 0 if array else OFF_THE_LINE) * picks["phase_velocity"]
        picks["phase_velocity_std"] = np.hypot(picks["phase_velocity_std"], widened)
        if _add(out, picks)[0].any():
            doubts += other_doubts(str(picks["verdict"]), str(picks["reason"]))
            doubts += [UNCHECKED] if not array and common < FEWEST_COMMON else []
            out["min_wavelength"] = np.fmin(out["min_wavelength"], picks["min_wavelength"])
            out["max_wavelength"] = np.fmax(out["max_wavelength"], picks["max_wavelength"])
        if array:
            sure = {name: np.copy(out[name]) for name in sure}
    velocity, std = out["phase_velocity"][0], out["phase_velocity_std"][0]
    verdict, reason = judge(frequency, velocity, std, "; ".join(dict.fromkeys(doubts)))
    origins = {"noise" if noise else "shots" for noise in out["from_noise"][0, np.isfinite(velocity)]}
    whence = f", from {' and '.join(sorted(origins, reverse=True))}"
    return out | {"verdict": verdict, "reason": reason + whence * (verdict == "good")}


def _compared(picks: Picks, other: Picks) -> tuple[int, float, np.ndarray]:
    """How many picks of mode 0 are common; and, if they disagree, by what share and at which of them.

    The lowest third is also judged alone: it lies beside the band that only the noise gives.
    """
    velocity, reference = picks["phase_velocity"][0], other["phase_velocity"][0]
    common = np.flatnonzero(np.isfinite(velocity + reference))
    error = np.hypot(picks["phase_velocity_std"][0], other["phase_velocity_std"][0])
    error = np.maximum(error, OFF_THE_LINE * velocity)
    limit = DISAGREE if common.size >= FEWEST_COMMON else 1.5 * DISAGREE
    for some in (common, common[: max(FEWEST_COMMON, common.size // 3)]) if common.size else ():
        if abs(np.median((velocity - reference)[some] / error[some])) > limit:
            return common.size, float(np.median((velocity / reference)[some]) - 1), some
    return common.size, 0.0, common


def _add(out: Picks, picks: Picks) -> np.ndarray:
    """Enter the picks that are needed, and say which. Two of noise are averaged, but none with a shot's."""
    old, new = out["phase_velocity_std"], picks["phase_velocity_std"]
    picked = np.isfinite(picks["phase_velocity"])
    both = picked & out["from_noise"]
    mean = (out["phase_velocity"] * new**2 + picks["phase_velocity"] * old**2) / (old**2 + new**2)
    taken = picked & (np.isnan(out["phase_velocity"]) | (old > np.where(both, 1, SHOTS_PREFERRED) * new))
    for name in _PER_PICK:
        out[name][taken] = picks[name][taken]
    out["phase_velocity"][both] = mean[both]
    return taken | both
