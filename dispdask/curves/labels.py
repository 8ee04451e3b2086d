"""Which ridge is which mode."""

from dataclasses import dataclass, field

import numpy as np

from dispdask.curves.ridges import Ridge
from dispdask.kernels.array import Layout

# The score of a ridge that is believed on its own, and of one that neighbouring windows vouch for.
TRUSTED, VOUCHED = 7.0, 1.0
# A slower ridge takes a label with this share of the faster one's score; or this, against the neighbours.
OVERRULES, OVERRULES_NEIGHBOURS = 0.2, 0.5
# The least ratio of a trusted ridge's highest frequency to its lowest.
SHORTEST = 1.2
# The speed of sound from -20 to 40 degrees Celsius, m/s.
SOUND = (318.0, 356.0)
# Velocity that rises by this share with frequency shows a soft layer under a stiffer one.
RISE = 0.015
# Phase over group velocity at a contrast so sharp that modes 0 and 1 come close and trade their energy.
TOUCHING = 2.7
# A ridge follows a neighbour's curve when it stays within this many lobe widths of it.
FOLLOWS = 0.45


@dataclass
class Labels:
    modes: list[list[Ridge]]
    doubts: dict[int, str] = field(default_factory=dict)  # by mode: why all its picks may be mislabelled


def label_modes(ridges: list[Ridge], layout: Layout, modes: int, guide: np.ndarray | None = None) -> Labels:
    """The fundamental is the slowest ridge that can be trusted, and each next mode the slowest of the rest.

    `guide` is the neighbours' velocity, (mode, frequency). It names the ridges that follow it and admits
    weak ones; a strong ridge that departs from it is a real lateral change, and is kept.
    """
    ridges = [ridge for ridge in ridges if not _is_alias(ridge, layout)]
    ridges = [ridge for ridge in ridges if ridge is ridges[0] or not _is_sound(ridge)]
    hints = {ridge: _hint(ridge, guide, layout) for ridge in ridges}
    pool = [r for r in ridges if _is_trusted(r) or (r.score >= VOUCHED and hints[r] is not None)]
    labels = Labels([])
    for mode in range(modes):
        free = [ridge for ridge in pool if (hints[ridge] or 0) <= mode]
        labels.modes.append([])
        if not free:
            continue
        main = free[0]
        for ridge in free[1:]:
            share = OVERRULES_NEIGHBOURS if hints[main] == mode else OVERRULES
            if ridge.score > share * main.score and _is_below(ridge, main):
                main = ridge
        chosen = labels.modes[mode] = [main]
        for ridge in free:
            vouched = hints[ridge] == mode == hints[main]
            if all(_is_apart(ridge, other) for other in chosen) and (vouched or _continues(main, ridge)):
                chosen.append(ridge)
        pool = [ridge for ridge in pool if ridge not in chosen and _is_below(main, ridge)]
        notable = max(TRUSTED, OVERRULES * main.score) / 2
        if _is_sound(main):
            labels.doubts[mode] = "the ridge has the speed of sound"
        elif mode == 0 and any(r.score > notable and r not in chosen and _is_below(r, main) for r in ridges):
            labels.doubts[mode] = "a weak, slower ridge may be the true fundamental"
        elif mode > 0 and all(_is_apart(main, lower) for lower in labels.modes[mode - 1]):
            labels.doubts[mode] = (
                f"mode {mode} is not seen beside mode {mode - 1}, so another may lie between"
            )
    return labels


def label_doubt(ridge: Ridge, error: np.ndarray) -> tuple[np.ndarray, str]:
    """The points at which a ridge may have slid onto another mode, and why. `error` is relative."""
    uncertain, reasons = np.zeros(ridge.rows.size, bool), []
    velocity = ridge.frequency / ridge.smooth
    risen = velocity * (1 - error / 2) > (1 + RISE) * np.minimum.accumulate(velocity * (1 + error / 2))
    if risen.sum() >= 3:
        first = int(risen.argmax())
        uncertain[first:] = True
        reasons.append(
            f"velocity rises with frequency, as over a soft layer, so above {ridge.frequency[first]:g} Hz "
            "higher modes may carry the ridge"
        )
    steep = np.flatnonzero(ridge.steepness > TOUCHING)
    if steep.size >= 2:
        uncertain[: steep[-1] + 1] = True
        reasons.append(f"the curve is so steep that modes may touch below {ridge.frequency[steep[-1]]:g} Hz")
    return uncertain, "; ".join(reasons)


def _is_trusted(ridge: Ridge) -> bool:
    return bool(ridge.score >= TRUSTED and ridge.frequency[-1] >= SHORTEST * ridge.frequency[0])


def _is_alias(ridge: Ridge, layout: Layout) -> bool:
    """An alias keeps the group velocity of the slower wave that casts it, and so is too steep for itself."""
    f, k = ridge.frequency, ridge.wavenumber
    group_slowness = (k[-1] - k[0]) / (f[-1] - f[0])
    return bool(group_slowness * f.mean() > 0.85 * (k.mean() + layout.alias_wavenumber))


def _is_sound(ridge: Ridge) -> bool:
    velocity = np.sort(ridge.velocity)
    low, high = velocity[velocity.size // 10], velocity[-1 - velocity.size // 10]
    return bool(SOUND[0] < low and high < SOUND[1] and high < 1.04 * low)


def _hint(ridge: Ridge, guide: np.ndarray | None, layout: Layout) -> int | None:
    """The neighbours' mode that the ridge follows over most of the frequencies that they share."""
    if guide is None:
        return None
    miss = np.abs(ridge.frequency / guide[:, ridge.rows] - ridge.wavenumber) * layout.aperture
    near, shared = (miss < FOLLOWS).sum(axis=1), np.isfinite(miss).sum(axis=1)
    mode = int(near.argmax())
    return mode if near[mode] >= max(3, 0.7 * shared[mode], 0.3 * ridge.rows.size) else None


def _is_apart(one: Ridge, other: Ridge) -> bool:
    return bool(one.rows[-1] < other.rows[0] or other.rows[-1] < one.rows[0])


def _is_below(one: Ridge, other: Ridge) -> bool:
    """Whether `one` is a lower mode than `other`. Velocity rises little with frequency, if at all."""
    if one.rows[-1] < other.rows[0]:
        # A ridge's first points are its least sure.
        early = other.rows.size // 5
        return bool(one.frequency[-1] / one.smooth[-1] < 0.98 * other.frequency[early] / other.smooth[early])
    if other.rows[-1] < one.rows[0]:
        # Slower at higher frequencies is what the same mode would be, unless it is too slow even for that.
        reach = other.smooth[-1] * (one.frequency[0] / other.frequency[-1]) ** max(other.steepness[-1], 1.5)
        return bool(one.smooth[0] > 1.1 * reach)
    inside = (one.rows >= other.rows[0]) & (one.rows <= other.rows[-1])
    if not inside.any():
        return bool(np.interp(other.frequency[0], one.frequency, one.wavenumber) > other.wavenumber[0])
    return bool(
        (one.wavenumber[inside] - np.interp(one.frequency[inside], other.frequency, other.wavenumber)).mean()
        > 0
    )


def _continues(main: Ridge, ridge: Ridge) -> bool:
    """Whether a ridge beyond a long gap can only be the same mode: no faster, and not much slower."""
    return bool(main.rows[-1] < ridge.rows[0] and not _is_below(main, ridge) and not _is_below(ridge, main))
