"""The site table: bedrock, Vs30 and site class, from profiles drawn among those that fit the picks.

None of these is linear in what is unresolved, so their errors and chances are counted over the draws.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dispdask.inversion.bedrock import HARD_ROCK, Rise, rock_depth
from dispdask.inversion.depth import travel_time
from dispdask.inversion.schema import ASCE_CLASSES, EC8_CLASSES

# The depth to which building codes average Vs (m).
SITE_CLASS_DEPTH = 30.0
# Enough to know a chance to 3 points, and a standard deviation to 6%.
DRAWS = 256
# The Vs30 (m/s) above which each class begins: EN 1998-1:2004 Table 3.1, and ASCE 7-22 Table 20.2-1 (ft/s).
EC8_BOUNDS = np.array([800.0, 360.0, 180.0])
ASCE_BOUNDS = 0.3048 * np.array([5000, 3000, 2100, 1450, 1000, 700, 500])
# Eurocode 8's type E is this thickness (m) of ground of type C or D on hard rock.
TYPE_E_THICKNESS = (5.0, 20.0)
# Vs30 is mostly a guess with more of its travel time below the resolved depth, or a larger relative error.
MOST_UNRESOLVED = 1 / 3
WIDEST_VS30 = 0.25
# Bedrock is reported where the best profile has it, and it is more likely than not.
SURE_OF_ROCK = 0.5
# "Deeper than" a depth leaves at most this chance of rock above it.
CHANCE_ABOVE = 0.15
# Rock shows only in waves some three times as long as it is deep, and the last picks of a curve are its least
# sure. So rock is ruled out only down to this share of the resolved depth.
RULED_OUT = 0.6
# Rock is sought this far past the resolved depth, so that the limit does not cut its error short.
PAST_REACH = 1.4
# Below the resolved depth, for each e-fold of depth: how far ln(Vs) wanders, and, where no rock was met,
# the chance of meeting it below where it is ruled out, and the least factor by which Vs then rises.
WANDERING = 0.2
HIDDEN_ROCK = 0.35
HIDDEN_RISE = 2.0
# What no number of picks averages out, such as the near field and the layering, as a share of any velocity
# and of any depth.
VELOCITY_BIAS = 0.015
DEPTH_BIAS = 0.11
# The same for the Vs of rock, which only the longest and least sure of the waves feel.
ROCK_BIAS = 0.12
# Profiles are drawn in cells of this ratio of depths, from this share of the resolved depth down.
_CELL = 1.04
_SHALLOWEST = 0.01
MOST_CELLS = 240
_MOST_DIMENSIONS = 96


class Outcomes(NamedTuple):
    """Of each drawn profile. `rock` is infinite where it has none."""

    vs30: np.ndarray
    rock: np.ndarray
    rock_time: np.ndarray
    type_e: np.ndarray


@cache
def _normal() -> np.ndarray:
    half = np.random.default_rng(0).standard_normal((DRAWS // 2, _MOST_DIMENSIONS))
    half /= np.sqrt(np.mean(half**2, axis=0))
    return np.stack([half, -half], axis=1).reshape(DRAWS, -1)


def draw(mean: np.ndarray, covariance: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
    """These rows of the DRAWS models from a normal distribution.

    The random numbers are the same at every position, so that they put no scatter along the line.
    """
    root = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(mean)))
    return mean + _normal()[rows, : len(mean)] @ root.T


def shares_of_draws(weight: np.ndarray) -> list[slice]:
    """The rows of the draws that stand for each of several models. Each has opposite pairs, or none."""
    ends = 2 * np.round(DRAWS / 2 * np.cumsum(weight) / weight.sum()).astype(int)
    return [slice(start, stop) for start, stop in zip([0, *ends[:-1]], ends, strict=True)]


def cell_edges(reach: float) -> np.ndarray:
    """Depths from 0 to past both 30 m, which is one of them, and the depth that rock is sought to."""
    span = np.log(np.array([_SHALLOWEST * reach, 2 * reach]) / SITE_CLASS_DEPTH) / np.log(_CELL)
    powers = np.arange(min(np.floor(span[0]), -1), max(span[1], 1) + 1)
    # Under the smallest of surveys, the cells far below what is resolved are one.
    powers = powers if powers.size <= MOST_CELLS else np.r_[powers[: MOST_CELLS - 2], powers[-2:]]
    return np.r_[0, SITE_CLASS_DEPTH * _CELL**powers]


def outcomes_of(
    edges: np.ndarray, ln_vs: np.ndarray, reach: float, rise: Rise, threshold: float | None
) -> Outcomes:
    """From all the draws (draw, cell), with what the picks cannot see added to them."""
    top, thickness = edges[:-1], np.diff(edges)
    fast, deep, stiff, wander, luck = _normal()[:, -5:].T
    ln_vs = ln_vs + VELOCITY_BIAS * fast[:, None]
    sought = top <= PAST_REACH * reach
    rock = rock_depth(top[sought], ln_vs[:, sought], rise, threshold)
    ln_vs = ln_vs + ROCK_BIAS * stiff[:, None] * ((top >= rock[:, None]) & (rock[:, None] > 0))
    unseen = np.log(np.maximum(top / reach, 1))
    ln_vs = ln_vs + WANDERING * wander[:, None] * np.sqrt(unseen)
    quantile = (np.argsort(np.argsort(luck)) + 0.5) / DRAWS
    hidden = np.isinf(rock)[:, None] & (
        HIDDEN_ROCK * np.log(np.maximum(top / (RULED_OUT * reach), 1)) > -np.log(quantile)[:, None]
    )
    ln_vs = np.where(hidden, np.maximum(ln_vs + np.log(HIDDEN_RISE), np.log(HARD_ROCK)), ln_vs)
    time = thickness * np.exp(-ln_vs)

    def time_to(depth: np.ndarray | float) -> np.ndarray:
        return np.sum(time * (top < np.reshape(depth, (-1, 1)) * (1 - 1e-9)), axis=1)

    hard = rock_depth(top, ln_vs, rise, HARD_ROCK * (1 - 1e-9))
    type_e = (TYPE_E_THICKNESS[0] <= hard) & (hard <= TYPE_E_THICKNESS[1])
    type_e &= hard < EC8_BOUNDS[1] * time_to(hard)
    stretch = np.exp(DEPTH_BIAS * deep)
    return Outcomes(
        SITE_CLASS_DEPTH / time_to(SITE_CLASS_DEPTH), stretch * rock, stretch * time_to(rock), type_e
    )


def site_row(
    top: np.ndarray,
    vs: np.ndarray,
    reach: float,
    rock: float,
    drawn: Outcomes,
    weight: np.ndarray | None = None,
) -> dict[str, Any]:
    """The variables of SITE for a profile that is resolved to `reach`, with its own rock at depth `rock`."""
    weight = np.ones(len(drawn.vs30)) if weight is None else weight
    weight = weight / weight.sum()
    return _rock(top, vs, reach, rock, drawn, weight) | _vs30(top, vs, reach, drawn, weight)


def _rock(
    top: np.ndarray, vs: np.ndarray, reach: float, rock: float, drawn: Outcomes, weight: np.ndarray
) -> dict[str, Any]:
    chance = float(weight[drawn.rock <= reach].sum())
    if chance < SURE_OF_ROCK or rock > reach:
        bound = min(RULED_OUT * reach, _quantile(drawn.rock, weight, CHANCE_ABOVE))
        return {"bedrock_chance": chance, "bedrock_deeper_than": bound}
    found, time = np.isfinite(drawn.rock), float(travel_time(top, vs, rock))
    return {
        "bedrock_chance": chance,
        "bedrock": rock,
        # Rock at the surface may hide under a soil thinner than the first layer.
        "bedrock_std": max(_deviation(drawn.rock[found] - rock, weight[found]), top[1] / 2 * (rock == 0)),
        "site_period": 4 * time,
        "site_period_std": 4 * _deviation(drawn.rock_time[found] - time, weight[found]),
    }


def _vs30(
    top: np.ndarray, vs: np.ndarray, reach: float, drawn: Outcomes, weight: np.ndarray
) -> dict[str, Any]:
    resolved, whole = travel_time(top, vs, np.array([reach, SITE_CLASS_DEPTH]))
    vs30 = SITE_CLASS_DEPTH / whole
    deviation = _deviation(drawn.vs30 - vs30, weight)
    guessed = resolved < (1 - MOST_UNRESOLVED) * whole or deviation > WIDEST_VS30 * vs30
    row = {
        "vs30": vs30,
        "vs30_extrapolated": reach < SITE_CLASS_DEPTH,
        "vs30_std": deviation,
        "vs30_low": min(vs30, _quantile(drawn.vs30, weight, 0.025)),
        "vs30_high": max(vs30, _quantile(drawn.vs30, weight, 0.975)),
        "vs30_guessed": guessed,
    }
    if guessed:
        return row
    ec8, asce = (np.sum(drawn.vs30[:, None] <= bounds, axis=1) for bounds in (EC8_BOUNDS, ASCE_BOUNDS))
    ec8 = np.where(drawn.type_e == 1, EC8_CLASSES.index("E"), ec8)
    for code, names, classes in (("ec8", EC8_CLASSES, ec8), ("asce", ASCE_CLASSES, asce)):
        chances = np.bincount(classes, weight, len(names))
        row[f"{code}_class"] = names[chances.argmax()]
        row |= {f"{code}_chance_{name.lower()}": p for name, p in zip(names, chances, strict=True)}
    return row


def _deviation(error: np.ndarray, weight: np.ndarray) -> float:
    """The standard deviation of a normal spread that has 90% of its errors within the same bounds."""
    return _quantile(np.abs(error), weight, 0.9) / 1.645


def _quantile(values: np.ndarray, weight: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, weights=weight, method="inverted_cdf"))
