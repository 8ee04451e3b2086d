"""A window's dense picks, reduced to the few samples that they are worth."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

# Bands are equal in log frequency, as depth resolution is, so high frequencies cannot outvote low ones.
BAND_WIDTH = 0.1
# Picks share their error over about a quarter of an octave, the bandwidth of a voice.
CORRELATION_WIDTH = 0.17
# A pick that may lie on a neighbouring mode is off by about this much even where the two nearly touch.
LABEL_ERROR = 0.04
# A leaky wave is modelled to about this, as its curve depends on the spread as well as on the ground.
LEAK_ERROR = 0.025
# For picks that come with no error: the customary figure for active-source curves.
UNSTATED_ERROR = 0.05


@dataclass(frozen=True)
class Samples:
    """Points of dispersion curves. `error` is relative; `share` is the part of an independent datum."""

    mode: np.ndarray
    frequency: np.ndarray
    velocity: np.ndarray
    error: np.ndarray
    uncertain: np.ndarray
    share: np.ndarray

    def __len__(self) -> int:
        return len(self.mode)

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def wavelength(self) -> np.ndarray:
        return self.velocity / self.frequency


def reduce_picks(picks: Samples, error_floor: float, leaky: bool = False) -> tuple[Samples, np.ndarray]:
    """One sample for each band of each mode, and the sample that stands for each pick.

    A sample is the weighted median of its picks, so a stray one does no harm. Its error is that of a
    typical pick, not of their mean, because neighbours err together.
    """
    stated = np.where(np.isfinite(picks.error) & (picks.error >= 0), picks.error, UNSTATED_ERROR)
    error = np.sqrt(stated**2 + error_floor**2 + picks.uncertain * LABEL_ERROR**2 + leaky * LEAK_ERROR**2)
    band = np.floor(np.log(picks.frequency) / BAND_WIDTH).astype(int)
    keys, member = np.unique(np.c_[picks.mode, picks.uncertain, band], axis=0, return_inverse=True)
    member = member.ravel()
    values = np.empty((3, len(keys)))
    for index in range(len(keys)):
        inside = member == index
        weight = error[inside] ** -2
        values[0, index] = _weighted_median(picks.frequency[inside], weight)
        values[1, index] = _weighted_median(picks.velocity[inside], weight)
        values[2, index] = weight.mean() ** -0.5
    share = np.ones(len(keys))
    for mode in np.unique(keys[:, 0]):
        own = keys[:, 0] == mode
        apart = np.abs(np.subtract.outer(*[np.log(values[0, own])] * 2))
        share[own] = 1 / np.maximum(0, 1 - apart / CORRELATION_WIDTH).sum(axis=1)
    return Samples(keys[:, 0], values[0], values[1], values[2], keys[:, 1].astype(bool), share), member


def _weighted_median(values: np.ndarray, weight: np.ndarray) -> float:
    order = np.argsort(values)
    centre = np.cumsum(weight[order]) - weight[order] / 2
    return float(np.interp(weight.sum() / 2, centre, values[order]))
