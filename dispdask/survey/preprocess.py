"""Pre-processing of a survey: mutes, filters, exclusions and the stacking of repeated blows."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels.conditioning import band_pass, gate
from dispdask.survey.schema import as_survey, sample_interval
from dispdask.survey.settings import PreprocessOptions


def preprocess(
    survey: xr.Dataset,
    *,
    start: float | None = None,
    end: float | None = None,
    slowest: float | None = None,
    fastest: float | None = None,
    low_cut: float | None = None,
    high_cut: float | None = None,
    taper: float = 0.03,
    exclude_shots: Sequence[int | str] = (),
    exclude_channels: Sequence[int] = (),
    reverse_channels: Sequence[int] = (),
) -> xr.Dataset:
    """Filter, mute or leave out traces. Only the steps that are asked for are taken.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.
    start, end
        What lies outside these times (s after the shot) is muted.
    slowest, fastest
        What lies outside these group velocities (m/s) is muted.
    low_cut, high_cut
        The corners (Hz) of a zero-phase band-pass, which comes before the mutes.
    taper
        The length of a mute's edge, s.
    exclude_shots, exclude_channels
        These become dead. Shots are file names or numbers. As in the field, numbers count from 1.
    reverse_channels
        These change sign. They count from 1.

    Returns
    -------
    xarray.Dataset
        A new survey.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> int(dd.preprocess(survey, low_cut=8, exclude_channels=[1, 2]).live.sum())
    18
    """
    given = {name: value for name, value in locals().items() if name != "survey"}
    options = PreprocessOptions.of(given)
    survey = as_survey(survey)
    time = survey.time.values
    check_preprocessing(options, float(time[-1]), sample_interval(survey), survey.sizes["channel"])
    excluded = np.zeros(survey.sizes["shot"], bool)
    if options.exclude_shots:
        excluded[excluded_shots(options, survey.source_file.values)] = True
    return conditioned(survey.assign(live=survey.live & ~xr.DataArray(excluded, dims="shot")), options)


def check_preprocessing(options: PreprocessOptions, last_time: float, dt: float, channels: int) -> None:
    for channel in (*options.exclude_channels, *options.reverse_channels):
        if not 1 <= channel <= channels:
            raise InputError(f"There is no channel {channel}. Channels count from 1 to {channels}.")
    if options.start is not None and options.start >= last_time:
        raise InputError(f"start is {options.start:g} s, but the records end at {last_time:g} s. Lower it.")
    if options.low_cut is not None and options.low_cut >= 0.5 / dt:
        raise InputError(f"low_cut is {options.low_cut:g} Hz, above the Nyquist {0.5 / dt:g} Hz. Lower it.")


def excluded_shots(options: PreprocessOptions, source_file: np.ndarray) -> list[int]:
    """The indices of the shots that `exclude_shots` names."""
    found: list[int] = []
    for item in options.exclude_shots:
        if isinstance(item, str):
            matches = [i for i, name in enumerate(source_file) if item in (name, name.rpartition("/")[2])]
        else:
            matches = [item - 1] if 1 <= item <= len(source_file) else []
        if not matches:
            raise InputError(
                f"exclude_shots names {item!r}, which is not among the {len(source_file)} shots. "
                "Give a file name as `dispdask info` prints it, or a number counted from 1."
            )
        found += matches
    return found


def conditioned(survey: xr.Dataset, options: PreprocessOptions) -> xr.Dataset:
    """Every step that treats each shot alike and alone."""
    number = xr.DataArray(np.arange(1, survey.sizes["channel"] + 1), dims="channel")
    sign = xr.where(number.isin(options.reverse_channels), np.float32(-1), np.float32(1))
    amplitude = xr.apply_ufunc(
        _condition,
        survey.amplitude.chunk(time=-1) if survey.amplitude.chunks else survey.amplitude,
        abs(survey.receiver_x - survey.source_x + survey.offset_correction).fillna(0),
        survey.start_time,
        sign,
        input_core_dims=[["time"], [], [], []],
        output_core_dims=[["time"]],
        kwargs={"time": survey.time.values, "dt": sample_interval(survey), "options": options},
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs="override",
    )
    live = (survey.live & ~number.isin(options.exclude_channels)).assign_attrs(units="1")
    return survey.assign(amplitude=amplitude, live=live)


def _condition(
    traces: np.ndarray,
    offset: np.ndarray,
    start_time: np.ndarray,
    sign: np.ndarray,
    *,
    time: np.ndarray,
    dt: float,
    options: PreprocessOptions,
) -> np.ndarray:
    if options.low_cut or options.high_cut:
        traces = band_pass(traces, dt, options.low_cut, options.high_cut)
    if options.start is not None or options.end or options.slowest or options.fastest:
        x = offset[..., None]
        opens = np.maximum(
            -np.inf if options.start is None else options.start,
            x / options.fastest if options.fastest else -np.inf,
        )
        closes = np.minimum(options.end or np.inf, x / options.slowest if options.slowest else np.inf)
        # A DC offset would turn the gate itself into an arrival.
        centred = traces - traces.mean(axis=-1, keepdims=True)
        traces = centred * gate(time + start_time[..., None], opens, closes, options.taper)
    return (traces * sign[..., None]).astype(np.float32, copy=False)


def blow_groups(
    source_x: np.ndarray, receiver_x: np.ndarray, start_time: np.ndarray, *lines: np.ndarray
) -> list[list[int]]:
    """The shots that repeat each other: the same source, receivers and timing.

    `lines` are `receiver_line` and `offset_correction`, which tell apart shots on lines side by side.
    """
    groups: dict[bytes, list[int]] = {}
    geometry = np.round(np.column_stack([source_x, receiver_x, 1e3 * start_time, *lines]), 2) + 0.0
    for shot, row in enumerate(np.nan_to_num(geometry, nan=np.inf)):
        groups.setdefault(row.tobytes(), []).append(shot)
    return list(groups.values())


def stack_blows(survey: xr.Dataset) -> xr.Dataset:
    """Average the shots with the same source and receivers, over each channel's live traces.

    The triggers must agree to a small part of a period. Where they may not, leave the shots apart, since
    stacking their images needs no timing.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.

    Returns
    -------
    xarray.Dataset
        A survey with a shot for each group, and the number of `blows` in it.

    Examples
    --------
    >>> traces = np.random.default_rng(0).standard_normal((3, 4, 100))
    >>> survey = dd.from_numpy(traces, dt=0.001, receiver_x=[2, 4, 6, 8], source_x=[0, 0, 10])
    >>> dd.stack_blows(survey).blows.values.tolist()
    [2, 1]
    """
    survey = as_survey(survey)
    names = ("source_x", "receiver_x", "start_time", "receiver_line", "offset_correction")
    groups = blow_groups(*(survey[name].values for name in names))
    amplitude, live = [], []
    for group in groups:
        alive = survey.live.variable[group]
        count = alive.sum("shot").astype(np.float32)
        amplitude.append((survey.amplitude.variable[group] * alive).sum("shot") / count.clip(min=1))
        live.append(count > 0)
    first = survey.isel(shot=[group[0] for group in groups])
    return first.assign(
        amplitude=first.amplitude.copy(data=xr.Variable.concat(amplitude, "shot").data),
        live=first.live.copy(data=xr.Variable.concat(live, "shot").data),
        blows=("shot", [len(group) for group in groups], {"units": "1"}),
    )
