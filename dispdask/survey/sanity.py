"""Geometry and timing that are present but look wrong. Each check gives a warning, never an error."""

import numpy as np

from dispdask.survey.axis import Shot

# From geophones that touch to the widest spreads of active surface-wave work.
_PLAUSIBLE_SPACING = (0.1, 50.0)
# A source farther than this many spread lengths away (and over 100 m) is in another frame than the receivers.
_FARTHEST_SOURCE = 10
_COARSEST_INTERVAL = 0.02
_BLOCK_SECONDS = 0.008
# A trace shows an arrival when its strongest block has this many times the energy of its quiet ones.
_CLEAR_ARRIVAL = 30
_LEAST_TRACES = 6
# No ground carries surface waves more slowly (m/s), and no source takes longer (s) to build up.
_SLOWEST_WAVE = 40.0
_LONGEST_RISE = 0.17
# A trigger's jitter and a zero-phase filter put this much (s) before the shot.
_EARLIEST_ONSET = -0.02


def check_geometry(shot: Shot) -> list[str]:
    """What can be told without the samples."""
    matters = []
    x = np.sort(shot.receiver_x)
    gaps = np.sort(x[1:] - x[:-1])
    apart = gaps[gaps > 0]
    if (
        len(apart)
        and not _PLAUSIBLE_SPACING[0]
        <= (spacing := apart[len(apart) // 2]) * (1 + 1e-9)
        <= _PLAUSIBLE_SPACING[1]
    ):
        matters.append(
            f"a receiver spacing of {spacing:.3g} m is implausible. Check the units (--units), or give --geometry."
        )
    if len(apart) < len(gaps):
        matters.append(
            f"{len(gaps) - len(apart)} receiver(s) share a position with another. The headers may be rounded or "
            "hold several components; correct them with --geometry."
        )
    distance = max(x[0] - shot.source_x, shot.source_x - x[-1])
    if len(apart) and distance > max(100, _FARTHEST_SOURCE * (x[-1] - x[0])):
        matters.append(
            f"the source is {distance:.0f} m from the nearest receiver. Check it, or give --geometry."
        )
    if shot.dt > _COARSEST_INTERVAL:
        matters.append(
            f"a sample interval of {shot.dt:g} s is implausible. If it is in ms, give --dt in seconds."
        )
    return matters


def check_arrivals(traces: np.ndarray, live: np.ndarray, shot: Shot, dt: float) -> list[str]:
    """Compare where and when the energy arrives with the stated source and shot time."""
    width = max(2, round(_BLOCK_SECONDS / dt))
    blocks = traces.shape[1] // width
    order = np.argsort(shot.receiver_x)
    order = order[live[order]]
    if blocks < 10 or not len(order):
        return []
    with np.errstate(all="ignore"):
        centred = traces[order, : blocks * width]
        centred -= centred.mean(axis=1, keepdims=True)
        pieces = centred.reshape(len(order), blocks, width)
        energy = np.einsum("tbw,tbw->tb", pieces, pieces).astype(float)
        ranked = np.sort(energy, axis=1)
        quiet, peak = ranked[:, blocks // 2], ranked[:, -1]
        clear = (peak > _CLEAR_ARRIVAL * quiet) & np.isfinite(peak)
        if 3 * clear.sum() < len(order):
            return []  # noise or a sweep: there is no arrival to go by
        signal = np.cumsum(np.maximum(energy[clear] - 4 * quiet[clear, None], 0), axis=1)
    order = order[clear]
    # When a quarter of the energy has come: steadier than a first break, and less late than the peak.
    quarter = (signal < signal[:, -1:] / 4).sum(axis=1)
    arrival = (quarter + 0.5) * width * dt + shot.delay[order % len(shot.delay)]
    x = shot.receiver_x[order]
    misplaced = _check_source(x, arrival, np.log(signal[:, -1]), shot) if len(x) >= _LEAST_TRACES else []
    return misplaced + _check_shot_time(np.abs(x - shot.source_x), arrival, shot)


def _check_shot_time(offset: np.ndarray, arrival: np.ndarray, shot: Shot) -> list[str]:
    # The third earliest, so that a noisy trace or two decide nothing.
    rank = min(2, len(arrival) - 1)
    first = np.sort(arrival)[rank]
    if first < _EARLIEST_ONSET and (arrival[np.argsort(offset)[:5]] < 0).mean() > 0.5:
        return [
            f"energy arrives {-first:.2f} s before the stated shot time. "
            "Check the trigger, and give the time of the first sample with --delay."
        ]
    if first > _LONGEST_RISE + np.sort(offset)[rank] / _SLOWEST_WAVE:
        return [
            f"energy arrives only {first:.2f} s after the stated shot time. If the record has a pre-trigger, "
            "give it as a negative --delay."
        ]
    start = float(shot.delay.min())
    # A true delay cuts off the near traces' start; a pre-trigger with the wrong sign leaves it all quiet.
    if start > -_EARLIEST_ONSET and first > 2 * start:
        return [
            f"the record is said to start {start:g} s after the shot, yet energy arrives long after that. "
            f"If this is a pre-trigger, give --delay {-start:g}."
        ]
    return []


def _check_source(x: np.ndarray, arrival: np.ndarray, strength: np.ndarray, shot: Shot) -> list[str]:
    """`x` rises. Arrivals should get later, and weaker, away from the source."""
    offset = np.abs(x - shot.source_x)
    length, nearest = x[-1] - x[0], x[offset.argmin()]
    times, levels = _median_of_three(arrival), _median_of_three(strength)
    early = np.flatnonzero(times == times.min())
    earliest, strongest = x[early[np.abs(x[early] - nearest).argmin()]], x[levels.argmax()]
    far = max(length / 5, 2.5 * length / (len(x) - 1))
    if abs(earliest - nearest) <= far or times[offset.argmin()] - times.min() < 1.5 * _BLOCK_SECONDS:
        return []
    # A better source must explain the arrivals much better than the stated one does.
    stated, better = _correlation(offset, times), _correlation(np.abs(x - earliest), times)
    if better < 0.7 or better < stated + 0.2:
        return []
    seen = f"the earliest traces are at {earliest:g} m and the strongest at {strongest:g} m"
    if abs(x[0] + x[-1] - earliest - nearest) <= far:
        return [
            f"{seen}, far from the source at {shot.source_x:g} m: the channel order looks reversed, or the source "
            "position is wrong. Correct it with --geometry (or a negative --dx)."
        ]
    return [
        f"{seen}, far from the stated source at {shot.source_x:g} m. Correct the positions with --geometry."
    ]


def _median_of_three(values: np.ndarray) -> np.ndarray:
    """Keeps the ends from ruling, as one bad geophone there would."""
    before, after = np.concatenate([values[2:3], values[:-1]]), np.concatenate([values[1:], values[-3:-2]])
    return np.maximum(np.minimum(before, after), np.minimum(np.maximum(before, after), values))


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    one, other = one - one.mean(), other - other.mean()
    return float(one @ other / max(np.sqrt((one @ one) * (other @ other)), 1e-30))
