"""A piece's picks, reduced to waves that all its positions share, and how their errors are related."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from dispdask.curves.schema import LONG_WAVES
from dispdask.inversion.samples import BAND_WIDTH, CORRELATION_WIDTH, LABEL_ERROR, UNSTATED_ERROR

# Of a pick's variance, the share that is common to the whole piece, such as the near field's, and the share
# that is its own. The rest is shared as the stretches of ground are, since those share their traces.
PICK_SHARES = (0.15, 0.25)
# The same for the floor, which stands for what is wrong with the model more than with one pick.
FLOOR_SHARES = (0.7, 0.1)
# A pick is moved to its band's frequency along the curve, whose slope in logarithms lies in this range.
_SLOPES = (-3.0, 0.5)
# Columns lie this many to the shortest stretch, which is as fine as the picks can tell them apart.
COLUMNS_IN_A_STRETCH = 4
# Past the last position, each column lies this much farther from the one before.
_WIDENING = 1.6
# A sample is compared with the median of this many along the line.
_AROUND = 7
# Below the long waves, a pick follows one of several merged waves, and has this much more relative error.
_BEYOND = 0.3
# A pick is as it was within this share, which allows for a table's rounding.
_SAME_PICK = 1e-5
_POINTS = (np.arange(32) + 0.5) / 32


@dataclass(frozen=True)
class Observed:
    """A wave is a mode in a band of frequencies. The arrays after `frequency` are (wave, position)."""

    position: np.ndarray
    mode: np.ndarray
    frequency: np.ndarray
    ln_velocity: np.ndarray  # NaN where there is no pick
    error: np.ndarray  # relative
    uncertain: np.ndarray
    start: np.ndarray  # of the ground that it averages
    end: np.ndarray
    offset: np.ndarray  # the mean from the sources, for a long wave; NaN for a pick
    floor: float  # the part of each error that is the user's floor

    @classmethod
    def of(cls, curves: xr.Dataset, error_floor: float, long_waves: bool = True) -> Self:
        """Each band's median pick, so that a stray one does no harm, with the error of a typical one."""
        position, frequency = (
            curves["position"].values.astype(float),
            curves["frequency"].values.astype(float),
        )
        velocity = picked_velocity(curves)
        stated = curves["phase_velocity_std"].values / velocity
        uncertain = curves["label_uncertain"].values == 1
        start, end = (curves[name].values.astype(float) for name in ("stretch_start", "stretch_end"))
        offset = np.full(velocity.shape, np.nan)
        long = standing_long_waves(curves) & long_waves
        for values, name in zip((velocity, stated, start, end, offset), LONG_WAVES, strict=False):
            values[:, 0][long] = curves[name].values[long]
        stated[:, 0][long] /= velocity[:, 0][long]
        uncertain[:, 0] &= ~long
        stated[:, 0] = np.hypot(stated[:, 0], _BEYOND * (_below(long, frequency) & ~_changed(curves)))
        error = np.sqrt(np.where(stated >= 0, stated, UNSTATED_ERROR) ** 2 + error_floor**2)
        error = np.hypot(np.minimum(error, 1), uncertain * LABEL_ERROR)
        start, end = (np.where(end > start, edge, position[:, None, None]) for edge in (start, end))
        waves, rows = [], []
        for index, mode in enumerate(curves["mode"].values):
            picked = np.flatnonzero(np.isfinite(velocity[:, index]).any(axis=0))
            picked = picked[np.argsort(frequency[picked])]
            ln_f, ln_v = np.log(frequency[picked]), np.log(velocity[:, index, picked])
            slope, band = _slopes(ln_f, ln_v), band_of(frequency[picked])
            for inside in (band == number for number in np.unique(band)):
                known = np.isfinite(ln_v[:, inside])
                centre = np.average(ln_f[inside], weights=known.sum(axis=0))
                steepness = np.clip(np.median(slope[:, inside][known]), *_SLOPES)
                moved = ln_v[:, inside] - steepness * (ln_f[inside] - centre)
                weight = np.where(known, error[:, index, picked[inside]] ** -2, 0)
                total = np.maximum(weight.sum(axis=1), 1e-12)
                doubt, first, last = (
                    (weight * values[:, index, picked[inside]]).sum(axis=1) / total
                    for values in (uncertain, start, end)
                )
                typical = np.sqrt(np.maximum(known.sum(axis=1), 1) / total)
                waves.append((int(mode), np.exp(centre)))
                away = np.fmax.reduce(offset[:, index, picked[inside]], axis=1)
                rows.append((_medians(moved, weight), typical, doubt, first, last, away))
        mode, centre = np.reshape(waves, (-1, 2)).T
        ln_velocity, error, doubt, start, end, offset = np.reshape(rows, (-1, 6, position.size)).swapaxes(
            0, 1
        )
        error = np.hypot(error, np.maximum(_strays(ln_velocity) - error, 0))
        return cls(
            position,
            mode.astype(int),
            centre,
            ln_velocity,
            error,
            doubt > 0.5,
            start,
            end,
            offset,
            error_floor,
        )

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.ln_velocity)

    @property
    def wavelength(self) -> np.ndarray:
        return np.exp(self.ln_velocity) / self.frequency[:, None]

    def only(self, kept: np.ndarray) -> Self:
        """With the samples marked (wave, position), and the waves that have any."""
        kept = kept & self.known
        waves = kept.any(axis=1)
        names = ("mode", "frequency", "error", "uncertain", "start", "end", "offset")
        chosen = {name: getattr(self, name)[waves] for name in names}
        return replace(self, ln_velocity=np.where(kept, self.ln_velocity, np.nan)[waves], **chosen)

    def typical(self) -> Self:
        """The median curve, as that of one point."""
        weight = 1.0 * self.known
        ln_velocity, error = (_medians(t, weight)[:, None] for t in (self.ln_velocity, self.error))
        # A wave that few positions have may come from other ground than the rest.
        error = error / np.sqrt(weight.sum(axis=1) / weight.sum(axis=1).max())[:, None]
        point = np.full(error.shape, np.median(self.position))
        return replace(
            self, position=point[0], ln_velocity=ln_velocity, error=error, uncertain=point != point,
            start=point, end=point, offset=np.fmax.reduce(self.offset, axis=1)[:, None],
        )  # fmt: skip

    def columns(self) -> np.ndarray:
        """Where profiles are sought: under the positions, and out to the end of every stretch."""
        x, length = self.position, (self.end - self.start)[self.known]
        spacing = np.quantile(length, 0.1) / COLUMNS_IN_A_STRETCH
        columns = [x[0]]
        for at in x[1:]:
            if at - columns[-1] > 0.999 * spacing:
                columns.append(at)
        if len(columns) == 1 and x[-1] == x[0]:
            return x[:1]  # one curve tells nothing of how the ground changes along its stretch
        gap = max(spacing, (x[-1] - x[0]) / len(columns))
        for side, limit in ((-1, max(self.end[self.known].max(), x[-1])), (0, self.start[self.known].min())):
            step = gap if side else -gap
            while (limit - columns[side]) / step > 1e-3:
                columns.insert(len(columns) if side else 0, columns[side] + step)
                step *= _WIDENING
        return np.array(columns)

    def averages(self, columns: np.ndarray, felt: float = 0.0) -> np.ndarray:
        """(wave, position, column): the weights by which a pick averages slowness.

        They are the parabola of a least-squares phase slope over its stretch, widened by `felt` wavelengths.
        """
        weight = _POINTS * (1 - _POINTS)
        length = (self.end - self.start)[self.known]
        length = np.hypot(length, felt * self.wavelength[self.known]) * (length > 0)
        at = ((self.start + self.end) / 2)[self.known][:, None] + length[:, None] * (_POINTS - 0.5)
        averages = np.full((*self.start.shape, columns.size), 1 / columns.size)
        averages[self.known] = weight / weight.sum() @ between(columns, at)
        return averages

    def whitening(self) -> np.ndarray:
        """(wave, position, position): takes residuals in standard deviations to independent ones."""
        start, end = self.start[:, :, None], self.end[:, :, None]
        shared = np.maximum(np.minimum(end, end.mT) - np.maximum(start, start.mT), 0)
        overlap = shared / np.sqrt(np.maximum((end - start) * (end - start).mT, 1e-12))
        both = self.known[:, :, None] & self.known[:, None, :]
        floor = np.minimum(self.floor / self.error, 1)[:, :, None]
        correlation = sum(
            part * part.mT * (common + (1 - common - own) * overlap)
            for part, (common, own) in ((floor, FLOOR_SHARES), (np.sqrt(1 - floor**2), PICK_SHARES))
        )
        correlation = np.where(np.eye(self.position.size), 1, both * correlation)
        return np.sqrt(self.share())[:, None, None] * np.linalg.inv(np.linalg.cholesky(correlation))

    def share(self) -> np.ndarray:
        """The part of an independent datum that each wave is worth, as neighbouring bands err together."""
        apart = np.abs(np.subtract.outer(np.log(self.frequency), np.log(self.frequency)))
        return 1 / (np.maximum(0, 1 - apart / CORRELATION_WIDTH) * np.equal.outer(self.mode, self.mode)).sum(
            1
        )


