"""One image's picks, with their errors and their quality."""

from dataclasses import dataclass, replace

import numpy as np

from dispdask.curves import verdict
from dispdask.curves.candidates import candidates
from dispdask.curves.chains import FLATTEST, STEEPEST
from dispdask.curves.impostors import DISPERSED, is_shadowed
from dispdask.curves.labels import BROAD, Labels, label_modes, slower_ridge_doubt
from dispdask.curves.peaks import StackedImage, find_peaks
from dispdask.curves.ridges import Ridge, find_ridges, median
from dispdask.curves.schema import CURVES
from dispdask.curves.settings import PickOptions
from dispdask.curves.uncertainty import BOTH_FLANKS, lateness, pick_errors

# A ridge is left where its power is under this share of its greatest.
FADED = 0.33
# Picks stop this many lobe widths short of the alias, where a wave looks like one of infinite speed.
ALIAS_MARGIN = 1.0
# A pick whose standard deviation is this share of its velocity has half its quality left.
# On a ridge that is no better anywhere, it is the ridge's lower quartile, up to the second: a rough curve
# beats none.
HALF_QUALITY_ERROR, ROUGHEST = 0.029, 0.04
# The same for the long waves that carry a shorter window's curve on: depth needs them, rough as they are.
LED_HALF_QUALITY_ERROR = 0.065
# Changing ground has split a long window's ridge where a peak has this rival, and under this share of the
# ridge's greatest power. Such a peak is one part's, and not the mean of the window's stretch.
SPLIT_RIVAL, SPLIT_POWER = 0.25, 0.55
# That happens where the curve is this steep, and so feels the depth to rock. Elsewhere the rival is mode 1.
SPLIT_STEEPNESS = 1.3
# The evidence at which a pick has 63% of its quality.
FAIR_EVIDENCE = 12.0
# A peak is left out when it strays from its ridge by this share of its wavenumber, and by these lobe widths.
STRAY, STRAY_LOBES = 0.029, 0.04
# Phase over group velocity on a small step of a stiff site's ridge.
ON_A_STEP = 0.5
# Velocity that rises by this share with frequency, at this many picks, shows a soft layer under a stiffer
# one.
RISE, RISEN_PICKS = 0.015, 3
# Phase over group velocity at a contrast so sharp that modes 0 and 1 come close and trade their energy.
TOUCHING = 2.7
# A rise is a blend with mode 1 when the ridge then falls by this share, and the wavenumber is under this
# many lobe widths. The waves before it count from the third.
HUMP, HUMP_LOBES, BEFORE_HUMP = 0.1, 4.0, 1.2
# Mode 1 has a velocity at under this many times the frequency at which mode 0 has it. Mode 2 hardly ever
# does.
NEXT_MODE = 3.4
# A higher mode is sure this many lobe widths from the one below; or this many, where it is the weaker.
CLEAR, CLEAR_WEAK = 1.0, 1.7
# ... and with an error under this share of its velocity.
SURE_ERROR = 0.03
# A slower ridge that gives no picks casts doubt on the next with this share of its score.
NOTABLE = 0.3
# A pick with no other within this many peaks of it has passed by chance.
LONE = 2
FEWEST_PICKS = 4
FEWEST_CHANNELS = 3

PICK_NAMES = tuple(name for name, variable in CURVES.items() if "mode" in variable.dims)


@dataclass
class Picks:
    values: dict[str, np.ndarray]  # each of PICK_NAMES, as (mode, frequency)
    doubt: str = ""  # why all of mode 0 may be mislabelled
    outshone: bool = False  # mode 0 is plainly the weaker of two waves

    @classmethod
    def none(cls, modes: int, frequencies: int) -> "Picks":
        shape = modes, frequencies
        return cls({name: np.full(shape, CURVES[name].default, CURVES[name].dtype) for name in PICK_NAMES})

    @property
    def velocity(self) -> np.ndarray:
        return self.values["phase_velocity"]

    @property
    def usable(self) -> bool:
        return bool(np.isfinite(self.velocity[0]).sum() >= FEWEST_PICKS)


