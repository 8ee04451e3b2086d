"""Two-station analysis in the generalized S-transform (Askari and Ferguson, CREWES).

The model is H2 = H1 exp(-attenuation d) exp(-2 pi i k d). `measure` works on each frequency alone, and
`solve` joins them.
"""

from typing import NamedTuple

import numpy as np

from dispdask.kernels.array import layout_of
from dispdask.kernels.double_correction.ridges import BLENDED, LEAKAGE, SLOWNESS_RATIOS, whole_cycles
from dispdask.kernels.gather import Gather, safe_ratio
from dispdask.kernels.voice_ridge import CLEAR_OF_NOISE, ridge_of, timed_voices

# Planes that `measure` gives for each channel.
PLANES = 8
# The model must predict the traces with this mean correlation, or they hold more than one wave.
LEAST_FIT = 0.6
# A wavenumber error must cut the misfit to this share. Ground that varies along the line always offers a
# little.
WORTHWHILE = 0.6
# No wavenumber is given if noise makes it less certain than this share of itself.
MOST_UNCERTAINTY = 0.03
# The second cost function is reported at this many errors; its minimum is found between them.
TRIAL_ERRORS = 201
_SAMPLES_PER_LOBE = 8

NO_PAIR = "fewer than two live stations on one side of the source"
NO_RIDGE = "no ridge stands above the noise"
BACKWARD = "the ridge reaches the far station first"
CUT_OFF = "the phase cannot be followed to here across a gap"
AMBIGUOUS = "the number of cycles between stations is ambiguous: start lower, or use closer stations"
TOO_CLOSE = "the stations are too close for this wavelength and noise"
MISFIT = "one wave does not explain the traces"


