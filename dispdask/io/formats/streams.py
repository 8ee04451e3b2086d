"""ObsPy Streams, and the files that ObsPy reads for us: SAC, miniSEED and a few text formats."""

import io
import re
import struct
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np

from dispdask.errors import InputError
from dispdask.io.clock import SECOND, if_set
from dispdask.io.content import Content
from dispdask.io.formats import seg2, segy_shots
from dispdask.io.formats.nodes import component_of, seismic_traces, sensor_of, shots_among, station_of
from dispdask.io.limits import MAX_WHOLE_BYTES, check_shot_size
from dispdask.io.record import Contents, Layout, NotARecord, Record, compact, fingerprint, unplaced, unrounded
from dispdask.io.settings import ReadOptions
from dispdask.io.units import METRES_PER, VERTICAL

IN_MEMORY = "Stream"
LOG = "a log, without ground motion"
_SIGNATURES = {
    "MSEED": re.compile(
        rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(\x07[\xb0-\xff]|\x08.|[\xb0-\xff]\x07|.\x08)", re.DOTALL
    ),
    "KNET": re.compile(rb"Origin Time {2}"),
    "SLIST": re.compile(rb"TIMESERIES [^\n]*SLIST"),
    "TSPAIR": re.compile(rb"TIMESERIES [^\n]*TSPAIR"),
    "GSE2": re.compile(rb"([ -~]*\r?\n){0,20}WID2 "),
    "GSE1": re.compile(rb"WID1 |XW01"),
    "SH_ASC": re.compile(rb"DELTA: "),
    "SACXY": re.compile(rb"([ \d.eE+-]{70,80}\r?\n){14}([ \d-]{45,55}\r?\n){8}"),
}
# Binary formats that only ObsPy can tell. Not among them: pickles, which run code, and formats of two files.
_OTHERS = ("RG16", "REFTEK130", "GCF", "SEISAN", "AH", "Y", "PDAS", "KINEMETRICS_EVT", "DMX", "WIN")
_PLUG_IN = "obspy.plugin.waveform."
_MOST_COMPONENTS = 3
_SAC_HEADER = 632
_SEGY_NAMES = {
    "record": "original_field_record_number",
    "channel": "trace_number_within_the_original_field_record",
    "point": "energy_source_point_number",
    "kind": "trace_identification_code",
    "offset": "distance_from_center_of_the_source_point_to_the_center_of_the_receiver_group",
    "receiver_z": "receiver_group_elevation",
    "source_z": "surface_elevation_at_source",
    "z_scalar": "scalar_to_be_applied_to_all_elevations_and_depths",
    "xy_scalar": "scalar_to_be_applied_to_all_coordinates",
    "source_x": "source_coordinate_x",
    "source_y": "source_coordinate_y",
    "receiver_x": "group_coordinate_x",
    "receiver_y": "group_coordinate_y",
    "xy_units": "coordinate_units",
    "delay": "delay_recording_time",
    "year": "year_data_recorded",
    "day": "day_of_year",
    "hour": "hour_of_day",
    "minute": "minute_of_hour",
    "second": "second_of_minute",
    "time_scalar": "scalar_to_be_applied_to_times",
}


def recognise(head: bytes, size: int) -> str | None:
    for order in "<>" if len(head) >= _SAC_HEADER else "":
        version, samples, kind = struct.unpack_from(f"{order}i8xi20xi", head, 304)
        if (
            version in (6, 7)
            and kind in (1, -12345)
            and samples > 0
            and struct.unpack_from(f"{order}f", head)[0] > 0
        ):
            if size < _SAC_HEADER + 4 * samples:
                raise InputError(f"the SAC file is truncated: it claims {samples:,} samples")
            return "SAC"
    return next((name for name, signature in _SIGNATURES.items() if signature.match(head)), None)


def recognise_other(content: Content) -> str | None:
    """Ask ObsPy, which is slow to import, about a file that is of none of the usual formats."""
    if content.size > MAX_WHOLE_BYTES:
        return None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "record")
        path.write_bytes(content.whole())
        for name, is_format in _tests().items():
            with suppress(Exception):  # each plug-in has its own way to fail on a foreign file
                if is_format(str(path)):
                    return name
    return None


