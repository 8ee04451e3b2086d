"""Surveys with one wave's dispersion undone, or with the wave taken out."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels.double_correction.filter import Wave, compensated, extracted
from dispdask.kernels.gather import Gather, side_channels
from dispdask.methods.ridge_inputs import checked_number, each
from dispdask.survey.offsets import as_one_line
from dispdask.survey.schema import as_survey, sample_interval

_REFERENCES = ("first", "last", "source")


def compensate_dispersion(
    survey: xr.Dataset, curve: xr.Dataset | xr.DataArray, *, to: str = "first"
) -> xr.Dataset:
    """Undo one wave's dispersion, so that it looks alike on every trace. Attenuation is not undone.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.
    curve
        One wave of `ridge_curves`, one mode of `pick`, or a phase velocity (m/s) over `frequency`. Curves
        from sliding windows are each used where they were measured. A `trace_group_velocity` will do too: it
        aligns the envelopes, but leaves each trace a constant phase.
    to
        Where the wave is moved to: the "first" or "last" sensor, or the "source".

    Returns
    -------
    xarray.Dataset
        A survey. A shot that has no curve comes back as dead traces.

    Notes
    -----
    Each spectrum is multiplied by `exp(2 pi i k(f) d)`, with d the distance that the wave is moved back.

    References
    ----------
    Roueff et al. (2005), IEEE Transactions on Signal Processing 53(10), 3738-3748.

    Examples
    --------
    >>> survey = dd.synthetic.four_wave_gather(waves=[0])
    >>> curve = dd.synthetic.four_wave_curves(np.arange(5, 150)).isel(wave=0)
    >>> aligned = dd.compensate_dispersion(survey, curve, to="source")
    >>> np.unique(aligned.amplitude.idxmax("time")).round(3).tolist()
    [0.02]
    """
    if to not in _REFERENCES:
        raise InputError(f"to is {to!r}. Choose one of {', '.join(_REFERENCES)}.")
    survey = as_survey(survey)
    amplitude, done = _filtered(survey, curve, partial(_compensated, to=to))
    return survey.assign(amplitude=amplitude, live=survey.live.copy(data=(survey.live.variable & done).data))


def _compensated(gather: Gather, wave: Wave, to: str) -> np.ndarray:
    return compensated(gather, wave, (gather.offset[0], gather.offset[-1], 0.0)[_REFERENCES.index(to)])


def extract_wave(
    survey: xr.Dataset, curve: xr.Dataset | xr.DataArray, *, periods: float = 3.0
) -> tuple[xr.Dataset, xr.Dataset]:
    """Split a survey into the wave that follows a curve, and the rest: ground-roll removal.

    The wave is compressed to a pulse, and what lies near it and is alike on all traces is taken. Nothing is
    taken far outside the curve's frequencies, or from a shot that has no curve.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.
    curve
        As in `compensate_dispersion`, but with a phase velocity (m/s).
    periods
        How far to each side of the pulse to take, in periods.

    Returns
    -------
    wave, rest : xarray.Dataset
        Two surveys that add up to this one.

    References
    ----------
    Roueff et al. (2005), IEEE Transactions on Signal Processing 53(10), 3738-3748.

    Examples
    --------
    >>> survey = dd.synthetic.four_wave_gather()
    >>> curve = dd.synthetic.four_wave_curves(np.arange(5, 150)).isel(wave=0)
    >>> wave, rest = dd.extract_wave(survey, curve)
    >>> bool(rest.amplitude.std() < survey.amplitude.std())
    True
    """
    periods = checked_number(periods, "periods", 0.5, 100)
    survey = as_survey(survey)
    if isinstance(curve, xr.DataArray) and curve.name == "group_velocity":
        raise InputError("A group velocity does not align the traces' phases. Give a phase velocity.")
    wave, _ = _filtered(survey, curve, partial(extracted, periods=periods))
    rest = survey.amplitude.copy(data=survey.amplitude.data - wave.data)
    return survey.assign(amplitude=wave), survey.assign(amplitude=rest)


def _filtered(
    survey: xr.Dataset, curve: xr.Dataset | xr.DataArray, kernel: Callable[[Gather, Wave], np.ndarray]
) -> tuple[xr.DataArray, xr.Variable]:
    """The kernel's traces, with zeros for those it could not filter, and which those are."""
    survey = as_one_line(survey)
    curves = _as_curves(curve, survey)
    f, first, dt = curves.frequency.values, float(survey.time[0]), sample_interval(survey)

    def one_shot(
        traces: np.ndarray, x: np.ndarray, live: np.ndarray, start: np.ndarray, *rest: np.ndarray
    ) -> tuple:
        source, wave = float(rest[0]), Wave(f, *rest[1:])
        out, done = np.zeros(traces.shape, np.float32), np.zeros(x.size, bool)
        for direction in (1, -1):
            side = side_channels(x, source, live, direction)
            if side.size and wave.known.size:
                gather = Gather(
                    traces[side], np.abs(x[side] - source), dt, first + start[side], source, direction
                )
                out[side], done[side] = kernel(gather, wave), True
        return out, done

    trace, along = ["channel", "time"], ["window", "frequency"]
    inputs = [
        (survey.amplitude, trace),
        *((survey[n], trace[:1]) for n in ("receiver_x", "live", "start_time")),
    ]
    inputs += [(survey.source_x, []), (curves.wavenumber, along), (curves.position, along[:1])]
    inputs += [(curves.arrival_time, along), (curves.last_offset, along[:1])]
    amplitude, done = each(one_shot, inputs, [(trace, np.float32), (trace[:1], bool)])
    return survey.amplitude.copy(data=amplitude.data), done.variable


