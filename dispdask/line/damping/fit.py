"""The damping ratio of mode 0 in each window, from how its amplitude falls with offset.

Each shot is measured once, at a few frequencies. A window then fits the traces inside each pick's stretch.
"""

from collections.abc import Mapping

import numpy as np

from dispdask.kernels.attenuation import decay_along, keeps_amplitudes, ridge_strengths
from dispdask.kernels.conditioning import clipped_traces
from dispdask.kernels.gather import Gather, safe_ratio
from dispdask.line.lines import GEOMETRY, on_line
from dispdask.storage.variable import Variable

VERSION = 2
READS = ("amplitude", "live", "start_time", *GEOMETRY)
PICKS = ("phase_velocity", "stretch_start", "stretch_end")
# Amplitudes are measured at this many frequencies to an octave, which is about as many as are independent.
PER_OCTAVE = 5
# Within this many wavelengths of the source, body waves bend the decay.
NEAR_FIELD = 1.0
# A shot's traces must span this share of the stretch.
COVERAGE = 0.6
# Geophones and the ground under them differ in gain. Seen from one side only, a trend of this much (in log
# amplitude) across a stretch passes for attenuation. Shots from both sides cancel it.
GAIN_TREND = 0.1
# What no number of shots removes, mostly of higher modes: as a share, and as log amplitude over a stretch.
LEAST_ERROR, LEAST_TREND = 0.1, 0.03
# A value is given where it stands this many standard deviations above 0, and below this ratio, which no
# soil reaches at such small strains.
CLEAR, MOST_DAMPING = 2.0, 0.25
# One or two values pass that test by chance, on ground with no loss at all.
FEWEST_VALUES = 3
# A wave that clearly grows with offset at this many frequencies spoils the others too.
GROWING = 2

_CURVE = ("position", "frequency")
DAMPING = {
    "damping_ratio": Variable(_CURVE, "1", "of mode 0, 1 / (2 Q); NaN where not measured", "float32", np.nan),
    "damping_ratio_std": Variable(_CURVE, "1", "its standard deviation", "float32", np.nan),
    "damping_reason": Variable(("position",), "1", "why a window has no damping ratio", "object", ""),
}
NO_CURVE = "mode 0 has no picks with a known stretch of ground"
SCALED = "the traces do not fade with offset, so they were scaled or gained"
GAINED = "the wave grows with offset at some frequencies, as from a gain or from other modes"
NO_WAVE = "mode 0 does not stand alone above the noise on enough traces"
TOO_WEAK = "the wave fades too little across the window, beside the scatter of the amplitudes"


def measured_frequencies(frequency: np.ndarray) -> np.ndarray:
    """Whole powers of one ratio, within the range of the picks' axis."""
    low, high = PER_OCTAVE * np.log2([frequency.min(), frequency.max()])
    return 2 ** (np.arange(np.ceil(low), np.floor(high) + 1) / PER_OCTAVE)


def measure_amplitudes(
    rows: Mapping[str, np.ndarray], time: np.ndarray, frequency: np.ndarray
) -> dict[str, np.ndarray]:
    """Each trace's `level` and `phase` at these frequencies, whether each shot is `scaled`, and GEOMETRY."""
    level, phase = np.full((2, *rows["live"].shape, frequency.size), np.nan, np.float32)
    offset = np.abs(rows["receiver_x"] - rows["source_x"][:, None] + rows["offset_correction"])
    scaled, dt = np.zeros(len(offset), bool), float(time[-1] - time[0]) / (time.size - 1)
    for shot, traces in enumerate(rows["amplitude"]):
        used = np.flatnonzero(rows["live"][shot] & (offset[shot] > 0) & ~clipped_traces(traces))
        scaled[shot] = used.size > 0 and not keeps_amplitudes(traces[used], offset[shot, used])
        if used.size and frequency.size and not scaled[shot]:
            gather = Gather(traces[used], offset[shot, used], dt, time[0] + rows["start_time"][shot, used])
            level[shot, used], phase[shot, used] = ridge_strengths(gather, frequency)
    return {"level": level, "phase": phase, "scaled": scaled} | {
        name: np.asarray(rows[name]) for name in GEOMETRY
    }


def fit_windows(
    measured: Mapping[str, np.ndarray], picks: Mapping[str, np.ndarray], frequency: np.ndarray
) -> dict[str, np.ndarray]:
    """DAMPING for some positions, from `line` and mode 0's PICKS. Shots that miss them change nothing."""
    sizes = {"position": len(picks["line"]), "frequency": frequency.size}
    found = {name: variable.blank(sizes) for name, variable in DAMPING.items()}
    for line in np.unique(picks["line"]).tolist():
        x = np.where(measured["receiver_line"] == line, measured["receiver_x"], np.nan)
        first, last = np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)
        for row in np.flatnonzero(picks["line"] == line):
            velocity, start, end = (picks[name][row] for name in PICKS)
            shots = (last > np.fmin.reduce(start)) & (first < np.fmax.reduce(end))
            own = {name: values[shots] for name, values in measured.items()}
            for name, values in _window(own, line, frequency, velocity, np.array([start, end])).items():
                found[name][row] = values
    return found


