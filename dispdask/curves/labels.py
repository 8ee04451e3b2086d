"""Which ridge is which mode."""

from dataclasses import dataclass, field

import numpy as np

from dispdask.curves import impostors
from dispdask.curves.ridges import CORRELATION, Ridge, by_score, join_weak, median
from dispdask.kernels.array import Layout

# The score of a ridge that is believed on its own, and of one that neighbouring windows vouch for.
TRUSTED, VOUCHED = 7.0, 1.0
# A slower ridge takes a label with this share of the faster one's score; or this, against the neighbours.
OVERRULES, OVERRULES_NEIGHBOURS = 0.2, 0.5
# ... and with this many peaks.
FEWEST_TO_OVERRULE = 8
# The least ratio of a trusted ridge's highest frequency to its lowest.
SHORTEST = 1.2
# A ridge in the shadow of a stronger one is a wave when it is seen over this ratio of frequencies, with this
# many times the power of noise and side lobes. With the second pair it may be one.
PLAIN, POSSIBLE = (1.55, 2.6, 0.93), (1.3, 2.0, impostors.GHOST)
# One that is fainter but has no mirror image is a wave too, given this share of the stronger one's score.
ONE_SIDED, OVERRULES_BESIDE = (1.55, 2.2, 0.45), 0.3
# It must also cover this share of the stronger one's band, in Hz: the lowest voices have brief, false ridges.
BESIDE = 0.33
# A slower wave that the array cannot part from a ridge puts this share of its power on the slow flank, and
# this many times what the fast flank has. Both flanks show once the wavenumber is this many lobe widths.
SHOULDER, LOPSIDED, SHOULDER_LOBES = 0.095, 1.5, 1.8
# Uneven ground makes a shoulder too, but leaves the ridge less power than this.
CLEAN = 0.85
# Uneven ground and geophones lift a wave's side lobes out to this many lobe widths.
FLANK_LOBES = 3.0
# A ridge rivals the strongest with this share of its power.
RIVALLING = 0.5
# Slower ground under part of the array also gives a weak, slower ridge, but one this many lobes broad.
BROAD = 1.8
# Phase over group velocity of a fundamental that a higher mode outshines is at least this. A ghost's is less.
FALLING = 0.95
# A slower ridge that begins within this share of a stronger one's velocity has forked from it.
FORK = 0.12
# Modes touch where a steep ridge falls through the velocity of a level one, within this ratio of its end.
TOUCH_BAND = 1.3
# Two ridges that follow each other in frequency are one mode when the later is no more than this much
# faster, nor this much slower than the earlier's slope allows, taken as at least the third.
FASTER, SLOWER, LEAST_SLOPE = 0.02, 0.1, 1.5
FASTER_LOBES = 0.15
# A stiff site's ridge varies by under this share, and lies within it of the short piece that leads up to it.
STIFF = 0.15
# A ridge follows a curve when it stays within this many lobe widths of it, at this share of the frequencies
# that they have in common, which must be this share of the ridge.
FOLLOWS, FOLLOWS_MOSTLY, FOLLOWS_ENOUGH = 0.45, 0.7, 0.3
# A long window's ridge meets a shorter one's curve when it is within this share of its velocity.
MEETS = 0.15
# Two waves that cross the whole array are each under this many lobes broad, and the stronger has this power.
WHOLE_ARRAY, OUTSHINING = 1.35, 0.6


@dataclass
class Labels:
    modes: list[list[Ridge]]  # each mode's ridges, the main one first
    doubt: str = ""  # why all of mode 0 may be mislabelled
    stepped: list[Ridge] = field(default_factory=list)  # those of mode 0 that lie above a step
    outshone: bool = False  # mode 0 is plainly the weaker of two waves, which a shorter window may merge


def candidates(ridges: list[Ridge], layout: Layout) -> tuple[list[Ridge], list[Ridge]]:
    """The ridges that may be surface waves, and those at the speed of sound."""
    waves = [r for r in ridges if not impostors.is_alias(r, layout) and not impostors.is_echo(r, layout)]
    waves = [r for r in join_weak(waves) if r in waves or not impostors.is_echo(r, layout)]
    ground, air = impostors.part_from_sound(waves)
    return _mend_fork(_mend_touch(ground)), air


