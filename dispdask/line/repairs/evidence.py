"""What one shot shows of its own faults, as a few small arrays. No shot's evidence depends on another."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dispdask.kernels import arrivals
from dispdask.kernels.arrivals import FEWEST_ARRIVALS, NEAR_TRACES, Moveout
from dispdask.kernels.polarity import LAGS, neighbour_likeness
from dispdask.storage.variable import Variable
from dispdask.survey.channels import in_line_order
from dispdask.survey.schema import SURVEY

VERSION = 1
# Where shots' phases are compared (Hz): five to an octave, over the band of hammers and weights.
FREQUENCY = np.geomspace(5, 160, 26)
# A source is on a line if its offsets to the nearest receivers step as they do, to this share of a spacing.
ON_THE_LINE = 0.5
# An apex contradicts the log when it lies this many spacings, and this many standard deviations, from it.
LEAST_MOVE, CLEAR_MOVE = 0.75, 6.0
# An apex less certain than this many spacings is a chance dip among wild arrivals.
VAGUE_APEX = 0.6
# Arrivals cannot tell a source within this many spacings of an end from one beyond it.
END_ZONE = 2.5
# Traces within this many spacings of the source time it, whatever the ground.
BESIDE = 1.1
# Arrivals make a line when it rises by this many times their scatter.
CLEAR_MOVEOUT = 5.0
# Of the steps from the end of the spread to the logged source, this share must rise to contradict the log.
MOSTLY_RISING = 0.8

_SHOT = ("shot",)
EVIDENCE = {
    "receiver_x": SURVEY["receiver_x"]._replace(default=np.nan),
    "receiver_line": SURVEY["receiver_line"],
    "likeness": Variable(
        ("shot", "channel", "lag"),
        "1",
        "agreement with the next live receivers on the line",
        "float32",
        np.nan,
    ),
    "line": Variable(_SHOT, "1", "the line that the source is on, or 0", "int32", 0),
    "logged": Variable(_SHOT, "m", "the source's logged place along that line", "float64", np.nan),
    "spacing": Variable(_SHOT, "m", "the usual distance between that line's receivers", "float32", np.nan),
    "nearest": Variable(_SHOT, "m", "the least logged offset", "float32", np.nan),
    "moved": Variable(_SHOT, "m", "from the log to the arrivals' apex, where they disagree", "float32", 0),
    "beyond": Variable(_SHOT, "1", "the apex is an end of the spread, and the source past it", "bool", False),
    "one_sided": Variable(_SHOT, "1", "the arrivals show no apex", "bool", False),
    "direction": Variable(_SHOT, "1", "+1 if the waves measured run toward greater positions", "int32", 0),
    "silent": Variable(_SHOT, "1", "no wave arrives, and no trace is like its neighbour", "bool", False),
    "period": Variable(_SHOT, "s", "the middle period of the shot's energy", "float32", np.nan),
    "offset": Variable(_SHOT, "m", "mean offset of the nearest arrivals, from the apex", "float32", np.nan),
    "arrival": Variable(_SHOT, "s", "arrival time at that offset", "float32", np.nan),
    "slowness": Variable(_SHOT, "s/m", "their group slowness", "float32", np.nan),
    "scatter": Variable(_SHOT, "s", "their scatter", "float32", np.nan),
    "departure": Variable(
        _SHOT, "s", "when the wave left, by the traces beside the source", "float32", np.nan
    ),
    "frequency": Variable(("shot", "band"), "Hz", "the Fourier frequencies nearest FREQUENCY", "float32", 0),
    "wavenumber": Variable(("shot", "band"), "1/m", "of the strongest wave near the source", "float32", 0),
    "phase": Variable(("shot", "band"), "rad", "that wave's phase at `offset`", "float32", 0),
    "coherence": Variable(("shot", "band"), "1", "how well that wave explains the traces", "float32", 0),
}
# What `measure_shots` reads of a survey.
READS = ("amplitude", "live", "start_time", "source_x", "receiver_x", "receiver_line", "offset_correction")
# A shot with under this share of clear arrivals, and a mean likeness below this, holds no wave.
SILENT_SHARE, SILENT_LIKENESS = 0.15, 0.05


class _Spread(NamedTuple):
    """A shot's live traces on one line, in order along it."""

    line: int
    x: np.ndarray
    offset: np.ndarray  # signed, from the logged source
    start: np.ndarray  # time of the first sample
    spectra: np.ndarray

    @property
    def spacing(self) -> float:
        return float(np.median(np.diff(np.unique(self.x))))

    @property
    def sideways(self) -> float:
        """How far (m) the nearest offsets are from those of a source on the line."""
        near = np.argsort(np.abs(self.offset))[: 2 * NEAR_TRACES]
        return float(min(np.ptp(self.offset[near] - self.x[near]), np.ptp(self.offset[near] + self.x[near])))


def blank_evidence(shots: int, channels: int) -> dict[str, np.ndarray]:
    """That of shots which show nothing."""
    sizes = {"shot": shots, "channel": channels, "lag": len(LAGS), "band": FREQUENCY.size}
    return {name: variable.blank(sizes) for name, variable in EVIDENCE.items()}


def measure_shots(rows: Mapping[str, np.ndarray], time: np.ndarray) -> dict[str, np.ndarray]:
    """The variables of EVIDENCE, from those of READS for some shots."""
    evidence = blank_evidence(*rows["live"].shape)
    for shot in range(len(rows["live"])):
        for name, value in _measure({name: rows[name][shot] for name in READS}, time).items():
            evidence[name][shot] = value
    return evidence | {name: np.asarray(rows[name]) for name in ("receiver_x", "receiver_line")}