class Stations(NamedTuple):
    """Where the traces are, and which of them give the estimate. The rest only test it."""

    offset: np.ndarray
    used: np.ndarray  # indices, nearest first

    @property
    def reference(self) -> int:
        """The trace from which the others are predicted: a pair's near station, or a gather's middle."""
        return int(self.used[(self.used.size - 1) // 2])

    @property
    def distance(self) -> np.ndarray:
        return self.offset - self.offset[self.reference]

    @property
    def judges(self) -> np.ndarray:
        """The traces that the costs predict: not a pair's own, which share its error, if others exist."""
        every = np.arange(self.offset.size)
        apart = ~np.isin(self.offset, self.offset[self.used])
        return apart if apart.any() else every != self.reference

    def slope(self, values: np.ndarray) -> np.ndarray:
        """Change a metre along the last axis: the median over stations half a spread apart."""
        near, far = self.used[: self.used.size // 2], self.used[(self.used.size + 1) // 2 :]
        apart = self.offset[far] > self.offset[near]
        slopes = (values[..., far] - values[..., near])[..., apart] / (self.offset[far] - self.offset[near])[
            apart
        ]
        # NaN sorts last. NumPy's nanmedian would warn where there is nothing else.
        count = np.isfinite(slopes).sum(axis=-1, keepdims=True)
        middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
        return np.take_along_axis(np.sort(slopes, axis=-1), middle, axis=-1).mean(axis=-1)


class Solution(NamedTuple):
    wavenumber: np.ndarray  # (frequency,)
    group_slowness: np.ndarray
    attenuation: np.ndarray
    fit: np.ndarray
    reason: np.ndarray
    gamma: float
    gamma_cost: np.ndarray  # (gamma,)
    wavenumber_error: float
    trial_error: np.ndarray  # (trial,)
    error_cost: np.ndarray


def measure(gather: Gather, stations: Stations, frequency: np.ndarray, gammas: np.ndarray) -> np.ndarray:
    """(frequency, gamma, plane, channel): each voice's ridge, and all that the cost functions need of it.

    The planes are the ridge's time, log amplitude and phase, its height over the noise (0 if unclear), the
    voice's energy, that of the reference voice delayed to this trace, and the two parts of their inner
    product.
    """
    out = np.zeros((frequency.size, gammas.size, PLANES, gather.offset.size))
    # Noise is judged with a short window: a long one fills the record with the wave itself.
    loud = [
        safe_ratio(np.abs(voice.values).max(axis=1), voice.noise(axis=1))
        for voice in timed_voices(gather, frequency, 1.0)
    ]
    for column, gamma in enumerate(gammas.tolist()):
        for row, voice in enumerate(timed_voices(gather, frequency, gamma)):
            ridge = ridge_of(voice)
            centred = np.abs(ridge.frequency / voice.frequency - 1) < LEAKAGE / (2 * np.pi * gamma)
            clear = (loud[row] > CLEAR_OF_NOISE) & centred & np.isfinite(ridge.time)
            delay = np.nan_to_num(stations.slope(np.where(clear, ridge.time, np.nan))) * stations.distance
            time = voice.first - delay + voice.step * np.arange(voice.values.shape[1])[:, None]
            alone = slice(stations.reference, stations.reference + 1)
            reference = voice._replace(values=voice.values[alone], first=voice.first[alone])
            predicted = reference.at(time.reshape(-1, 1)).reshape(time.shape).T
            product = (voice.values * predicted.conj()).sum(axis=1) * voice.step
            energies = (np.abs([voice.values, predicted]) ** 2).sum(axis=-1) * voice.step
            level = np.log(np.abs(ridge.value) + 1e-300)
            out[row, column, :4] = ridge.time, level, np.angle(ridge.value), clear * loud[row]
            out[row, column, 4:] = *energies, product.real, product.imag
    return out


def unsolved(frequencies: int, gammas: int, reason: str) -> Solution:
    blank, trials = np.full(frequencies, np.nan), np.full(TRIAL_ERRORS, np.nan)
    why = np.full(frequencies, reason, object)
    return Solution(blank, blank, blank, blank, why, np.nan, np.full(gammas, np.nan), np.nan, trials, trials)


def solve(
    measured: np.ndarray, stations: Stations, frequency: np.ndarray, gammas: np.ndarray, correct: bool
) -> Solution:
    """Estimate with each gamma, and keep the one that best predicts the other traces (the first cost)."""
    solutions = [_solve(measured[:, i], stations, frequency, correct) for i in range(gammas.size)]
    cost = np.array([solution.gamma_cost[0] for solution in solutions])
    best = int(np.nan_to_num(cost, nan=np.inf).argmin())
    return solutions[best]._replace(
        gamma=gammas[best] if np.isfinite(cost[best]) else np.nan, gamma_cost=cost
    )


def _solve(measured: np.ndarray, stations: Stations, frequency: np.ndarray, correct: bool) -> Solution:
    time, level, phase, height, energy, predicted, real, imag = measured.swapaxes(0, 1)
    clear = height > 0
    slowness, growth = stations.slope(np.where(clear, [time, level], np.nan))
    reason = np.full(frequency.size, "", object)
    reason[slowness <= 0] = BACKWARD
    reason[np.isnan(slowness) | (clear[:, stations.used].mean(axis=1) <= 0.5)] = NO_RIDGE
    on = np.flatnonzero(reason == "")
    if not on.size:
        return unsolved(frequency.size, 1, "")._replace(reason=reason)
    if stations.offset.size == 2:
        # With no third trace to expose a slipped cycle, only the strongest unbroken run is kept.
        reason[on] = CUT_OFF
        on = max(np.split(on, np.flatnonzero(np.diff(on) > 1) + 1), key=lambda run: energy[run].sum())
        reason[on] = ""
    f, distance = frequency[on], stations.distance
    others = stations.judges
    turn = (clear * np.exp(1j * phase))[on][:, stations.used]
    k = _unwrapped_wavenumber(turn, stations.offset[stations.used], f, slowness[on])

    # Both cost functions, expanded: |S|^2 + gain^2 |Sr|^2 - 2 gain Re(<S, Sr> exp(2 pi i (k + error) D)).
    gain = np.exp(np.clip(np.outer(growth[on], distance), -30, 30))
    product = (real + 1j * imag)[on] * np.exp(2j * np.pi * np.outer(k, distance))
    total = energy[:, others].sum()
    constant = total + (gain**2 * predicted[on])[:, others].sum()
    overlap = (gain * product).sum(axis=0) * others

    def cost(error: np.ndarray) -> np.ndarray:
        return (constant - 2 * (np.exp(2j * np.pi * np.outer(error, distance)) @ overlap).real) / total

    period = layout_of(np.unique([0, *distance[others]])).alias_wavenumber
    trials = np.linspace(-0.5, 0.5, TRIAL_ERRORS) * period
    searched = correct and stations.used.size == 2 and np.unique(distance).size > 2
    error = 0.0
    if searched:
        grid = np.linspace(-0.5, 0.5, int(_SAMPLES_PER_LOBE * period * np.ptp(distance)) + 2) * period
        for _ in range(4):
            error, step = float(grid[cost(grid).argmin()]), grid[1] - grid[0]
            grid = error + step * np.linspace(-1, 1, 21)
        with_error, without = cost(np.array([error, 0.0]))
        error = error if with_error < WORTHWHILE * without else 0.0
    else:
        period = layout_of(stations.offset[stations.used]).alias_wavenumber
    aligned = (product * np.exp(2j * np.pi * error * distance)).real
    fit = safe_ratio(aligned, np.sqrt(energy * predicted)[on])[:, others].mean(axis=1)
    good = fit >= LEAST_FIT
    cycles = whole_cycles(k[good] + error, f[good], slowness[on][good], period) if good.any() else 0.0
    k += error + cycles
    ratio = k / (f * slowness[on])
    reason[on[(ratio < SLOWNESS_RATIOS[0]) | (ratio > SLOWNESS_RATIOS[1])]] = BLENDED
    reason[on[np.isnan(k)]] = AMBIGUOUS
    # Noise turns each ridge's phase by about 1 / (sqrt(2) height), and k is the slope of those phases.
    scatter = np.sqrt(np.mean(safe_ratio(clear, 2 * height**2)[on][:, stations.used], axis=1))
    spread = np.sqrt(stations.used.size) * stations.offset[stations.used].std()
    reason[on[scatter / (2 * np.pi * spread) > MOST_UNCERTAINTY * np.abs(k)]] = TOO_CLOSE
    reason[on[~good]] = MISFIT
    curves = np.full((4, frequency.size), np.nan)
    curves[:, on] = k, slowness[on], -growth[on], fit
    curves[:3, reason != ""] = np.nan
    found = error + cycles if searched else np.nan
    return Solution(
        curves[0],
        curves[1],
        curves[2],
        curves[3],
        reason,
        np.nan,
        cost(np.array([error])),
        found,
        trials,
        cost(trials),
    )


def _unwrapped_wavenumber(
    turn: np.ndarray, offset: np.ndarray, frequency: np.ndarray, slowness: np.ndarray
) -> np.ndarray:
    """The k that aligns each frequency's unit phasors, on the branch that dk/df = 1 / U leads to.

    For two stations this is their unwrapped phase difference over 2 pi d.
    """
    period = layout_of(offset).alias_wavenumber
    trials = np.linspace(-0.5, 0.5, int(_SAMPLES_PER_LOBE * period * np.ptp(offset)) + 2) * period
    steer = np.exp(2j * np.pi * np.outer(trials, offset))
    k, expected = np.empty(frequency.size), frequency[0] * slowness[0]
    for row, phasors in enumerate(turn):
        if row:
            expected = k[row - 1] + (frequency[row] - frequency[row - 1]) * np.median(
                slowness[max(0, row - 3) : row + 1]
            )
        near = expected + trials[np.abs(steer @ (phasors * np.exp(2j * np.pi * expected * offset))).argmax()]
        aligned = (phasors * np.exp(2j * np.pi * near * offset))[phasors != 0]
        centred = offset[phasors != 0] - offset[phasors != 0].mean()
        k[row] = near - safe_ratio(
            np.angle(aligned * aligned.sum().conj()) @ centred, 2 * np.pi * centred @ centred
        )
        k[row] -= period * np.round((k[row] - expected) / period) if offset.size == 2 else 0
    return k
