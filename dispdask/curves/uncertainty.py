"""The standard deviation of a pick. Errors in wavenumber scale with the lobe width, 1 / aperture."""

from typing import NamedTuple

import numpy as np

from dispdask.curves.ridges import Ridge
from dispdask.kernels.array import Layout

# What the array can resolve, in lobe widths: the shift that leakage leaves in even a clean peak.
RESOLUTION = 0.015
# A second wave that the array cannot part from the first shifts the peak by this many lobe widths for
# each unit of its relative amplitude, which shows as the power that the peak fails to explain.
INTERFERENCE = 0.05
# The shift by a neighbouring peak as strong and one lobe width away, in lobe widths.
RIVALRY = 0.33
# A far stronger neighbour moves a peak no more than one this much of its amplitude would: to its nearest
# side lobe.
MOST_RIVALRY = 0.67
# The shift by a wave within the main lobe, for each unit of the difference that it makes between the flanks,
# which both show from this wavenumber, in lobe widths.
LOPSIDEDNESS, BOTH_FLANKS = 4.0, 1.3
# It is at most this, and less above this wavenumber, in lobe widths, where the modes have drawn apart.
MOST_LOPSIDED, MERGING = 0.125, 3.0
# Single gathers seldom vote for a weak peak, so only this share of its scatter is its own.
WEAK_SCATTER = 0.4
# The shift at a mean offset of one wavelength, in lobe widths. It falls with the square of the offset.
NEAR_FIELD = 0.04
# Geophone positions are not known better than this share of the array.
SURVEYING = 0.002
# The shift that lopsided flanks show is seldom so large: its standard deviation is this share of it.
TYPICAL = 0.35
# Real ground is not level layers, which shifts even a clean peak by this many lobe widths.
UNEVEN_GROUND = 0.02
# The variance of a stack of n shots falls as n to this power.
AVERAGING = 0.7
# The band of a voice, as a share of its frequency.
VOICE_WIDTH = 0.08


def lateness(ridge: Ridge) -> float:
    """The group slowness (s/m) that a source which fires late adds to all arrivals; 0 without arrival times.

    It is what parts the arrival times from the ridge's own slope, which no delay changes.
    """
    along = ridge.peaks
    excess = np.sort(along.group_slowness - ridge.steepness / ridge.velocity)
    return float(excess[excess.size // 2]) if along.group_slowness.all() else 0.0


class Errors(NamedTuple):
    """Standard deviations, as shares of the velocity."""

    full: np.ndarray
    # By which picks are kept: with the shots taken as independent, since what they share is the ground's own,
    # and with the worst that a merged wave may do.
    measuring: np.ndarray


def pick_errors(ridge: Ridge, layout: Layout, fold: int) -> Errors:
    """Shot-to-shot scatter and the biases that stacking cannot remove, in quadrature."""
    along, lobes = ridge.peaks, ridge.wavenumber * layout.aperture
    weak, unexplained = along.stronger > 0, np.maximum(1 - along.power - along.stronger, 0)
    # The Cramer-Rao bound of one gather, which counts where there are too few to scatter.
    bound = 6 * unexplained / (along.power * layout.channels) / (2 * np.pi) ** 2
    scatter = (np.where(weak, WEAK_SCATTER, 1) * along.scatter * layout.aperture) ** 2
    varying = np.maximum(scatter, bound + INTERFERENCE**2 * unexplained)
    rivalry = (RIVALRY * np.minimum(along.rival, MOST_RIVALRY)) ** 2
    # The fast flank of a long wave is outside the image, and a weak wave's holds the stronger one.
    lopsided = np.minimum(LOPSIDEDNESS * np.abs(along.slow_flank - along.fast_flank), MOST_LOPSIDED)
    lopsided *= (~weak & (lobes > BOTH_FLANKS)) * np.minimum(MERGING / lobes, 1) ** 2
    near_field = NEAR_FIELD / (ridge.wavenumber * layout.mean_offset) ** 2
    # Where the wave fades, a voice holds its neighbours' energy, and a late source turns that into phase.
    late = lateness(ridge) * VOICE_WIDTH * ridge.frequency * layout.aperture
    borrowed = late**2 * _fading(along.power + along.stronger)
    steady = RESOLUTION**2 + near_field**2 + borrowed + (SURVEYING * lobes) ** 2

    def error(independent: float, least: np.ndarray) -> np.ndarray:
        # Scatter, rivals and lopsided flanks are signs of the same disturbance.
        return np.sqrt(steady + np.maximum(varying / independent + rivalry, least**2)) / lobes

    # Shots share their ground and their geophones, so the variance falls more slowly than the fold rises.
    full = np.hypot(error(fold**AVERAGING, TYPICAL * lopsided), UNEVEN_GROUND / lobes)
    return Errors(full, error(fold, lopsided))


def _fading(power: np.ndarray) -> np.ndarray:
    """The share by which power has fallen since its greatest value at a lower frequency."""
    return 1 - power / np.maximum.accumulate(power)
