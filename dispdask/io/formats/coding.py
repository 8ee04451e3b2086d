"""How four-byte samples are really coded, where they contradict their header."""

from dataclasses import replace

import numpy as np

from dispdask.io.content import Content
from dispdask.io.formats.samples import decode
from dispdask.io.record import Contents

_NAMES = {"ibm": "IBM floats", "f4": "IEEE floats", "i4": "integers"}
_PROBED_TRACES, _PROBED_SAMPLES = 6, 2048
# Fewer distinct values than this say nothing sure.
_FEWEST_WORDS = 200
# An IBM float's first hexadecimal digit is never 0. IEEE floats that are taken for them have a 0 there about
# as often as a 1, in one word of twelve. Recorders that write IBM floats with a fixed exponent give far more.
_ALIKE, _MOST_UNNORMALISED = 3, 0.25
# No recorder's samples lie beyond 2 to the power of plus or minus this.
_WIDEST_EXPONENT = 90


def check_coding(content: Content, found: Contents) -> None:
    """Recode the records of a file whose samples are plainly of another kind, with a note."""
    layout = found.records[0].layout
    stated = layout.codes[0]
    if stated[1:] not in _NAMES or any(record.layout.codes != (stated,) for record in found.records):
        return
    counts = np.broadcast_to(layout.counts, len(layout.where))
    probed = slice(None, None, 1 + len(counts) // (_PROBED_TRACES + 1))
    data = b"".join(
        content.read(start, 4 * min(count, _PROBED_SAMPLES))
        for start, count in zip(layout.where[probed].tolist(), counts[probed].tolist(), strict=True)
    )
    code = likely_code(data, stated)
    if (stated[1:], code[1:]) == ("ibm", "f4") and len(found.records) == len(counts) == 1:
        # Some recorders do write unnormalised IBM floats, and one trace is too little to overrule a header.
        found.notes.append("its samples look like IEEE floats, but are read as the IBM floats of its header.")
    elif code != stated:
        order = "" if code[0] == stated[0] else " in the other byte order"
        found.notes.append(
            f"its header gives the sample format as {_NAMES[stated[1:]]}, but the samples are "
            f"{_NAMES[code[1:]]}{order}, and are read so."
        )
        for record in found.records:
            record.layout = replace(record.layout, codes=(code,))


def likely_code(data: bytes, stated: str) -> str:
    """The byte order and the kind that `data` shows, or else those `stated`."""
    order, kind = stated[0], stated[1:]
    swapped = "<" if order == ">" else ">"
    shown = _kind_shown(data, order, kind)
    if shown is None and (other := _kind_shown(data, swapped, kind)):
        smoother = _roughness(data, swapped + other) < _roughness(data, stated) or kind != "i4"
        return swapped + other if smoother else stated
    return order + (shown or kind)


def _kind_shown(data: bytes, order: str, stated: str) -> str | None:
    """None if the words look like no kind of sample in this byte order."""
    words = np.frombuffer(data, f"{order}u4")
    words = words[words << 1 != 0]
    if len(words) < _FEWEST_WORDS:
        return stated
    top, is_float = (words >> 24).astype(int), stated != "i4"
    swings = 0.1 < (top >> 7).mean() < 0.9
    if ((top == 0) | (top == 0xFF)).mean() > 0.9:
        kind = "i4" if swings else stated  # not a trace of NaN
    elif (np.abs(2 * (top & 0x7F) - 127) < _WIDEST_EXPONENT).mean() < 0.99:
        kind = None
    elif not swings:
        kind = stated
    else:
        words = np.unique(words)  # so that a few common values of quiet noise do not decide
        zeros, ones = np.bincount(words >> 20 & 0xF, minlength=2)[:2]
        kind = stated if is_float else "f4"
        if not zeros and len(words) >= _FEWEST_WORDS and len(np.unique(top & 0x7F)) > 2:
            kind = "ibm"
        elif ones / _ALIKE < zeros < ones * _ALIKE and zeros < _MOST_UNNORMALISED * len(words):
            kind = "f4"
    return kind if kind == stated or len(np.unique(words)) >= _FEWEST_WORDS or (kind == "i4") else stated


def _roughness(data: bytes, code: str) -> float:
    """A wrong decoding distorts a wave, which adds high frequencies."""
    values = np.nan_to_num(decode(data, code).astype(float), posinf=0, neginf=0)
    return float(np.abs(np.diff(values, 2)).sum() / max(np.abs(values).sum(), 1e-300))