@cache
def _tests() -> dict[str, Callable[[str], bool]]:
    points = {point.group: point for point in distribution("obspy").entry_points.select(name="isFormat")}
    return {name: points[group].load() for name in _OTHERS if (group := _PLUG_IN + name) in points}


def read_stream(data: bytes, format: str) -> Any:
    import obspy

    try:
        # ObsPy would round SAC's interval to a microsecond, and 62.5 to 62.
        exact = {"round_sampling_interval": False} if format == "SAC" else {}
        return obspy.read(io.BytesIO(data), format=format, check_compression=False, **exact)
    except Exception as error:  # ObsPy raises bare Exceptions too
        raise InputError(
            f"the {format} file is truncated or damaged ({' '.join(str(error).split())[:120]})"
        ) from None


def scan_obspy(content: Content, format: str, options: ReadOptions) -> Contents:
    stream = read_stream(content.whole(), format)
    found = scan_stream(stream, format, content.url, options)
    if format == "MSEED" and content.size % min(trace.stats.mseed.record_length for trace in stream):
        found.damage = "the miniSEED file is truncated: it ends in the middle of a block"
    return found


def traces_of(stream: Any, format: str, notes: list[str]) -> list[Any]:
    """The traces that a layout's indices count."""
    if all({"seg2", "segy", "su"} & set(trace.stats) for trace in stream):
        return list(stream)
    return seismic_traces(stream, notes, join=format == "MSEED")


def scan_stream(stream: Any, format: str, url: str, options: ReadOptions) -> Contents:
    """The shots of a Stream. One that ObsPy read from SEG-2, SEG-Y or SU keeps its headers' meaning."""
    notes: list[str] = []
    traces = traces_of(stream, format, notes)
    if not any(len(trace.data) for trace in traces):
        raise NotARecord(LOG) if notes else InputError("it holds no samples")
    stats = [trace.stats for trace in traces]
    whole = Layout(format, (url,), np.arange(len(stats)), np.array([len(trace.data) for trace in traces]))
    if all("seg2" in header for header in stats):
        found = _from_seg2(stats, whole, options)
    elif all("segy" in header or "su" in header for header in stats):
        found = _from_segy(stream, whole, options)
    else:
        found = Contents(
            [_from_clock(stats, whole.take(i), ok) for i, ok in shots_among(stats, notes)], notes
        )
    for record in found.records:
        layout, intervals = record.layout, [_interval(stats[index]) for index in record.layout.where]
        if not np.allclose(intervals, intervals[0], rtol=1e-5, atol=0):
            raise InputError("the traces of a shot differ in sampling rate; resample them first")
        # The traces may have been resampled since their headers were written.
        is_whole = abs(intervals[0] * 1e6 - round(intervals[0] * 1e6)) < 1e-6
        record.dt = (
            unrounded(intervals[0], 1e-6, found.notes) if is_whole and not options.dt else intervals[0]
        )
        record.layout = replace(layout, format=format)
        if format == IN_MEMORY:
            record.layout = replace(record.layout, extra={i: traces[i] for i in layout.where.tolist()})
        samples = stream_samples(traces, layout.where)
        record.fingerprint = fingerprint(samples.__getitem__, len(samples))
    found.notes = list(dict.fromkeys(found.notes))
    return found


def stream_samples(stream: Any, indices: np.ndarray) -> np.ndarray:
    chosen = [stream[index].data for index in indices.tolist()]
    check_shot_size(len(chosen), max(map(len, chosen)))
    traces = np.zeros((len(chosen), max(map(len, chosen))))
    for row, data in zip(traces, chosen, strict=True):
        if data.dtype.kind not in "fiu":
            raise InputError("a trace holds something other than real numbers")
        row[: len(data)] = np.ma.filled(data.astype(float), np.nan)
    return traces


def _interval(header: Any) -> float:
    """SAC's own, to its single precision, where ObsPy has only rounded it."""
    stored = float(header.get("sac", {}).get("delta", 0))
    return float(f"{stored:.7g}") if abs(stored - header.delta) < 0.6e-6 else header.delta


