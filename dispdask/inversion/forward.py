"""The phase velocities of stacks of layers whose Vs is sought, and their derivatives."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dispdask.inversion.samples import Samples
from dispdask.inversion.settings import ByDepth, InversionOptions
from dispdask.kernels.modes import VP, VS, modal_velocities
from dispdask.kernels.recorded import recorded_velocities

# Saturated ground carries P waves at least as fast as its pore water does (m/s).
WATER_VP = 1500.0
# The rule of thumb: a wave travels at a little under the Vs found at 0.4 of its wavelength.
VELOCITY_OVER_VS = 0.93
DEPTH_OVER_WAVELENGTH = 0.4


def wave_velocities(
    stacks: np.ndarray,
    mode: np.ndarray,
    frequency: np.ndarray,
    guess: np.ndarray,
    recorded: np.ndarray,
    wave: str,
) -> tuple[np.ndarray, np.ndarray]:
    """As `modal_velocities`. The waves marked `recorded` are whichever is strongest near the guess."""
    velocity, slope = modal_velocities(
        stacks, mode, frequency, np.where(recorded, np.nan, guess), wave == "love"
    )
    if recorded.any():
        velocity[:, recorded], slope[:, recorded] = recorded_velocities(
            stacks, frequency[recorded], guess[:, recorded]
        )
    return velocity, slope


@dataclass(frozen=True)
class Layers:
    """All that stays fixed while Vs is sought. A model is the natural logarithm of each layer's Vs."""

    top: np.ndarray
    vp_over_vs: np.ndarray
    least_vp: np.ndarray
    density: np.ndarray
    wave: str
    leaky: bool

    @classmethod
    def of(cls, top: np.ndarray, options: InversionOptions, leaky: bool = False) -> Self:
        inside = np.append((top[:-1] + top[1:]) / 2, top[-1] * 1.001)
        saturated = inside > (np.inf if options.water_table is None else options.water_table)
        density = at_depth(options.density, inside)
        return cls(top, vp_over_vs(options, inside), WATER_VP * saturated, density, options.wave, leaky)

    def curves(self, model: np.ndarray, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """The phase velocity of each sample's wave, NaN where there is none, and d ln(velocity) / d model.

        The derivatives have a last column for ln(Vp) of all layers.
        """
        vs = np.exp(model)
        vp = np.maximum(self.vp_over_vs * vs, self.least_vp)
        stack = np.array([np.append(np.diff(self.top), 0), vp, vs, self.density]).T
        recorded = self.leaky & (samples.mode == 0)
        (velocity,), (slope,) = wave_velocities(
            stack[None], samples.mode, samples.frequency, samples.velocity[None], recorded, self.wave
        )
        by_vs = slope[..., VS] + slope[..., VP] * (vp > self.least_vp)
        return velocity, np.column_stack([by_vs, slope[..., VP].sum(axis=1)])


def vp_over_vs(options: InversionOptions, depth: np.ndarray) -> np.ndarray:
    ratio = at_depth(options.poisson_ratio, depth)
    return np.sqrt((2 - 2 * ratio) / (1 - 2 * ratio))


def at_depth(setting: ByDepth, depth: np.ndarray) -> np.ndarray:
    if not isinstance(setting, tuple):
        return np.full(depth.shape, setting)
    top, value = np.array(setting, float).T
    return value[np.searchsorted(top, depth, side="right") - 1]
