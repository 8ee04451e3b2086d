"""Which ridge is which mode."""

from dataclasses import dataclass, field

import numpy as np

from dispdask.curves import impostors
from dispdask.curves.chains import FEWEST_PEAKS
from dispdask.curves.mixture import mixture_doubt
from dispdask.curves.order import TRUSTED, UNSURE_START, continues, is_apart, is_below, is_trusted
from dispdask.curves.ridges import CORRELATION, Ridge, by_score, median

# The score of a ridge that other windows vouch for.
VOUCHED = 1.0
# A slower ridge takes a label with this share of the faster one's score; or this, against the neighbours.
OVERRULES, OVERRULES_NEIGHBOURS = 0.2, 0.5
# ... and with this many peaks.
FEWEST_TO_OVERRULE = 8
# It casts doubt with this share of the score that would take the label.
NEARLY = 0.5
# A ridge in the shadow of a stronger one is a wave when it is seen over this ratio of frequencies, with this
# many times the power of noise and side lobes. With the second pair it may be one.
PLAIN, POSSIBLE = (1.55, 2.6, 0.93), (1.3, 2.0, impostors.GHOST)
# One that is fainter but has a weak mirror image is a wave too, given this share of the stronger one's score.
ONE_SIDED, OVERRULES_BESIDE = (1.35, 2.2, 0.7), 0.18
# It must also cover this share of the stronger one's band, in Hz: the lowest voices have brief, false ridges.
BESIDE = 0.33
# Uneven ground and geophones lift a wave's side lobes out to this many lobe widths.
FLANK_LOBES = 3.0
# The rest of the array then gives a ridge this many lobes broad, or more.
PART_OF_ARRAY = 1.22
# A ridge rivals the strongest with this share of its power.
RIVALLING = 0.5
# Slower ground under part of the array also gives a weak, slower ridge, but one this many lobes broad.
BROAD = 1.8
# Phase over group velocity of a fundamental that a higher mode outshines is at least this. A ghost's is less.
FALLING = 0.95
# A stiff site's ridge varies by under this share, and lies within it of the short piece that leads up to it.
STIFF = 0.15
# From end to end it falls by under this share.
STIFF_FALL = 0.05
# A ridge follows a curve when it stays within this many lobe widths of it, at this share of the frequencies
# that they have in common, which must be this share of the ridge.
FOLLOWS, FOLLOWS_MOSTLY, FOLLOWS_ENOUGH = 0.45, 0.7, 0.3
# A long window's ridge meets a shorter one's curve when it is within this share of its velocity.
MEETS = 0.15
# A ridge is the weaker of two when this share of its score lies under a stronger peak.
MOSTLY_WEAKER = 0.5
# Two waves that cross the whole array are each under this many lobes broad, and the stronger has this power.
WHOLE_ARRAY, OUTSHINING = 1.35, 0.6