def picked_velocity(curves: xr.Dataset) -> np.ndarray:
    """(position, mode, frequency), with NaN for all that is not to be fitted."""
    velocity = curves["phase_velocity"].values.astype(float)
    usable = (curves["verdict"].values != "unusable")[:, None, None] & (curves["frequency"].values > 0)
    return np.where(usable & np.isfinite(velocity) & (velocity > 0), velocity, np.nan)


def standing_long_waves(curves: xr.Dataset) -> np.ndarray:
    """(position, frequency): the long waves above any pick that a user has changed.

    All positions are modelled alike, so there are none where few have them, or where noise gives picks.
    """
    frequency = curves["frequency"].values
    usable = (curves["mode"].values[0] == 0) & np.isfinite(picked_velocity(curves)[:, 0]).any(axis=1)
    long = np.isfinite(curves["long_wave_velocity"].values) & usable[:, None]
    long &= frequency > (frequency * _changed(curves)).max(axis=1, keepdims=True)
    return long & (2 * long.any(axis=1).sum() >= usable.sum()) & ~(curves["from_noise"].values == 1).any()


def _changed(curves: xr.Dataset) -> np.ndarray:
    """(position, frequency): the picks of mode 0 up to the last long wave that are not the picker's."""
    frequency, long = curves["frequency"].values, np.isfinite(curves["long_wave_velocity"].values)
    picks, automatic = curves["phase_velocity"].values[:, 0], curves["long_wave_pick"].values
    same = np.isclose(picks, automatic, _SAME_PICK, equal_nan=True)
    return ~same & (frequency <= (frequency * long).max(axis=1, keepdims=True))


