"""The standard deviation of a pick. Errors in wavenumber scale with the lobe width, 1 / aperture."""

import numpy as np

from dispdask.curves.peaks import Peaks
from dispdask.curves.ridges import Ridge
from dispdask.kernels.array import Layout

# What the array can resolve, in lobe widths: the shift that leakage leaves in even a clean peak.
RESOLUTION = 0.015
# A second wave that the array cannot part from the first shifts the peak by this many lobe widths for
# each unit of its relative amplitude, which shows as the power that the peak fails to explain.
INTERFERENCE = 0.16
# The shift by a neighbouring peak as strong and one lobe width away, in lobe widths.
RIVALRY = 0.33
# The shift at a mean offset of one wavelength, in lobe widths. It falls with the square of the offset.
NEAR_FIELD = 0.04
# Geophone positions are not known better than this share of the array.
SURVEYING = 0.002
# The band of a voice, as a share of its frequency.
VOICE_WIDTH = 0.08


def lateness(ridge: Ridge, along: Peaks) -> float:
    """The group slowness (s/m) that a source which fires late adds to all arrivals; 0 without arrival times.

    It is what parts the arrival times from the ridge's own slope, which no delay changes.
    """
    excess = np.sort(along.group_slowness - ridge.steepness / ridge.velocity)
    return float(excess[excess.size // 2]) if along.group_slowness.all() else 0.0


def wavenumber_error(ridge: Ridge, along: Peaks, layout: Layout, fold: int) -> np.ndarray:
    """Shot-to-shot scatter and the biases that stacking cannot remove, in quadrature (cycles/m)."""
    wavenumber = ridge.wavenumber
    unexplained = np.maximum(1 - along.power, 0)
    # The Cramer-Rao bound of one gather, which counts where there are too few to scatter.
    bound = 6 * unexplained / (along.power * layout.channels) / (2 * np.pi) ** 2
    scatter = (along.scatter * layout.aperture) ** 2
    # Shots share their ground and their geophones, so the variance falls only with the root of the fold.
    varying = np.maximum(scatter, bound + INTERFERENCE**2 * unexplained) / fold**0.5
    near_field = NEAR_FIELD / (wavenumber * layout.mean_offset) ** 2
    lobes = varying + RESOLUTION**2 + (RIVALRY * along.rival) ** 2 + near_field**2
    # Where the wave fades, a voice holds its neighbours' energy, and a late source turns that into phase.
    borrowed = (lateness(ridge, along) * VOICE_WIDTH * ridge.frequency) ** 2 * _fading(along.power)
    return np.sqrt(lobes / layout.aperture**2 + borrowed + (SURVEYING * wavenumber) ** 2)


def _fading(power: np.ndarray) -> np.ndarray:
    """The share by which power has fallen since its greatest value at a lower frequency."""
    return 1 - power / np.maximum.accumulate(power)
