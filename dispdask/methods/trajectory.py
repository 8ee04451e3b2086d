"""Phase trajectories through a slant f-k result, and how well a picked curve keeps to them."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels import trajectory as kernel

# A pick is compared with those within half an octave: far enough for a wrong slope to show, near enough
# for a small error in group velocity not to add up.
_REACH = np.sqrt(2)


def phase_trajectory(
    image: xr.Dataset | xr.DataArray, *, frequency: float, velocity: float | xr.DataArray
) -> xr.DataArray:
    """The dispersion curve through one point whose slope `df/dk` is the measured group velocity.

    Parameters
    ----------
    image
        The result of `slant_fk`, or a `dispersion_image` by "sfk" whose `source_delay` was stated.
    frequency
        The point's frequency, Hz.
    velocity
        Its phase velocity, m/s: one value, or a DataArray over shots or starts.

    Returns
    -------
    xarray.DataArray
        Phase velocity in m/s, (shot, frequency); NaN from where it leaves the image. Started on a true
        ridge, it stays on it.

    References
    ----------
    Serdyukov et al. (2019), Slant f-k transform of multichannel seismic surface wave data,
    eqs. 12 and 13.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> result = dd.slant_fk(survey, frequency=np.arange(30, 51), wavenumber=np.linspace(0, 0.2, 400))
    >>> curve = dd.phase_trajectory(result, frequency=40, velocity=302)
    >>> round(curve.sel(frequency=45).item())  # the truth is 291 m/s
    291
    """
    field, axis = _field_of(image)
    f = field.coords["frequency"].values
    if not (np.ndim(frequency) == 0 and f[0] <= frequency <= f[-1]):
        raise InputError(f"frequency is {frequency}. Give one value in the image, {f[0]:g} to {f[-1]:g} Hz.")
    start = velocity if isinstance(velocity, xr.DataArray) else xr.DataArray(np.asarray(velocity, float))
    if "frequency" in start.dims or (not isinstance(velocity, xr.DataArray) and start.ndim):
        raise InputError("velocity must be one value at `frequency`, or a DataArray of such values.")
    nodes = _wavenumbers(field, axis, np.array([float(frequency)]))[0]
    if not hasattr(start.data, "dask"):
        given = start.values[~np.isnan(start.values)]
        outside = given[
            (given <= 0) | (frequency < given * nodes[0] - 1e-9) | (frequency > given * nodes[-1] + 1e-9)
        ]
        if outside.size:
            raise InputError(
                f"velocity is {outside[0]:g} m/s, off the image at {frequency:g} Hz. Start inside it."
            )
    traced = xr.apply_ufunc(
        partial(_trajectory, grid=(f, _wavenumbers(field, axis, f)), frequency=frequency),
        field,
        start.reset_coords(drop=True),
        input_core_dims=[["frequency", axis], []],
        output_core_dims=[["frequency"]],
        **_EACH,
    )
    traced.attrs = {"units": "m/s"}
    return traced.rename("phase_velocity")


def trajectory_agreement(
    image: xr.Dataset | xr.DataArray, curve: xr.Dataset | xr.DataArray, *, tolerance: float = 0.03
) -> xr.Dataset:
    """How far a picked curve's slope agrees with the group velocity that slant f-k measures on its own.

    Parameters
    ----------
    image
        The result of `slant_fk`, or a `dispersion_image` by "sfk" whose `source_delay` was stated.
    curve
        The result of `pick`, or phase velocities (m/s) over `frequency`. Each shot is given the curve whose
        position is nearest the middle of its spread.
    tolerance
        The largest misfit that agrees, as a share of the velocity.

    Returns
    -------
    xarray.Dataset
        `misfit`: for each pick, the RMS relative difference between its trajectory and the picks within half
        an octave. `agreement`: the share of picks under `tolerance`. It is near 1 for a true mode, and less
        for a jump between modes or for noise. An alias has its source's slope, and passes.

    References
    ----------
    Serdyukov et al. (2019), Slant f-k transform of multichannel seismic surface wave data, eq. 13.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> result = dd.slant_fk(survey, frequency=np.arange(30, 51), wavenumber=np.linspace(0, 0.2, 400))
    >>> truth = dd.synthetic.dispersion_curve(dd.synthetic.three_layer_earth(), result.frequency)
    >>> dd.trajectory_agreement(result, truth).agreement.item()
    1.0
    """
    field, axis = _field_of(image)
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance is {tolerance}. Give a share of the velocity, such as 0.03 for 3%.")
    picks = curve.get("phase_velocity") if isinstance(curve, xr.Dataset) else curve
    if not isinstance(picks, xr.DataArray) or "frequency" not in picks.indexes:
        raise InputError("curve must be the result of pick, or phase velocities with a frequency coordinate.")
    picks = picks.sortby("frequency").reset_coords(drop=True)
    if "position" in picks.dims:
        picks = _nearest(picks, field)
    f = field.coords["frequency"].values
    misfit = xr.apply_ufunc(
        partial(_misfit, grid=(f, _wavenumbers(field, axis, f)), frequency=picks.coords["frequency"].values),
        field.rename(frequency="row"),
        picks,
        input_core_dims=[["row", axis], ["frequency"]],
        output_core_dims=[["frequency"]],
        **_EACH,
    )
    judged = misfit.notnull().sum("frequency")
    agreement = (misfit < tolerance).sum("frequency") / judged.where(judged > 0)
    misfit.attrs = {"units": "1", "long_name": "RMS relative difference from the pick's trajectory"}
    agreement.attrs = {"units": "1", "long_name": "share of picks that follow their trajectories"}
    return xr.Dataset({"misfit": misfit, "agreement": agreement})


_EACH: dict[str, Any] = {
    "vectorize": True,
    "dask": "parallelized",
    "output_dtypes": [float],
    "keep_attrs": True,
    "dask_gufunc_kwargs": {"allow_rechunk": True},
}


def _field_of(image: Any) -> tuple[xr.DataArray, str]:
    """U with rising frequencies and wavenumbers, and the name of its second axis."""
    whole = image.to_dataset(name="image") if isinstance(image, xr.DataArray) else image
    found = whole.reset_coords().get("group_velocity") if isinstance(whole, xr.Dataset) else None
    axis = "wavenumber" if found is not None and "wavenumber" in found.dims else "velocity"
    if found is None or not {"frequency", axis} <= set(found.dims):
        raise InputError(
            "The image has no group velocity. Give the result of slant_fk, or an image by method 'sfk'."
        )
    if found.sizes["frequency"] < 2 or found.sizes[axis] < 2:
        raise InputError(f"A trajectory needs an image of at least 2 frequencies and 2 values of {axis}.")
    kept = {
        name: whole[name].variable for name in ("source_x", "spread_start", "spread_end") if name in whole
    }
    return found.assign_coords(kept).sortby("frequency").sortby(axis, ascending=axis == "wavenumber"), axis


def _wavenumbers(field: xr.DataArray, axis: str, frequency: np.ndarray) -> np.ndarray:
    nodes = field.coords[axis].values
    return np.outer(frequency, 1 / nodes) if axis == "velocity" else np.tile(nodes, (frequency.size, 1))


def _nearest(picks: xr.DataArray, field: xr.DataArray) -> xr.DataArray:
    if picks.sizes["position"] == 1:
        return picks.isel(position=0, drop=True)
    if "spread_start" not in field.coords:
        raise InputError("The curves have several positions. Select one with .sel(position=...).")
    middle = (field.coords["spread_start"] + field.coords["spread_end"]).reset_coords(drop=True) / 2
    nearest = abs(middle - picks.coords["position"]).argmin("position")
    # A mask, since indexing by a lazy array would compute it.
    chosen = nearest == xr.DataArray(np.arange(picks.sizes["position"]), dims="position")
    return picks.fillna(0).where(chosen, 0).sum("position")


def _trajectory(group_velocity: np.ndarray, velocity: float, *, grid: tuple, frequency: float) -> np.ndarray:
    field = kernel.Field(grid[0], grid[1], 1 / group_velocity)
    return field.frequency / kernel.trajectory(field, frequency, frequency / velocity)


def _misfit(
    group_velocity: np.ndarray, velocity: np.ndarray, *, grid: tuple, frequency: np.ndarray
) -> np.ndarray:
    return kernel.misfit(kernel.Field(grid[0], grid[1], 1 / group_velocity), frequency, velocity, _REACH)
