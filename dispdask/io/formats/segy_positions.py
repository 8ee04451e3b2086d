"""Where a shot's source and receivers were, from its SEG-Y or SU trace headers."""

import numpy as np

from dispdask.io.settings import ReadOptions
from dispdask.io.units import DEGREES, METRES_PER

_ARC_SECONDS, _DECIMAL_DEGREES, _DMS = 2, 3, 4
POWERS_OF_TEN = (10, 100, 1000, 10000)


def scaled(values: np.ndarray, scalar: np.ndarray) -> np.ndarray:
    """A positive scalar multiplies, a negative one divides, and 0 stands for 1."""
    scalar = scalar.astype(float)
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def positions_of(
    shot: np.ndarray, unit: str, options: ReadOptions, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, bool]:
    places = np.empty((2, len(shot), 3))
    for place, end in zip(places, ("source", "receiver"), strict=True):
        for axis, scalar in enumerate(("xy_scalar", "xy_scalar", "z_scalar")):
            place[:, axis] = scaled(shot[f"{end}_{'xyz'[axis]}"], shot[scalar])
    metres = METRES_PER.get(unit, 1.0)
    angles = _DECIMAL_DEGREES if unit == DEGREES else 0 if options.units else int(shot["xy_units"][0])
    geographic = angles in (_ARC_SECONDS, _DECIMAL_DEGREES, _DMS)
    places[..., 2] *= metres
    places[..., :2] = _degrees(places[..., :2], angles) if geographic else places[..., :2] * metres
    source, receivers, offsets = places[0, 0].copy(), places[1].copy(), shot["offset"] * metres
    remarks = [] if options.geometry or options.dx else notes
    if (receivers[:, :2] == receivers[0, :2]).all():
        # A lone receiver may really be at 0.
        is_at_zero = abs(np.hypot(*source[:2]) - abs(offsets[0])) <= 1
        if np.ptp(offsets) or (
            len(shot) == 1 and not receivers[0, :2].any() and offsets[0] and not is_at_zero
        ):
            # A map position is of no use without the line's direction.
            source[:2] = 0 if geographic or source[1] else source[0], 0
            receivers[:, 0], receivers[:, 1] = source[0] + _signed(offsets), 0
            return source, receivers, False
    elif offsets.any() and not geographic:
        _reconcile(source, receivers, offsets, remarks)
    return source, receivers, geographic


def _reconcile(source: np.ndarray, receivers: np.ndarray, offsets: np.ndarray, notes: list[str]) -> None:
    """Place a blank source by the offsets, or say that coordinates and offsets disagree."""
    distances = np.hypot(*(receivers[:, :2] - source[:2]).T)
    strays = len(offsets) // 10  # which are named later
    # Offsets are whole numbers, which some programs scale as they do coordinates.
    if any(
        (np.abs(np.abs(offsets) / scale - distances) > 1 + 0.02 * np.abs(offsets).max() / scale).sum()
        <= strays
        for scale in (1, *POWERS_OF_TEN)
    ):
        return
    if not source[:2].any() and not np.ptp(receivers[:, 1]):
        for sign in (1, -1):
            implied = receivers[:, 0] - sign * _signed(offsets)
            if np.ptp(implied) <= 1:
                source[:2] = implied.mean(), receivers[0, 1]
                return
    notes.append(
        "the offsets in its headers disagree with the coordinates, which are used. "
        "Check them, and correct them with --geometry."
    )


def _signed(offsets: np.ndarray) -> np.ndarray:
    """Unsigned offsets that fall and rise again belong to a source inside the spread."""
    turn, steps = int(offsets.argmin()), np.diff(offsets)
    falls_then_rises = (steps[:turn] < 0).all() and (steps[turn:] >= 0).all() and 0 < turn < len(offsets) - 1
    if offsets[turn] < 0 or not falls_then_rises or offsets[turn] > np.abs(steps).max():
        return offsets
    nearest_is_before = offsets[turn - 1] > offsets[turn + 1]
    return np.where(np.arange(len(offsets)) < turn + nearest_is_before, -offsets, offsets)


def _degrees(values: np.ndarray, units: int) -> np.ndarray:
    if units == _DMS:
        size = np.abs(values)
        return np.sign(values) * (size // 10000 + size // 100 % 100 / 60 + size % 100 / 3600)
    return values / 3600 if units == _ARC_SECONDS else values
