"""From SEG-Y or SU trace headers to shots."""

from collections.abc import Iterator

import numpy as np

from dispdask.errors import InputError
from dispdask.io.clock import by_day_of_year
from dispdask.io.formats.segy_positions import POWERS_OF_TEN, positions_of, scaled
from dispdask.io.record import Contents, Layout, Record, compact, in_channel_order, unrounded, usual_interval
from dispdask.io.settings import ReadOptions
from dispdask.io.units import VERTICAL

# Type and first byte, counted from 1 as in the standard.
FIELDS = {
    "record": ("i4", 9),
    "channel": ("i4", 13),
    "point": ("i4", 17),
    "kind": ("i2", 29),
    "offset": ("i4", 37),
    "receiver_z": ("i4", 41),
    "source_z": ("i4", 45),
    "z_scalar": ("i2", 69),
    "xy_scalar": ("i2", 71),
    "source_x": ("i4", 73),
    "source_y": ("i4", 77),
    "receiver_x": ("i4", 81),
    "receiver_y": ("i4", 85),
    "xy_units": ("i2", 89),
    "delay": ("i2", 109),
    "samples": ("u2", 115),
    "dt": ("i2", 117),
    "year": ("i2", 157),
    "day": ("i2", 159),
    "hour": ("i2", 161),
    "minute": ("i2", 163),
    "second": ("i2", 165),
    "time_scalar": ("i2", 215),
}
HEADER = list(FIELDS)
# Revision 2's first header extension, whose values replace those above where they are not 0.
EXTENDED = {
    "record": ("i8", 17),
    "receiver_z": ("f8", 33),
    "source_z": ("f8", 49),
    "source_x": ("f8", 97),
    "source_y": ("f8", 105),
    "receiver_x": ("f8", 113),
    "receiver_y": ("f8", 121),
    "offset": ("f8", 129),
    "dt": ("f8", 145),
}
TRACE = np.dtype(
    [*((name, kind) for name, (kind, _) in (FIELDS | EXTENDED).items()), ("where", "i8"), ("count", "i4")]
)
SCALARS = {
    f"{end}_{axis}": "z_scalar" if axis == "z" else "xy_scalar"
    for end in ("source", "receiver")
    for axis in "xyz"
}

_CLOCK = ("year", "day", "hour", "minute", "second")
_DEAD = (2, 3)
_FEWEST_SEISMIC = 6  # a file of auxiliary traces has fewer
# Positions of one source differ by less (in the file's unit) where each trace has its own fix.
_ONE_SOURCE = 1.0
_AUXILIARY = (*range(4, 11), *range(18, 22))
_COMPONENTS = {11: "pressure", 12: VERTICAL, 13: "transverse", 14: "radial"}
_COMPONENTS |= {15: VERTICAL, 16: "transverse", 17: "radial"}


def shots_of(
    traces: np.ndarray, format: str, url: str, code: str, file_dt: float, feet: bool, options: ReadOptions
) -> Contents:
    """Group `traces` (of dtype TRACE) into shots. `file_dt` is the file header's interval in microseconds."""
    notes: list[str] = []
    auxiliary = np.isin(traces["kind"], _AUXILIARY)
    if auxiliary.all() and len(traces) < _FEWEST_SEISMIC:
        raise InputError("it holds only auxiliary traces")
    if (auxiliary | np.isin(traces["kind"], _DEAD)).all() and len(traces) >= _FEWEST_SEISMIC:
        notes.append("its headers mark every trace as auxiliary or dead, which is not believed.")
        traces["kind"] = 1
    elif auxiliary.any():
        notes.append(f"{auxiliary.sum()} auxiliary trace(s) are left out.")
        traces = traces[~auxiliary]
    stated = set(np.unique(traces["dt"][traces["dt"] > 0]).tolist())
    if options.dt is None and file_dt and len(stated) == 1 and abs(min(stated) - file_dt) >= 1:
        notes.append(
            f"the file header gives a sample interval of {file_dt:g} microseconds and the traces "
            f"{min(stated):g}, which is used. Give --dt if it is wrong."
        )
    unit = options.units or ("ft" if feet else "m")
    records = []
    for index in _shots(traces, notes):
        shot = traces[index]
        dead = (shot["kind"] == _DEAD[0]) | (shot["kind"] == _DEAD[1])
        dt, agrees = (options.dt, True) if options.dt else _interval(shot, file_dt, notes)
        layout = Layout(
            format,
            (url,),
            shot["where"].copy(),
            compact(shot["count"].copy()),
            (code,),
            compact((~dead & agrees).astype("f4")),
        )
        delay = shot["delay"] / 1000
        if format != "SU" and abs(int(shot["time_scalar"][0])) in POWERS_OF_TEN:
            delay = scaled(delay, shot["time_scalar"][:1])
        source, receivers, geographic = positions_of(shot, unit, options, notes)
        record = Record(
            layout,
            dt=dt,
            delay=compact(delay),
            source=source,
            receivers=receivers,
            channels=shot["channel"].astype(np.int64),
            components=compact(tuple(_COMPONENTS.get(kind, "") for kind in shot["kind"].tolist())),
            number=int(shot["record"][0]),
            geographic=geographic,
            unit=unit,
            clock=by_day_of_year(*(int(shot[name][0]) for name in _CLOCK)),
        )
        records.append(in_channel_order(record))
    placed = options.geometry or options.dx or any(traces[name].any() for name in ("source_x", "receiver_x"))
    if len(records) > 1 and not placed and traces["offset"].any():
        notes.append(
            "it holds offsets but no coordinates, so every source is put at 0. "
            "If the shots move along a line, give --geometry."
        )
    return Contents(records, list(dict.fromkeys(notes)))