def label_modes(
    ground: list[Ridge],
    air: list[Ridge],
    modes: int,
    guide: np.ndarray | None = None,
    lead: np.ndarray | None = None,
) -> Labels:
    """The fundamental is the slowest ridge that can be trusted, and each next mode the slowest of the rest.

    `guide` is the velocity, (mode, frequency), of other windows. It names the ridges that follow it and
    admits weak ones; a strong ridge that departs from it is a real lateral change. `lead` is mode 0's
    velocity at a shorter window's longest waves. Changing ground splits a long window's ridge, and the
    branch that carries the lead on is mode 0, whatever lies below it.
    """
    dispersed = [r for r in ground if _is_trusted(r) and not impostors.is_undispersed(r)]
    # Ground can have the speed of sound, so with no other wave such a ridge is kept.
    ridges = ground if dispersed else by_score(ground + air)
    hints = {ridge: _hint(ridge, guide) for ridge in ridges}
    pool = [r for r in ridges if _is_trusted(r) or (r.score >= VOUCHED and hints[r] is not None)]
    labels = Labels([])
    for mode in range(modes):
        higher = [ridge for ridge in pool if (hints[ridge] or 0) > mode]
        free = [
            ridge
            for ridge in pool
            if ridge not in higher
            and not any(_is_below(other, ridge) for other in higher)
            and (mode == 0 or _may_be_higher(ridge))
        ]
        labels.modes.append([])
        if not free:
            continue
        led = _carrying_on(free, lead) if mode == 0 and lead is not None else None
        main, steps = (led, []) if led else _slowest(free, [r for r in free if hints[r] == mode], mode)
        chosen = labels.modes[mode] = [main]
        for ridge in free:
            vouched = hints[ridge] == mode == hints[main]
            fits = vouched or ridge in steps or _continues(chosen, ridge)
            if fits and (ridge in air) <= (main in air) and all(_is_apart(ridge, other) for other in chosen):
                chosen.append(ridge)
        pool = [ridge for ridge in pool if ridge not in chosen and _is_below(main, ridge)]
        if mode == 0:
            labels.stepped = [main] if steps else []
            labels.doubt = _doubt(main, [r for r in ridges if r not in chosen], air)
            labels.outshone = bool(pool) and _is_outshone(main, pool[0])
    return labels


def _slowest(ridges: list[Ridge], vouched: list[Ridge], mode: int) -> tuple[Ridge, list[Ridge]]:
    """The ridge that takes a label, and the pieces that step up to it."""
    main, steps = ridges[0], []
    for ridge in ridges[1:]:
        if mode == 0 and _leads_up_to(ridge, main):
            steps.append(ridge)
        elif _is_below(ridge, main) and _overrules(ridge, main, main in vouched, ridge in vouched):
            main, steps = ridge, []
    return main, steps


def _carrying_on(ridges: list[Ridge], lead: np.ndarray) -> Ridge | None:
    """Of the ridges that meet the lead, the one with most evidence there and at longer waves."""
    top = np.flatnonzero(np.isfinite(lead))[-1]

    def merit(ridge: Ridge) -> float:
        miss = np.abs(ridge.velocity / lead[ridge.rows] - 1)
        shared = np.isfinite(miss)
        if not shared.any() or median(miss[shared]) > MEETS:
            return 0.0
        return float(ridge.gain[ridge.rows <= top].sum() * (1 - median(miss[shared]) / MEETS))

    best = max(ridges, key=merit)
    return best if merit(best) > 0 else None


def _is_outshone(main: Ridge, faster: Ridge) -> bool:
    """Whether two waves cross the whole array side by side, the fundamental being the weaker."""
    return bool(
        faster.score > main.score
        and _is_beside(main, faster)
        and _stands_out(main, *PLAIN)
        and max(median(main.peaks.breadth), median(faster.peaks.breadth)) < WHOLE_ARRAY
        and median(faster.peaks.power) > OUTSHINING
    )


