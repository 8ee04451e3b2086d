"""Mode 1 from the part of the wavefield that the polarization filter takes out of mode 0's image."""

from collections.abc import Mapping

import numpy as np

from dispdask.curves.schema import CURVES

VERSION = 1
# Picks within this share of each other are of one wave, which the filter's taper shared between the parts.
SAME_WAVE = 0.04
# A curve is a higher mode where this share of its picks beside mode 0's are faster than those.
MOSTLY_FASTER = 0.6
FEWEST_PICKS = 5
_PICKS = tuple(name for name, variable in CURVES.items() if "mode" in variable.dims)


def with_mode_one(kept: Mapping[str, np.ndarray], other: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """One position's curves from the kept part, with mode 1 from the other part's where that shows it."""
    merged = {name: np.array(values) for name, values in kept.items()}
    fundamental, own = kept["phase_velocity"][:2]
    known = np.flatnonzero(np.isfinite(fundamental))
    if not known.size:
        return merged
    least = (1 + SAME_WAVE) * np.interp(np.arange(fundamental.size), known, fundamental[known])
    # The other part's lowest curve may be mode 0 itself, in a band where that is prograde.
    for mode, velocity in enumerate(other["phase_velocity"]):
        faster, beside = velocity > least, np.isfinite(velocity + fundamental)
        if np.sum(faster & beside) < max(FEWEST_PICKS, MOSTLY_FASTER * beside.sum()):
            continue
        both = faster & np.isfinite(own)
        ratio = float(np.median(own[both] / velocity[both])) if both.any() else np.nan
        if ratio < 1 - SAME_WAVE:
            break  # the kept part has a slower higher mode of its own
        for name in _PICKS:
            if ratio > 1 + SAME_WAVE:
                # What the kept part took for mode 1 is the one above it.
                merged[name][2:], merged[name][1] = kept[name][1:-1], CURVES[name].default
            merged[name][1, faster] = other[name][mode, faster]
        # Only mode 0 beneath it shows that a pick is the first higher mode.
        merged["label_uncertain"][1] |= faster & ~beside
        if np.isnan(ratio):
            merged["label_uncertain"][1] |= ~faster & np.isfinite(own)
        break
    return merged