def _shots(traces: np.ndarray, notes: list[str]) -> Iterator[np.ndarray]:
    """The traces of each shot, in the order of the shots' first traces."""
    keys = [traces["record"], traces["point"]]
    sources = [scaled(traces[name], traces["xy_scalar"]) for name in ("source_x", "source_y")]
    placed = any(traces[name].any() for name in ("receiver_x", "receiver_y", "offset"))
    keys += sources * placed
    shot = np.zeros(len(traces), np.int64)
    if _is_of_one_node(traces, sources):
        return iter(
            _groups(
                _labels(
                    *keys, *sources, _occurrence(_labels(*keys, *sources, traces["kind"], traces["channel"]))
                )
            )
        )
    for key in keys:
        finer = _labels(shot, key)
        # A field that leaves every trace alone is a counter, and says nothing about shots.
        if finer.max() + 1 < len(traces):
            shot = finer
    # But a trace each of sources far apart is a gather of another kind, as of one offset or one midpoint.
    for index in _groups(shot) if placed else ():
        if np.hypot(*(np.ptp(values[index]) for values in sources)) > _ONE_SOURCE:
            shot = _labels(shot, *sources)
            break
    return (index[blow] for index in _groups(shot) for blow in _blows(traces[index], notes))


def _is_of_one_node(traces: np.ndarray, sources: list[np.ndarray]) -> bool:
    """Whether the traces are one receiver's, of several shots."""
    if any(np.ptp(scaled(traces[name], traces["xy_scalar"])) for name in ("receiver_x", "receiver_y")):
        return False
    known = traces["receiver_x"].any() or traces["receiver_y"].any()
    by_record = np.ptp(traces["record"]) > 0 and not np.ptp(traces["channel"])
    moves = any(np.ptp(values) > 0 for values in sources)
    if not known and not traces["offset"].any():
        # Processed traces keep their own positions in the source's fields, and count on within a record.
        in_records = np.bincount(_labels(traces["record"])).max() >= _FEWEST_SEISMIC
        moves &= not in_records or not (np.ptp(traces["record"]) or np.ptp(traces["channel"]))
    most = np.bincount(_labels(traces["record"], *sources)).max()
    numbered = by_record and (known or traces["channel"][0] > 0) and (known or not traces["offset"].any())
    return bool(most <= _FEWEST_SEISMIC - 1 and (moves or numbered))


def _blows(shot: np.ndarray, notes: list[str]) -> list[np.ndarray]:
    """Separate blows that share a record number and a source: each has the same receivers again."""
    channel = shot["channel"].astype(np.int64)
    numbered = channel.min() < channel.max()
    if len(shot) < 4 or (
        numbered and (np.diff(channel) == 1).all() and len(set(shot["receiver_x"])) == len(shot)
    ):
        return [np.arange(len(shot))]
    receiver = _labels(
        shot["receiver_x"], shot["receiver_y"], shot["offset"], shot["kind"] * (shot["kind"] > 10)
    )
    if numbered and len(np.unique(channel)) < len(shot):
        return _groups(_occurrence(_labels(receiver, channel)))
    count = receiver.max() + 1
    if (
        1 < count < len(shot)
        and len(shot) % count == 0
        and (receiver.reshape(-1, count) == receiver[:count]).all()
    ):
        notes.append(
            f"a record holds the same {count} receivers more than once; each round is taken as a shot."
        )
        return list(np.arange(len(shot)).reshape(-1, count))
    return [np.arange(len(shot))]


def _labels(*columns: np.ndarray) -> np.ndarray:
    """Number the distinct rows from 0."""
    labels = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values, inverse = np.unique(column, return_inverse=True)
        labels = np.unique(labels * len(values) + inverse, return_inverse=True)[1]
    return labels


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return sorted(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1), key=lambda index: index[0])


def _occurrence(labels: np.ndarray) -> np.ndarray:
    """How often each label has come before."""
    order = np.argsort(labels, kind="stable")
    before = np.empty_like(labels)
    before[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return before


def _interval(shot: np.ndarray, file_dt: float, notes: list[str]) -> tuple[float, np.ndarray]:
    """The shot's interval, and which traces have it."""
    seconds, agrees = usual_interval(np.where(shot["dt"] > 0, shot["dt"] / 1e6, np.nan), notes)
    stated = round(seconds * 1e6, 9)
    # Revision 2 can hold the fraction that a trace header cannot.
    if abs(stated - file_dt) >= 1 or stated % 1 > 0:
        file_dt = stated
    if not file_dt:
        return np.nan, agrees
    return unrounded(file_dt / 1e6, 1e-6, notes) if file_dt % 1 == 0 else file_dt / 1e6, agrees
