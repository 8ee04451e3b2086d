"""The reassigned cross-S-transform of receiver pairs, over frequency and signed slowness."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels import rcst as kernel
from dispdask.kernels.gather import Gather, safe_ratio, side_channels
from dispdask.methods import grid
from dispdask.methods import transform_blocks as blocks
from dispdask.methods.labelled import labelled_array
from dispdask.methods.shots import Shots, shots_of
from dispdask.methods.table import method_named
from dispdask.survey.offsets import as_one_line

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
    """The reassigned cross-S-transform of receiver pairs, over frequency and signed slowness.

    For an image to pick from, use `dispersion_image(survey, "rcst")`.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.
    frequency
        Hz. By default those of `dispersion_image`.
    slowness
        s/m: positive for waves leaving the source, and negative for those coming back. By default from
        -0.01 to 0.01.
    pairs
        How many live channels apart a pair may be, or a list of pairs of `channel` labels. 1, the paper's, is
        adjacent ones; field data wants about 8. Pairs with a dead trace, or with the source between them,
        are left out.
    gamma
        The window's width (one standard deviation), in periods.
    whiten
        Flatten the gather's spectrum first, so that weak frequencies show.
    frequency_chunk
        Frequencies in a block of a lazy result. The work is done in blocks of one shot and a run of pairs.

    Returns
    -------
    xarray.DataArray
        (shot, frequency, slowness): the mean over pairs, each scaled to a peak of 1. A shot with no pair
        gives zeros.

    Notes
    -----
    A phase is known only to whole cycles, so a pair d apart repeats each ridge every `1 / (f d)` in
    slowness. Each trace's `start_time` is allowed for.

    References
    ----------
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610, eqs. 22, 40, 41 and 45.

    Examples
    --------
    >>> slowness = np.linspace(0.001, 0.003, 201)
    >>> result = dd.rcst(dd.synthetic.ricker_gather(), frequency=[30], slowness=slowness)
    >>> round(1000 * result.idxmax("slowness").item(), 1)  # s/km; the truth is 1.59
    1.6
    """
    method_named("rcst", {"gamma": gamma, "whiten": whiten})
    survey = as_one_line(survey)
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
    # Eq. 45 scales a pair by its peak over all frequencies. So the work is split by pairs, and each block
    # is summed at once; split by frequency, every block would be held until the last one gave the peaks.
    at_once = max(1, blocks.BLOCK_BYTES // (4 * f.size * s.size))
    firsts = np.arange(0, count, at_once)
    function = partial(
        _summed_pairs,
        frequency=f,
        slowness=np.sort(s),
        pairs=choice,
        at_once=at_once,
        gamma=gamma,
        whiten=whiten,
    )
    tail, lazy = (2, f.size, s.size), blocks.is_lazy(shots)
    if lazy:
        sums = blocks.map_shots(function, shots, [(firsts, 1)], tail, lazy=True).sum(axis=1)
    else:
        sums = blocks.map_shots(lambda own, shot: function(own, shot, firsts)[0], shots, [], tail, lazy=False)
    values = sums[:, 0] / np.maximum(sums[:, 1], 1)
    if lazy and chunk:
        values = values.rechunk({1: chunk})
    coords = {
        **blocks.shot_coords(survey),
        "frequency": ("frequency", f, {"units": "Hz"}),
        "slowness": ("slowness", s, {"units": "s/m", "long_name": "phase slowness away from the source"}),
    }
    values = values if s[0] < s[1] else values[..., ::-1]
    result = xr.Variable(("shot", "frequency", "slowness"), values, {"units": "1"})
    return labelled_array("rcst", result, {name: xr.Variable(*each) for name, each in coords.items()})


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


def _summed_pairs(
    shots: Shots,
    shot: int,
    firsts: np.ndarray,
    *,
    frequency: np.ndarray,
    slowness: np.ndarray,
    pairs: int | np.ndarray,
    at_once: int,
    gamma: float,
    whiten: bool,
) -> np.ndarray:
    """(1, sum or count, frequency, slowness) of the runs of `at_once` pairs that begin at `firsts`."""
    out = np.zeros((1, 2, frequency.size, slowness.size), np.float32)
    before = 0
    for gather, chosen in _pairs_by_side(shots, shot, pairs):
        for first in firsts - before:
            some = chosen[max(first, 0) : max(first + at_once, 0)]
            if len(some):
                each = kernel.reassigned_pairs(gather, some, frequency, slowness, gamma=gamma, whiten=whiten)
                peak = each.max(axis=0).max(axis=1)
                out[0, 0] += safe_ratio(np.ones_like(peak), peak) @ each  # eq. 45
                out[0, 1] += np.count_nonzero(peak)
        before += len(chosen)
    return out


def _pairs_by_side(shots: Shots, shot: int, pairs: int | np.ndarray) -> Iterator[tuple[Gather, np.ndarray]]:
    """Each side's gather, and its pairs as indices into it."""
    for direction in (1, -1):
        side = side_channels(shots.receiver_x[shot], shots.source_x[shot], shots.live[shot], direction)
        if side.size < 2:
            continue
        gather = shots.gather(shot, side)
        if isinstance(pairs, int):
            yield gather, kernel.pairs_within(gather.offset, pairs)
        else:
            rank = np.full(shots.live.shape[1], -1)
            rank[side] = np.arange(side.size)
            chosen = np.sort(rank[pairs], axis=1)
            apart = np.ptp(gather.offset[chosen], axis=1) > kernel.SAME_PLACE
            yield gather, chosen[(chosen[:, 0] >= 0) & apart]
