"""Which traces are reversed, from all the shots that used the same channels or the same stations.

A reversed cable or recorder input follows its channel number as the spread rolls, and a reversed geophone
stays at its station. Either may be put right half way through the day.
"""

from typing import NamedTuple

import numpy as np

from dispdask.kernels.polarity import LAGS, reversed_by
from dispdask.survey.channels import in_line_order

# A pair's likeness beyond this needs no other shot's.
CLEAR = 0.55
# The likeness that a run of shots must lose for a pair to change between in step and opposed.
SWITCH_COST = 0.8
# The same for a pair that is opposed in its first shot, and again in its last.
END_COST = 0.15
# Likeness within this of 0, as of a channel that holds only crosstalk, says nothing.
FAINT = 0.1
# A pair's likeness is averaged with that of this many of its shots before and after.
POOLED_SHOTS = 8
# A shot with no word of its own follows a run that has this many shots on each side of it.
AMID_A_RUN = 2
# Receivers within this distance (m) are one station.
SAME_STATION = 0.1
# Shots this far before and after a run of them are read with it.
REACH, _SHOTS_AT_ONCE = 64, 512


class Reversals(NamedTuple):
    flipped: np.ndarray  # (shot, channel)
    likeness: np.ndarray  # (shot, channel): as recorded, with the neighbours of the other sign


class _Pairs(NamedTuple):
    """Every pair of traces that was compared, in order of shot."""

    shot: np.ndarray
    first: np.ndarray  # channels
    second: np.ndarray
    lag: np.ndarray  # columns of the likeness


def find_reversals(likeness: np.ndarray, receiver_x: np.ndarray, receiver_line: np.ndarray) -> Reversals:
    """From the evidence's (shot, channel, lag) likeness, a run of shots at a time."""
    parts = []
    for first in range(0, len(likeness), _SHOTS_AT_ONCE):
        around = slice(max(first - REACH, 0), first + _SHOTS_AT_ONCE + REACH)
        found = _reversals(likeness[around], receiver_x[around], receiver_line[around])
        parts.append([values[first - around.start :][:_SHOTS_AT_ONCE] for values in found])
    return Reversals(*map(np.concatenate, zip(*parts, strict=True)))


def _reversals(likeness: np.ndarray, receiver_x: np.ndarray, receiver_line: np.ndarray) -> Reversals:
    measured = np.isfinite(likeness[..., 0])
    flipped, mean = np.zeros(measured.shape, bool), np.full(measured.shape, np.nan, np.float32)
    spreads = [
        (shot, channels)
        for shot in np.flatnonzero(measured.any(axis=1)).tolist()
        for channels in in_line_order(receiver_x[shot], receiver_line[shot], measured[shot])
    ]
    if not spreads:
        return Reversals(flipped, mean)
    pooled = _pooled(likeness, _pairs(spreads), receiver_x, receiver_line)
    for shot, channels in spreads:
        found = reversed_by(pooled[shot, channels])
        if found.any():
            flipped[shot, channels] = found
            mean[shot, channels] = _across_changes(pooled[shot, channels, 0], found)
    return Reversals(flipped, mean)


def _pairs(spreads: list[tuple[int, np.ndarray]]) -> _Pairs:
    rows = [
        np.broadcast_arrays(shot, channels[:-lag], channels[lag:], column)
        for shot, channels in spreads
        for column, lag in enumerate(LAGS)
    ]
    return _Pairs(*np.concatenate(rows, axis=1, dtype=np.int32))


def _pooled(likeness: np.ndarray, pairs: _Pairs, x: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Each pair's likeness over nearby shots: opposed, if it is so by channel or by station."""
    own = likeness[pairs.shot, pairs.first, pairs.lag]
    stations = [np.rint(x[pairs.shot, c] / SAME_STATION) for c in (pairs.first, pairs.second)]
    channels = [np.minimum(pairs.first, pairs.second), np.maximum(pairs.first, pairs.second)]
    by_channel, amid_channel = _over_shots(own, channels)
    by_station, amid_station = _over_shots(own, [line[pairs.shot, pairs.first], *stations])
    least, most = np.minimum(by_channel, by_station), np.maximum(by_channel, by_station)
    amid = np.where(by_channel < by_station, amid_channel, amid_station)
    opposed = (least < 0) & ((most < 0) | (own < np.where(amid, -least / 2, -FAINT)))
    found = np.where(opposed, least, np.maximum(most, 0))
    # Across the source a shot has no word of its own, and takes only one that channel and station share.
    found[(own == 0) & (least * most <= 0)] = 0
    pooled = np.zeros(likeness.shape, np.float32)
    # A reversed geophone on a reversed channel is in step, so a shot's own clear word stands.
    pooled[pairs.shot, pairs.first, pairs.lag] = np.where(
        (np.abs(own) > CLEAR) & (own * found <= 0), own, found
    )
    return pooled


def _over_shots(likeness: np.ndarray, keys: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's mean likeness over a run of shots of one key, opposed or not, and whether it is amid it."""
    order = np.lexsort(keys)
    new = np.any([np.diff(key[order], prepend=-np.inf) != 0 for key in keys], axis=0)
    values, starts = likeness[order].astype(float), np.flatnonzero(new)
    stops = np.append(starts[1:], order.size)
    opposed = np.zeros(order.size, bool)
    for group in np.flatnonzero(np.add.reduceat(np.minimum(values, 0), starts) < -2 * END_COST):
        opposed[starts[group] : stops[group]] = _opposed_runs(values[starts[group] : stops[group]].tolist())
    new[1:] |= opposed[1:] != opposed[:-1]
    bounds, run = np.append(np.flatnonzero(new), order.size), np.cumsum(new) - 1
    # Only shots that compared the pair count: across the source, it has 0.
    seen, total = np.append(0, np.cumsum(values != 0)), np.append(0, np.cumsum(values[values != 0]))
    first = np.maximum(seen[bounds[run]], seen[:-1] - POOLED_SHOTS)
    last = np.minimum(seen[bounds[run + 1]], seen[1:] + POOLED_SHOTS)
    mean, back = (total[last] - total[first]) / np.maximum(last - first, 1), np.argsort(order)
    amid = np.minimum(seen[:-1] - first, last - seen[1:]) >= AMID_A_RUN
    return np.where(opposed, np.minimum(mean, 0), np.maximum(mean, 0))[back], amid[back]


def _opposed_runs(likeness: list[float]) -> list[bool]:
    """In which of its shots a pair is opposed, by Viterbi's search."""
    lead, leads = -END_COST, []  # of the best story that ends opposed over the best that does not
    for value in likeness:
        lead = min(max(lead, -SWITCH_COST), SWITCH_COST) - value + min(max(value, -FAINT), FAINT)
        leads.append(lead)
    state, states = lead > END_COST, []
    for lead in reversed(leads):
        state = lead > 0 if abs(lead) > SWITCH_COST else state
        states.append(state)
    return states[::-1]


def _across_changes(adjacent: np.ndarray, flipped: np.ndarray) -> np.ndarray:
    """For each reversed trace, the likeness at the edges of its block of reversed traces."""
    edges = np.flatnonzero(flipped[1:] != flipped[:-1])
    block = np.searchsorted(edges, np.arange(flipped.size))
    sides = adjacent[edges[np.maximum(block - 1, 0)]], adjacent[edges[np.minimum(block, edges.size - 1)]]
    return np.where(flipped, np.mean(sides, axis=0), np.nan)
