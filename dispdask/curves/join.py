"""One curve from the picks of several window lengths at one position."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dispdask.curves.chains import FEWEST_PEAKS
from dispdask.curves.ridges import median
from dispdask.curves.schema import CURVES
from dispdask.curves.window import PICK_NAMES, Picks

# A window serves waves that fit into it this many times. A longer window would measure them more finely,
# but over changing ground its peak follows the slowest part and not the mean, which is the greater error.
FITS = 1.3
# Lengths are compared at waves that fit the shorter this many times. At longer ones it merges modes 0 and 1.
PARTS = 2.5
# The comparison takes this share of their common picks, the nearest to those waves.
COMPARED = 1 / 3
# A window yields to a longer one where its error is over this share of the velocity, and this many times the
# other's.
ROUGH, ROUGHER = 0.025, 1.5
# In placing the join, a pick that no longer window offers counts this much beside one that beats another's.
UNRIVALLED = 0.5
# Two lengths show the same wave when they agree within this many of the shorter's lobe widths, or this share.
SAME_LOBES, SAME_SHARE = 0.35, 0.08
# Picks that have no frequency in common are compared when they come within this ratio of frequencies.
REACH = 1.25
# A pick fills a gap in another length's when it is within this many standard deviations of the picks beside
# it.
FILLS = 2.0
# A length that disagrees casts doubt when it has this share of the curve's worth.
RIVAL = 0.5


class Length(NamedTuple):
    aperture: float  # m
    picks: Picks


def join_lengths(lengths: Sequence[Length], anchor: int, frequency: np.ndarray) -> Picks:
    """Each wavelength from the shortest window that measures it well.

    `lengths` ascend. Those that do not show the wave that the one at `anchor` shows are left out.
    """
    own = lengths[anchor].picks
    if len(lengths) == 1:
        return Picks(dict(own.values), own.doubt)
    joined, agreeing = Picks.none(*own.velocity.shape), _agreeing(lengths, anchor, 0, frequency)
    for mode in range(len(own.velocity)):
        best = int(np.argmax([worth(length.picks, frequency, mode) for length in agreeing]))
        some = _agreeing(agreeing, best, mode, frequency) if mode else agreeing
        source = _sources(some, mode, frequency)
        for index, length in enumerate(some):
            for name in PICK_NAMES:
                joined.values[name][mode, source == index] = length.picks.values[name][mode, source == index]
    # A length that shows the same wave and has no doubt settles the others'.
    if all(length.picks.doubt for length in agreeing):
        joined.doubt = own.doubt
    for length in lengths[anchor + 1 : anchor + 2]:
        left_out = all(length is not other for other in agreeing)
        if left_out and worth(length.picks, frequency) > RIVAL * worth(own, frequency):
            joined.doubt = joined.doubt or (
                f"windows of {lengths[anchor].aperture:.0f} and {length.aperture:.0f} m give different "
                "curves: look for a sharp change in the ground, or a higher mode"
            )
    # One length's mode 1 may be another's mode 0.
    for mode in range(1, len(own.velocity)):
        crossed = joined.velocity[mode] < (1 + SAME_SHARE) * joined.velocity[mode - 1]
        for name in PICK_NAMES:
            joined.values[name][mode, crossed] = CURVES[name].default
    return joined


def worth(picks: Picks, frequency: np.ndarray, mode: int = 0) -> float:
    """The quality of a mode's picks, summed over octaves."""
    if not picks.usable:
        return 0.0
    return float(np.nansum(picks.values["quality"][mode] * np.gradient(np.log2(frequency))))


def longest_parted(length: Length, frequency: np.ndarray) -> np.ndarray:
    """Mode 0's velocity at the longest waves that a length parts from mode 1, and NaN elsewhere."""
    velocity = length.picks.velocity[0]
    parted = velocity / frequency <= length.aperture / PARTS
    parted = parted if parted.any() else np.isfinite(velocity)
    return np.where(parted & (frequency <= REACH * frequency[parted][0]), velocity, np.nan)


