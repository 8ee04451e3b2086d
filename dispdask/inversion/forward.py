"""The phase velocities of a stack of layers, and their derivatives, through disba."""

from dataclasses import dataclass
from importlib import import_module
from typing import Self

import numpy as np

from dispdask.inversion.settings import ByDepth, InversionOptions
from dispdask.kernels.layered import Earth, load_disba

# Saturated ground carries P waves at least as fast as its pore water does (m/s).
WATER_VP = 1500.0
# disba's root search steps by this part of the lowest Vs, which costs the same in peat and in rock.
ROOT_STEP = 2e-3
# disba's number for each wave's period equation, and its flag for a model with no water on top.
_EQUATION = {"love": 1, "rayleigh": 2}
_NO_WATER = -1
# Relative steps: one for the period equation, and one far above the 1e-6 to which disba finds roots.
_EQUATION_STEP = 1e-7
_CURVE_STEP = 2e-3


@dataclass(frozen=True)
class Layers:
    """All that stays fixed while Vs is sought. A model is the natural logarithm of each layer's Vs."""

    top: np.ndarray
    vp_over_vs: np.ndarray
    least_vp: np.ndarray
    density: np.ndarray
    wave: str

    @classmethod
    def of(cls, top: np.ndarray, options: InversionOptions) -> Self:
        inside = np.r_[(top[:-1] + top[1:]) / 2, top[-1] * 1.001]
        ratio = _at_depth(options.poisson_ratio, inside)
        saturated = inside > (np.inf if options.water_table is None else options.water_table)
        vp_over_vs = np.sqrt((2 - 2 * ratio) / (1 - 2 * ratio))
        return cls(top, vp_over_vs, WATER_VP * saturated, _at_depth(options.density, inside), options.wave)

    def earth(self, model: np.ndarray, vp_factor: float = 1.0) -> Earth:
        vs = np.exp(model)
        vp = vp_factor * np.maximum(self.vp_over_vs * vs, self.least_vp)
        return Earth(np.r_[np.diff(self.top), 0], vs, vp, self.density)

    def velocity(
        self, model: np.ndarray, mode: np.ndarray, frequency: np.ndarray, vp_factor: float = 1.0
    ) -> np.ndarray:
        """Phase velocity of each (mode, frequency); NaN where there is no root."""
        disba = load_disba()
        stack = self.earth(model, vp_factor).in_kilo_units()
        # disba takes Vs under 10 m/s for water; bounds on the model keep clear of that.
        step = ROOT_STEP * stack[2].min()
        velocity = np.full(len(mode), np.nan)
        for number in np.unique(mode):
            own = mode == number
            period, back = np.unique(1 / frequency[own], return_inverse=True)
            try:
                roots = disba.surf96(period, *stack, int(number), 0, _EQUATION[self.wave], step, 0.025)
            except (disba.DispersionError, ZeroDivisionError):
                continue
            velocity[own] = np.where(roots > 0, 1000 * roots, np.nan)[back]
        return velocity

    def sensitivity(
        self, model: np.ndarray, mode: np.ndarray, frequency: np.ndarray, velocity: np.ndarray
    ) -> np.ndarray:
        """d ln(velocity) / d model, with a last column for ln(Vp) of all layers. Zero where no root.

        The period equation F(c, model) stays zero along a mode, so dc = -(dF/dmodel) / (dF/dc): one
        evaluation of F for each derivative, where differencing curves takes a search for roots.
        """
        equation = import_module(f"{load_disba().__name__}._cps._surf96").dltar
        nudges = np.eye(len(model) + 1)
        stacks = [
            self.earth(model + nudge[:-1], 1 + nudge[-1]).in_kilo_units()
            for nudge in (0 * nudges[0], *(_EQUATION_STEP * nudges))
        ]
        rest = (_EQUATION[self.wave], _NO_WATER, np.empty((5, 5)))
        derivative = np.zeros((len(mode), len(nudges)))
        trapped = np.zeros(len(mode), bool)
        for row in np.flatnonzero(np.isfinite(velocity)):
            omega = 2 * np.pi * float(frequency[row])
            wavenumber = 1000 * omega / float(velocity[row])
            value, *nudged = (equation(wavenumber, omega, *stack, *rest) for stack in stacks)
            change = equation(wavenumber / (1 + _EQUATION_STEP), omega, *stacks[0], *rest) - value
            # disba rescales F in each layer, which turns it into a step at a mode trapped at depth.
            trapped[row] = abs(value) >= 30 * abs(change) or abs(change) > 1e-3
            if not trapped[row]:
                derivative[row] = (value - np.array(nudged)) / change
        if trapped.any():
            for column, nudge in enumerate(_CURVE_STEP * nudges):
                moved = self.velocity(model + nudge[:-1], mode[trapped], frequency[trapped], 1 + nudge[-1])
                slope = np.log(moved / velocity[trapped]) / _CURVE_STEP
                # A slope this steep is a search that landed on another mode.
                derivative[trapped, column] = np.where(np.abs(slope) < 5, slope, 0)
        return derivative


def _at_depth(setting: ByDepth, depth: np.ndarray) -> np.ndarray:
    top, value = np.array(setting if isinstance(setting, tuple) else [(0, setting)], float).T
    return value[np.searchsorted(top, depth, side="right") - 1]
