"""Where the rock begins in profiles of Vs."""

from typing import NamedTuple

import numpy as np

# Below a sharp rise, ground this fast is rock: Eurocode 8's type B begins here (m/s).
SOFTEST_ROCK = 360.0
# Ground this fast is rock however gently it is reached: Eurocode 8's type A.
HARD_ROCK = 800.0
# Rock may soften by this factor farther down. Ground that softens more was a crust or a stiff bed.
SOFTENING = 0.85
# Of several sharp rises, the rock is at the first that has this share of the greatest, in ln(Vs).
COMPARABLE = 0.4


class Rise(NamedTuple):
    """A sharp rise: Vs grows by `ratio` from a depth over `width` to that depth times `width`."""

    ratio: float
    width: float


# Soil stiffens about as depth to the power of 0.25 to 0.5, which stays well under both of these.
AT_AN_INTERFACE = Rise(1.4, 1.08)
IN_A_SMOOTH_PROFILE = Rise(1.75, 1.5)


def rock_depth(top: np.ndarray, ln_vs: np.ndarray, rise: Rise, threshold: float | None) -> np.ndarray:
    """The depth to rock in each of the profiles (profile, layer); infinite where there is none.

    With a `threshold` (m/s), rock is where Vs reaches it for good. Otherwise it is the first great, sharp
    rise to the speed of rock, or where Vs reaches that of hard rock if that is higher up.
    """
    softest_below = np.minimum.accumulate(ln_vs[:, ::-1], axis=1)[:, ::-1] - np.log(SOFTENING)

    def first(found: np.ndarray) -> np.ndarray:
        return np.where(found.any(axis=1), top[found.argmax(axis=1)], np.inf)

    def reaches(vs: float) -> np.ndarray:
        return np.minimum(ln_vs, softest_below) >= np.log(vs)

    if threshold is not None:
        return first(reaches(threshold))
    above = np.maximum(np.searchsorted(top, top / rise.width) - 1, 0)
    below = np.searchsorted(top, top * rise.width, side="right") - 1
    rises = np.where(reaches(SOFTEST_ROCK)[:, below], ln_vs[:, below] - ln_vs[:, above], 0)
    # A rise may take several layers. The rock begins at the largest of its steps.
    great = rises >= np.maximum(COMPARABLE * rises.max(axis=1, keepdims=True), np.log(rise.ratio))
    centre = top[great.argmax(axis=1), None]
    within = (centre <= top) & (top <= centre * rise.width**2)
    steps = np.where(within, np.diff(ln_vs, axis=1, prepend=ln_vs[:, :1]), -np.inf)
    depth = np.where(rises.max(axis=1) >= np.log(rise.ratio), top[steps.argmax(axis=1)], np.inf)
    return np.minimum(depth, first(reaches(HARD_ROCK)))