def band_of(frequency: np.ndarray) -> np.ndarray:
    return np.floor(np.log(frequency) / BAND_WIDTH).astype(int)


def between(columns: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(..., column): the weights of linear interpolation."""
    place = np.interp(at, columns, np.arange(columns.size))
    return np.maximum(0, 1 - np.abs(place[..., None] - np.arange(columns.size)))


def _below(long: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """(position, frequency): below the lowest long wave, or the usual lowest where there is none."""
    lowest, some = np.where(long, frequency, np.inf).min(axis=1), long.any(axis=1)
    return frequency < np.where(some, lowest, np.median(lowest[some]) if some.any() else 0)[:, None]


def _strays(ln_velocity: np.ndarray) -> np.ndarray:
    """How far each sample lies from the median of those around it, which a step or a slope does not move.

    Neighbours share most of their error, so one that strays would pull far harder than its error suggests.
    """
    strays = np.zeros_like(ln_velocity)
    for row, values in zip(strays, ln_velocity, strict=True):
        known = np.isfinite(values)
        if known.sum() >= _AROUND:
            row[known] = np.abs(values[known] - median_filter(values[known], _AROUND, mode="mirror"))
    return strays


def _slopes(ln_f: np.ndarray, ln_v: np.ndarray) -> np.ndarray:
    slope = np.zeros_like(ln_v)
    for row, curve in zip(slope, ln_v, strict=True):
        known = np.isfinite(curve)
        if known.sum() > 1:
            row[known] = np.gradient(curve[known]) / np.maximum(np.gradient(ln_f[known]), 1e-9)
    return slope


def _medians(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weighted median of each row, midway where two values share it; NaN for a row of no weight."""
    order = np.argsort(np.where(weight > 0, values, np.inf), axis=1)
    values, below = np.take_along_axis(values, order, 1), np.take_along_axis(weight, order, 1).cumsum(axis=1)
    rows, total = np.arange(len(values)), below[:, -1:]
    lower, upper = (values[rows, (below > share * total).argmax(axis=1)] for share in (0.45, 0.55))
    return np.where(total[:, 0] > 0, (lower + upper) / 2, np.nan)
