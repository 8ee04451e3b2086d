"""Which shots were recorded by the same spread of receivers."""

import numpy as np

# Ends that agree to this share of the spread's length are the same: surveyed positions are rounded.
SAME_SPREAD = 0.005


def group_spreads(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each spread's midpoint, ascending, and its shots, from each shot's first and last receiver position.

    Spreads of different lengths about one midpoint describe the same ground, and make one curve.
    """
    middle, length = (start + end) / 2, end - start
    groups: list[list[int]] = []
    for shot in np.argsort(middle, kind="stable").tolist():
        if not np.isfinite(middle[shot]):
            break
        if groups and middle[shot] - middle[groups[-1][0]] <= SAME_SPREAD * length[shot]:
            groups[-1].append(shot)
        else:
            groups.append([shot])
    members = [np.sort(group) for group in groups]
    return np.array([round(float(middle[shots].mean()), 3) for shots in members]), members
