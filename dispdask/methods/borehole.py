"""Shear velocity and its dispersion between a borehole sensor and the surface (Guo et al. 2023)."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from dispdask.errors import InputError
from dispdask.extras import require
from dispdask.io.formats.kiknet import read_pairs
from dispdask.kernels.borehole import dispersion
from dispdask.kernels.borehole import travel_time as kernel
from dispdask.methods.ridge_inputs import checked_number, checked_pair, described, each
from dispdask.methods.transform_blocks import checked_chunk
from dispdask.survey.schema import live_traces, sample_interval

FEWEST_SAMPLES = 64
MOST_BANDS = 32
# Horizontals whose velocities differ by more than this ratio have not timed the same wave.
MOST_ANISOTROPY = 1.3
# The correlation is reported at this many lags, out to this many times the travel time.
_LAGS = 601
_LAG_SPAN = 4.0
_FIT_POINTS = 50

# Each result's own dimensions, type, units and meaning.
_OF_COMPONENT: dict[str, tuple[list[str], type, str, str]] = {
    "travel_time": ([], float, "s", "from the borehole sensor to the surface"),
    "clarity": ([], float, "1", "the arrival's height over the correlation's background"),
    "reason": ([], object, "1", "why there is no travel time"),
    "lag": (["lag_step"], float, "s", "time after the borehole record"),
    "correlation": (["lag_step"], float, "1", "the coherence, transformed back to time"),
    "filtered": (["time"], float, "", "the surface record, rebuilt from the bands that were kept"),
    "band_edge": (["edge"], float, "Hz", "limits of the wavelet bands"),
    "band_energy": ([], float, "1", "share of the surface record's energy within the outer limits"),
    "energy_share": (["band"], float, "1", "each band's share of the bands' energy"),
    "kept": (["band"], bool, "1", "whether the band passed the energy filter"),
    "window_frequency": (["band", "window"], float, "Hz", "Hilbert frequency, smoothed"),
    "window_vs": (["band", "window"], float, "m/s", "shear velocity in a sliding window, smoothed"),
    "band_frequency": (["band"], float, "Hz", "EMD-weighted average of the Hilbert frequency"),
    "band_vs": (["band"], float, "m/s", "EMD-weighted average of the shear velocity"),
}
_OF_SITE: dict[str, tuple[list[str], type, str, str]] = {
    "site_vs": ([], float, "m/s", "depth over the mean of the components' travel times"),
    "site_reason": ([], object, "1", "why the site has no velocity"),
    "fit_parameters": (["parameter"], float, "m/s, 1, Hz, m/s", "of d + (a - d) / (1 + (f / c) ** b)"),
    "fit_frequency": (["point"], float, "Hz", "frequencies of the fitted curve, within those measured"),
    "fit_vs": (["point"], float, "m/s", "the curve fitted to all components' bands"),
}


def borehole(
    records: xr.Dataset | str | os.PathLike | Sequence[str | os.PathLike],
    *,
    depth: float | None = None,
    band: Sequence[float] | None = None,
    bands: int = 6,
    vmax: float = 4000.0,
    window: float = 10.0,
    skip: float = 0.0,
) -> xr.Dataset:
    """The mean shear velocity above a borehole sensor, and its change with frequency.

    It needs the extra `borehole`.

    Parameters
    ----------
    records
        One event's KiK-net files, or a Dataset of `surface` and `downhole` over `time` (s) and perhaps
        `component`. Further dimensions are kept, and Dask-backed records give a lazy result.
    depth
        Of the borehole sensor, m. By default the records' own `depth`.
    band
        The lowest and highest frequency, Hz. By default those that hold 97% of the surface record's energy.
    bands
        How many wavelet bands `band` is split into. Those with a tenth of the energy give the travel time.
    vmax
        No faster arrival is sought, m/s.
    window
        The length of the half-overlapping windows in which each band is timed, s.
    skip
        How much to leave out at the start, s.

    Returns
    -------
    xarray.Dataset
        Each component's `travel_time` (s) and `vs` (m/s), and their mean `site_vs`. Each band's `window_vs`,
        averaged as `band_vs` at `band_frequency` (Hz), and fitted as `fit_vs` at `fit_frequency`. Without a
        clear arrival, velocities are NaN and `reason` says why.

    References
    ----------
    Guo et al. (2023), doi 10.21595/vp.2023.23749. The fit is its eq. 6, `d + (a - d) / (1 + (f / c)^b)`.

    Examples
    --------
    >>> result = dd.borehole(dd.synthetic.borehole_layer(vs=1400), band=(0.5, 2), bands=2)
    >>> round(result.site_vs.item(), -2)
    1400.0
    """
    require("PyEMD", extra="borehole", purpose="The analysis of a borehole pair")
    records = _as_records(records, depth)
    dt = sample_interval(records)
    records = records.isel(time=slice(round(checked_number(skip, "skip", 0, np.inf) / dt), None))
    samples = records.sizes["time"]
    if samples < FEWEST_SAMPLES:
        raise InputError(
            f"{samples} samples are left after skip={skip:g} s, and {FEWEST_SAMPLES} are needed."
        )
    limits = None if band is None else checked_pair(band, "band", "(1, 13)")
    if limits and not (limits[0] > 0 and limits[1] <= 0.5 / dt * (1 + 1e-9)):
        raise InputError(
            f"band is {band!r}. Give frequencies above 0, up to the Nyquist frequency of {0.5 / dt:g} Hz."
        )
    checked_chunk(bands, "bands")
    checked_number(bands, "bands", 1, MOST_BANDS)
    vmax = checked_number(vmax, "vmax", 2 * kernel.SLOWEST, 10_000)
    size = min(samples, round(checked_number(window, "window", 16 * dt, np.inf) / dt))
    middles = records.time.values[dispersion.window_starts(samples, size) + size // 2]

    found = _labelled(
        partial(_component, dt=dt, vmax=vmax, limits=limits, bands=bands, size=size),
        [(records.surface, ["time"]), (records.downhole, ["time"]), (records.depth, [])],
        _OF_COMPONENT,
        {"lag_step": _LAGS, "edge": bands + 1, "band": bands, "window": middles.size},
    )
    found.filtered.attrs["units"] = records.surface.attrs.get("units", "1")
    vs = records.depth.variable / found.travel_time.variable
    vs = vs.transpose(*found.travel_time.dims)
    found["vs"] = described(vs.dims, vs.data, "m/s", "depth over travel time")
    found["depth"] = described(records.depth.dims, records.depth.data, "m", "of the borehole sensor")
    both = ["component", "band"]
    inputs = [(found.vs, both[:1]), (found.band_frequency, both), (found.band_vs, both)]
    found.update(_labelled(_site, inputs, _OF_SITE, {"parameter": 4, "point": _FIT_POINTS}))
    coords = {
        "band": ("band", np.arange(bands), {"units": "1"}),
        "window": described("window", middles, "s", "middle of the sliding window"),
        "parameter": ("parameter", ["a", "b", "c", "d"], {"units": "1"}),
    }
    found = found.assign_coords(records.coords).assign_coords(coords).assign_attrs(records.attrs)
    return found.set_coords(["lag", "fit_frequency"])


def _labelled(function: Any, inputs: list, table: dict[str, tuple], sizes: dict[str, int]) -> xr.Dataset:
    results = each(function, inputs, [entry[:2] for entry in table.values()], sizes)
    return xr.Dataset(
        {name: described(v.dims, v.data, *table[name][2:]) for name, v in zip(table, results, strict=True)}
    )


def _as_records(records: Any, depth: float | None) -> xr.Dataset:
    paths = [records] if isinstance(records, str | os.PathLike) else records
    if isinstance(paths, list | tuple) and all(isinstance(path, str | os.PathLike) for path in paths):
        pairs = read_pairs([os.fspath(path) for path in paths])
        if len(pairs) > 1:
            events = ", ".join(pair.attrs["event"] for pair in pairs[:3])
            raise InputError(f"The files hold {len(pairs)} events, among them {events}. Give one at a time.")
        records = pairs[0]
    names = ("surface", "downhole")
    if not isinstance(records, xr.Dataset) or not all(
        n in records and "time" in records[n].dims for n in names
    ):
        raise InputError("Expected KiK-net files, or a Dataset of surface and downhole over time.")
    if "time" not in records.coords or records.time.dtype.kind not in "fiu":
        raise InputError("The records need a time coordinate in seconds, as plain numbers.")
    if depth is not None:
        records = records.assign(depth=checked_number(depth, "depth", 0.01, 20_000))
    if "depth" not in records or (records.depth.chunks is None and not (records.depth > 0).all()):
        raise InputError(
            f"{records.attrs.get('event', 'The records')}: the borehole sensor has no depth above 0 m. "
            "Give depth (--depth)."
        )
    if "component" not in records.surface.dims:
        label = records.component.item() if "component" in records.coords else "H"
        single = records.drop_vars("component", errors="ignore")
        records = single.assign({name: single[name].expand_dims(component=[label]) for name in names})
    return records


def _component(
    top: np.ndarray,
    bottom: np.ndarray,
    depth: float,
    *,
    dt: float,
    vmax: float,
    limits: tuple[float, float] | None,
    bands: int,
    size: int,
) -> tuple:
    """The values of _OF_COMPONENT for one pair of records."""
    samples, site = top.size, kernel.Site(dt, float(depth), vmax)
    history = np.full((2, bands, dispersion.window_starts(samples, size).size), np.nan)
    if not (live_traces(np.array([top, bottom])).all() and depth > 0):
        why = "a record is constant or has gaps" if depth > 0 else "the depth is unknown"
        blanks = (np.full(n, np.nan) for n in (_LAGS, _LAGS, samples, bands + 1, (), bands))
        verdict = np.nan, np.nan, f"{kernel.NO_ARRIVAL}: {why}"
        return *verdict, *blanks, np.zeros(bands, bool), *history, *history[..., 0]
    length = 2 * fft.next_fast_len(samples, real=True)
    surface, downhole = (fft.rfft(kernel.tapered(record.astype(float)), length) for record in (top, bottom))
    frequency, power = fft.rfftfreq(length, dt), np.abs(surface) ** 2
    low, high = limits or kernel.energetic_band(frequency, power)
    gains = kernel.wavelet_bands(frequency, low, high, bands)
    edges = np.geomspace(low, high, bands + 1)
    share, kept = kernel.energy_filter(gains, power, edges)
    gain = gains[kept].sum(axis=0)
    found = kernel.arrival(surface, downhole, gain, site)
    if np.isfinite(found.travel_time):
        for row, one in enumerate(gains):
            history[:, row] = dispersion.band_history(
                surface, downhole, one, samples, size, found.travel_time, site
            )
    lag = np.linspace(-1, 1, _LAGS) * np.fmin(_LAG_SPAN * found.travel_time, found.lag[-1])
    return (
        *(found.travel_time, found.clarity, found.reason, lag, np.interp(lag, found.lag, found.correlation)),
        fft.irfft(surface * gain, length)[:samples],
        edges,
        power[(frequency >= low) & (frequency <= high)].sum() / power.sum(),
        *(share, kept, *history, *np.apply_along_axis(dispersion.emd_average, -1, history)),
    )


def _site(vs: np.ndarray, frequency: np.ndarray, velocity: np.ndarray) -> tuple:
    """The values of _OF_SITE, from all components."""
    known = vs[np.isfinite(vs)]
    if not known.size or known.max() > MOST_ANISOTROPY * known.min():
        why = "the horizontals disagree" if known.size else kernel.NO_ARRIVAL
        return np.nan, why, np.full(4, np.nan), *np.full((2, _FIT_POINTS), np.nan)
    parameters = dispersion.fit_logistic(frequency.ravel(), velocity.ravel())
    axis = np.full(_FIT_POINTS, np.nan)
    if np.isfinite(parameters).all():
        axis = np.geomspace(np.nanmin(frequency), np.nanmax(frequency), _FIT_POINTS)
    return 1 / np.mean(1 / known), "", parameters, axis, dispersion.logistic(axis, *parameters)
