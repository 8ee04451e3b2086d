"""Which ridges can be believed, and which of two is the lower mode."""

import numpy as np

from dispdask.curves.ridges import Ridge

# The score of a ridge that is believed on its own, and the least ratio of its highest frequency to its
# lowest.
TRUSTED, SHORTEST = 7.0, 1.2
# Two ridges that follow each other in frequency are one mode unless the later is faster, by this share and
# these lobe widths, ...
FASTER, FASTER_LOBES = 0.02, 0.15
# ... or slower by this share than the earlier's slope allows, which is taken as at least the second.
SLOWER, LEAST_SLOPE = 0.1, 1.5
# This share of a ridge's points, at its start, are its least sure.
UNSURE_START = 0.2


def is_trusted(ridge: Ridge) -> bool:
    return bool(ridge.score >= TRUSTED and ridge.frequency[-1] >= SHORTEST * ridge.frequency[0])


def is_apart(one: Ridge, other: Ridge) -> bool:
    return bool(one.rows[-1] < other.rows[0] or other.rows[-1] < one.rows[0])


def is_below(one: Ridge, other: Ridge) -> bool:
    """Whether `one` is a lower mode than `other`. Velocity rises little with frequency, if at all."""
    if one.rows[-1] < other.rows[0]:
        early = int(UNSURE_START * other.rows.size)
        speed = other.frequency[early] / other.smooth[early]
        return bool(one.smooth[-1] - FASTER_LOBES * one.lobe > (1 + FASTER) * one.frequency[-1] / speed)
    if other.rows[-1] < one.rows[0]:
        # Slower at higher frequencies is what the same mode would be, unless it is too slow even for that.
        slope = max(other.steepness[-1], LEAST_SLOPE)
        reach = other.smooth[-1] * (one.frequency[0] / other.frequency[-1]) ** slope
        return bool(one.smooth[0] > (1 + SLOWER) * reach)
    inside = (one.rows >= other.rows[0]) & (one.rows <= other.rows[-1])
    if not inside.any():
        return bool(np.interp(other.frequency[0], one.frequency, one.wavenumber) > other.wavenumber[0])
    beside = np.interp(one.frequency[inside], other.frequency, other.wavenumber)
    return bool((one.wavenumber[inside] - beside).mean() > 0)


def continues(chosen: list[Ridge], ridge: Ridge) -> bool:
    """Whether a ridge beyond a long gap can only be the same mode: no faster, and not much slower."""
    last = max(chosen, key=lambda each: each.rows[-1])
    return bool(last.rows[-1] < ridge.rows[0] and not is_below(last, ridge) and not is_below(ridge, last))