@dataclass
class Labels:
    modes: list[list[Ridge]]  # each mode's ridges, the main one first
    doubt: str = ""  # why all of mode 0 may be mislabelled
    stepped: list[Ridge] = field(default_factory=list)  # those of mode 0 that lie above a step
    outshone: bool = False  # mode 0 is plainly the weaker of two waves, which a shorter window may merge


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
    dispersed = [r for r in ground if is_trusted(r) and not impostors.is_undispersed(r)]
    if not dispersed:
        air = _may_be_ground(air, ground)
    ridges = ground if dispersed else by_score(ground + air)
    hints = {ridge: _hint(ridge, guide) for ridge in ridges}
    pool = [r for r in ridges if is_trusted(r) or (r.score >= VOUCHED and hints[r] is not None)]
    labels = Labels([])
    for mode in range(modes):
        higher = [ridge for ridge in pool if (hints[ridge] or 0) > mode]
        free = [
            ridge
            for ridge in pool
            if ridge not in higher
            and not any(is_below(other, ridge) for other in higher)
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
            fits = (vouched or continues(chosen, ridge)) and all(is_apart(ridge, other) for other in chosen)
            fits |= ridge in steps and not any(
                other in steps and not is_apart(ridge, other) for other in chosen
            )
            if fits and (ridge in air) <= (main in air):
                chosen.append(ridge)
        pool = [ridge for ridge in pool if ridge not in chosen and is_below(main, ridge)]
        if mode == 0:
            labels.stepped = [main] if steps else []
            labels.doubt = _doubt(main, [r for r in ridges if r not in chosen], air)
            labels.outshone = bool(pool) and _is_outshone(main, pool[0])
    return labels


def _may_be_ground(air: list[Ridge], ground: list[Ridge]) -> list[Ridge]:
    """Ground can have the speed of sound, so with no other wave the air's ridges are kept.

    But where a ridge comes before them at another speed, that is the ground's, and sound has taken over.
    """
    heads = by_score([impostors.before_sound(ridge) for ridge in air])
    earlier = [ridge for ridge in ground if air and ridge.rows[-1] < air[0].rows[0]]
    return heads if any(map(is_trusted, heads + earlier)) else air


def _slowest(ridges: list[Ridge], vouched: list[Ridge], mode: int) -> tuple[Ridge, list[Ridge]]:
    """The ridge that takes a label, and the pieces that step up to it."""
    main, steps = ridges[0], []
    for ridge in ridges[1:]:
        if mode == 0 and _leads_up_to(ridge, main):
            steps.append(ridge)
        elif _is_fringe(ridge, ridges):
            continue
        elif is_below(ridge, main) and _overrules(ridge, main, main in vouched, ridge in vouched):
            main, steps = ridge, []
    return main, steps


def _is_fringe(ridge: Ridge, ridges: list[Ridge]) -> bool:
    """Whether a weak ridge is of the kind that slower ground under one end casts.

    The strongest ridge is then broad, as it has only part of the array, or the fringes come several together.
    """
    strongest = ridges[0]
    if not impostors.is_shadowed(ridge) or not _is_beside(ridge, strongest):
        return False
    weak = [r for r in ridges[1:] if impostors.is_shadowed(r) and _is_beside(r, strongest)]
    least = RIVALLING * median(ridge.peaks.share)
    alike = [r for r in weak if r is not ridge and not is_apart(r, ridge) and median(r.peaks.share) > least]
    return median(strongest.peaks.breadth) > PART_OF_ARRAY or any(is_below(r, strongest) for r in alike)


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
    """Whether two waves cross the whole array side by side, the fundamental being the weaker.

    One that lies where the first side lobe does is too unsure to overrule the shorter windows.
    """
    return bool(
        faster.score > main.score
        and main.gain[main.peaks.stronger > 0].sum() > MOSTLY_WEAKER * main.score
        and _is_beside(main, faster)
        and _stands_out(main, *PLAIN)
        and median(main.peaks.apart[main.peaks.stronger > 0]) > impostors.FIRST_LOBE[1]
        and max(median(main.peaks.breadth), median(faster.peaks.breadth)) < WHOLE_ARRAY
        and median(faster.peaks.power) > OUTSHINING
    )


def slower_ridge_doubt(ridge: Ridge) -> str:
    at = ridge.rows.size // 2
    where = f"{ridge.frequency[at]:.0f} Hz and {ridge.velocity[at]:.0f} m/s"
    return f"a weak, slower ridge near {where} may be the true fundamental"


def _doubt(main: Ridge, others: list[Ridge], air: list[Ridge]) -> str:
    if main in air:
        return "the ridge has the speed of sound: check that it is not the air wave"
    notable = NEARLY * max(TRUSTED, OVERRULES * main.score)
    for ridge in others:
        if ridge.score > notable and is_below(ridge, main) and not _leads_up_to(ridge, main):
            weak = impostors.is_shadowed(ridge)
            if _is_beside(ridge, main) and _stands_out(ridge, *POSSIBLE) if weak else _is_long(ridge):
                return slower_ridge_doubt(ridge)
    return mixture_doubt(main, others, air)


def _is_long(ridge: Ridge) -> bool:
    return is_trusted(ridge) and bool(np.count_nonzero(ridge.gain) >= FEWEST_TO_OVERRULE)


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
    return not is_apart(ridge, main) and bool(_band(ridge) >= BESIDE * _band(main))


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
    if (
        piece.frequency[-1] > (1 + STIFF) * main.frequency[0]
        or piece.score > main.score
        or not is_below(piece, main)
    ):
        return False
    # Just above a step the two modes push each other apart.
    velocity = (main.frequency / main.smooth)[int(UNSURE_START * main.rows.size) :]
    level = velocity.max() < (1 + STIFF) * velocity.min() and velocity[-1] > (1 - STIFF_FALL) * velocity[0]
    return bool(level and velocity.min() < (1 + STIFF) * piece.velocity[-1])


def _hint(ridge: Ridge, guide: np.ndarray | None) -> int | None:
    """The guide's mode that the ridge follows over most of the frequencies that they share."""
    if guide is None:
        return None
    miss = np.abs(ridge.frequency / guide[:, ridge.rows] - ridge.wavenumber) / ridge.lobe
    near, shared = (miss < FOLLOWS).sum(axis=1), np.isfinite(miss).sum(axis=1)
    mode = int(near.argmax())
    least = max(FEWEST_PEAKS, FOLLOWS_MOSTLY * shared[mode], FOLLOWS_ENOUGH * ridge.rows.size)
    return mode if near[mode] >= least else None