def _doubt(main: Ridge, others: list[Ridge], air: list[Ridge]) -> str:
    if main in air:
        return "the ridge has the speed of sound: check that it is not the air wave"
    notable = max(TRUSTED, OVERRULES * main.score) / 2
    for ridge in others:
        if ridge.score > notable and _is_below(ridge, main) and not _leads_up_to(ridge, main):
            weak = impostors.is_shadowed(ridge)
            if _is_beside(ridge, main) and _stands_out(ridge, *POSSIBLE) if weak else _is_long(ridge):
                at = ridge.rows.size // 2
                return (
                    f"a weak, slower ridge near {ridge.frequency[at]:.0f} Hz and "
                    f"{ridge.velocity[at]:.0f} m/s may be the true fundamental"
                )
    own = (main.peaks.stronger == 0) & (main.wavenumber > SHOULDER_LOBES * main.lobe) & (main.gain > 0)
    if own.sum() >= FEWEST_TO_OVERRULE and not any(_is_below(sound, main) for sound in air):
        slow, fast = median(main.peaks.slow_flank[own]), median(main.peaks.fast_flank[own])
        if slow > max(SHOULDER, LOPSIDED * fast) and median(main.peaks.power[own]) > CLEAN:
            return "the ridge has a shoulder on its slow side, which may be the true fundamental"
    return ""


def _is_trusted(ridge: Ridge) -> bool:
    return bool(ridge.score >= TRUSTED and ridge.frequency[-1] >= SHORTEST * ridge.frequency[0])


def _is_long(ridge: Ridge) -> bool:
    return _is_trusted(ridge) and np.count_nonzero(ridge.gain) >= FEWEST_TO_OVERRULE


def _may_be_higher(ridge: Ridge) -> bool:
    """Whether a ridge is dispersed, and more than the flank of a stronger one."""
    peaks = ridge.peaks
    faint = median(peaks.power / peaks.floor) < PLAIN[1] and abs(median(peaks.apart)) < FLANK_LOBES
    return not impostors.is_undispersed(ridge) and not (faint and impostors.is_shadowed(ridge))


def _stands_out(ridge: Ridge, band: float, contrast: float, mirror: float) -> bool:
    """Whether a weak ridge is long, clear and narrow enough to be a wave that crosses the whole array."""
    peaks, seen = ridge.peaks, ridge.gain > 0
    return bool(
        seen.sum() >= FEWEST_TO_OVERRULE
        and ridge.span[seen].sum() * CORRELATION >= np.log(band)
        and median((peaks.power / peaks.floor)[seen]) >= contrast
        and median((peaks.mirror * (peaks.stronger > 0))[seen]) <= mirror
        and median(peaks.breadth[seen]) < BROAD
        and median(ridge.steepness[seen]) >= FALLING
    )


def _band(ridge: Ridge) -> float:
    return float(np.ptp(ridge.frequency[ridge.gain > 0]))


def _is_beside(ridge: Ridge, main: Ridge) -> bool:
    return not _is_apart(ridge, main) and bool(_band(ridge) >= BESIDE * _band(main))


def _overrules(slower: Ridge, main: Ridge, main_vouched: bool, vouched: bool) -> bool:
    if (_is_beside(slower, main) and _stands_out(slower, *PLAIN)) or (
        slower.score > OVERRULES_NEIGHBOURS * main.score and not impostors.is_shadowed(slower)
    ):
        return True
    long = slower.score > OVERRULES_BESIDE * main.score
    if long and _is_beside(slower, main) and _stands_out(slower, *ONE_SIDED):
        return True
    if main_vouched or (impostors.is_shadowed(slower) and not vouched):
        return False
    # Low frequencies are few but count for much, and the noise there is often coherent.
    alone = slower.gain[slower.peaks.stronger == 0].sum()
    if not vouched and (alone <= OVERRULES * main.score or slower.rows.size < FEWEST_TO_OVERRULE):
        return False
    return not _is_branch(slower, main)


def _is_branch(slower: Ridge, main: Ridge) -> bool:
    """Whether a brief ridge runs under a strong one all its way, as slower ground under one end makes it."""
    beside = (main.rows >= slower.rows[0]) & (main.rows <= slower.rows[-1])
    under = slower.gain[slower.rows >= main.rows[0]].sum() > impostors.SHADOWED * slower.score
    return bool(under and beside.any() and median(main.peaks.share[beside]) > RIVALLING) and (
        _band(slower) < BESIDE * _band(main)
    )


