"""Which traces are wired backward, from how each keeps step with its neighbours.

A wave turns the phase between two receivers by its wavenumber times their distance. Once that is taken
out, the two agree at every frequency, or, if one is reversed, disagree at every frequency.
"""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from dispdask.kernels.arrivals import HUM_BINS, LOWEST_BIN, shot_spectra
from dispdask.kernels.gather import safe_ratio
from dispdask.kernels.steering import phasor

# Each trace is compared with the next two, so that one bad trace does not break the chain.
LAGS = (1, 2)
# Cross-spectra are averaged over bands this narrow, within which the turn of phase hardly changes.
BANDS_PER_OCTAVE = 6
# The wavenumber is corrected over this many pairs, for ground that varies along the spread.
LOCAL_PAIRS = 9
# A trace within this many spacings of the source records the blow, not a wave.
AT_THE_SOURCE = 0.25
# With fewer pairs, a reversed trace cannot be outvoted.
FEWEST_PAIRS = 6
# A pair's likeness is scaled down where its bands' weights add up to less than this, as in noise.
FULL_WEIGHT = 3.0
# Likeness is judged against that of the pairs around, but never against less than this.
LEAST_USUAL = 0.45
# What a change of sign along the spread must gain of that, over the three pairs that span it.
CHANGE_COST = 0.8
# And what it must gain at the edge of a block of more traces than this: all three must speak.
BLOCK_COST, SHORT_BLOCK = 2.1, 3
# Where those pairs have less than this between them, the traces on the two sides are judged apart.
BROKEN_CHAIN = 0.3
_TRIAL_WAVENUMBERS = 48