def _window(
    measured: Mapping[str, np.ndarray],
    line: int,
    frequency: np.ndarray,
    velocity: np.ndarray,
    stretch: np.ndarray,
) -> dict[str, np.ndarray | str]:
    """One position's DAMPING, from its shots' amplitudes, and mode 0's velocity and (start, end) stretch."""
    nodes = measured_frequencies(frequency)
    if np.isnan(velocity + stretch).all():
        return {"damping_reason": NO_CURVE}
    if not nodes.size or not measured["scaled"].size:
        return {"damping_reason": NO_WAVE}
    wavenumber = nodes / _between(nodes, frequency, velocity)
    start, end = stretch[:, np.abs(nodes[:, None] - frequency).argmin(axis=1)]
    attenuation, std = _attenuation(measured, line, wavenumber, start, end)
    # A gain adds the same growth at every frequency, which shows where the true loss is least.
    if np.count_nonzero(attenuation < -CLEAR * std) >= GROWING:
        return {"damping_reason": GAINED}
    ratio, error = (value / (2 * np.pi * wavenumber) for value in (attenuation, std))
    ratio[~((ratio > CLEAR * error) & (ratio < MOST_DAMPING))] = np.nan
    curve = np.where(np.isfinite(velocity), _between(frequency, nodes, ratio), np.nan)
    if np.isfinite(curve).any() and np.isfinite(ratio).sum() >= FEWEST_VALUES:
        errors = np.where(np.isfinite(curve), _between(frequency, nodes, error), np.nan)
        return {"damping_ratio": curve, "damping_ratio_std": errors}
    if 2 * measured["scaled"].sum() > measured["scaled"].size:
        return {"damping_reason": SCALED}
    return {"damping_reason": TOO_WEAK if np.isfinite(attenuation).sum() > 1 else NO_WAVE}


def _between(at: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Linear interpolation that bridges no gap, and goes past no end."""
    order = np.argsort(known)
    return np.interp(at, known[order], values[order].astype(float), np.nan, np.nan)


def _attenuation(
    measured: Mapping[str, np.ndarray], line: int, wavenumber: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficient (1/m) and its standard deviation at each frequency: the mean of the two directions'."""
    on = on_line(line, *(measured[name] for name in GEOMETRY))
    x, offset = on.receiver_x[:, None], on.offset[:, None]  # (shot, frequency, channel)
    level, phase = (measured[name].swapaxes(1, 2) for name in ("level", "phase"))
    inside = np.isfinite(level) & (x >= start[:, None]) & (x <= end[:, None])
    means, variances, lone = np.full((3, 2, wavenumber.size), np.nan)
    for row, direction in enumerate((1, -1)):
        used = inside & (direction * offset * wavenumber[:, None] >= NEAR_FIELD)
        span = np.where(used, x, -np.inf).max(axis=-1) - np.where(used, x, np.inf).min(axis=-1)
        used &= (span >= COVERAGE * (end - start))[..., None]
        decay = decay_along(np.where(used, level, np.nan), phase, direction * offset, wavenumber)
        means[row], variances[row], lone[row] = _over_shots(decay.attenuation, decay.std)
    sides, length = np.isfinite(means).sum(axis=0), np.where(end > start, end - start, np.nan)
    mean = np.nansum(means, axis=0) / np.where(sides > 0, sides, np.nan)
    # From one side, every shot meets the same geophones, so their scatter does not average out.
    gains = np.where(sides == 1, np.nansum(lone, axis=0) + (GAIN_TREND / length) ** 2, 0)
    variance = safe_ratio(np.nansum(variances, axis=0), sides**2) + gains
    return mean, np.sqrt(variance + (LEAST_ERROR * mean) ** 2 + (LEAST_TREND / length) ** 2)


def _over_shots(value: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weighted mean of (shot, frequency) values, its variance, and the variance of a single one."""
    known = np.isfinite(value)
    count = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    lone = np.nansum(std**2, axis=0) / count
    # No shot outweighs the others by the luck of a small residual.
    weight = np.nan_to_num(1 / (std**2 + lone + 1e-20))
    weight = safe_ratio(weight, weight.sum(axis=0))
    mean = np.nansum(weight * value, axis=0) * count / count
    # Neighbouring shots see much the same beat of modes, so the scatter falls slowly with their number.
    scatter = np.nansum(weight * (value - mean) ** 2, axis=0)
    return mean, scatter / np.sqrt(count) + lone / count, lone
