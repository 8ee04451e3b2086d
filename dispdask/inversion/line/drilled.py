"""What a borehole says of the ground that the line inversion seeks."""

from typing import NamedTuple

import numpy as np

from dispdask.inversion.bedrock import AT_AN_INTERFACE, SOFTEST_ROCK
from dispdask.inversion.depth import travel_time
from dispdask.inversion.line.ground import Ground
from dispdask.inversion.settings import Borehole
from dispdask.inversion.site import SITE_CLASS_DEPTH
from dispdask.kernels.modes import THICKNESS, VS

# A driller's rock and the rise in Vs lie this share of their depth apart, and at least this far (m).
DEPTH_ERROR, LEAST_DEPTH_ERROR = 0.03, 0.15
# Logs by different methods differ by about this in ln(Vs), over a layer that surface waves can resolve.
LOG_ERROR = 0.05
# The change in ln(depth) and in ln(Vs) between a borehole and a line this far (m) from it.
_AWAY, _DEPTH_AWAY, _VS_AWAY = 30.0, 0.25, 0.1
# Rock that was drilled is taken to be this much, in ln(Vs), past the least that counts as rock.
_CLEARLY = 0.15
# Until the picks tell, its Vs is this multiple of that least, with this standard deviation of the logarithm.
_USUAL_ROCK = (1.8, 0.35)


class Drilled(NamedTuple):
    hole: Borehole
    distance: float  # from the line, m

    @property
    def position(self) -> float:
        return self.hole.position or 0.0

    def residuals(self, ground: Ground, model: np.ndarray) -> np.ndarray:
        """(model, datum) in standard deviations, for each of several models of this place."""
        return np.concatenate([self._rock(ground, model), self._log(ground, model)], axis=1)

    def _rock(self, ground: Ground, model: np.ndarray) -> np.ndarray:
        """The rock is the last interface."""
        drilled = self.hole.deeper_than if self.hole.bedrock is None else self.hole.bedrock
        if drilled is None or not ground.interfaces:
            return np.empty((len(model), 0))
        # Depth counts as the picks resolve it, which lets rock lie at the surface.
        depth, rock = ground.depths(model)[:, -1], ground.scaled(np.array(drilled))
        error = max(DEPTH_ERROR * drilled, LEAST_DEPTH_ERROR) / np.exp(rock)
        missed = (ground.scaled(depth) - rock) / np.hypot(error, _DEPTH_AWAY * np.sqrt(self.distance / _AWAY))
        above, below = np.einsum("mup,mp->um", ground.design(depth)[:, -2:], model)
        softest = ground.options.bedrock_vs or SOFTEST_ROCK
        margin = (
            np.array([below - above - np.log(AT_AN_INTERFACE.ratio), below - np.log(softest)]).T / _CLEARLY
        )
        if self.hole.bedrock is None:
            return (np.minimum(missed, 0) * np.clip(margin.min(axis=1) + 1, 0, 1))[:, None]
        usual = (below - np.log(_USUAL_ROCK[0] * softest)) / _USUAL_ROCK[1]
        return np.column_stack([missed, usual, 2 * np.minimum(margin - 1, 0)])

    def _log(self, ground: Ground, model: np.ndarray) -> np.ndarray:
        """The log's travel time through each cell, so that a dense log counts no more than a coarse one."""
        if not self.hole.log:
            return np.empty((len(model), 0))
        top, bottom, vs = np.array(self.hole.log).T
        edges = np.r_[ground.cell_tops, max(1.2 * ground.cell_tops[-1], SITE_CLASS_DEPTH)]
        upper, lower = (np.clip(depth, edges[:-1, None], edges[1:, None]) for depth in (top, bottom))
        logged = (lower - upper).sum(axis=1)
        cells = logged > 0
        times = []
        for layers in ground.stacks(model).layers:
            tops = np.cumsum(layers[:, THICKNESS]) - layers[:, THICKNESS]
            first, last = (travel_time(tops, layers[:, VS], depth[cells]) for depth in (upper, lower))
            times.append((last - first).sum(axis=1))
        error = np.hypot(LOG_ERROR, _VS_AWAY * np.sqrt(self.distance / _AWAY))
        share = np.sqrt(logged / np.diff(edges))[cells]
        return share * np.log(np.array(times) / ((lower - upper) @ (1 / vs))[cells]) / error
