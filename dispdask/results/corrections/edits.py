"""How edits are made from what a user does to a window, and how they change its picks."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from dispdask.curves.schema import CURVES
from dispdask.curves.window import FEWEST_PICKS
from dispdask.errors import InputError
from dispdask.results.corrections.files import Band, Edit, Pick

# The error of a pick made by hand: a share of the array's lobe, and a share of the velocity.
HAND_LOBES, HAND_SHARE = 0.05, 0.01
# Frequencies this close, as a share, are the same: a wave's velocity changes no faster than its frequency.
SAME_FREQUENCY = 0.002
_VALUES = ("phase_velocity", "phase_velocity_std", "quality", "group_velocity")
PICK_VARIABLES = (*_VALUES, "label_uncertain", "stretch_start", "stretch_end", "from_noise")

Cells = tuple[np.ndarray, np.ndarray]  # modes, and indices of frequencies
WindowValues = dict[str, np.ndarray]  # the variables of CURVES at one position


def with_modes(values: np.ndarray, modes: int, fill: object) -> np.ndarray:
    """A copy of (..., mode, frequency) values with this many modes."""
    wider = np.full((*values.shape[:-2], modes, values.shape[-1]), fill, values.dtype)
    wider[..., : values.shape[-2], :] = values[..., :modes, :]
    return wider


def apply_edits(
    automatic: WindowValues, frequency: np.ndarray, edits: Iterable[Edit]
) -> tuple[WindowValues, int]:
    """The corrected window, and the number of hand picks that these frequencies have no place for."""
    bands = [band for edit in edits for band in edit.bands]
    modes = max([len(automatic["phase_velocity"]), *(band.mode + 1 for band in bands)])
    window = automatic | {n: with_modes(automatic[n], modes, CURVES[n].default) for n in PICK_VARIABLES}
    unplaced = 0
    for band in bands:
        inside = (frequency >= band.low) & (frequency < band.high)
        for name in PICK_VARIABLES:
            window[name][band.mode, inside] = CURVES[name].default
        if not band.picks:
            continue
        at = np.array([pick.frequency for pick in band.picks])
        # Between hand picks the curve is known. Beyond them it is not, so nothing is extrapolated.
        inside &= (frequency >= at[0] * (1 - SAME_FREQUENCY)) & (frequency <= at[-1] * (1 + SAME_FREQUENCY))
        unplaced += 0 if inside.any() else at.size
        for name in _VALUES:
            values = np.array([getattr(pick, name) for pick in band.picks], float)
            window[name][band.mode, inside] = np.interp(frequency[inside], at, values)
    return window | _verdict(automatic, window), unplaced


def _verdict(automatic: WindowValues, window: WindowValues) -> WindowValues:
    verdict, reason = str(automatic["verdict"]), f"corrected by hand; before that, {automatic['reason']}"
    if np.isfinite(window["phase_velocity"][0]).sum() < FEWEST_PICKS:
        verdict, reason = "unusable", f"corrected by hand, to under {FEWEST_PICKS} picks of mode 0"
    elif verdict == "unusable":
        verdict = "doubtful"
    elif verdict == "good":
        reason = "corrected by hand"
    return {"verdict": np.array(verdict, object), "reason": np.array(reason, object)}


def bands_of(frequency: np.ndarray, mode: int, picks: dict[int, Pick | None]) -> Iterator[Band]:
    """Runs of neighbouring frequencies, each reaching halfway to the next."""
    padded = np.r_[2 * frequency[0] - frequency[1], frequency, 2 * frequency[-1] - frequency[-2]]
    edges, rows = ((padded[1:] + padded[:-1]) / 2).tolist(), np.array(sorted(picks))
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
        given = tuple(filter(None, (picks[row] for row in run.tolist())))
        yield Band(mode=mode, low=edges[run[0]], high=edges[run[-1] + 1], picks=given)


def deletion(window: xr.Dataset, cells: Cells) -> Edit:
    modes, rows = cells
    if not rows.size:
        raise InputError("No pick is selected. Click one, or draw round some.")
    bands = (
        band
        for mode in np.unique(modes).tolist()
        for band in bands_of(window["frequency"].values, mode, dict.fromkeys(rows[modes == mode].tolist()))
    )
    return Edit(action=f"deleted {rows.size} pick(s)", bands=tuple(bands))


def relabelling(window: xr.Dataset, cells: Cells, mode: int) -> Edit:
    """The picks take the place of any that `mode` has at their frequencies."""
    removed, frequency = deletion(window, cells).bands, window["frequency"].values
    if np.unique(cells[1]).size < cells[1].size:
        raise InputError(
            "Two selected picks share a frequency, and a mode has one pick at each. Select fewer."
        )
    picks: dict[int, Pick | None] = {}
    for cell in zip(*(axis.tolist() for axis in cells), strict=True):
        values = {name: float(window[name].values[cell]) for name in _VALUES}
        picks[cell[1]] = Pick(
            frequency=frequency[cell[1]], **{k: v for k, v in values.items() if np.isfinite(v)}
        )
    bands = (*removed, *bands_of(frequency, mode, picks))
    return Edit(action=f"relabelled {len(picks)} pick(s) as mode {mode}", bands=bands)


def _hand_pick(window: xr.Dataset, image: xr.DataArray, row: int, velocity: float) -> Pick:
    frequency, power, aperture = float(window["frequency"][row]), image.values[row], float(window["aperture"])
    if not (aperture > 0 and power.max() > 0):
        raise InputError("This window has no image to pick in.")
    grid = image["velocity"].values
    if not grid[0] <= velocity <= grid[-1]:
        raise InputError(f"{velocity:.0f} m/s is off the image, which spans {grid[0]:g} to {grid[-1]:g} m/s.")
    return Pick(
        frequency=frequency,
        phase_velocity=velocity,
        phase_velocity_std=velocity * np.hypot(HAND_LOBES * velocity / frequency / aperture, HAND_SHARE),
        quality=np.clip(np.interp(velocity, grid, power) / power.max(), 0, 1),
    )


def placing(window: xr.Dataset, image: xr.DataArray, mode: int, row: int, velocity: float) -> Edit:
    """Add a pick at a frequency, or move the one that the mode has there."""
    frequency, present = window["frequency"].values, window["phase_velocity"].values
    verb = "moved" if mode < len(present) and np.isfinite(present[mode, row]) else "added"
    bands = bands_of(frequency, mode, {row: _hand_pick(window, image, row, velocity)})
    return Edit(action=f"{verb} the pick of mode {mode} at {frequency[row]:g} Hz", bands=tuple(bands))


def picking_in(window: xr.Dataset, image: xr.DataArray, mode: int, region: np.ndarray) -> Edit:
    """Pick each frequency's highest peak in a (frequency, velocity) mask. A slope at its rim is no peak."""
    power, log_velocity = image.values.astype(float), np.log(image["velocity"].values)
    below, middle, above = power[:, :-2], power[:, 1:-1], power[:, 2:]
    peaks = region[:, 1:-1] & (middle > below) & (middle >= above)
    picks: dict[int, Pick | None] = {}
    for row in np.flatnonzero(peaks.any(axis=1)).tolist():
        column = int(np.where(peaks[row], middle[row], -np.inf).argmax())
        a, b, c = power[row, column : column + 3]
        top = column + 1 + 0.5 * (a - c) / (a - 2 * b + c)
        velocity = float(np.exp(np.interp(top, np.arange(log_velocity.size), log_velocity)))
        picks[row] = _hand_pick(window, image, row, velocity)
    if not picks:
        raise InputError("The region holds no peak of the image. Draw it round a ridge.")
    bands = tuple(bands_of(window["frequency"].values, mode, picks))
    return Edit(action=f"picked {len(picks)} frequencies of mode {mode} in a region", bands=bands)
