"""One window's picks in the text formats of other programs."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# The size of the arrays in Computer Programs in Seismology.
SURF96_PERIODS = 512

Files = Iterator[tuple[str, str]]


class Curve(NamedTuple):
    """One mode's picks, by rising frequency, in Hz and m/s."""

    mode: int
    frequency: np.ndarray
    velocity: np.ndarray
    std: np.ndarray


def dinver(position: str, curves: list[Curve], wave: str) -> Files:
    """Geopsy 3 takes slowness as log-normal, and its spread as a factor."""
    for mode, frequency, velocity, std in curves:
        relative = std / velocity
        spread = ((1 + relative) + 1 / (1 - relative)) / 2
        yield f"x{position}_M{mode}.dinver.txt", _table("\t", frequency, 1 / velocity, spread)


def dinver2(position: str, curves: list[Curve], wave: str) -> Files:
    """Geopsy 2 takes half the range of slowness."""
    for mode, frequency, velocity, std in curves:
        spread = std / (velocity**2 - std**2)
        yield f"x{position}_M{mode}.dinver2.txt", _table("\t", frequency, 1 / velocity, spread)


def swprepost(position: str, curves: list[Curve], wave: str) -> Files:
    for mode, *columns in curves:
        yield f"x{position}_M{mode}.csv", f"#{wave} {mode},,\n" + _table(",", *columns)


def swprocess(position: str, curves: list[Curve], wave: str) -> Files:
    for mode, frequency, velocity, std in curves:
        name = f"x{position}_M{mode}"
        peaks = {
            "frequency": frequency.tolist(),
            "velocity": velocity.tolist(),
            "valid": [True] * len(velocity),
            "velocity_std": std.tolist(),
        }
        yield f"{name}.json", json.dumps({name: peaks}) + "\n"


def surf96(position: str, curves: list[Curve], wave: str) -> Files:
    """All modes in one file, thinned evenly where there are more periods than the programs hold."""
    every = np.unique(np.concatenate([curve.frequency for curve in curves]))
    kept = every[np.linspace(0, len(every) - 1, min(len(every), SURF96_PERIODS)).round().astype(int)]
    lines = [
        f"SURF96 {wave[0].upper()} C X {mode} {' '.join(_number(x, 9) for x in (1 / f, v / 1e3, s / 1e3))}\n"
        for mode, *columns in curves
        for f, v, s in np.c_[*columns][np.isin(columns[0], kept)][::-1]
    ]
    yield f"x{position}.surf96", "".join(lines)


def pvc(position: str, curves: list[Curve], wave: str) -> Files:
    for mode, *columns in curves:
        yield f"{position}.M{mode}.pvc", _table("\t", *columns)


def _table(separator: str, *columns: np.ndarray) -> str:
    return "".join(separator.join(map(_number, row)) + "\n" for row in zip(*columns, strict=True))


def _number(value: float, digits: int | None = None) -> str:
    """Never with an exponent, which not every reader takes."""
    return np.format_float_positional(value, precision=digits, fractional=False, trim="0")
