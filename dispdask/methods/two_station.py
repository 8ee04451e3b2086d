"""Two-station analysis (Askari and Ferguson): velocities, attenuation and Q from the ridges of voices."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels import two_station as kernel
from dispdask.kernels.gather import ON_THE_SOURCE, side_channels
from dispdask.methods.ridge_inputs import checked_number, described, each, longer_side, rising_frequencies
from dispdask.methods.shots import Shots, shots_of
from dispdask.methods.transform_blocks import checked_chunk, checked_gamma, is_lazy, map_shots
from dispdask.survey.offsets import as_one_line

GAMMAS = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
_BLOCK_FREQUENCIES = 64


def two_station(
    survey: xr.Dataset,
    *,
    pair: Sequence[int] | None = None,
    frequency: ArrayLike | None = None,
    gamma: float | Sequence[float] = GAMMAS,
    spreading: float = 0.5,
    correct_wavenumber: bool = True,
    frequency_chunk: int | None = None,
) -> xr.Dataset:
    """One wave's velocities, attenuation and Q, from the ridges of two or more traces' S-transforms.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.
    pair
        Two labels of `channel`. By default the whole gather is fitted: the source's side with more traces.
    frequency
        Hz. By default those of `dispersion_image`.
    gamma
        The window's width in periods. Of several, the one that best predicts the other traces is chosen.
    spreading
        Amplitudes are first multiplied by `offset ** spreading`. 0.5 is a surface wave's.
    correct_wavenumber
        For a pair with further traces beside it, add the constant to the wavenumber that predicts them best.
    frequency_chunk
        Frequencies in a block of a lazy result.

    Returns
    -------
    xarray.Dataset
        `wavenumber` (cycles/m), `phase_velocity` and `group_velocity` (m/s), `attenuation` (1/m) and `q`,
        over (shot, frequency). An estimate that cannot be trusted is NaN, and `reason` says why. `fit` is the
        prediction's mean correlation with the traces. `gamma` and `wavenumber_error` are what was chosen, out
        of `gamma_cost` and `error_cost`.

    Notes
    -----
    Amplitude falls as `exp(-attenuation x)`, and `q = pi f / (attenuation group_velocity)`.

    References
    ----------
    Askari and Ferguson, Dispersion and the dissipative characteristics of surface waves in the generalized S
    transform domain, CREWES.

    Examples
    --------
    >>> result = dd.two_station(dd.synthetic.attenuated_gather(q=15), frequency=np.arange(15, 50), gamma=3)
    >>> round(result.q.median().item())
    15
    """
    survey = as_one_line(survey)
    shots = shots_of(survey)
    f = rising_frequencies(shots, frequency)
    gammas = np.array([checked_gamma(value) for value in np.ravel(np.array(gamma, object))])
    if not gammas.size:
        raise InputError("gamma is empty. Give one width in periods, or several to choose from.")
    channels = shots.amplitude.shape[1]
    if channels < 2:
        raise InputError(f"The survey has {channels} channel. Two-station analysis needs 2 or more.")
    chosen = None if pair is None else _checked_pair(pair, survey)
    spreading = checked_number(spreading, "spreading", 0, 2)
    measured = map_shots(
        partial(_measure, pair=chosen, gammas=gammas, spreading=spreading),
        shots,
        [(f, checked_chunk(frequency_chunk, "frequency_chunk") or _BLOCK_FREQUENCIES)],
        (gammas.size * kernel.PLANES, channels),
        lazy=is_lazy(shots),
    )
    cube, by_frequency = ["frequency", "plane", "channel"], (["frequency"], float)
    k, slowness, attenuation, fit, reason, best, gamma_cost, error, trials, error_cost = each(
        partial(_solve, pair=chosen, frequency=f, gammas=gammas, correct=correct_wavenumber),
        [
            (xr.DataArray(measured, dims=["shot", *cube]), cube),
            *((survey.receiver_x, ["channel"]), (survey.source_x, []), (survey.live, ["channel"])),
        ],
        [
            *[by_frequency] * 4,
            *((["frequency"], object), ([], float), (["trial_gamma"], float), ([], float)),
            *[(["trial"], float)] * 2,
        ],
        {"trial_gamma": gammas.size, "trial": kernel.TRIAL_ERRORS},
    )
    found = {
        "wavenumber": (k, "1/m", "cycles a metre"),
        "phase_velocity": (f / k, "m/s", "phase velocity"),
        "group_velocity": (1 / slowness, "m/s", "group velocity"),
        "attenuation": (attenuation, "1/m", "decay of log amplitude, after spreading"),
        "q": (
            np.pi * f * slowness / attenuation.where(attenuation > 0),
            "1",
            "quality factor; NaN without decay",
        ),
        "fit": (fit, "1", "mean correlation of the predicted voices with the recorded"),
        "reason": (reason, "1", "why there is no estimate"),
        "gamma": (best, "1", "the window's width in periods"),
        "gamma_cost": (gamma_cost, "1", "first cost function, as a share of the energy"),
        "wavenumber_error": (error, "1/m", "added to the measured wavenumber; NaN where not sought"),
        "error_cost": (error_cost, "1", "second cost function, as a share of the energy"),
    }
    coords = {
        "shot": survey.shot.variable,
        "frequency": ("frequency", f, {"units": "Hz"}),
        "trial_gamma": ("trial_gamma", gammas, {"units": "1"}),
        "trial_error": (trials.dims, trials.data, {"units": "1/m"}),
    }
    return xr.Dataset(
        {name: described(v.dims, v.data, *meaning) for name, (v, *meaning) in found.items()}, coords
    )


def _checked_pair(pair: Sequence[int], survey: xr.Dataset) -> list[int]:
    labels, given = survey.channel.values.tolist(), np.ravel(np.array(pair, object)).tolist()
    if len(given) != 2 or given[0] == given[1] or any(label not in labels for label in given):
        raise InputError(f"pair is {pair!r}. Give two different channels, from {labels[0]} to {labels[-1]}.")
    return [labels.index(label) for label in given]


def _stations(
    receiver_x: np.ndarray, source_x: float, live: np.ndarray, pair: list[int] | None
) -> tuple[np.ndarray, kernel.Stations | None]:
    """The channels that take part, nearest first, and their roles; None if they cannot give an estimate."""
    if pair is None:
        side = longer_side(receiver_x, source_x, live, slice(None))
        used = np.arange(side.size)
    else:
        side = side_channels(receiver_x, source_x, live, 1 if receiver_x[pair[0]] > source_x else -1)
        used = np.flatnonzero(np.isin(side, pair))
    offset = np.abs(receiver_x[side] - source_x)
    return side, kernel.Stations(offset, used) if used.size >= 2 and np.ptp(
        offset[used]
    ) > ON_THE_SOURCE else None


def _measure(
    shots: Shots,
    shot: int,
    frequency: np.ndarray,
    *,
    pair: list[int] | None,
    gammas: np.ndarray,
    spreading: float,
) -> np.ndarray:
    out = np.zeros((frequency.size, gammas.size * kernel.PLANES, shots.amplitude.shape[1]), np.float32)
    side, stations = _stations(shots.receiver_x[shot], shots.source_x[shot], shots.live[shot], pair)
    if stations is not None:
        gather = shots.gather(shot, side)
        traces = (gather.traces - gather.traces.mean(axis=1, keepdims=True)) * gather.offset[
            :, None
        ] ** spreading
        # One scale for all keeps their ratios, and keeps their energies within single precision.
        gather = replace(gather, traces=(traces / (np.abs(traces).max() or 1)).astype(np.float32))
        out[..., side] = kernel.measure(gather, stations, frequency, gammas).reshape(
            frequency.size, -1, side.size
        )
    return out


def _solve(
    measured: np.ndarray,
    receiver_x: np.ndarray,
    source_x: float,
    live: np.ndarray,
    *,
    pair: list[int] | None,
    frequency: np.ndarray,
    gammas: np.ndarray,
    correct: bool,
) -> tuple:
    side, stations = _stations(receiver_x, source_x, live, pair)
    if stations is None:
        return tuple(kernel.unsolved(frequency.size, gammas.size, kernel.NO_PAIR))
    planes = measured[..., side].astype(float).reshape(frequency.size, gammas.size, kernel.PLANES, side.size)
    return tuple(kernel.solve(planes, stations, frequency, gammas, correct))