def _agreeing(lengths: Sequence[Length], anchor: int, mode: int, frequency: np.ndarray) -> list[Length]:
    """The anchor, and the lengths to either side of it that show the same wave as the last one taken."""
    taken = [anchor]
    for outward in (range(anchor - 1, -1, -1), range(anchor + 1, len(lengths))):
        last = anchor
        for index in outward:
            if _agree(lengths[min(index, last)], lengths[max(index, last)], mode, frequency):
                taken.append(last := index)
    return [lengths[index] for index in sorted(taken)]


def _agree(short: Length, long: Length, mode: int, frequency: np.ndarray) -> bool:
    """Whether two lengths show one wave, at the longest that the shorter parts from mode 1."""
    one, other = short.picks.velocity[mode], long.picks.velocity[mode]
    rows, others = np.flatnonzero(np.isfinite(one)), np.flatnonzero(np.isfinite(other))
    if not rows.size or not others.size:
        return False
    distance = np.abs(np.log(frequency[rows, None] / frequency[others]))
    near = distance.min(axis=1) <= (distance.min() if distance.min() < np.log(REACH) else -1)
    if not near.any():
        return False
    rows, others = rows[near], others[distance.argmin(axis=1)[near]]
    k = frequency[rows] / one[rows]
    compared = max(FEWEST_PEAKS, int(COMPARED * rows.size))
    at_join = np.argsort(np.abs(k * short.aperture - PARTS))[:compared]
    miss = np.abs(one[rows] / other[others] - 1) / np.maximum(SAME_LOBES / (k * short.aperture), SAME_SHARE)
    return median(miss[at_join]) < 1


def _sources(lengths: Sequence[Length], mode: int, frequency: np.ndarray) -> np.ndarray:
    """For each frequency, the index of the length that gives its pick, or -1."""
    velocity, std = (
        np.array([length.picks.values[name][mode] for length in lengths])
        for name in ("phase_velocity", "phase_velocity_std")
    )
    source, below = np.full(frequency.size, -1), frequency.size
    for index, length in enumerate(lengths):
        picked = np.isfinite(velocity[index]) & (np.arange(frequency.size) < below)
        longer = np.fmin.reduce(std[index + 1 :], axis=0, initial=np.inf)
        longer[longer > ROUGHER * std[index]] = np.inf
        rough = std[index] > np.maximum(ROUGH * velocity[index], ROUGHER * longer)
        too_long = velocity[index] / frequency > length.aperture / FITS
        # The join is where most picks above it are served well, and most of those below by a longer window.
        rivalled = picked & np.isfinite(longer)
        merit = np.where(rivalled, np.where(rough | too_long, -1, 1), UNRIVALLED * picked)
        merit = merit - (~picked & np.isfinite(longer) & (np.arange(frequency.size) < _top(picked)))
        first = frequency.size - int(np.cumsum(np.append(0, merit[::-1])).argmax())
        picked[:first] = False
        source[picked] = index
        below = int(picked.argmax()) if picked.any() else below
    _fill_gaps(source, velocity, std, frequency)
    return source


def _top(picked: np.ndarray) -> int:
    return int(np.flatnonzero(picked)[-1]) if picked.any() else 0


def _fill_gaps(source: np.ndarray, velocity: np.ndarray, std: np.ndarray, frequency: np.ndarray) -> None:
    """Give each run of frequencies without a pick to the first length that meets the curve at its ends."""
    for index in range(len(velocity)):
        offered = np.flatnonzero((source < 0) & np.isfinite(velocity[index]))
        for run in np.split(offered, np.flatnonzero(np.diff(offered) > 1) + 1) if offered.size else ():
            taken = np.flatnonzero(source >= 0)
            ends = np.array([*taken[taken < run[0]][-1:], *taken[taken > run[-1]][:1]], int)
            # Where this length has no pick at an end, its nearest one stands in.
            own = np.where(np.isfinite(velocity[index, ends]), ends, np.clip(ends, run[0], run[-1]))
            miss = np.abs(velocity[index, own] - velocity[source[ends], ends])
            if (miss < FILLS * np.hypot(std[index, own], std[source[ends], ends])).all():
                source[run] = index
