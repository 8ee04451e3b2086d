"""Edits that a user made in curves.csv, as corrections to the picks."""

from collections.abc import Container

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.inversion.given import read_curves
from dispdask.inversion.samples import LABEL_ERROR, UNSTATED_ERROR
from dispdask.results.corrections.edits import SAME_FREQUENCY, bands_of, with_modes
from dispdask.results.corrections.files import MOST_MODES, Band, Edit, Pick
from dispdask.results.output import CURVES_CSV
from dispdask.results.store import CHUNK_ROWS
from dispdask.results.stored import StoredResults

# A spreadsheet may round what it saves. Within these, a position (m) or a value (as a share) is the same.
_SAME_POSITION, _SAME_VALUE = 0.006, 1e-4
_COMPARED = ("phase_velocity", "phase_velocity_std", "label_uncertain", "verdict")


def edits_in_table(results: StoredResults, skipped: Container[int] = ()) -> dict[int, Edit]:
    """For each window whose picks curves.csv gives otherwise, the edit that makes them so."""
    table = read_curves((results.out / CURVES_CSV).url)
    rows, frequency = _rows_of(results, table), results.frequency
    picked = table["frequency"].values
    if (
        off := (picked < frequency[0] * (1 - SAME_FREQUENCY))
        | (picked > frequency[-1] * (1 + SAME_FREQUENCY))
    ).any():
        band = f"{frequency[0]:g}-{frequency[-1]:g} Hz"
        raise InputError(f"{CURVES_CSV}: {picked[off][0]:g} Hz is outside this run's {band}.")
    given = {name: table[name].values for name in _COMPARED}
    modes, edits = min(MOST_MODES, max(results.overlay.modes, table.sizes["mode"])), {}
    for first in range(0, results.position.size, CHUNK_ROWS):
        indices = np.arange(first, min(first + CHUNK_ROWS, results.position.size))
        stored = results.rows(indices, _COMPARED)
        for number, index in enumerate(indices.tolist()):
            old = {name: stored[name].values[number] for name in _COMPARED}
            new = {name: values[rows[index]] for name, values in given.items()} if index in rows else None
            if index not in skipped and (edit := _edit(old, new, frequency, picked, modes)):
                edits[index] = edit
    return edits


def _rows_of(results: StoredResults, table: xr.Dataset) -> dict[int, int]:
    """The table's row for each window that it has."""
    if results.position.size == table.sizes["position"] == 1:
        return {0: 0}
    rows = {}
    for row, (line, position) in enumerate(zip(table["line"].values, table["position"].values, strict=True)):
        index = results.nearest(position, line)
        if (
            results.line[index] != line
            or abs(results.position[index] - position) > _SAME_POSITION
            or index in rows
        ):
            raise InputError(f"{CURVES_CSV}: this run has no window at {position:.10g} m of line {line}.")
        rows[index] = row
    return rows


def _edit(old: dict, new: dict | None, frequency: np.ndarray, picked: np.ndarray, modes: int) -> Edit | None:
    velocity, deviation, uncertain = (
        with_modes(old[name], modes, fill)
        for name, fill in zip(_COMPARED, (np.nan, np.nan, False), strict=False)
    )
    was_used = old["verdict"] != "unusable"
    if new and was_used and new["verdict"] == "unusable":
        new = None
    revived = bool(new and not was_used and new["verdict"] != "unusable")
    bands: list[Band] = []
    for mode in range(modes):
        changes: dict[int, Pick | None] = dict.fromkeys(np.flatnonzero(np.isfinite(velocity[mode])).tolist())
        for row, (value, error, doubt) in _on_grid(new, mode, frequency, picked).items():
            same = np.isclose(value, velocity[mode, row], rtol=_SAME_VALUE) and doubt == uncertain[mode, row]
            # A deviation is small, so rounding moves it by a larger share.
            same &= not abs(error - deviation[mode, row]) > _SAME_VALUE * value
            if same and not revived:
                del changes[row]
                continue
            # A hand pick has no doubt about its label, so its error takes that in.
            error = np.hypot(
                UNSTATED_ERROR * value if np.isnan(error) else error, doubt * LABEL_ERROR * value
            )
            changes[row] = Pick(
                frequency=frequency[row], phase_velocity=value, phase_velocity_std=error, quality=1
            )
        bands += bands_of(frequency, mode, changes) if changes else []
    return Edit(action=f"edited in {CURVES_CSV}", bands=tuple(bands)) if bands else None


def _on_grid(new: dict | None, mode: int, frequency: np.ndarray, picked: np.ndarray) -> dict[int, tuple]:
    """A mode's velocity, deviation and doubt at the run's frequency nearest to each pick."""
    if new is None or mode >= len(new["phase_velocity"]):
        return {}
    there = np.flatnonzero(np.isfinite(new["phase_velocity"][mode]))
    velocity, found = new["phase_velocity"][mode, there].astype(float), {}
    for row in np.unique(np.abs(np.subtract.outer(picked[there], frequency)).argmin(axis=1)).tolist():
        nearest = np.abs(picked[there] - frequency[row]).argmin()
        exact = abs(picked[there[nearest]] / frequency[row] - 1) <= SAME_FREQUENCY
        value = velocity[nearest] if exact else np.interp(frequency[row], picked[there], velocity)
        cell = mode, there[nearest]
        found[row] = float(value), float(new["phase_velocity_std"][cell]), bool(new["label_uncertain"][cell])
    return found
