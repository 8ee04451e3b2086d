"""Samples between samples, by a windowed sinc."""

from functools import lru_cache

import numpy as np

from dispdask.kernels.compiled import compiled

# Samples to each side, at the lower of the two rates. Up to 0.8 of its Nyquist frequency the error is 0.1%.
HALF_WIDTH = 12
_KAISER_BETA = 7.0
# The sinc is tabulated at this many fractions of a sample.
_PHASES = 1024


def resampled(traces: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """(row, count) values at the sample numbers `first + step * n`; NaN in gaps and beyond the ends.

    A step above 1 also removes what would alias. Beside a gap, the nearest sample stands in for the missing.
    """
    return _resampled(traces, first, step, count, _taps(round(max(step, 1), 3)))


@lru_cache(maxsize=8)
def _taps(stretch: float) -> np.ndarray:
    reach = int(np.ceil(HALF_WIDTH * stretch))
    lag = (np.arange(1 - reach, reach + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]) / stretch
    taps = np.sinc(lag) * np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (lag / HALF_WIDTH) ** 2, 0)))
    return taps / taps.sum(axis=1, keepdims=True)


@compiled
def _resampled(traces: np.ndarray, first: float, step: float, count: int, taps: np.ndarray) -> np.ndarray:
    out = np.full((traces.shape[0], count), np.nan, np.float32)
    size, reach = traces.shape[1], taps.shape[1] // 2
    for row in range(traces.shape[0]):
        trace = traces[row]
        for n in range(count):
            at = first + step * n
            before = int(np.floor(at))
            if before < 0 or before + 1 >= size or np.isnan(trace[before] + trace[before + 1]):
                continue
            weights, total = taps[int((at - before) * _PHASES + 0.5)], 0.0
            for tap in range(2 * reach):
                value = trace[min(max(before + 1 - reach + tap, 0), size - 1)]
                total += weights[tap] * (trace[before] if np.isnan(value) else value)
            out[row, n] = total
    return out
