"""Layering, prior and starting models, all from the picks."""

from collections.abc import Sequence

import numpy as np

from dispdask.inversion.forward import DEPTH_OVER_WAVELENGTH, VELOCITY_OVER_VS
from dispdask.inversion.samples import Samples
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.solver import Prior

# The first and last interfaces, in shortest and longest wavelengths. The last lies well below what is
# resolved, so that a uniform half-space forces nothing on the layers that are.
FIRST_INTERFACE = 1 / 3
LAST_INTERFACE = 0.9
# Resolution is no finer than the shortest wavelength allows, however shallow the layer. So depths are
# compared in ratio only after adding this many times the first interface.
_SHALLOW = 2.0
# The half-space has no bottom. Tables and plots end it at this multiple of its top.
NOMINAL_BOTTOM = 1.25
# Before the fit, ln(Vs) is known to this standard deviation about its trend: a factor of 2.2 at two sigma.
PRIOR_STD = 0.4
# Below the depth that the longest wave sees, bedrock may lie anywhere: this much is added by the half-space.
DEEP_STD = 0.6
# Departures from the trend are correlated exponentially, which allows steps, over one of these lengths in
# ln(depth): for ordinary ground, for a steady gradient, and for strong contrasts. The picks choose.
PRIOR_LENGTHS = (1.5, 8.0, 0.5)


def layer_tops(wavelength: np.ndarray, options: InversionOptions, found: Sequence[float] = ()) -> np.ndarray:
    """Layers that thicken as resolution fades, with a top at each depth that was `found` or given."""
    first, last = FIRST_INTERFACE * wavelength.min(), LAST_INTERFACE * wavelength.max()
    shift = _SHALLOW * first
    interface = np.geomspace(first + shift, last + shift, options.layers - 1) - shift
    tables = [table for table in (options.poisson_ratio, options.density) if isinstance(table, tuple)]
    known = dict.fromkeys([*found, options.water_table, *(top for table in tables for top, _ in table)])
    free = list(range(len(interface) - 1))
    for depth in known:
        if depth and depth < last and free:
            nearest = min(free, key=lambda index: abs(np.log(interface[index] / depth)))
            interface[nearest] = depth
            free.remove(nearest)
    return np.r_[0, np.sort(interface)]


def layer_bottoms(top: np.ndarray) -> np.ndarray:
    return np.r_[top[1:], NOMINAL_BOTTOM * top[-1]]


def priors_of(top: np.ndarray, fundamental: Samples) -> list[Prior]:
    """A power law of depth through the curve, with wide departures from it: one for each roughness."""
    depth = _log_depth(top)
    seen, vs = _rule_of_thumb(fundamental)
    slope = np.clip(np.polyfit(seen, vs, 1)[0], 0.0, 0.5)
    mean = vs.mean() + slope * (depth - seen.mean())
    scaled = np.log(np.exp(depth) + _SHALLOW * top[1])
    apart = np.abs(np.subtract.outer(scaled, scaled))
    below = np.clip((depth - seen.max()) / -np.log(DEPTH_OVER_WAVELENGTH), 0, None)
    deep = DEEP_STD**2 * np.minimum.outer(below, below)
    return [Prior(mean, PRIOR_STD**2 * np.exp(-apart / length) + deep) for length in PRIOR_LENGTHS]


def starting_models(top: np.ndarray, fundamental: Samples, prior: Prior, leaky: bool) -> list[np.ndarray]:
    """The curve mapped to depth, and variations on it: each may lead to its own minimum."""
    depth = _log_depth(top)
    seen, vs = _rule_of_thumb(fundamental)
    order = np.argsort(seen)
    mapped = np.interp(depth, seen[order], vs[order])
    if leaky:
        return [mapped]
    down = (depth - depth[0]) / np.ptp(depth)
    # Rising a little with depth, a model guides Love waves and higher modes even where the curve is flat.
    mapped = np.minimum.accumulate(mapped[::-1])[::-1] + 0.15 * down**2
    crust = mapped + 0.3 * np.exp(-((down / 0.15) ** 2))
    bedrock = mapped + 0.8 * np.clip(3 * down - 2, 0, 1)
    # Short waves travel in a buried soft layer, wherever it lies, and so tell its velocity.
    buried = [
        np.where(np.abs(down - centre) < 0.1, vs.min() - 0.1, np.maximum(mapped, vs.min() + 0.25))
        for centre in (0.35, 0.55, 0.7)
    ]
    return [mapped, prior.mean + 0.05 * down, crust, bedrock, *buried]


def _log_depth(top: np.ndarray) -> np.ndarray:
    return np.log((top + layer_bottoms(top)) / 2)


def _rule_of_thumb(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    return np.log(DEPTH_OVER_WAVELENGTH * samples.wavelength), np.log(samples.velocity / VELOCITY_OVER_VS)
