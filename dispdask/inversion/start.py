"""Layering, prior and starting models, all from the picks."""

import numpy as np

from dispdask.inversion.samples import Samples
from dispdask.inversion.settings import InversionOptions
from dispdask.inversion.solver import Prior

# The first and last interfaces, in shortest and longest wavelengths. The last lies well below what is
# resolved, so that a uniform half-space forces nothing on the layers that are.
FIRST_INTERFACE = 0.25
LAST_INTERFACE = 0.9
# The half-space has no bottom. Tables and plots end it at this multiple of its top.
NOMINAL_BOTTOM = 1.25
# The rule of thumb: a wave travels at about 0.9 of the Vs found at 0.4 of its wavelength.
VS_OVER_VELOCITY = 1.1
DEPTH_OVER_WAVELENGTH = 0.4
# Before the fit, ln(Vs) is known to this standard deviation about its trend: a factor of 2.2 at two sigma.
PRIOR_STD = 0.4
# Departures from the trend are correlated over this much ln(depth), exponentially, which allows steps.
PRIOR_LENGTH = 1.5


def layer_tops(wavelength: np.ndarray, options: InversionOptions) -> np.ndarray:
    """Layers that thicken with depth as resolution fades, with an interface at each depth the user gave."""
    first, last = FIRST_INTERFACE * wavelength.min(), LAST_INTERFACE * wavelength.max()
    interface = np.geomspace(first, last, options.layers - 1)
    tables = [table for table in (options.poisson_ratio, options.density) if isinstance(table, tuple)]
    known = dict.fromkeys([options.water_table, *(top for table in tables for top, _ in table)])
    free = list(range(len(interface) - 1))
    for depth in known:
        if depth and depth < last and free:
            nearest = min(free, key=lambda index: abs(np.log(interface[index] / depth)))  # noqa: B023
            interface[nearest] = depth
            free.remove(nearest)
    return np.r_[0, np.sort(interface)]


def layer_bottoms(top: np.ndarray) -> np.ndarray:
    return np.r_[top[1:], NOMINAL_BOTTOM * top[-1]]


def prior_of(top: np.ndarray, fundamental: Samples) -> Prior:
    """A power law of depth through the curve, with wide and correlated departures from it."""
    depth = _log_depth(top)
    seen, vs = _rule_of_thumb(fundamental)
    slope = np.clip(np.polyfit(seen, vs, 1)[0], 0.0, 0.5)
    mean = vs.mean() + slope * (depth - seen.mean())
    return Prior(mean, PRIOR_STD**2 * np.exp(-np.abs(np.subtract.outer(depth, depth)) / PRIOR_LENGTH))


def starting_models(top: np.ndarray, fundamental: Samples, prior: Prior) -> list[np.ndarray]:
    """The curve mapped to depth, the trend, a stiff crust and a soft layer: each may find its own minimum."""
    depth = _log_depth(top)
    seen, vs = _rule_of_thumb(fundamental)
    order = np.argsort(seen)
    mapped = np.interp(depth, seen[order], vs[order])
    down = (depth - depth[0]) / np.ptp(depth)
    # Rising a little with depth, a model guides Love waves and higher modes even where the curve is flat.
    mapped = np.minimum.accumulate(mapped[::-1])[::-1] + 0.15 * down**2
    crust = mapped + 0.3 * np.exp(-((down / 0.15) ** 2)) - 0.1 * np.exp(-(((down - 0.4) / 0.2) ** 2))
    soft = (
        mapped + 0.15 * np.exp(-(((down - 0.25) / 0.15) ** 2)) - 0.25 * np.exp(-(((down - 0.55) / 0.15) ** 2))
    )
    return [mapped, prior.mean + 0.05 * down, crust, soft]


def _log_depth(top: np.ndarray) -> np.ndarray:
    return np.log((top + layer_bottoms(top)) / 2)


def _rule_of_thumb(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    return np.log(DEPTH_OVER_WAVELENGTH * samples.wavelength), np.log(VS_OVER_VELOCITY * samples.velocity)
