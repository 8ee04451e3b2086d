"""The whole job on records with known answers. Tests and the accuracy table share these measurements."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import dispdask as dd


class Agreement(NamedTuple):
    """Relative errors of picks in a band, and the share of the band's frequencies that have a pick."""

    errors: np.ndarray
    coverage: float

    @property
    def median(self) -> float:
        return float(np.median(self.errors))

    @property
    def worst(self) -> float:
        return float(self.errors.max())

    def within(self, error: float) -> float:
        return float(np.mean(self.errors <= error))


def process(inputs: Any, out: Path, **settings: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DispdaskWarning)
        return dd.run(inputs, out, **settings).drop_dims("velocity").compute()


def agreement(
    results: xr.Dataset, truth: xr.DataArray, band: tuple[float, float] = (0, np.inf), mode: int = 0
) -> Agreement:
    """Over the frequencies in `band` at which the truth is known."""
    picks = results.phase_velocity.sel(mode=mode, frequency=slice(*band))
    picks, truth = xr.broadcast(*xr.align(picks, truth))
    errors = abs(picks / truth - 1).values[np.isfinite(truth.values)]
    return Agreement(errors[np.isfinite(errors)], float(np.isfinite(errors).mean()))


def reference_curve(data: Path, name: str, results: xr.Dataset) -> xr.DataArray:
    table = pd.read_csv(data / "reference" / f"{name}.csv")
    table = table[table["mode"] == 0] if "mode" in table else table
    f = results.frequency
    return f.copy(data=np.interp(f, table.frequency_hz, table.velocity_m_s, np.nan, np.nan))


def line_a_earths(data: Path, position: np.ndarray) -> list:
    table = pd.read_csv(data / "reference/line-a_truth.csv").set_index("position_m").loc[position]
    return [
        dd.synthetic.earth([r[0], r[1] - r[0]], r[2:5], r[5:8], [1800, 1900, 2000]) for r in table.to_numpy()
    ]


def true_curves(earths: list, results: xr.Dataset) -> xr.DataArray:
    curves = [dd.synthetic.dispersion_curve(earth, results.frequency) for earth in earths]
    return xr.concat(curves, results.position)


def top_vs_errors(earths: list, results: xr.Dataset, depth: float = 10.0) -> np.ndarray:
    """Relative errors of the time-averaged Vs down to `depth`."""
    true = []
    for earth in earths:
        edges = np.minimum([0, *np.cumsum(earth.thickness[:-1]), np.inf], depth)
        true.append(depth / np.sum(np.diff(edges) / earth.vs))
    return np.abs(dd.time_averaged_vs(results, depth)["vs"].values / true - 1)


def within_two_std(results: xr.Dataset, truth: xr.DataArray) -> float:
    picks = results.sel(mode=0)
    return float(
        (abs(picks.phase_velocity - truth) <= 2 * picks.phase_velocity_std).sum()
        / picks.phase_velocity.count()
    )


def valley_line(out: Path, noise: float, shots: int = 36) -> tuple[xr.Dataset, xr.DataArray]:
    """The demo's line with this much noise, and its true curves."""
    results = process(dd.synthetic.demo_line(noise=noise, shots=shots, seed=1), out, window=24, step=8)
    return results, true_curves([dd.synthetic.valley_earth(x) for x in results.position.values], results)
