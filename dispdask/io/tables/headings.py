"""What the headings of a geometry table, or of a table of shot times, may be."""

import re
from difflib import get_close_matches
from itertools import product
from typing import NamedTuple

from dispdask.errors import InputError
from dispdask.io.units import UNITS

ENDS = {
    "source": "source shot src s sp shotpoint",
    "receiver": "receiver rec rcv geophone group g r",
    "first_receiver": "firstreceiver firstgeophone firstchannel",
    "last_receiver": "lastreceiver lastgeophone lastchannel",
}
_AXES = {
    "x": "x position pos location easting distance",
    "y": "y northing",
    "z": "z elevation elev height altitude",
    "lon": "lon long longitude",
    "lat": "lat latitude",
}
_PLAIN = {
    "file": "file filename files name shotfile recordfile path sourcefile",
    "shot": "shot record ffid fldr shotnumber shotno recordnumber recordno shotid fieldrecord",
    "file_number": "fileno filenumber filenr filenum fileid",
    "station": "station sta stn stationno stationnumber stationcode stationname stationid node nodeid "
    "sensor receiverstation receiverstationnumber recstation geophonestation receiverno geophoneno",
    "source_station": "sourcestation shotstation sourcestationnumber srcstation",
    "first_receiver_station": "firstreceiverstation firststation firstgeophonestation",
    "last_receiver_station": "lastreceiverstation laststation lastgeophonestation",
    "station_spacing": "stationspacing stationinterval",
    "channel": "channel trace chan ch channelnumber channelno tracenumber traceno",
    "receiver_spacing": "receiverspacing spacing dx geophonespacing receiverinterval groupinterval",
    "x1": "x1",
    "source_x": "source",
    "first_receiver_x": "firstreceiver firstgeophone",
    "last_receiver_x": "lastreceiver lastgeophone",
    "receiver_x": "x",
    "receiver_y": "y",
    "receiver_z": "z elevation",
}
# Headings are compared without case, spaces and punctuation.
_COLUMNS = {alias: name for name, aliases in _PLAIN.items() for alias in aliases.split()} | {
    alias: f"{end}_{axis}"
    for (end, ends), (axis, axes) in product(ENDS.items(), _AXES.items())
    for one, other in product(ends.split(), axes.split())
    for alias in (one + other, other + one)
    if alias not in _PLAIN["x1"]
}
# Beside a station or a time, a plain heading such as "easting" is that station's or that shot's.
_BARE = {alias: axis for axis, aliases in _AXES.items() for alias in aliases.split()}
_TIMES = (
    "time times shottime triggertime origintime starttime datetime timestamp utc timeutc utctime gpstime t0"
)
_REMARK = re.compile("note|comment|remark|date|time|operator|observer|stack|unnamed|^$|^id$|^index$")
EXAMPLE = "file, source_x, first_receiver_x, receiver_spacing; or file, channel, source_x, receiver_x"


class Kind(NamedTuple):
    """A kind of table."""

    columns: dict[str, str]  # by heading
    needed: frozenset[str]  # one of these
    fewest: int  # known columns, in a line of headings
    unknown: str  # what to say where no line is one


_TIME_COLUMNS = dict.fromkeys(_TIMES.split(), "time") | {"date": "date", "day": "date"}
GEOMETRY = Kind(
    _COLUMNS | {alias: f"bare_{axis}" for alias, axis in _BARE.items() if alias not in _COLUMNS},
    frozenset(
        {*_COLUMNS.values(), "bare_x", "bare_lon"} - {"file", "shot", "channel", "file_number", "station"}
    ),
    2,
    f"no line names the columns of a geometry table. Head them {EXAMPLE}",
)
SHOT_TIMES = Kind(
    _COLUMNS | {alias: f"source_{axis}" for alias, axis in _BARE.items()} | _TIME_COLUMNS,
    frozenset({"time"}),
    1,
    "no line names the columns of a table of shot times. Head them time, source_x",
)


def heading(text: str) -> tuple[str, str]:
    """A heading's letters, and the unit that ends it, if any."""
    words = re.findall(r"[^\W_]+", text.casefold())
    unit = UNITS[words.pop()] if len(words) > 1 and words[-1] in UNITS else ""
    if unit and len(words) > 1 and words[-1] == "in":
        words.pop()
    return "".join(words), unit


def columns_of(
    name: str, headings: list[str], kind: Kind
) -> tuple[dict[int, str], dict[int, str], list[str]]:
    """The known columns and their units by place, and a note on each of the others."""
    columns: dict[int, str] = {}
    units, notes = {}, []
    for index, text in enumerate(headings):
        word, units[index] = heading(text)
        if word not in kind.columns:
            if not _REMARK.search(word):
                nearest = [kind.columns[alias] for alias in get_close_matches(word, kind.columns, 1, 0.75)]
                hint = f" Is it meant as {nearest[0]}?" if nearest else ""
                notes.append(f"{name}: the column {text!r} is not known, and is not used.{hint}")
        elif kind.columns[word] in columns.values() and kind.columns[word].startswith(("station", "bare")):
            notes.append(f"{name}: the column {text!r} is not used, since an earlier one says the same.")
        elif kind.columns[word] in columns.values():
            raise InputError(f"two columns stand for {kind.columns[word]}. Remove or rename {text!r}")
        else:
            columns[index] = kind.columns[word]
    bare = "station" in columns.values() and not {"receiver_x", "first_receiver_x"} & set(columns.values())
    for index, column in list(columns.items()):
        if column.startswith("bare_") and bare:
            columns[index] = column.replace("bare", "receiver")
        elif column.startswith("bare_"):
            notes.append(
                f"{name}: the column {headings[index]!r} is not used. Is it a source's, or a receiver's?"
            )
            del columns[index]
        elif column.endswith("_station") and column.replace("_station", "_x") in columns.values():
            del columns[index]  # a label, beside the position itself
    if {"file", "shot"} & set(columns.values()):
        columns = {index: column for index, column in columns.items() if column != "file_number"}
    # Metres are surer than degrees where a table has both.
    if ({"source_x"} if kind is SHOT_TIMES else {"receiver_x", "first_receiver_x"}) & set(columns.values()):
        columns = {
            index: column for index, column in columns.items() if not column.endswith(("_lon", "_lat"))
        }
    return columns, units, notes
