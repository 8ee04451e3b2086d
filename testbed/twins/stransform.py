"""Meza-Fajardo's (2021) S-transform, summed as its integral is written."""

import numpy as np


def s_transform(trace, time, frequency, gamma=1.0, at=None):
    """Eq. 4 with a window gamma / f wide: (frequency, time), at the trace's own times or `at` others."""
    lag = (time if at is None else at)[:, None] - time
    rows = []
    for f in frequency:
        window = f / (gamma * np.sqrt(2 * np.pi)) * np.exp(-0.5 * (lag * f / gamma) ** 2)
        rows.append(window @ (trace * np.exp(-2j * np.pi * f * time)) * (time[1] - time[0]))
    return np.array(rows)
