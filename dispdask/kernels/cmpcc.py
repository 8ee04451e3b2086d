"""CMP cross-correlation (Hayashi and Suzuki 2004)."""

import numpy as np

from dispdask.kernels.gather import Gather, Image, safe_ratio
from dispdask.kernels.steering import phasor, spectra_at, steering

# The default bin is this share of the array. It is never under two spacings, so that every spacing occurs.
BIN_SHARE = 1 / 6


def cmpcc(gather: Gather, frequency: np.ndarray, velocity: np.ndarray, *, bin_width: float = 0.0) -> Image:
    """The image of the pairs whose midpoints lie within `bin_width` metres about the gather's middle."""
    middle = float(gather.offset[0] + gather.offset[-1]) / 2
    return Image(np.abs(cmp_beam(gather, frequency, velocity, middle, bin_width)))


def cmp_beam(
    gather: Gather, frequency: np.ndarray, velocity: np.ndarray, midpoint: float, bin_width: float = 0.0
) -> np.ndarray:
    """The complex beam of conj(near) far, with spacing as offset, for pairs about the offset `midpoint`.

    The source's phase cancels in each pair, so the beams of different shots add as they are. A gather
    is one side of a shot, so no pair straddles the source.
    """
    x = gather.offset
    width = max(bin_width or BIN_SHARE * (x[-1] - x[0]), 2 * float(np.median(np.diff(x))))
    near, far = np.nonzero((np.abs((x[:, None] + x) / 2 - midpoint) <= width / 2 + 1e-6) & (x[:, None] < x))
    if near.size == 0:
        return np.zeros((frequency.size, velocity.size), np.complex64)
    order = np.argsort(x[far] - x[near], kind="stable")
    near, far = near[order], far[order]
    spacing, first, count = np.unique(np.round(x[far] - x[near], 3), return_index=True, return_counts=True)
    spectra = spectra_at(gather, frequency)
    phases = safe_ratio(spectra, np.abs(spectra))
    weight = (1 / (count * spacing.size)).astype(np.float32)
    beams = [
        (weight * np.add.reduceat(phase[near].conj() * phase[far], first)) @ matrix
        for phase, matrix in zip(phases, steering(spacing, frequency, 1 / velocity), strict=True)
    ]
    # Steering refers to the least spacing; shots share only the phase at zero spacing.
    return np.array(beams) * phasor(spacing[0] * np.outer(frequency, 1 / velocity))