def _leads_up_to(piece: Ridge, main: Ridge) -> bool:
    """Whether a short piece ends in a small step up to a level ridge, as on a stiff site."""
    if piece.rows[-1] >= main.rows[0] + 2 or piece.score > main.score or not _is_below(piece, main):
        return False
    # Just above a step the two modes push each other apart.
    velocity = (main.frequency / main.smooth)[main.rows.size // 5 :]
    level = velocity.max() < (1 + STIFF) * velocity.min() and velocity[-1] > (1 - STIFF / 3) * velocity[0]
    return bool(level and velocity.min() < (1 + STIFF) * piece.velocity[-1])


def _mend_touch(ridges: list[Ridge]) -> list[Ridge]:
    """Where modes 0 and 1 touch, the strongest ridge comes down along mode 1 and goes on as mode 0."""
    for level in ridges[1:]:
        trunk = ridges[0]
        if not _is_trusted(level) or level.rows[0] >= trunk.rows[-1] or not _is_below(level, trunk):
            continue
        after = (trunk.rows > level.rows[-1]) & (trunk.velocity < level.velocity[-3:].mean())
        first = int(after.argmax())
        if after[first:].all() and trunk.frequency[first] < TOUCH_BAND * level.frequency[-1]:
            others = [ridge for ridge in ridges[1:] if ridge is not level]
            return by_score([level.then(trunk.part(after)), trunk.part(~after), *others])
    return ridges


def _mend_fork(ridges: list[Ridge]) -> list[Ridge]:
    """Where the strongest ridge parts in two, it goes on along the slower branch, however weak that is."""
    for branch in ridges[1:]:
        trunk = ridges[0]
        before = trunk.frequency < 0.95 * branch.frequency[0]
        after = trunk.rows >= branch.rows[0]
        if not _is_trusted(branch) or after.sum() < 3 or trunk.gain[before].sum() < trunk.gain[after].sum():
            continue
        last = before.sum() - 1
        expected = trunk.smooth[last] * (branch.frequency[0] / trunk.frequency[last]) ** trunk.steepness[last]
        departs = median(trunk.steepness[after][:FEWEST_TO_OVERRULE]) < trunk.steepness[last]
        if departs and trunk.smooth[after][0] < branch.smooth[0] < (1 + FORK / 2) * expected:
            others = [ridge for ridge in ridges[1:] if ridge is not branch]
            return by_score([trunk.part(before).then(branch), trunk.part(after), *others])
    return ridges


def _hint(ridge: Ridge, guide: np.ndarray | None) -> int | None:
    """The guide's mode that the ridge follows over most of the frequencies that they share."""
    if guide is None:
        return None
    miss = np.abs(ridge.frequency / guide[:, ridge.rows] - ridge.wavenumber) / ridge.lobe
    near, shared = (miss < FOLLOWS).sum(axis=1), np.isfinite(miss).sum(axis=1)
    mode = int(near.argmax())
    least = max(3, FOLLOWS_MOSTLY * shared[mode], FOLLOWS_ENOUGH * ridge.rows.size)
    return mode if near[mode] >= least else None


def _is_apart(one: Ridge, other: Ridge) -> bool:
    return bool(one.rows[-1] < other.rows[0] or other.rows[-1] < one.rows[0])


def _is_below(one: Ridge, other: Ridge) -> bool:
    """Whether `one` is a lower mode than `other`. Velocity rises little with frequency, if at all."""
    if one.rows[-1] < other.rows[0]:
        # A ridge's first points are its least sure.
        early = other.rows.size // 5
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


def _continues(chosen: list[Ridge], ridge: Ridge) -> bool:
    """Whether a ridge beyond a long gap can only be the same mode: no faster, and not much slower."""
    last = max(chosen, key=lambda each: each.rows[-1])
    return bool(last.rows[-1] < ridge.rows[0] and not _is_below(last, ridge) and not _is_below(ridge, last))
