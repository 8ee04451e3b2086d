"""The traces of an ObsPy Stream as nodes deliver them: with logs, repeats, gaps and any order."""

import re
from collections import Counter
from typing import Any

import numpy as np

from dispdask.errors import InputError
from dispdask.io.units import COMPONENTS

# Channels of voltage, temperature and clock quality are sampled more slowly than this (Hz).
SLOWEST_RATE = 20
# Traces at another rate than the rest of their shot are left out, if they are at most this share.
_ODD_RATES = 0.25


def seismic_traces(stream: Any, notes: list[str], *, join: bool) -> list[Any]:
    """The traces that hold ground motion, each stretch once. `join` also merges those that only touch."""
    sampled = [t for t in stream if t.stats.sampling_rate > 0 and t.data.dtype.kind not in "SU"]
    fastest = max((trace.stats.sampling_rate for trace in sampled), default=0)
    named = any(component_of(trace.stats.channel) for trace in sampled)
    kept = [
        trace
        for trace in sampled
        if trace.stats.sampling_rate >= min(SLOWEST_RATE, fastest / 5)
        and not (named and trace.stats.channel.isalpha() and not component_of(trace.stats.channel))
    ]
    if others := sorted({trace.stats.channel for trace in stream} - {trace.stats.channel for trace in kept}):
        notes.append(f"the channel {', '.join(others[:8])} holds no ground motion, and is left out.")
    return _merged([trace for trace in kept if len(trace.data)], notes, join)


def _merged(traces: list[Any], notes: list[str], join: bool) -> list[Any]:
    merged: dict[int, Any] = {}
    latest: dict[tuple, int] = {}
    for index in sorted(range(len(traces)), key=lambda index: traces[index].stats.starttime.ns):
        trace = traces[index]
        key = (trace.id, trace.stats.delta, trace.stats.get("distance"))
        earlier = merged.get(latest.get(key, -1)) if trace.stats.station else None
        if earlier is not None:
            lag = (trace.stats.starttime.ns - earlier.stats.starttime.ns) / 1e9 / trace.stats.delta
            repeated = earlier.data[round(lag) :][: len(trace.data)]
            touches = len(repeated) or (join and round(lag) == len(earlier.data))
            if touches and np.array_equal(repeated, trace.data[: len(repeated)]):
                longer = merged[latest[key]] = earlier.copy()
                longer.data = np.concatenate([earlier.data, trace.data[len(repeated) :]])
                if len(repeated):
                    notes.append(f"station {trace.stats.station} repeats a stretch, which is used once.")
                continue
        merged[index], latest[key] = trace, index
    return [merged[index] for index in sorted(merged)]


def shots_among(stats: list[Any], notes: list[str]) -> list[tuple[np.ndarray, np.ndarray]]:
    """The traces of each shot, which overlap in time and name one source, and whether each is whole."""
    shots: list[list[int]] = []
    running: dict[tuple, tuple[list[int], int]] = {}
    for index in sorted(range(len(stats)), key=lambda index: stats[index].starttime.ns):
        header = stats[index]
        source = tuple(header.get("sac", {}).get(key) for key in ("evlo", "evla"))
        shot, end = running.get(source, ([], 0))
        if not shot or header.starttime.ns > end:
            shots.append(shot := [])
            end = header.endtime.ns
        shot.append(index)
        running[source] = shot, max(end, header.endtime.ns)
    return [_whole_traces(stats, _at_one_rate(stats, shot, notes), notes) for shot in shots]


def _at_one_rate(stats: list[Any], shot: list[int], notes: list[str]) -> list[int]:
    rates = [float(f"{stats[index].sampling_rate:.6g}") for index in shot]
    usual, count = Counter(rates).most_common(1)[0]
    if count < (1 - _ODD_RATES) * len(shot):
        raise InputError("the traces of a shot differ in sampling rate; resample them first")
    notes += [
        f"station {stats[index].station} is left out: it has {rate:g} samples a second, not {usual:g}."
        for index, rate in zip(shot, rates, strict=True)
        if rate != usual
    ]
    return [index for index, rate in zip(shot, rates, strict=True) if rate == usual]


def _whole_traces(stats: list[Any], shot: list[int], notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """`shot` is in order of time. A sensor with a gap keeps its first piece, to hold its place."""
    first: dict[str, int] = {}
    whole: dict[int, bool] = {}
    for index in shot:
        header = stats[index]
        before = first.setdefault(sensor_of(header), index) if header.station else index
        if header.starttime > stats[before].endtime:
            whole[before] = False
            notes.append(f"{sensor_of(header)} has a gap during a shot, and counts as dead in it.")
        else:
            whole[index] = True
    return np.array(sorted(whole)), np.array([whole[index] for index in sorted(whole)])


def sensor_of(header: Any) -> str:
    return ".".join((header.network, header.station, header.location, header.channel))


def station_of(header: Any) -> str:
    """What a sensor's components share. Some recorders number their geophones in the channel code."""
    channel = header.channel if not component_of(header.channel) and re.search(r"\d", header.channel) else ""
    return ".".join(filter(None, (header.network, header.station, header.location, channel)))


def component_of(channel: str) -> str:
    """The last character of a SEED channel code. Codes such as 001 and CH1 only count channels."""
    is_seed = re.fullmatch(r"[A-Z]{0,2}[ZNERTXY]|(?!CH)[A-Z]{2}[12]", channel.upper())
    return (
        COMPONENTS[channel[-1].lower()]
        if is_seed
        else COMPONENTS.get(channel.lower(), "") * channel.isalpha()
    )
