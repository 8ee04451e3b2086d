"""A piece's picks laid on its columns, and the velocities that a ground gives for them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dispdask.inversion.forward import wave_velocities
from dispdask.inversion.line.drilled import Drilled
from dispdask.inversion.line.ground import Ground
from dispdask.inversion.line.long_waves import LongWaves
from dispdask.inversion.line.observed import Observed
from dispdask.kernels.modes import VS

# A pick is its stretch's mean slowness only while the ground leaves one lobe in the image. With d the
# standard deviation along the stretch of the cycles in its length, it strays by these times d and d squared,
# in lobe widths.
_STRAYING = (0.1, 0.8)
# Before a fit tells better, the standard deviation of a long wave's ln(velocity) along a stretch.
_CHANGING = 0.15
# In the whole wavefield, a wave feels the ground over this many of its lengths, however short its window.
_FELT = 1.5


class Reading(NamedTuple):
    """Where the picks of mode 0 are read as the strongest wave, whichever modes carry it."""

    above: float = np.inf  # Hz; the curve climbs over a stiff crust or a soft layer
    long_waves: LongWaves | None = None
    cost: float = 0.0  # in chi-squared, for how unlikely this reading was before the fit


@dataclass(frozen=True)
class Piece:
    observed: Observed
    columns: np.ndarray
    averages: np.ndarray
    whitening: np.ndarray
    count: float  # of independent data
    lobe: np.ndarray  # (wave, position): the wavelength over the stretch, which is the lobe's relative width
    long_wave: np.ndarray  # the share of the long waves' bias that each sample has
    nearby: np.ndarray  # (column, wave): the velocity picked there
    holes: tuple[Drilled, ...]

    @classmethod
    def of(
        cls, observed: Observed, holes: tuple[Drilled, ...] = (), columns: np.ndarray | None = None
    ) -> Self:
        columns = observed.columns() if columns is None else columns
        wavelength, length = np.nan_to_num(observed.wavelength), observed.end - observed.start
        # Where the window is not known, it is taken as twice the longest wavelength, as is customary.
        lobe = np.minimum(wavelength / np.where(length > 0, length, 2 * wavelength.max()), 1.5)
        long_wave = np.minimum(wavelength / (length[observed.known].max() or 2 * wavelength.max()), 1.5) ** 2
        nearby = [
            np.interp(columns, observed.position[there], np.exp(curve[there]))
            for curve, there in zip(observed.ln_velocity, observed.known, strict=True)
        ]
        count = float(observed.share() @ observed.known.sum(axis=1))
        averages, whitening = observed.averages(columns), observed.whitening()
        return cls(
            observed, columns, averages, whitening, count, lobe, long_wave, np.transpose(nearby), holes
        )

    def read_as(self, reading: Reading) -> Self:
        return (
            replace(self, averages=self.observed.averages(self.columns, _FELT))
            if reading.long_waves
            else self
        )

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """From (column, wave) to (wave, position), over each sample's stretch."""
        return (self.averages @ values.T[:, :, None])[..., 0]

    def over(self, velocity: np.ndarray | None = None, reading: Reading | None = None) -> Self:
        """With the errors of picks over ground whose velocities (column, wave) change along the stretch.

        Without those, the longest waves are taken to change as much as over rock that dips.
        """
        observed = self.observed
        if velocity is None:
            wavelength = np.nan_to_num(observed.wavelength)
            share = _CHANGING * np.minimum(2 * wavelength / wavelength.max(), 1) ** 2
            cycles = share * (observed.end > observed.start) / np.maximum(self.lobe, 1e-3)
        else:
            averaged = self.read_as(reading or Reading()).averaged
            variance = np.maximum(averaged(velocity**-2) - averaged(1 / velocity) ** 2, 0)
            cycles = np.sqrt(variance) * observed.frequency[:, None] * (observed.end - observed.start)
        error = np.hypot(observed.error, self.lobe * cycles * (_STRAYING[0] + _STRAYING[1] * cycles))
        observed = replace(observed, error=error)
        return replace(self, observed=observed, whitening=observed.whitening())


def predicted(
    ground: Ground,
    model: np.ndarray,
    mode: np.ndarray,
    frequency: np.ndarray,
    guess: np.ndarray,
    reading: Reading,
) -> tuple[np.ndarray, np.ndarray]:
    """Velocities (column, wave), and the slopes of their logarithms by each parameter.

    A mode ends at the half-space's Vs, which stands in for it below its cut-off.
    """
    stacks, climbing = ground.stacks(model), (mode == 0) & (frequency >= reading.above)
    long = (mode == 0) & ~climbing & (frequency <= (reading.long_waves.top if reading.long_waves else 0))
    guess = np.where(long, np.nan, guess)
    velocity, by_layer = wave_velocities(stacks.layers, mode, frequency, guess, climbing, ground.options.wave)
    if reading.long_waves and long.any():
        velocity[:, long], by_layer[:, long] = reading.long_waves.velocities(stacks.layers, frequency[long])
    missing = ~np.isfinite(velocity)
    by_layer[missing, -1, VS] = 1
    return np.where(missing, stacks.layers[:, -1:, VS], velocity), ground.slopes(model, stacks, by_layer)