def _measure(shot: Mapping[str, np.ndarray], time: np.ndarray) -> dict[str, Any]:
    x, line = shot["receiver_x"], shot["receiver_line"]
    offset = x - shot["source_x"] + shot["offset_correction"]
    likeness = np.full((x.size, len(LAGS)), np.nan, np.float32)
    channels = [c for c in in_line_order(x, line, shot["live"] & np.isfinite(offset)) if _is_spread(x[c])]
    if not channels or time.size < 2 * arrivals.HUM_BINS:
        return {}
    spreads = [
        _Spread(
            int(line[c[0]]),
            x[c],
            offset[c],
            time[0] + shot["start_time"][c],
            arrivals.shot_spectra(shot["amplitude"][c]),
        )
        for c in channels
    ]
    home = min(spreads, key=lambda spread: spread.sideways + 0.1 * np.abs(spread.offset).min())
    found = _timing(home, arrivals.bin_width(time.size, float(time[-1] - time[0]) / (time.size - 1)))
    for own, spread in zip(channels, spreads, strict=True):
        from_apex = spread.offset - (found.get("moved", 0.0) if spread is home else 0.0)
        likeness[own] = neighbour_likeness(spread.spectra, np.abs(from_apex), from_apex > 0)
    found["silent"] &= np.nanmean(np.abs(likeness)) < SILENT_LIKENESS
    return found | {"likeness": likeness}


def _is_spread(x: np.ndarray) -> bool:
    return np.unique(x).size >= FEWEST_ARRIVALS


def _timing(spread: _Spread, df: float) -> dict[str, Any]:
    time, period = arrivals.arrival_times(spread.spectra, df)
    clear, spacing, nearest = np.isfinite(time), spread.spacing, np.abs(spread.offset).argmin()
    # Offsets that fall along the line are counted the other way round, by a source on another line.
    on_line = spread.sideways < ON_THE_LINE * spacing and spread.offset[-1] > spread.offset[0]
    found = {
        "line": spread.line if on_line else 0,
        "logged": spread.x[nearest] - spread.offset[nearest],
        "spacing": spacing,
        "nearest": abs(spread.offset[nearest]),
        "silent": clear.mean() < SILENT_SHARE,
        "period": period,
    }
    if not _is_spread(spread.offset[clear]):
        return found
    offset, time = spread.offset[clear], (time + spread.start)[clear]
    place = _place(offset, time, spacing) if on_line else {}
    moved = place.get("moved", 0.0)
    line = _near_moveout(offset - moved, time)
    if line is None:
        return found
    timing = {"offset": line.offset, "arrival": line.time, "slowness": line.slowness, "scatter": line.scatter}
    distance = np.abs(offset - moved)
    beside = distance <= BESIDE * spacing
    if beside.any():
        timing["departure"] = np.min(time[beside] - line.slowness * distance[beside])
    return found | place | timing | _phases(spread, moved, line.offset, df)


def _place(offset: np.ndarray, time: np.ndarray, spacing: float) -> dict[str, Any]:
    """What the arrivals say of the source's place. The log puts it at offset 0."""
    order = np.argsort(offset, kind="stable")
    offset, time = offset[order], time[order]
    apex = arrivals.apex_of(offset, time)
    if np.isfinite(apex.position):
        far = abs(apex.position) > max(LEAST_MOVE * spacing, CLEAR_MOVE * apex.std)
        if far and apex.std < VAGUE_APEX * spacing:
            return {"moved": apex.position}
        return {"one_sided": not offset[0] < 0 < offset[-1]}
    inward = 1 if apex.position < 0 else -1
    end = offset[::inward][0]
    # Between the end and the logged source, the log says that arrivals get earlier inward.
    steps = np.diff(time[::inward][inward * offset[::inward] <= 0])
    if -inward * end > END_ZONE * spacing and steps.size > END_ZONE and np.mean(steps > 0) >= MOSTLY_RISING:
        return {"moved": end, "beyond": True, "one_sided": True}
    return {"one_sided": True}


def _near_moveout(offset: np.ndarray, time: np.ndarray) -> Moveout | None:
    near = np.argsort(np.abs(offset), kind="stable")[: 2 * NEAR_TRACES]
    distance = np.abs(offset[near])
    line = arrivals.moveout(distance, time[near])
    return line if line.slowness * np.ptp(distance) > CLEAR_MOVEOUT * line.scatter else None


def _phases(spread: _Spread, moved: float, at: float, df: float) -> dict[str, Any]:
    """The strongest wave on the longer side, with its phase at the offset `at`."""
    direction = 1 if 2 * np.count_nonzero(spread.offset > moved) >= spread.offset.size else -1
    distance = direction * (spread.offset - moved)
    near = np.argsort(np.where(distance >= 0, distance, np.inf), kind="stable")[: 2 * NEAR_TRACES]
    near = near[distance[near] >= 0]
    if not _is_spread(distance[near]):
        return {"direction": direction}
    bins = np.rint(FREQUENCY / df).astype(int)
    values = spread.spectra[near][:, np.minimum(bins, spread.spectra.shape[1] - 1)]
    values = (
        values
        * (bins < spread.spectra.shape[1])
        * np.exp(-2j * np.pi * np.outer(spread.start[near], bins * df))
    )
    wavenumber, beam = arrivals.strongest_waves(values, distance[near] - at)
    wave = {
        "frequency": bins * df,
        "wavenumber": wavenumber,
        "phase": np.angle(beam),
        "coherence": np.abs(beam),
    }
    return wave | {"direction": direction}
