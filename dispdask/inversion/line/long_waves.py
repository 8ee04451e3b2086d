"""A piece's long waves, modelled as the images show them: all waves together, at the records' offsets."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dispdask.curves.uncertainty import VOICE_WIDTH
from dispdask.inversion.line.observed import Observed
from dispdask.kernels.spread import Spread, spread_wavenumbers
from dispdask.line.stack import FAR, LEAST_WEIGHT, NEAR

# The stack's gathers are stood for by this many, out to so many wavelengths from the source.
_GATHERS, _FARTHEST = 16, 6.0
# A window's phase slope is that over this share of its length, and over no more of a wavelength than this.
_LAG, _LONGEST_LAG = 0.4, 0.5
# The ground's response is computed at frequencies this far apart in their logarithm.
_APART = 0.12
# No wave is predicted with fewer cycles than this in a lag.
_FEWEST_CYCLES = 0.05
# Where only picks are known: the waves merge up to this multiple of the frequency at which the curve is last
# steep, and sources lie on average this share of the longest window before their gathers.
_PAST_THE_STEEP, _USUAL_OFFSET = 1.1, 0.35


@dataclass(frozen=True)
class LongWaves:
    """For the waves of mode 0 up to the frequency `top`."""

    top: float
    frequency: np.ndarray
    spreads: tuple[Spread, ...]

    @classmethod
    def of(cls, fundamental: Observed) -> Self | None:
        long = np.isfinite(fundamental.offset) & fundamental.known
        if not long.any():
            return None
        nearest = np.median((fundamental.offset - (fundamental.end - fundamental.start) / 2)[long])
        return cls._up_to(fundamental, float(fundamental.frequency[long.any(axis=1)].max()), float(nearest))

    @classmethod
    def assumed(cls, fundamental: Observed, steep: float) -> Self:
        """For picks that are steep below this frequency, and whose offsets are not known."""
        longest = (fundamental.end - fundamental.start)[fundamental.known].max()
        return cls._up_to(fundamental, _PAST_THE_STEEP * steep, _USUAL_OFFSET * longest)

    @classmethod
    def _up_to(cls, fundamental: Observed, top: float, nearest: float) -> Self:
        waves = fundamental.frequency <= top
        ln_f, known = np.log(fundamental.frequency[waves]), fundamental.known[waves]
        grid = np.arange(ln_f[0] - _APART, ln_f[-1] + 1.5 * _APART, _APART)
        length = np.where(known, (fundamental.end - fundamental.start)[waves], np.nan)
        lengths, slow = (
            np.interp(grid, ln_f, each)
            for each in (np.nanmedian(length, 1), np.nanquantile(fundamental.ln_velocity[waves], 0.2, 1))
        )
        slowest = float(np.exp(np.nanquantile(fundamental.ln_velocity, 0.05)))
        spreads = (
            _spread(frequency, wavelength, slowest, length, nearest)
            for frequency, wavelength, length in zip(np.exp(grid), np.exp(slow - grid), lengths, strict=True)
        )
        return cls(top, np.exp(grid), tuple(spreads))

    def velocities(self, stacks: np.ndarray, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `modal_velocities`. An image's row is a mean over the band of a voice."""
        wavenumber, slope = map(
            np.array, zip(*(spread_wavenumbers(stacks, s) for s in self.spreads), strict=True)
        )
        away = self.frequency / frequency[:, None] - 1
        weight = np.exp(-((away / VOICE_WIDTH) ** 2) / 2) * self.frequency
        first, second = ((weight * away**n).sum(axis=1, keepdims=True) for n in (1, 2))
        weight *= second - first * away  # so that a straight line keeps its value
        weight /= weight.sum(axis=1, keepdims=True)
        least = _FEWEST_CYCLES / np.interp(frequency, self.frequency, [s.lag for s in self.spreads])
        wavenumber = np.maximum(wavenumber.T @ weight.T, least)
        return frequency / wavenumber, -np.tensordot(weight, slope, 1).swapaxes(0, 1) / wavenumber[
            ..., None, None
        ]


def _spread(frequency: float, wavelength: float, slowest: float, length: float, nearest: float) -> Spread:
    """`nearest` is the mean distance from a source to its gather's first receiver, of which all are alike."""
    farthest = min(max(2 * nearest, length / 2), _FARTHEST * wavelength)
    first = (np.arange(_GATHERS) + 0.5) / _GATHERS * farthest
    weight = np.minimum(LEAST_WEIGHT + (first / wavelength / NEAR) ** 2, 1) / (
        1 + (first / wavelength / FAR) ** 2
    )
    return Spread.of(
        frequency, slowest, first + length / 2, min(_LAG * length, _LONGEST_LAG * wavelength), weight
    )
