"""Which way the slowest wave of a gather turns, which tells whether the geophones' signs are as stated.

The fundamental Rayleigh mode is the slowest wave, and retrograde at short wavelengths on any ground.
"""

import numpy as np

from dispdask.kernels.arrivals import LOWEST_BIN, shot_spectra
from dispdask.kernels.gather import safe_ratio

FEWEST_TRACES = 8
# A wave's beam stands this far above the median beam in both components. Noise does so once in 6000.
ABOVE_FLOOR = 2.5
# It also has this share of the strongest beam, which the taper's side lobes do not reach.
ABOVE_LOBES = 0.15
# Its motion is an ellipse: the normalized inner product of its two beams exceeds this.
ELLIPTICAL = 0.7
# Wavenumbers above this share of the spacing's alias are more likely waves that come back.
SHORTEST_WAVE = 0.75
# A frequency's vote falls with this power of its velocity over the gather's least. That leaves little to
# long waves, which can be prograde over rock, and to bands where only a higher mode is seen.
FASTER_POWER = 4
# The least velocity is that of this share of the waves found, so that a stray peak does not set it.
SLOWEST_SHARE = 0.15
# Where waves of both senses are seen, the slower is surely the lower mode, and its vote counts this much.
BOTH_SENSES = 4.0
_FREQUENCIES, _PER_LOBE = 120, 4


def rotation_votes(
    vertical: np.ndarray, radial: np.ndarray, distance: np.ndarray
) -> tuple[float, float, float]:
    """The weight of frequencies whose slowest wave is retrograde, of those where it is prograde, and of
    those among them that show both senses.

    The traces are one side of a shot, nearest first, with `vertical` positive up and `radial` positive away.
    """
    if np.unique(distance).size < FEWEST_TRACES:
        return 0.0, 0.0, 0.0
    spectra = shot_spectra(np.concatenate([vertical, radial]))
    bins = np.unique(np.geomspace(LOWEST_BIN, spectra.shape[1] - 1, _FREQUENCIES).astype(int))
    spacing, count = np.median(np.diff(np.unique(distance))), _PER_LOBE * distance.size
    wavenumber = np.arange(count) / (count * spacing)
    taper = np.sin(np.pi * (distance - distance[0] + spacing) / (np.ptp(distance) + 2 * spacing))
    steering = taper * np.exp(2j * np.pi * np.outer(wavenumber, distance))
    up, away = (steering @ part[:, bins] for part in np.split(spectra, 2))
    size = np.abs([up, away])
    strength = np.hypot(*safe_ratio(size, size.max(axis=1, keepdims=True)))
    turn = safe_ratio((away * up.conj()).imag, size[0] * size[1])
    wave = (strength > np.roll(strength, 1, axis=0)) & (strength >= np.roll(strength, -1, axis=0))
    wave &= (size > ABOVE_FLOOR * np.median(size, axis=1, keepdims=True)).all(axis=0)
    wave &= (strength > ABOVE_LOBES * strength.max(axis=0)) & (np.abs(turn) > ELLIPTICAL)
    wave &= ((wavenumber * np.ptp(distance) > 1) & (wavenumber * spacing < SHORTEST_WAVE))[:, None]
    found = np.flatnonzero(wave.any(axis=0))
    if not found.size:
        return 0.0, 0.0, 0.0
    slowest = count - 1 - wave[::-1, found].argmax(axis=0)
    slowness = wavenumber[slowest] / bins[found]
    most = np.quantile(slowness, 1 - SLOWEST_SHARE)
    # Where the slowest wave is aliased, the slowest that is seen is a higher mode.
    seen = most * bins[found] * spacing < SHORTEST_WAVE
    weight = seen * np.minimum(slowness / most, 1) ** FASTER_POWER
    retrograde = turn[slowest, found] > 0
    both = (wave & (turn > 0)).any(axis=0) & (wave & (turn < 0)).any(axis=0)
    weight *= np.where(both[found], BOTH_SENSES, 1)
    return float(weight[retrograde].sum()), float(weight[~retrograde].sum()), float(weight[both[found]].sum())
