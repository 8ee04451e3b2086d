"""How often automatic picks are wrong, how many are made, and whether the verdicts know it."""

from collections import Counter

import numpy as np
import xarray as xr

from testbed.random_earths import Truth

WRONG = 0.05  # a pick is wrong when it is off by this share


def score(curve: xr.Dataset, truth: Truth) -> Counter[str]:
    """Counts for one position's curves of two modes. Those of several earths add.

    A curve is `right` when a twentieth of its mode 0 or less is wrong, and `mislabelled` when over a quarter
    of it lies on a higher mode instead. Mode 0 is `found` when it has ten right picks and is not mislabelled.
    """
    # Mode 0 always exists. Where the solver has lost it, there is nothing to compare with.
    velocity = np.where(np.isfinite(truth.velocity[0]), curve.phase_velocity.values, np.nan)
    picked, error = np.isfinite(velocity), np.abs(velocity - truth.velocity[:2])
    wrong = picked & ~(error <= WRONG * truth.velocity[:2])
    higher = wrong[0] & (np.abs(velocity[0] / truth.velocity[1:] - 1) <= WRONG).any(axis=0)
    sure, good = picked[1] & ~curve.label_uncertain.values[1], curve.verdict.item() == "good"
    right = picked[0].any() and wrong[0].sum() <= picked[0].sum() / 20
    mislabelled = higher.sum() > picked[0].sum() / 4
    flags = {
        "earths": True,
        "picks": picked[0],
        "wrong": wrong[0],
        "picks and good": picked[0] & good,
        "wrong and good": wrong[0] & good,
        "within two std": error[0] <= 2 * curve.phase_velocity_std.values[0],
        "resolvable": truth.resolvable,
        "resolvable and picked": truth.resolvable & picked[0],
        "excited": truth.excited,
        "excited and picked": truth.excited & picked[0],
        "sure of mode 1": sure,
        "sure and wrong": sure & wrong[1],
        "right": right,
        "right and good": right and good,
        "mislabelled": mislabelled,
        "mislabelled and good": mislabelled and good,
        "found": (picked[0] & ~wrong[0]).sum() >= 10 and not mislabelled,
    }
    return Counter({name: int(np.sum(flag)) for name, flag in flags.items()})
