"""The phase velocities of a stack of layers, and their derivatives, through disba."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Self

import numpy as np

from dispdask.inversion.settings import ByDepth, InversionOptions
from dispdask.kernels.layered import load_disba

# Saturated ground carries P waves at least as fast as its pore water does (m/s).
WATER_VP = 1500.0
# disba's root search steps by this part of the lowest Vs, which costs the same in peat and in rock.
ROOT_STEP = 2e-3
# The rule of thumb: a wave travels at a little under the Vs found at 0.4 of its wavelength.
VELOCITY_OVER_VS = 0.93
DEPTH_OVER_WAVELENGTH = 0.4
# Between these depths, in wavelengths, a Rayleigh wave's energy fades out, and a leak is sealed.
SEAL_DEPTHS = (0.5, 1.1)
# disba's number for each wave's period equation, and its flag for a model with no water on top.
_EQUATION = {"love": 1, "rayleigh": 2}
_NO_WATER = -1
# Relative steps: one for the period equation, and one far above the 1e-6 to which disba finds roots.
_EQUATION_STEP = 1e-7
_CURVE_STEP = 2e-3

# Thickness, Vp, Vs and density, in disba's km, km/s and g/cm3.
Stack = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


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
        inside = _inside(top)
        ratio = _at_depth(options.poisson_ratio, inside)
        saturated = inside > (np.inf if options.water_table is None else options.water_table)
        vp_over_vs = np.sqrt((2 - 2 * ratio) / (1 - 2 * ratio))
        return cls(
            top, vp_over_vs, WATER_VP * saturated, _at_depth(options.density, inside), options.wave, leaky
        )

    def velocity(self, model: np.ndarray, mode: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """Phase velocity of each (mode, frequency); NaN where there is no root."""
        velocity = np.full(len(mode), np.nan)
        for rows, felt in self._groups(model[None], mode, frequency):
            velocity[rows] = self._roots(self._stacks(felt, 1.0)[0], mode[rows[0]], frequency[rows])
        return velocity

    def sensitivity(
        self, model: np.ndarray, mode: np.ndarray, frequency: np.ndarray, velocity: np.ndarray
    ) -> np.ndarray:
        """d ln(velocity) / d model, with a last column for ln(Vp) of all layers. Zero where no root.

        The period equation F(c, model) stays zero along a mode, so dc = -(dF/dmodel) / (dF/dc): one
        evaluation of F for each derivative, where differencing curves takes a search for roots.
        """
        equation = import_module(f"{load_disba().__name__}._cps._surf96").dltar
        rest = (_EQUATION[self.wave], _NO_WATER, np.empty((5, 5)))
        nudges = np.eye(len(model) + 2, len(model) + 1, -1)  # the first is no nudge

        def nudged(step: float, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, list[Stack]]]:
            for rows, felt in self._groups(model + step * nudges[:, :-1], mode[chosen], frequency[chosen]):
                yield np.flatnonzero(chosen)[rows], self._stacks(felt, 1 + step * nudges[:, -1:])

        derivative = np.zeros((len(mode), len(model) + 1))
        trapped = np.zeros(len(mode), bool)
        for rows, stacks in nudged(_EQUATION_STEP, np.isfinite(velocity)):
            for row in rows:
                omega = 2 * np.pi * float(frequency[row])
                wavenumber = 1000 * omega / float(velocity[row])
                value, *moved = [equation(wavenumber, omega, *stack, *rest) for stack in stacks]
                change = equation(wavenumber / (1 + _EQUATION_STEP), omega, *stacks[0], *rest) - value
                # disba rescales F in each layer, which turns it into a step at a mode trapped at depth:
                # either F is not near zero at the root, or it swings too fast to be straight.
                trapped[row] = abs(value) >= 30 * abs(change) or abs(change) > 1e-3
                if not trapped[row]:
                    derivative[row] = (value - np.array(moved)) / change
        for rows, stacks in nudged(_CURVE_STEP, trapped):
            curves = np.array([self._roots(stack, mode[rows[0]], frequency[rows]) for stack in stacks])
            slope = np.log(curves[1:] / curves[0]).T / _CURVE_STEP
            # A slope this steep is a search that landed on another mode.
            derivative[rows] = np.where(np.abs(slope) < 5, slope, 0)
        return derivative

    def _groups(
        self, models: np.ndarray, mode: np.ndarray, frequency: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows that one search for roots can serve, and the models as those rows' waves feel them."""
        for number in np.unique(mode):
            rows = np.flatnonzero(mode == number)
            if self.leaky and number == 0:
                yield from ((np.array([row]), self._sealed(models, frequency[row])) for row in rows)
            else:
                yield rows, models

    def _sealed(self, models: np.ndarray, frequency: float) -> np.ndarray:
        """The models with nothing below about a wavelength softer than the ground that carries the wave.

        Under a stiff crust the true fundamental sinks into the soft ground. The spread records a wave that
        stays in the crust and leaks downward. With the leak sealed, that wave is the fundamental.
        """
        thickness = np.r_[np.diff(self.top), np.inf]
        carrier = models[:, :1]
        for _ in range(4):  # the wavelength and the ground that it spans depend on each other
            wavelength = VELOCITY_OVER_VS * np.exp(carrier) / frequency
            depth = DEPTH_OVER_WAVELENGTH * wavelength
            carrier = (np.clip(depth - self.top, 0, thickness) * models).sum(axis=1, keepdims=True) / depth
        seal = np.interp(_inside(self.top) / wavelength, SEAL_DEPTHS, (0, 1))
        seal[:, -1] = 1
        return models + seal * np.maximum(0, carrier - models)

    def _stacks(self, models: np.ndarray, vp_factor: float | np.ndarray) -> list[Stack]:
        vs = np.exp(models) / 1000
        vp = vp_factor * np.maximum(self.vp_over_vs * vs, self.least_vp / 1000)
        thickness, density = np.append(np.diff(self.top), 0) / 1000, self.density / 1000
        return [(thickness, p, s, density) for p, s in zip(vp, vs, strict=True)]

    def _roots(self, stack: Stack, mode: int, frequency: np.ndarray) -> np.ndarray:
        disba = load_disba()
        period, back = np.unique(1 / frequency, return_inverse=True)
        try:
            roots = disba.surf96(
                period, *stack, int(mode), 0, _EQUATION[self.wave], ROOT_STEP * stack[2].min(), 0.0
            )
        except (disba.DispersionError, ZeroDivisionError):
            return np.full(len(frequency), np.nan)
        return np.where(roots > 0, 1000 * roots, np.nan)[back]


def _inside(top: np.ndarray) -> np.ndarray:
    """A depth within each layer."""
    return np.append((top[:-1] + top[1:]) / 2, top[-1] * 1.001)


def _at_depth(setting: ByDepth, depth: np.ndarray) -> np.ndarray:
    top, value = np.array(setting if isinstance(setting, tuple) else [(0, setting)], float).T
    return value[np.searchsorted(top, depth, side="right") - 1]
