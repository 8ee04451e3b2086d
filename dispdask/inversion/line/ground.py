"""The ground as the line inversion describes it: a few units with sharp interfaces, each a smooth profile.

A model is an array (column, parameter). The local parameters differ from column to column: each unit's
ln(Vs) and ln(thickness), and broad swells of ln(Vs) with depth, which make lenses. The others are shared by
the piece: each unit's gradient, the finer ripples of ln(Vs), and what is assumed of Vp, density and water.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dispdask.inversion.forward import WATER_VP, at_depth, vp_over_vs
from dispdask.inversion.line.observed import between
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.solver import VP_ERROR, VS_RANGE
from dispdask.kernels.modes import DENSITY, THICKNESS, VP, VS

# Smooth profiles are computed in cells, between these shares of the shortest and the longest wavelength.
CELLS = 12
FIRST_CELL, LAST_CELL = 1 / 4, 0.9
SWELLS = 4
# Ripples are correlated over this length in ln(depth).
RIPPLE_LENGTH = 0.7
# The mean and standard deviation, before the fit, of the rise in ln(Vs) at an interface.
RISE = (0.35, 0.55)
# The mean at the last interface, which is the likeliest to be rock.
LAST_RISE = 0.85
# The same for the power of Vs that density follows: 1800 kg/m3 at 150 m/s and 2100 at 1000 give 0.08.
DENSITY_POWER = (0.06, 0.05)
# The same for the depth (m) of a water table that is not given, and for its logarithm.
WATER_TABLE = (4.0, 0.9)
# The default Poisson's ratio allows for some water. Above a water table it is 0.2 to 0.37: ln(Vp / Vs) is
# this much lower, with this standard deviation.
UNSATURATED = (-0.11, 0.06)
# The standard deviation of ln(velocity) by which the near field and the window's ends bias the picks, at a
# wavelength as long as the longest window.
LONG_WAVE_BIAS = 0.03
# Vs grows as about this power of depth within a unit. The deepest, often rock, has the second, and this
# share of the others' freedom.
USUAL_GRADIENT, DEEPEST_GRADIENT = 0.06, (0.04, 0.35)


class Parts(NamedTuple):
    """Where each kind of parameter is. The first three are local."""

    level: slice
    thickness: slice
    swell: slice
    gradient: slice
    ripple: slice
    vp: slice  # ln(Vp / Vs) over that assumed: in all units, and more in the last
    density: slice
    bias: slice
    water: slice


class Stacks(NamedTuple):
    """Each column as the kernels take it, and what its derivatives need. Arrays are (column, layer, ...)."""

    layers: np.ndarray
    by_vs: np.ndarray  # d ln(Vs) / d parameter
    dry: np.ndarray  # whether Vp follows Vs
    last: np.ndarray  # whether it lies in the last of several units
    moving: np.ndarray  # (column, interface): the layer above each interface, then above a free water table


@dataclass(frozen=True)
class Ground:
    options: InversionOptions
    shortest: float  # wavelength, m
    longest: float
    vs: float  # a typical one, m/s
    pivots: tuple[float, ...]  # in each unit, the depth at which its gradient adds nothing
    wet: bool = False  # it has a water table whose depth is sought

    @property
    def interfaces(self) -> int:
        return len(self.pivots) - 1

    @cached_property
    def parts(self) -> Parts:
        units = len(self.pivots)
        sizes = (units, units - 1, SWELLS, units, CELLS, 2, 1, 1, int(self.wet))
        return Parts(*(slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)))

    @property
    def local(self) -> int:
        return self.parts.swell.stop

    @property
    def size(self) -> int:
        return self.parts.water.stop

    def scaled(self, depth: np.ndarray) -> np.ndarray:
        """Depth as the picks resolve it: in ratio, but no finer than the shortest wavelength allows."""
        return np.log(depth + FIRST_CELL * self.shortest)

    @cached_property
    def cell_tops(self) -> np.ndarray:
        first = FIRST_CELL * self.shortest
        return np.r_[0, np.geomspace(2 * first, LAST_CELL * self.longest + first, CELLS - 1) - first]

    @cached_property
    def _middles(self) -> np.ndarray:
        return (self.cell_tops + np.r_[self.cell_tops[1:], 1.2 * self.cell_tops[-1]]) / 2

    def design(self, depth: np.ndarray) -> np.ndarray:
        """(depth, unit, parameter): ln(Vs) is this times the parameters."""
        nodes, parts, units = self.scaled(self._middles), self.parts, np.eye(len(self.pivots))
        at = np.clip(self.scaled(depth), nodes[0], nodes[-1])
        design = np.zeros((depth.size, len(units), self.size))
        design[..., parts.level] = units
        design[..., parts.gradient] = (
            units * np.subtract.outer(at, self.scaled(np.array(self.pivots)))[..., None]
        )
        design[..., parts.swell] = between(np.linspace(nodes[0], nodes[-2], SWELLS), at)[:, None]
        ripples = np.linalg.cholesky(np.exp(-np.abs(np.subtract.outer(nodes, nodes)) / RIPPLE_LENGTH))
        design[..., parts.ripple] = (between(nodes, at) @ ripples)[:, None]
        return design

    @cached_property
    def _cell_design(self) -> np.ndarray:
        return self.design(self._middles)

    @cached_property
    def _fixed_tops(self) -> np.ndarray:
        tables = [t for t in (self.options.poisson_ratio, self.options.density) if isinstance(t, tuple)]
        given = [self.options.water_table or 0, *(top for table in tables for top, _ in table)]
        return np.unique(np.r_[self.cell_tops, given])

    @cached_property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the covariance. That of gradients and ripples is still to be scaled by the fit."""
        parts, units = self.parts, np.arange(len(self.pivots))
        mean, deviation = np.zeros(self.size), np.ones(self.size)
        rises = RISE[0] * units + (LAST_RISE - RISE[0]) * (units == units[-1])
        mean[parts.level] = np.log(self.vs) + rises - rises.mean()
        mean[parts.thickness] = np.log(0.3 * np.sqrt(self.shortest * self.longest))
        deviation[parts.swell] = 0.01  # on average over the piece, as that is the ripples' part
        mean[parts.gradient] = USUAL_GRADIENT
        if self.interfaces:
            mean[parts.gradient.stop - 1], deviation[parts.gradient.stop - 1] = DEEPEST_GRADIENT
        deviation[parts.vp] = VP_ERROR
        told = self.options.poisson_ratio != InversionOptions.model_fields["poisson_ratio"].default
        if not told and (self.wet or self.options.water_table is not None):
            mean[parts.vp.start], deviation[parts.vp.start] = UNSATURATED
        mean[parts.density], deviation[parts.density] = DENSITY_POWER
        if isinstance(self.options.density, tuple):
            mean[parts.density], deviation[parts.density] = 0, 0.01
        deviation[parts.bias] = LONG_WAVE_BIAS
        mean[parts.water], deviation[parts.water] = np.log(WATER_TABLE[0]), WATER_TABLE[1]
        covariance = np.diag(deviation**2)
        covariance[parts.level, parts.level] = 1 + RISE[1] ** 2 * np.minimum.outer(units, units)
        return mean, covariance

    def depths(self, model: np.ndarray) -> np.ndarray:
        """(column, interface)."""
        return np.exp(model[:, self.parts.thickness]).cumsum(axis=1)

    def rises(self, model: np.ndarray) -> np.ndarray:
        """(column, interface): the step in ln(Vs), taken at the interface's mean depth."""
        design, at = self.design(self.depths(model).mean(axis=0)), np.arange(self.interfaces)
        return model @ (design[at, at + 1] - design[at, at]).T

    def profiles(self, model: np.ndarray, depth: np.ndarray, design: np.ndarray | None = None) -> np.ndarray:
        """ln(Vs) as (column, depth). `design` is that of these depths, if it is at hand."""
        design = self.design(depth) if design is None else design
        ln_vs = model @ design[:, 0].T
        for unit, top in enumerate(self.depths(model).T, 1):
            ln_vs = np.where(depth > top[:, None], model @ design[:, unit].T, ln_vs)
        return np.clip(ln_vs, *np.log(VS_RANGE))

    def stacks(self, model: np.ndarray) -> Stacks:
        parts, options, fixed = self.parts, self.options, self._fixed_tops
        interface, water = self.depths(model), np.exp(model[:, parts.water])
        tops = np.concatenate([np.broadcast_to(fixed, (len(model), fixed.size)), interface, water], axis=1)
        order = np.argsort(tops, axis=1, kind="stable")
        top = np.take_along_axis(tops, order, 1)
        layers = np.zeros((*top.shape, 4))
        gaps = np.diff(top, axis=1)
        layers[:, :-1, THICKNESS] = np.maximum(gaps, 1e-3 * self.cell_tops[1])
        unit = np.cumsum((order >= fixed.size) & (order < fixed.size + self.interfaces), axis=1)
        by_vs = self._cell_design[np.searchsorted(self.cell_tops, top, side="right") - 1, unit]
        vs = np.clip(np.exp((by_vs @ model[:, :, None])[..., 0]), *VS_RANGE)
        last = (unit == self.interfaces) & (unit > 0)
        softer = model[:, parts.vp][:, :1] + last * model[:, parts.vp][:, 1:]
        vp = vs * np.maximum(vp_over_vs(options, top) * np.exp(softer), np.sqrt(2))
        table = water if self.wet else np.inf if options.water_table is None else options.water_table
        layers[..., VP], layers[..., VS] = np.maximum(vp, WATER_VP * (top >= table)), vs
        layers[..., DENSITY] = at_depth(options.density, top) * (vs / self.vs) ** model[:, parts.density]
        return Stacks(
            layers, by_vs, vp >= layers[..., VP], last, np.argsort(order, axis=1)[:, fixed.size :] - 1
        )

    def slopes(self, model: np.ndarray, stacks: Stacks, by_layer: np.ndarray) -> np.ndarray:
        """(column, wave, parameter), from the kernels' (column, wave, layer, property)."""
        parts, layers = self.parts, stacks.layers
        by_vp, by_density = by_layer[..., VP] * stacks.dry[:, None], by_layer[..., DENSITY]
        slope = (by_layer[..., VS] + by_vp + by_density * model[:, None, parts.density]) @ stacks.by_vs
        slope[..., parts.vp] = by_vp @ np.stack([np.ones_like(stacks.last, float), stacks.last], axis=2)
        slope[..., parts.density] = by_density @ np.log(layers[..., VS, None] / self.vs)
        per_metre = by_layer[..., THICKNESS] / np.maximum(layers[:, None, :, THICKNESS], 1e-12)
        deeper = np.take_along_axis(-np.diff(per_metre, axis=2), stacks.moving[:, None], 2)
        by_thickness = np.cumsum(deeper[..., : self.interfaces][..., ::-1], axis=2)[..., ::-1]
        slope[..., parts.thickness] = by_thickness * np.exp(model[:, None, parts.thickness])
        slope[..., parts.water] = deeper[..., self.interfaces :] * np.exp(model[:, None, parts.water])
        return slope
