"""What a line of receivers can resolve."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dispdask.kernels.steering import spacing_key

# A lobe of the array's response with this share of the main lobe's power can pass for a wave.
ALIAS_POWER = 0.75
_SAMPLES_PER_LOBE = 8


class Layout(NamedTuple):
    """One side of one shot in four numbers, or their mean over a stack, weighted by channels."""

    channels: float
    aperture: float  # m; that of an even array with the same main lobe
    alias_wavenumber: float  # cycles/m; a wave this far off in k looks alike
    mean_offset: float  # m


def layout_of(offset: np.ndarray) -> Layout:
    """Describe receivers at these ascending offsets."""
    return Layout(offset.size, *_response(spacing_key(offset)), float(offset.mean()))


@lru_cache(maxsize=4096)
def _response(key: bytes) -> tuple[float, float]:
    distance = np.frombuffer(key)
    aperture = float(np.sqrt(12 * distance.var()))
    gaps = np.diff(distance)
    if aperture == 0:
        return 0.0, 0.0
    if np.ptp(gaps) < 1e-5:
        return aperture, float(1 / gaps[0])
    # An uneven array has no exact alias, but is not trusted below its closer spacings either.
    limit = float(1 / np.quantile(gaps[gaps > 0], 0.25))
    step = max(1 / (_SAMPLES_PER_LOBE * aperture), limit / 20_000)
    wavenumber = np.arange(1 / aperture, limit + 1 / aperture, step)
    power = np.zeros(wavenumber.size)
    for part in np.array_split(np.arange(wavenumber.size), 1 + wavenumber.size * distance.size // 1_000_000):
        power[part] = np.abs(np.exp(2j * np.pi * np.outer(wavenumber[part], distance)).mean(axis=1)) ** 2
    lobes = (power[1:-1] > ALIAS_POWER) & (power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:])
    return aperture, min([limit, *wavenumber[1:-1][lobes][:1].tolist()])


def mean_layout(layouts: np.ndarray) -> Layout:
    """Combine rows of layouts as their images are stacked."""
    channels = layouts[:, 0]
    if channels.sum() == 0:
        return Layout(0.0, np.nan, np.nan, np.nan)
    return Layout(*(channels @ layouts / channels.sum()).tolist())