class ImageRidges:
    """A stacked image's ridges, found once and then labelled with or without the help of other windows."""

    def __init__(self, image: StackedImage, options: PickOptions) -> None:
        # Without its planes, so that a line of windows is small in memory.
        self.image, self.options = replace(image, planes=image.planes[:0].copy()), options
        self.ridges: list[Ridge] = []
        self.air: list[Ridge] = []
        self.limits = (np.nan, np.nan)
        self.why_no_curve = verdict.TOO_FEW if image.fold else verdict.NO_GATHER
        layout = image.layout
        if image.fold and layout.channels >= FEWEST_CHANNELS and layout.aperture > 0:
            longest = options.max_wavelength * layout.aperture
            if options.near_field:
                longest = min(longest, layout.mean_offset / options.near_field)
            highest = max(
                layout.alias_wavenumber - ALIAS_MARGIN / layout.aperture, layout.alias_wavenumber / 2
            )
            self.limits = (1 / highest, longest)
            peaks = find_peaks(image)
            self.ridges, self.air = candidates(find_ridges(image, peaks, 1 / longest), layout)
            by_offset = longest < options.max_wavelength * layout.aperture
            self.why_no_curve = verdict.why_no_curve(image, peaks, *self.limits, by_offset)

    def picks(self, modes: int, guide: np.ndarray | None = None, lead: np.ndarray | None = None) -> Picks:
        """`guide` and `lead` are as in `label_modes`."""
        labels = label_modes(self.ridges, self.air, modes, guide, lead)
        picks = self._picks_of(labels, led=lead is not None)
        if not picks.usable and labels.modes[0]:
            # A ridge that gives no curve must not keep the label from one that does.
            lost = labels.modes[0]
            labels = label_modes([r for r in self.ridges if r not in lost], self.air, modes, guide, lead)
            if labels.modes[0] and lost[0].score > NOTABLE * labels.modes[0][0].score:
                labels.doubt = labels.doubt or slower_ridge_doubt(lost[0])
            picks = self._picks_of(labels, led=lead is not None)
        return picks

    def _picks_of(self, labels: Labels, led: bool) -> Picks:
        picks = Picks.none(len(labels.modes), self.image.frequency.size)
        for mode, ridges in enumerate(labels.modes):
            for ridge in ridges:
                sure = _is_next_mode(ridge, labels.modes[mode - 1]) if mode else ridge not in labels.stepped
                self._enter(picks, mode, ridge, np.asarray(sure), led and mode == 0)
        picks.doubt, picks.outshone = labels.doubt, labels.outshone
        return picks

    def _enter(self, picks: Picks, mode: int, ridge: Ridge, sure: np.ndarray, led: bool) -> None:
        """Enter a ridge's trustworthy points."""
        k, along, lobe = ridge.wavenumber, ridge.peaks, 1 / self.image.layout.aperture
        error, measuring = pick_errors(ridge, self.image.layout, self.image.fold)
        resolved = (k >= 1 / self.limits[1]) & (k <= 1 / self.limits[0])
        if not resolved.any():
            return
        half = min(max(np.sort(measuring[resolved])[resolved.sum() // 4], HALF_QUALITY_ERROR), ROUGHEST)
        if led:
            half, measuring = LED_HALF_QUALITY_ERROR, np.minimum(error, measuring)
        quality = (
            -np.expm1(-along.evidence / FAIR_EVIDENCE) * along.share**0.2 / (1 + (measuring / half) ** 4)
        )
        keep = (
            resolved
            & (quality >= self.options.min_quality)
            & (ridge.steepness >= np.where(along.stronger > 0, FLATTEST, ON_A_STEP))
            & (ridge.steepness <= STEEPEST)
            & ((along.stronger == 0) | (along.breadth < BROAD))
            & (np.abs(k - ridge.smooth) <= np.maximum(STRAY * k, STRAY_LOBES * lobe))
        )
        if not keep.any():
            return
        # Where a wave fades into the noise, its peak is borrowed from the frequencies beside it.
        # A cross-correlation is the product of two traces, so its power falls as the square of theirs.
        faded = FADED**2 if self.image.method.coherent else FADED
        power = along.power + along.stronger
        keep &= power >= faded * power[keep].max()
        if not led and not is_shadowed(ridge):
            keep &= (along.apart <= 0) | (along.apart > CLEAR_WEAK)  # a higher mode's lobe pushes it away
        # The longest waves have no flanks to show a merged mode, and go as the next ones do.
        next_longest = keep[k > BOTH_FLANKS * lobe][:FEWEST_PICKS]
        keep &= (k > BOTH_FLANKS * lobe) | next_longest.all()
        if led:
            split = (along.rival > SPLIT_RIVAL) & (along.power < SPLIT_POWER * along.power.max())
            keep &= ~(split & (ridge.steepness > SPLIT_STEEPNESS))
        elif mode == 0:
            keep &= ~_is_blend(ridge, keep)
        keep &= np.convolve(keep, np.ones(2 * LONE + 1))[LONE:-LONE] > 1
        rows, velocity, out = ridge.rows[keep], ridge.velocity[keep], picks.values
        out["phase_velocity"][mode, rows] = velocity
        out["phase_velocity_std"][mode, rows] = error[keep] * velocity
        out["quality"][mode, rows] = quality[keep]
        out["stretch_start"][mode, rows], out["stretch_end"][mode, rows] = self.image.start, self.image.end
        ratio = (along.group_slowness[keep] - lateness(ridge)) * velocity
        possible = (ratio >= FLATTEST) & (ratio <= STEEPEST)
        out["group_velocity"][mode, rows] = velocity / np.where(possible, ratio, np.nan)
        slid = _may_have_slid(ridge, keep, error[keep])
        rough = (mode > 0) & (error[keep] > SURE_ERROR)
        out["label_uncertain"][mode, rows] = slid | rough | ~np.broadcast_to(sure, keep.shape)[keep]


def _is_blend(ridge: Ridge, keep: np.ndarray) -> np.ndarray:
    """The points at which mode 1, too near to be parted from mode 0, lifts the ridge."""
    velocity, lobes = ridge.frequency / ridge.smooth, ridge.wavenumber / ridge.lobe
    before = np.minimum.accumulate(np.where(lobes > BEFORE_HUMP, velocity, np.inf))
    after = np.minimum.accumulate(np.where(keep, velocity, np.inf)[::-1])[::-1]
    return (lobes < HUMP_LOBES) & (velocity > (1 + RISE) * before) & (velocity > (1 + HUMP) * after)


def _may_have_slid(ridge: Ridge, keep: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The kept points at which a ridge may be on another mode: above a rise, or below a very steep part."""
    velocity = (ridge.frequency / ridge.smooth)[keep]
    uncertain = np.zeros(velocity.size, bool)
    risen = velocity * (1 - error / 2) > (1 + RISE) * np.minimum.accumulate(velocity * (1 + error / 2))
    if risen.sum() >= RISEN_PICKS:
        uncertain[int(risen.argmax()) :] = True
    steep = np.flatnonzero(ridge.steepness[keep] > TOUCHING)
    if steep.size >= 2:
        uncertain[: steep[-1] + 1] = True
    return uncertain


def _is_next_mode(ridge: Ridge, lower: list[Ridge]) -> np.ndarray:
    """The points of a ridge that are surely the mode above these, and neither a later one nor a blend."""
    if not lower or median(ridge.steepness) < DISPERSED:
        return np.zeros(ridge.rows.size, bool)
    ordered = sorted(lower, key=lambda each: each.rows[0])
    f = np.concatenate([each.frequency for each in ordered])
    velocity = np.minimum.accumulate(f / np.concatenate([each.smooth for each in ordered]))
    ratio = ridge.frequency / np.interp(-ridge.velocity, -velocity, f, np.inf, np.inf)
    if not (ratio > 0).any() or median(ratio[ratio > 0]) > NEXT_MODE:
        return np.zeros(ridge.rows.size, bool)
    below = ridge.frequency / np.interp(ridge.frequency, f, velocity, np.nan, np.nan)
    return below - ridge.wavenumber > np.where(ridge.peaks.stronger > 0, CLEAR_WEAK, CLEAR) * ridge.lobe
