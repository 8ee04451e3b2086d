"""The ridges that may be modes: impostors are dropped, and those that change their mode are mended."""

from dataclasses import replace
from itertools import permutations

from dispdask.curves import impostors
from dispdask.curves.chains import FEWEST_PEAKS
from dispdask.curves.order import is_below, is_trusted
from dispdask.curves.ridges import Ridge, by_score, join_weak, median
from dispdask.kernels.array import Layout

# A slower ridge has forked from a stronger one when it begins within this share of where that was heading.
FORK = 0.06
# The peaks of a fork merge below this share of the frequency at which they part. Its trunk's turn is judged
# on this many points.
MERGED_BELOW, TURN = 0.95, 8
# Modes touch where a steep ridge falls through the velocity of a level one, within this ratio of its end.
TOUCH_BAND = 1.3
# The parts of a steep curve are among this many best ridges.
STEEP_AMONG = 3
# A curve comes apart where phase over group velocity is above this. Its parts overlap by up to this ratio of
# frequencies, are unsure within this one, and lie up to this share apart in velocity.
STEEP, OVERLAP, HANDOVER, GREATEST_DROP = 2.0, 1.3, 1.05, 0.35


def candidates(ridges: list[Ridge], layout: Layout) -> tuple[list[Ridge], list[Ridge]]:
    """The ridges that may be surface waves, and those at the speed of sound."""
    lobes = impostors.lifted_lobes(ridges)
    waves = [
        r for r in ridges if not (r in lobes or impostors.is_alias(r, layout) or impostors.is_echo(r, layout))
    ]
    waves = [r for r in join_weak(waves) if r in waves or not impostors.is_echo(r, layout)]
    waves = [r for r in waves if not impostors.is_ghost_of_faster(r, waves)]
    ground, air = impostors.part_from_sound(waves)
    return _mend_fork(_mend_touch(_mend_steep(ground))), air


def _mend_steep(ridges: list[Ridge]) -> list[Ridge]:
    """Where a curve is steeper than a voice can follow, its two parts overlap and hand their power over."""
    for upper, trunk in permutations(ridges[:STEEP_AMONG], 2):
        strongest = trunk.peaks.stronger == 0
        handover = trunk.frequency[strongest.argmax()]
        above = (upper.frequency < handover / HANDOVER) & (upper.peaks.stronger == 0)
        if (
            is_trusted(upper)
            and is_trusted(trunk)
            and above.sum() >= FEWEST_PEAKS
            and handover / OVERLAP < trunk.frequency[0]
            and handover / HANDOVER < upper.frequency[-1] < handover * OVERLAP
            and median(upper.steepness) > STEEP
            and 0 < 1 - trunk.velocity[strongest.argmax()] / upper.velocity[above][-1] < GREATEST_DROP
        ):
            others = [ridge for ridge in ridges if ridge not in (upper, trunk)]
            joined = upper.part(above).then(trunk.part(trunk.frequency >= handover))
            return by_score([replace(joined, jump=float(handover)), *others])
    return ridges


def _mend_touch(ridges: list[Ridge]) -> list[Ridge]:
    """Where modes 0 and 1 touch, the strongest ridge comes down along mode 1 and goes on as mode 0."""
    for level in ridges[1:]:
        trunk = ridges[0]
        if not is_trusted(level) or level.rows[0] >= trunk.rows[-1] or not is_below(level, trunk):
            continue
        after = (trunk.rows > level.rows[-1]) & (trunk.velocity < level.velocity[-FEWEST_PEAKS:].mean())
        first = int(after.argmax())
        if after[first:].all() and trunk.frequency[first] < TOUCH_BAND * level.frequency[-1]:
            others = [ridge for ridge in ridges[1:] if ridge is not level]
            return by_score([level.then(trunk.part(after)), trunk.part(~after), *others])
    return ridges


def _mend_fork(ridges: list[Ridge]) -> list[Ridge]:
    """Where the strongest ridge parts in two, it goes on along the slower branch, however weak that is."""
    for branch in ridges[1:]:
        trunk = ridges[0]
        before = trunk.frequency < MERGED_BELOW * branch.frequency[0]
        after = trunk.rows >= branch.rows[0]
        if (
            not is_trusted(branch)
            or after.sum() < FEWEST_PEAKS
            or trunk.gain[before].sum() < trunk.gain[after].sum()
        ):
            continue
        last = before.sum() - 1
        expected = trunk.smooth[last] * (branch.frequency[0] / trunk.frequency[last]) ** trunk.steepness[last]
        departs = median(trunk.steepness[after][:TURN]) < trunk.steepness[last]
        if departs and trunk.smooth[after][0] < branch.smooth[0] < (1 + FORK) * expected:
            others = [ridge for ridge in ridges[1:] if ridge is not branch]
            return by_score([trunk.part(before).then(branch), trunk.part(after), *others])
    return ridges
