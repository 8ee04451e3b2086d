"""Geometry and timing that are present but look wrong. Each check gives a warning, never an error."""

import numpy as np

from dispdask.reading.axis import Shot

# From geophones that touch to the widest spreads of active surface-wave work.
_PLAUSIBLE_SPACING = (0.1, 50.0)
# A source farther than this many spread lengths away (and over 100 m) is in another frame than the receivers.
_FARTHEST_SOURCE = 10
_COARSEST_INTERVAL = 0.02
_LONGEST_SHOT = 40.0  # s; a vibrator's sweep and its listening time are shorter
_BLOCK_SECONDS = 0.008
# A trace shows an arrival when its strongest block has this many times the energy of its quiet ones.
_CLEAR_ARRIVAL = 40
_LEAST_TRACES = 6
# Energy ratio beyond what the coupling of geophones explains.
_NOTABLE_STRENGTH = 4
_GOOD_FIT = 0.7
# No ground carries surface waves more slowly (m/s), and no source takes longer (s) to build up.
_SLOWEST_WAVE = 40.0
_LONGEST_RISE = 0.17
# A trigger's jitter and a zero-phase filter put this much (s) before the shot.
_EARLIEST_ONSET = -0.02


def check_geometry(shot: Shot) -> list[str]:
    """What can be told without the samples."""
    matters = []
    x = np.sort(shot.receiver_x[shot.own_line])
    gaps = np.sort(x[1:] - x[:-1])
    apart = gaps[gaps > 0]
    if (
        len(apart)
        and not _PLAUSIBLE_SPACING[0]
        <= (spacing := apart[len(apart) // 2]) * (1 + 1e-9)
        <= _PLAUSIBLE_SPACING[1]
    ):
        matters.append(f"a receiver spacing of {spacing:.3g} m is implausible. Give --units, or --geometry.")
    if len(apart) < len(gaps):
        matters.append(
            f"{len(gaps) - len(apart)} receiver(s) share a position with another. The headers may be "
            "rounded, or hold several components; correct them with --geometry."
        )
    distance = max(x[0] - shot.source_x, shot.source_x - x[-1])
    if len(apart) and distance > max(100, _FARTHEST_SOURCE * (x[-1] - x[0])):
        matters.append(
            f"the source is {distance:.0f} m from the nearest receiver. Check it, or give --geometry."
        )
    if shot.dt <= _COARSEST_INTERVAL and shot.samples * shot.dt > _LONGEST_SHOT:
        matters.append(
            f"at {shot.samples * shot.dt:.0f} s it is long for a shot. If it is a continuous record, "
            "give --shot-times to cut it into shots."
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
    # Positions as the wave sees them, which differ where the source is beside the line.
    positions = shot.receiver_x + shot.offset_correction
    order = np.argsort(positions)
    order = order[(live & shot.own_line)[order]]
    if blocks < 10 or not len(order):
        return []
    with np.errstate(all="ignore"):
        centred = traces[order, : blocks * width]
        centred -= centred.mean(axis=1, keepdims=True)
        pieces = centred.reshape(len(order), blocks, width)
        energy = np.einsum("tbw,tbw->tb", pieces, pieces).astype(float)
        ranked = np.sort(energy, axis=1)
        quiet, peak = ranked[:, blocks // 3], ranked[:, -1]
        clear = peak > _CLEAR_ARRIVAL * quiet
        if 4 * clear.sum() < len(order) or not np.isfinite(peak).all():
            return []  # noise or a sweep: there is no arrival to go by
        signal = np.cumsum(np.maximum(energy[clear] - 8 * quiet[clear, None], 0), axis=1)
    # When a quarter of the energy has come: steadier than a first break, and less late than the peak.
    quarter = (signal < signal[:, -1:] / 4).sum(axis=1)
    arrival = (quarter + 0.5) * width * dt + shot.delay[order[clear] % len(shot.delay)]
    x, source_x, matters = positions[order], shot.source_x, []
    if len(arrival) >= _LEAST_TRACES:
        weakness = -np.log(np.maximum(energy.sum(axis=1), 1e-45))
        seen = _apparent_source(x, weakness, x[clear], arrival, source_x)
        if seen is not None:
            matters, source_x = [_misplaced(x, seen, source_x)], seen
    return matters + _check_shot_time(np.abs(x[clear] - source_x), arrival, float(shot.delay.min()))


def _apparent_source(
    x: np.ndarray, weakness: np.ndarray, timed_x: np.ndarray, arrival: np.ndarray, source_x: float
) -> float | None:
    """Where the earliest or strongest traces are, if that is far from the source. `x` rises."""
    far = (x[-1] - x[0]) * max(1 / 5, 2.5 / (len(x) - 1))
    earliest = _better_origin(timed_x, arrival, source_x, far, 1.5 * _BLOCK_SECONDS)
    if earliest is not None:
        return earliest
    strongest = _better_origin(x, weakness, source_x, far, np.log(_NOTABLE_STRENGTH))
    # Gain applied to far traces makes them the strongest, but leaves the arrival times in order.
    if strongest is None or _correlation(np.abs(timed_x - source_x), arrival) > _GOOD_FIT:
        return None
    return strongest


def _better_origin(
    x: np.ndarray, values: np.ndarray, source_x: float, far: float, margin: float
) -> float | None:
    """The place from which `values` rise, if it explains them much better than the source does."""
    smooth, offset = _median_of_three(values), np.abs(x - source_x)
    nearest = offset.argmin()
    if smooth[nearest] - smooth.min() < margin:
        return None
    lowest = np.flatnonzero(smooth == smooth.min())
    origin = float(x[lowest[values[lowest].argmin()]])
    fit = _correlation(np.sqrt(np.abs(x - origin)), smooth)
    is_better = fit > max(_GOOD_FIT, _correlation(np.sqrt(offset), smooth) + 0.2)
    return origin if is_better and abs(origin - x[nearest]) > far else None


def _misplaced(x: np.ndarray, seen: float, source_x: float) -> str:
    matter = (
        f"the strongest or earliest traces are at {seen:g} m, far from the stated source at {source_x:g} m"
    )
    mirrored = x[0] + x[-1] - np.clip(source_x, x[0], x[-1])
    if abs(seen - mirrored) <= (x[-1] - x[0]) / 5:
        return (
            f"{matter}: the channel order looks reversed, or the source is at the other end. "
            "Correct it with --geometry, or with --x1 and a negative --dx."
        )
    return f"{matter}. Correct the positions with --geometry."


def _check_shot_time(offset: np.ndarray, arrival: np.ndarray, start: float) -> list[str]:
    # The middle of the nearest few, so that a noisy trace or two decide nothing.
    near = np.argsort(offset)[:5]
    first, distance = np.sort(arrival[near])[len(near) // 2], offset[near[len(near) // 2]]
    if first < _EARLIEST_ONSET:
        return [
            f"energy arrives {-first:.2f} s before the stated shot time. "
            "Check the trigger, and give the time of the first sample with --delay."
        ]
    if first < min(_LONGEST_RISE, 2 * start if start > 0 else np.inf):
        return []
    slowness = 1 / _SLOWEST_WAVE
    if _correlation(offset, arrival) > _GOOD_FIT and len(offset) >= _LEAST_TRACES:
        # Twice the spread's own slowness allows for slower ground before it.
        slowness = min(slowness, 2 * arrival.std() / offset.std())
    travel = distance * slowness
    # A true delay cuts into the near traces; a pre-trigger with the wrong sign leaves twice its length quiet.
    if start > -_EARLIEST_ONSET and first > 2 * start and first - travel > start:
        return [
            f"the record is said to start {start:g} s after the shot, yet energy arrives long after that. "
            f"If DELAY means a pre-trigger here, give --delay {-start:g}."
        ]
    if first - travel > _LONGEST_RISE:
        return [
            f"energy arrives {first:.2f} s after the stated shot time, which is long after it should. "
            "If the record has a pre-trigger, give it as a negative --delay."
        ]
    return []


def _median_of_three(values: np.ndarray) -> np.ndarray:
    """Keeps the ends from ruling, as one bad geophone there would."""
    before, after = np.concatenate([values[2:3], values[:-1]]), np.concatenate([values[1:], values[-3:-2]])
    return np.maximum(np.minimum(before, after), np.minimum(np.maximum(before, after), values))


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    one, other = one - one.mean(), other - other.mean()
    return float(one @ other / max(np.sqrt((one @ one) * (other @ other)), 1e-30))
