"""What a piece says of the ground at one position, and how several such answers are blended."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dispdask.inversion.bedrock import AT_AN_INTERFACE, IN_A_SMOOTH_PROFILE, rock_depth
from dispdask.inversion.depth import travel_time
from dispdask.inversion.line.ground import Ground
from dispdask.inversion.line.search import Rivals
from dispdask.inversion.site import (
    DRAWS,
    PAST_REACH,
    VELOCITY_BIAS,
    Outcomes,
    cell_edges,
    draw,
    outcomes_of,
    shares_of_draws,
)

# Nothing is resolved below the depth down to which the shear wave's time is known to this share.
TIME_KNOWN = 0.15
# Below the resolved depth, ln(Vs) grows this much less certain over an e-fold of depth.
UNSEEN = 0.4
# Depths to rock within this ratio are answers about the same interface.
_SAME_ROCK = 1.8
# Long waves often fit rock this many times faster almost as well, and the fit finds the slower. On simulated
# lines it was wrong this often up to the first of these contrasts with the soil, and not past the second.
_TWIN, _TWIN_CHANCE, _TWIN_CONTRASTS = 1.6, 0.25, (2.4, 3.0)


class Profile(NamedTuple):
    """ln(Vs) and its deviation in thin cells, of which the last has no end."""

    top: np.ndarray
    ln_vs: np.ndarray
    deviation: np.ndarray
    rock: float  # its depth; infinite for none
    interfaces: np.ndarray  # the depths of the sharp ones


def profile_at(rivals: Rivals, position: float, reach: float) -> tuple[Profile, float, Outcomes] | None:
    """The blend of the rivals' profiles, its resolved depth and its draws; None if nothing is resolved."""
    edges = cell_edges(reach)
    top, middle = edges[:-1], (edges[:-1] + edges[1:]) / 2
    threshold = rivals.fits[0].ground.options.bedrock_vs
    profiles, weights, draws = [], [], []
    for fit, rows in zip(rivals.fits, shares_of_draws(rivals.weights), strict=True):
        if rows.stop > rows.start:
            mean, covariance = fit.at(position)
            ground, design = fit.ground, fit.ground.design(middle)
            ln_vs, interfaces = ground.profiles(mean[None], middle, design)[0], ground.depths(mean[None])[0]
            profiles.append(_own(top, ln_vs, interfaces, reach, threshold))
            weights.append(rows.stop - rows.start)
            models = draw(mean, covariance, rows)
            if fit.reading.long_waves:
                models[:, ground.parts.level] += _twin(ground, mean, profiles[-1].rock)[rows]
            draws.append(ground.profiles(models, middle, design))
    drawn = np.concatenate(draws)
    doubt = np.log(np.cumsum(np.diff(edges) * np.exp(-drawn), axis=1)).std(axis=0)
    known = np.flatnonzero((doubt < TIME_KNOWN) & (top < reach))
    if not known.size:
        return None
    reach = min(reach, float(edges[known[-1] + 1]))
    blended = blend(profiles, np.array(weights, float))
    variance = np.mean((drawn - blended.ln_vs) ** 2, axis=0) + VELOCITY_BIAS**2
    deviation = np.sqrt(variance + UNSEEN**2 * np.log(np.maximum(middle / reach, 1)))
    return (
        blended._replace(deviation=deviation),
        reach,
        outcomes_of(edges, drawn, reach, AT_AN_INTERFACE, threshold),
    )


def _twin(ground: Ground, model: np.ndarray, rock: float) -> np.ndarray:
    """(draw, unit): what is added to ln(Vs) in the draws that stand for the rock's faster twin."""
    below = np.r_[False, ground.depths(model[None])[0] >= rock]
    if not below.any():
        return np.zeros((DRAWS, 1))
    contrast = np.exp(ground.rises(model[None])[0, below.argmax() - 1])
    chance = np.interp(contrast, _TWIN_CONTRASTS, (_TWIN_CHANCE, 0))
    # Whole pairs of opposite draws, spread evenly over any run of them.
    lot = np.arange(DRAWS) // 2 * (np.sqrt(5) - 1) / 2 % 1
    return np.log(_TWIN) * np.outer(lot < chance, below)


def _own(
    top: np.ndarray, ln_vs: np.ndarray, interfaces: np.ndarray, reach: float, threshold: float | None
) -> Profile:
    sought = top <= PAST_REACH * reach
    sharp, smooth = (
        float(rock_depth(top[sought], ln_vs[None, sought], rise, threshold)[0])
        for rise in (AT_AN_INTERFACE, IN_A_SMOOTH_PROFILE)
    )
    # A ground that spreads the rise over a steep gradient has met the rock too, at any interface within it.
    near = interfaces[np.abs(interfaces - smooth) < (1 - 1 / IN_A_SMOOTH_PROFILE.width) * smooth]
    if near.size:
        smooth = float(top[np.abs(top - near[np.abs(near - smooth).argmin()]).argmin()])
    rock = sharp if np.isfinite(sharp) else smooth
    exact = top.copy()
    for depth in interfaces[(top[1] < interfaces) & (interfaces < top[-1])]:
        exact[np.abs(top - depth).argmin()] = depth
    rock = float(exact[np.searchsorted(top, rock)]) if np.isfinite(rock) else rock
    return Profile(exact, ln_vs, np.zeros_like(top), rock, interfaces)


def blend(profiles: Sequence[Profile], weights: np.ndarray) -> Profile:
    """The weighted mean, in the cells of the heaviest.

    Each is first stretched to put its rock at their mean depth, so that the interface stays sharp.
    """
    weights, rocks = weights / weights.sum(), np.array([profile.rock for profile in profiles])
    lead, rock = int(weights.argmax()), np.inf
    found = np.isfinite(rocks)
    if weights[found].sum() >= 0.5:
        lead = int(np.argmax(weights * found))
        rock = float(rocks[lead])
        if rock > 0:
            same = (rock / _SAME_ROCK < rocks) & (rocks < rock * _SAME_ROCK)
            rock = float(np.exp(np.average(np.log(rocks[same]), weights=weights[same])))
            profiles = [_stretched(p, rock) if alike else p for p, alike in zip(profiles, same, strict=True)]
    top = profiles[lead].top
    ln_vs, deviation = np.array([in_layers(p, np.r_[top, 1.04 * top[-1]]) for p in profiles]).swapaxes(0, 1)
    mean = weights @ ln_vs
    spread = np.sqrt(weights @ (deviation**2 + (ln_vs - mean) ** 2))
    return Profile(top, mean, spread, rock, profiles[lead].interfaces)


def in_layers(profile: Profile, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln(Vs), averaged so as to keep the travel time, and its deviation, between these depths."""
    vs, thickness = np.exp(profile.ln_vs), np.diff(edges)
    time, variance = (
        np.diff(travel_time(profile.top, v, edges)) for v in (vs, 1 / (profile.deviation**2 + 1e-12))
    )
    return np.log(thickness / time), np.sqrt(np.maximum(variance, 0) / thickness)


def _stretched(profile: Profile, rock: float) -> Profile:
    def moved(depth: np.ndarray) -> np.ndarray:
        fading = np.interp(depth, (profile.rock, 4 * profile.rock), (1, 0))
        return np.where(depth == profile.rock, rock, depth * (rock / profile.rock) ** fading)

    return profile._replace(top=moved(profile.top), rock=rock, interfaces=moved(profile.interfaces))
