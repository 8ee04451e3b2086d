"""Whether two components' signs are as stated, by the way that the slowest waves turn.

Each side of the source on each line is judged apart, since in-line geophones may or may not have been
turned, or their traces flipped, behind the source.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d

from dispdask.kernels.gather import side_channels
from dispdask.kernels.rotation import rotation_votes
from dispdask.storage.variable import Variable

VERSION = 1
# A shot is judged with this many before and after it, and failing that with its whole line.
NEARBY_SHOTS = 8
# A sense is clear with this share of the votes, and this many: a frequency has about one.
CLEAR_SHARE, FEWEST_VOTES = 0.75, 5.0
AS_STATED, UNCLEAR, OPPOSITE = 1, 0, -1
SIGNS = {
    "sign": Variable(("shot", "channel"), "1", "1 as stated, -1 the opposite, 0 unclear", "int8", 0),
    "two_waves": Variable(("shot",), "1", "waves of both senses are seen", "bool", False),
}
# What `measure_signs` reads, with `amplitude` for the vertical traces and `radial` for the others.
READS = ("amplitude", "live", "source_x", "receiver_x", "receiver_line", "offset_correction")


def signed_offsets(rows: Mapping[str, Any]) -> Any:
    return rows["receiver_x"] - rows["source_x"][:, None] + rows["offset_correction"]


def stated_signs(offset: np.ndarray, vertical_up: bool, radial_positive: str) -> np.ndarray:
    """What turns each radial trace into one that is positive away from the source, for an upward vertical."""
    sign = (1 if vertical_up else -1) * (-1 if radial_positive == "-x" else 1)
    return np.where((radial_positive != "away") & (offset < 0), -sign, sign).astype(np.float32)


def blank_votes(shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    return {"side": np.zeros(shape, np.int32), "votes": np.zeros((*shape, 3), np.float32)}


def measure_signs(
    rows: Mapping[str, np.ndarray], vertical_up: bool, radial_positive: str
) -> dict[str, np.ndarray]:
    """On each trace: its `side`, the line's number with the offset's sign, and that side's votes."""
    offset = signed_offsets(rows)
    stated = stated_signs(offset, vertical_up, radial_positive)
    side = np.where(np.isfinite(offset), np.where(offset < 0, -1, 1) * rows["receiver_line"], 0).astype(
        np.int32
    )
    votes = blank_votes(offset.shape)["votes"]
    for shot, sides in enumerate(side):
        for one in np.unique(sides[sides != 0]).tolist():
            channels = side_channels(
                offset[shot], 0.0, rows["live"][shot] & (sides == one), 1 if one > 0 else -1
            )
            radial = rows["radial"][shot, channels] * stated[shot, channels, None]
            distance = np.abs(offset[shot, channels])
            votes[shot, sides == one] = rotation_votes(rows["amplitude"][shot, channels], radial, distance)
    return {"side": side, "votes": votes}


def decide_signs(evidence: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """SIGNS: from the nearby shots' same side where that is clear, else from the line's, else from both."""
    side = evidence["side"]
    sign = SIGNS["sign"].blank(dict(zip(("shot", "channel"), side.shape, strict=True)))
    for line in np.unique(np.abs(side[side != 0])).tolist():
        votes = {s: (evidence["votes"][..., :2] * (side == s)[..., None]).max(axis=1) for s in (line, -line)}
        for one, own in votes.items():
            nearby = convolve1d(own, np.ones(2 * NEARBY_SHOTS + 1), axis=0, mode="constant")
            verdict = _verdict(nearby)
            for wider in (own, own + votes[-one]):
                verdict = np.where(verdict == UNCLEAR, _verdict(wider.sum(axis=0)), verdict)
            sign = np.where(side == one, verdict[:, None], sign).astype(np.int8)
    return {"sign": sign, "two_waves": evidence["votes"][..., 2].max(axis=1) > 2 * FEWEST_VOTES}


def _verdict(votes: np.ndarray) -> np.ndarray:
    clear = votes.max(axis=-1) >= np.maximum(FEWEST_VOTES, CLEAR_SHARE * votes.sum(axis=-1))
    return clear * np.where(votes[..., 0] > votes[..., 1], AS_STATED, OPPOSITE)


def describe_signs(sign: np.ndarray, two_waves: np.ndarray) -> list[str]:
    """What `run` says of the check. Nothing, where the waves agree with the settings."""
    opposite = (sign == OPPOSITE).any(axis=1)
    if opposite.any():
        where = "every shot" if opposite.all() else f"{opposite.sum()} of {opposite.size} shots"
        where += ", on some of the traces" if (sign[opposite] == AS_STATED).any() else ""
        alone = (
            "" if two_waves.any() else " Only one wave is seen, and it is taken to be the fundamental mode."
        )
        return [
            f"With the geophones' signs as stated, the slowest wave is prograde in {where}. So one sign is "
            f"the opposite, and the sign that the waves show is used.{alone} "
            "polarization.check_signs = false keeps the stated ones."
        ]
    if not sign.any():
        return [
            "The waves do not show which way the geophones point, so the stated signs are used. A wrong one "
            "gives mode 1 as mode 0: compare the curves with a run without --radial."
        ]
    return []