def _from_seg2(stats: list[Any], whole: Layout, options: ReadOptions) -> Contents:
    strings = [
        {key: value for key, value in header.seg2.items() if isinstance(value, str)} for header in stats
    ]
    keys = ("SHOT_SEQUENCE_NUMBER", "SOURCE_LOCATION", "ACQUISITION_TIME")
    shots: dict[tuple, list[int]] = {}
    for index, trace in enumerate(strings):
        shots.setdefault(tuple(map(trace.get, keys)), []).append(index)
    found = Contents([])
    for members in shots.values():
        numbers = tuple(range(1, len(members) + 1))
        shot = seg2.interpret([strings[i] for i in members], whole.take(np.array(members)), numbers, options)
        found.records += shot.records
        found.notes += shot.notes
    return found


def _from_segy(stream: Any, whole: Layout, options: ReadOptions) -> Contents:
    traces = np.zeros(len(stream), segy_shots.TRACE)
    traces["where"], traces["count"] = whole.where, whole.counts
    headers = [(trace.stats.get("segy") or trace.stats.su).get("trace_header", {}) for trace in stream]
    for name, attribute in _SEGY_NAMES.items():
        traces[name] = [getattr(header, attribute, 0) or 0 for header in headers]
    file_header = getattr(stream, "stats", {}).get("binary_file_header", {})
    format = "SU" if "su" in stream[0].stats else "SEG-Y"
    return segy_shots.shots_of(
        traces, format, whole.urls[0], "", 0, file_header.get("measurement_system") == 2, options
    )


def _from_clock(stats: list[Any], layout: Layout, whole: np.ndarray) -> Record:
    """Time counts from SAC's origin if it is set, and otherwise from the earliest sample."""
    stats = [stats[index] for index in layout.where]
    earliest = min(stats, key=lambda header: header.starttime.ns)
    sac = earliest.get("sac", {})
    lead = (
        float(f"{sac['b'] - sac['o']:.7g}")
        if "o" in sac and "b" in sac
        else min(float(f"{sac.get('b', 0):.7g}"), 0)
    )
    gains = np.array([header.calib or 1 for header in stats], np.float32) * whole
    record = unplaced(replace(layout, scale=compact(gains)))
    record.delay = compact(
        np.array([(header.starttime.ns - earliest.starttime.ns) / 1e9 + lead for header in stats])
    )
    record.clock = if_set(earliest.starttime.ns - round(lead * SECOND))
    record.components = compact(tuple(_component(header) for header in stats))
    record.stations = compact(tuple(map(station_of, stats)))
    if len(record.stations) == 1 and len(stats) <= _MOST_COMPONENTS:
        record.epoch, record.station = earliest.starttime.ns, sensor_of(earliest).strip(".")
    _place(record, stats)
    return record


def _place(record: Record, stats: list[Any]) -> None:
    """From distances, or else from SAC's coordinates, which are in single precision: good to about 1 m."""
    sacs = [header.get("sac", {}) for header in stats]
    kilometres = [float(f"{sac.get('dist', np.nan):.7g}") for sac in sacs]
    offsets = [
        header.get("distance", km * METRES_PER["km"]) for header, km in zip(stats, kilometres, strict=True)
    ]
    record.receivers[:, 2] = [sac.get("stel", np.nan) for sac in sacs]
    if np.isfinite(offsets).all():
        record.source[0], record.receivers[:, 0] = 0, offsets
    elif all(key in sac for sac in sacs for key in ("stlo", "stla", "evlo", "evla")):
        record.source[:2] = sacs[0]["evlo"], sacs[0]["evla"]
        record.receivers[:, :2] = [(sac["stlo"], sac["stla"]) for sac in sacs]
        record.geographic = True


def _component(header: Any) -> str:
    """From the channel code or, failing that, SAC's angle from the vertical."""
    incline = header.get("sac", {}).get("cmpinc")
    return component_of(header.channel) or {0: VERTICAL, 180: VERTICAL, 90: "horizontal"}.get(incline, "")