def _as_curves(curve: xr.Dataset | xr.DataArray, survey: xr.Dataset) -> xr.Dataset:
    """The fields of a `Wave`, over window and frequency and perhaps shot."""
    if not isinstance(curve, xr.Dataset | xr.DataArray) or "frequency" not in {*curve.dims} & {*curve.coords}:
        raise InputError(
            "curve must be an xarray object with a frequency coordinate, as ridge_curves returns."
        )
    curve = curve.sortby("frequency")
    if isinstance(curve, xr.DataArray):
        curve = (
            _from_group(curve) if curve.name == "group_velocity" else curve.to_dataset(name="phase_velocity")
        )
    if "phase_velocity" not in curve:
        raise InputError("curve holds no phase_velocity. Give the result of ridge_curves or pick.")
    if "position" in curve.dims:
        curve = curve.rename_dims(position="window")
    for dim in {*curve.phase_velocity.dims} - {"shot", "window", "frequency"}:
        if curve.sizes[dim] > 1:
            raise InputError(f"curve has {curve.sizes[dim]} of {dim}. Choose one, as in curve.isel({dim}=0).")
        curve = curve.isel({dim: 0})
    if "shot" in curve.dims:
        if "shot" not in curve.coords or not np.isin(survey.shot, curve.shot).all():
            raise InputError(
                "curve is for other shots than the survey's. To use one for all, give curve.isel(shot=0)."
            )
        curve = curve.sel(shot=survey.shot.values)
    if curve.sizes.get("window", 1) > 1 and "position" not in curve.variables:
        raise InputError("curve has windows but no position. Keep the coordinates that ridge_curves gives.")
    velocity = curve.phase_velocity.variable
    wavenumber = curve.frequency.variable / velocity.where(velocity != 0)
    if wavenumber.chunks is None and (np.isfinite(wavenumber).sum("frequency") < 2).all():
        raise InputError("curve holds under two velocities, so there is no wave to follow. See its reason.")
    sizes = {"window": curve.sizes.get("window", 1), "frequency": curve.sizes["frequency"]}
    fields = {"wavenumber": wavenumber.set_dims({**wavenumber.sizes, **sizes})}
    timed = {"arrival_time", "last_offset"} <= {*curve.variables}
    for name, given in (
        ("position", "position" in curve.variables),
        ("last_offset", timed),
        ("arrival_time", timed),
    ):
        values = curve.variables[name].to_base_variable() if given else xr.Variable((), np.nan)
        fields[name] = values.set_dims(
            {**values.sizes, "window": sizes["window"], **(sizes if "time" in name else {})}
        )
    return xr.Dataset(fields, {"frequency": curve.frequency.values})


def _from_group(velocity: xr.DataArray) -> xr.Dataset:
    """Eq. 2, from the channels' mean. The unknown constant is that of no dispersion below the curve."""
    slowness = 1 / (velocity.mean("channel") if "channel" in velocity.dims else velocity)
    f = velocity.frequency.values

    def integrate(p: np.ndarray) -> np.ndarray:
        on, out = np.isfinite(p), np.full(f.size, np.nan)
        if on.any():
            steps = np.diff(f[on], prepend=0) * (p[on] + np.append(p[on][0], p[on][:-1])) / 2
            out[on] = f[on] / np.cumsum(steps)
        return out

    (phase,) = each(integrate, [(slowness, ["frequency"])], [(["frequency"], float)])
    return xr.Dataset({"phase_velocity": phase.variable}, slowness.coords)
