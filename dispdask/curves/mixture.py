"""Signs, in a ridge's own shape, that it holds more than one mode."""

import numpy as np

from dispdask.curves.impostors import DISPERSED
from dispdask.curves.order import is_below, is_trusted
from dispdask.curves.ridges import Ridge, median

# Both flanks of a ridge show once the wavenumber is this many lobe widths. It is judged on this many points.
FLANKED, FEWEST_FLANKED = 1.8, 8
# Uneven ground leaves the same signs as a second wave, but leaves the ridge less power than this.
CLEAN = 0.85
# A slower wave that the array cannot part from a ridge puts this share of its power on the slow flank, and
# this many times what the fast flank has.
SHOULDER, LOPSIDED = 0.095, 1.5
# Out of phase with the side lobe, that wave leaves no shoulder. But with a third of the amplitude it takes
# 5% of the power at every frequency, while noise spares the best ones. So the ridge lacks this share of the
# power even at this quantile, ...
LACKING, BEST = 0.025, 0.9
# ... its median lacks under this many times as much, and a flank has this share, where a lone wave's has 4%.
EVENLY, LIFTED = 2.2, 0.055
# A faster ridge comes down to another when it closes from this many lobe widths to this many, ...
PARTED, MET = 1.5, 1.0
# ... and has lifted it when that has risen by this share of its velocity.
RISEN = 0.05


def mixture_doubt(main: Ridge, others: list[Ridge], air: list[Ridge]) -> str:
    """Why a ridge may not be mode 0 alone, or nothing."""
    own = (main.peaks.stronger == 0) & (main.wavenumber > FLANKED * main.lobe) & (main.gain > 0)
    if own.sum() < FEWEST_FLANKED or median(main.peaks.power[own]) <= CLEAN:
        return ""
    if not any(is_below(sound, main) for sound in air):
        slow, fast = median(main.peaks.slow_flank[own]), median(main.peaks.fast_flank[own])
        if slow > max(SHOULDER, LOPSIDED * fast):
            return "the ridge has a shoulder on its slow side, which may be the true fundamental"
        # A level ridge is no higher mode, whatever lies beside it.
        dispersed = median(main.steepness[own]) > DISPERSED
        if dispersed and max(slow, fast) > LIFTED and _is_never_alone(main.peaks.power[own]):
            return (
                "a second wave runs too near the ridge to be parted from it, and may be the true "
                "fundamental: look just below the ridge, or try a longer --window"
            )
    for ridge in filter(is_trusted, others):
        if frequency := _lifted_at(main, ridge):
            return (
                f"the ridge rises to meet a faster one near {frequency:.0f} Hz: "
                "see whether it goes on as a higher mode"
            )
    return ""


def _is_never_alone(power: np.ndarray) -> bool:
    least = 1 - np.sort(power)[int(BEST * (power.size - 1))]
    return bool(least > LACKING and 1 - median(power) < EVENLY * least)


def _lifted_at(main: Ridge, faster: Ridge) -> float | None:
    """The frequency at which a ridge that has risen meets one that comes down to it. Modes never cross."""
    _, mine, theirs = np.intersect1d(main.rows, faster.rows, assume_unique=True, return_indices=True)
    gap = (main.wavenumber[mine] - faster.wavenumber[theirs]) / main.lobe
    if not gap.size or gap[0] < PARTED:
        return None
    velocity = main.frequency / main.smooth
    slowest = np.minimum.accumulate(np.where(main.wavenumber > FLANKED * main.lobe, velocity, np.inf))
    met = mine[(gap < MET) & (velocity > (1 + RISEN) * slowest)[mine]]
    return float(main.frequency[met[0]]) if met.size else None
