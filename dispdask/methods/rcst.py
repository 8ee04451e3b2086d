"""The reassigned cross-S-transform of receiver pairs, over frequency and signed slowness."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels import rcst as kernel
from dispdask.kernels.gather import safe_ratio, side_channels
from dispdask.methods import grid
from dispdask.methods import transform_blocks as blocks
from dispdask.methods.shots import Shots, shots_of
from dispdask.methods.table import method_named
from dispdask.survey.schema import as_survey

# Waves down to 100 m/s in either direction, in steps of 0.5% at 500 m/s.
_DEFAULT_SLOWNESS = (-0.01, 0.01, 2001)
# Slower than any wave, s/m. A larger value is a velocity, or in s/km, and its branches would never end.
_MOST_SLOWNESS = 0.2


def rcst(
    survey: xr.Dataset,
    *,
    frequency: ArrayLike | None = None,
    slowness: ArrayLike | None = None,
    pairs: int | Sequence[tuple[int, int]] = 1,
    gamma: float = 1.0,
    whiten: bool = False,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """Meza-Fajardo's RCST, (shot, frequency, slowness): each pair's, scaled to a peak of 1, then averaged.

    `slowness` (s/m) is positive for waves leaving the source and negative for those coming back. A phase is
    known only to whole cycles, so a pair d apart repeats each ridge every 1 / (f d) in slowness.

    `pairs` is how many live channels apart a pair may be (1, the paper's, is adjacent ones; field data wants
    about 8), or a list of pairs of `channel` labels. Pairs with a dead trace, or with the source between
    them, are left out; a shot with no pair gives zeros. Each trace's `start_time` is allowed for. `whiten`
    flattens the gather's spectrum first, so that weak frequencies show.

    A Dask-backed survey gives a lazy result, in blocks of one shot and `frequency_chunk` frequencies.
    For an image to pick from, use `dispersion_image(survey, "rcst")`.
    """
    method_named("rcst", {"gamma": gamma, "whiten": whiten})
    survey = as_survey(survey)
    shots = shots_of(survey)
    f = blocks.frequencies_for(shots, frequency)
    s = blocks.signed_axis(
        np.linspace(*_DEFAULT_SLOWNESS) if slowness is None else slowness, "slowness", "s/m"
    )
    if np.abs(s).max() > _MOST_SLOWNESS:
        raise InputError(f"slowness reaches {np.abs(s).max():g}. Give it in s/m, as 1 / velocity.")
    grid.check_size(f.size, s.size)
    choice, count = _checked_pairs(pairs, survey)
    chunk = blocks.checked_chunk(frequency_chunk, "frequency_chunk")
    chunk = chunk or max(1, blocks.BLOCK_BYTES // (4 * count * s.size))

    function = partial(
        _pairs_of_shot, slowness=np.sort(s), pairs=choice, count=count, gamma=gamma, whiten=whiten
    )
    each = partial(blocks.map_shots, function, axes=[(f, chunk)], tail=(count, s.size))
    if blocks.is_lazy(shots):
        values = _average(each(shots, lazy=True))
    else:
        one_by_one = (
            Shots._make([*(a[i : i + 1] for a in shots[:5]), *shots[5:]]) for i in range(len(shots[0]))
        )
        values = np.concatenate([_average(each(shot, lazy=False)) for shot in one_by_one])
    coords = {
        **blocks.shot_coords(survey),
        "frequency": ("frequency", f, {"units": "Hz"}),
        "slowness": ("slowness", s, {"units": "s/m", "long_name": "phase slowness away from the source"}),
    }
    values = values if s[0] < s[1] else values[..., ::-1]
    return xr.DataArray(values, coords, ("shot", "frequency", "slowness"), name="rcst", attrs={"units": "1"})


def _checked_pairs(pairs: Any, survey: xr.Dataset) -> tuple[int | np.ndarray, int]:
    """A separation or (pair, 2) channel indices, and the most pairs that a shot can have."""
    channels = survey.sizes["channel"]
    if channels < 2:
        raise InputError("The survey has one channel. RCST needs a pair.")
    if isinstance(pairs, int | np.integer) and not isinstance(pairs, bool) and pairs >= 1:
        return int(pairs), sum(range(max(0, channels - pairs), channels))
    chosen = np.atleast_2d(np.asarray(pairs, object))
    if chosen.ndim != 2 or chosen.shape[1] != 2 or chosen.size == 0:
        raise InputError(
            f"pairs is {pairs!r}. Give how many channels apart a pair may be, 1 or more, "
            "or a list such as [(0, 5)]."
        )
    labels = survey["channel"].values.tolist()
    for first, second in chosen.tolist():
        if first == second or first not in labels or second not in labels:
            raise InputError(
                f"pairs holds ({first!r}, {second!r}). "
                f"Give two different channels, from {labels[0]} to {labels[-1]}."
            )
    return np.array([[labels.index(label) for label in pair] for pair in chosen]), len(chosen)


def _pairs_of_shot(
    shots: Shots,
    shot: int,
    frequency: np.ndarray,
    *,
    slowness: np.ndarray,
    pairs: int | np.ndarray,
    count: int,
    gamma: float,
    whiten: bool,
) -> np.ndarray:
    """(frequency, pair, slowness), with zeros for the pairs that this shot lacks."""
    parts = []
    for direction in (1, -1):
        side = side_channels(shots.receiver_x[shot], shots.source_x[shot], shots.live[shot], direction)
        if side.size < 2:
            continue
        gather = shots.gather(shot, side)
        if isinstance(pairs, int):
            chosen = kernel.pairs_within(gather.offset, pairs)
        else:
            rank = np.full(shots.live.shape[1], -1)
            rank[side] = np.arange(side.size)
            chosen = np.sort(rank[pairs], axis=1)
            chosen = chosen[(chosen[:, 0] >= 0) & (np.ptp(gather.offset[chosen], axis=1) > kernel.SAME_PLACE)]
        parts.append(kernel.reassigned_pairs(gather, chosen, frequency, slowness, gamma=gamma, whiten=whiten))
    missing = count - sum(part.shape[1] for part in parts)
    if missing:
        parts.append(np.zeros((frequency.size, missing, slowness.size), np.float32))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def _average(each: Any) -> Any:
    """Eq. 45 and the mean over pairs, of a NumPy or Dask (shot, frequency, pair, slowness) array."""
    peak = each.max(axis=3).max(axis=1)
    present = (peak > 0).astype(np.float32)
    return np.einsum("sfpk,sp->sfk", each, safe_ratio(present, peak * present.sum(axis=1, keepdims=True)))