def neighbour_likeness(spectra: np.ndarray, offset: np.ndarray, side: np.ndarray) -> np.ndarray:
    """(trace, lag): +1 where a trace is in step with the next, or next but one, and -1 where opposed.

    The traces are in order along the line. Pairs across the source (unequal `side`) get 0, since a
    horizontal geophone's sign changes there.
    """
    likeness = np.zeros((offset.size, len(LAGS)), np.float32)
    side = np.where(offset > AT_THE_SOURCE * np.median(np.abs(np.diff(offset))), side, np.nan)
    octaves = np.log2(max(spectra.shape[1] / LOWEST_BIN, 1))
    edges = np.unique((LOWEST_BIN * 2 ** np.arange(0, octaves, 1 / BANDS_PER_OCTAVE)).astype(int))
    pairs = [_pairs(spectra, offset, side, edges, lag) for lag in LAGS]
    coherence, distance = pairs[0]
    if np.count_nonzero(distance) < FEWEST_PAIRS or not edges.size:
        return likeness
    usual = np.median(distance[distance > 0])
    trials = np.arange(_TRIAL_WAVENUMBERS) / (_TRIAL_WAVENUMBERS * usual)
    beams = (phasor(np.outer(trials, distance)) @ coherence).real
    wavenumber = trials[beams.argmax(axis=0)]
    # Squared, a pair's phase is the same whatever its sign.
    doubled = (coherence * phasor(np.outer(distance, wavenumber))) ** 2
    around = uniform_filter1d(doubled, LOCAL_PAIRS, axis=0, mode="constant") * LOCAL_PAIRS - doubled
    others = np.convolve(distance > 0, np.ones(LOCAL_PAIRS))[LOCAL_PAIRS // 2 :][: distance.size] - 1
    around /= np.maximum(others, LOCAL_PAIRS // 2)[:, None]
    local = wavenumber - np.angle(around) / (4 * np.pi * usual)
    # A band counts as far as the pairs around agree with each other, and with the whole shot.
    weight = np.maximum(around.real, 0) * np.abs(around)
    for column, (coherence, distance) in enumerate(pairs):
        rows = slice(0, distance.size)
        aligned = (coherence * phasor(distance[:, None] * local[rows])).real
        total = np.maximum(weight[rows].sum(axis=1), FULL_WEIGHT)
        likeness[rows, column] = (weight[rows] * aligned).sum(axis=1) / total
    return likeness


def _pairs(
    spectra: np.ndarray, offset: np.ndarray, side: np.ndarray, edges: np.ndarray, lag: int
) -> tuple[np.ndarray, np.ndarray]:
    """(pair, band) coherence of the far trace with the near one, and their distance; 0 across the source."""
    step = (offset[lag:] - offset[:-lag]) * (side[lag:] == side[:-lag])
    power = np.sqrt(np.add.reduceat(np.abs(spectra) ** 2, edges, axis=1))
    cross = np.add.reduceat(spectra[lag:] * spectra[:-lag].conj(), edges, axis=1)
    coherence = safe_ratio(cross, power[lag:] * power[:-lag]) * (step != 0)[:, None]
    return np.where(step[:, None] < 0, coherence.conj(), coherence), np.abs(step)


def reversed_traces(traces: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Which of one shot's traces are reversed, by its word alone. They are in order along a line."""
    if offset.size <= FEWEST_PAIRS or traces.shape[-1] < 2 * HUM_BINS:
        return np.zeros(offset.size, bool)
    return reversed_by(neighbour_likeness(shot_spectra(traces), np.abs(offset), offset > 0))


def reversed_by(likeness: np.ndarray) -> np.ndarray:
    """The fewest traces whose reversal best explains a (trace, lag) likeness."""
    flipped = np.zeros(len(likeness), bool)
    if not (likeness < 0).any():
        return flipped
    usual = median_filter(np.abs(likeness[:, 0]), LOCAL_PAIRS + 2, mode="mirror")
    likeness = np.clip(likeness / np.maximum(usual, LEAST_USUAL)[:, None], -1, 1)
    spanning = np.abs(likeness[:-1]).sum(axis=1) + np.abs(np.append(0, likeness[:-2, 1]))
    for part in np.split(np.arange(flipped.size), np.flatnonzero(spanning < BROKEN_CHAIN) + 1):
        odd = np.cumsum([0, *_changes_of_sign(likeness[part[:-1]])]) % 2 == 1
        flipped[part] = _without_doubtful_blocks(likeness[part], ~odd if 2 * odd.sum() > odd.size else odd)
    return flipped


def _without_doubtful_blocks(likeness: np.ndarray, flipped: np.ndarray) -> np.ndarray:
    """One reversed trace with one side unseen looks like a long block, whose flipping would do harm."""
    number = np.arange(flipped.size)
    for first, stop in np.flatnonzero(np.diff(flipped, prepend=False, append=False)).reshape(-1, 2).tolist():
        edges = [edge for edge in (first, stop) if 0 < edge < flipped.size]
        without = flipped & ((number < first) | (number >= stop))
        gain = _opposition(likeness, flipped) - _opposition(likeness, without)
        if stop - first > SHORT_BLOCK and gain < BLOCK_COST * len(edges):
            flipped = without
            for edge in edges:
                trials = [flipped, flipped | (number == edge - 1), flipped | (number == edge)]
                gains = [_opposition(likeness, trial) - CHANGE_COST * trial.sum() for trial in trials]
                flipped = trials[int(np.argmax(gains))]
    return flipped


def _opposition(likeness: np.ndarray, flipped: np.ndarray) -> float:
    """How opposed the pairs are that have one trace flipped."""
    return -sum(float(likeness[:-lag, n] @ (flipped[lag:] != flipped[:-lag])) for n, lag in enumerate(LAGS))


def _changes_of_sign(likeness: np.ndarray) -> list[bool]:
    """Whether the sign changes between each trace and the next, by Viterbi's search."""
    same, changed, skipping, paths = 0.0, -np.inf, 0.0, []
    for adjacent, next_skipping in likeness.tolist():
        # The pair that skips a trace is opposed when the sign changes on just one side of that trace.
        stay, change = (same, changed - skipping), (same - skipping, changed)
        paths.append((stay[1] > stay[0], change[1] > change[0]))
        same, changed, skipping = max(stay), max(change) - adjacent - CHANGE_COST, next_skipping
    state, changes = changed > same, []
    for came_from in reversed(paths):
        changes.append(state)
        state = came_from[state]
    return changes[::-1]
