"""The experiments of the S-transform, RCST and slant f-k papers, each measured against known truth.

Errors are shares of the true value. Run from the checkout: python -m testbed.papers.transforms DATA
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import dispdask as dd
from dispdask.synthetics import layered as synthetic
from dispdask.synthetics import ricker as synthetic_rcst
from testbed.twins import stransform as twin

# Wide enough for both artificial modes, and under one branch of an adjacent pair up to 90 Hz.
SLOWNESS = np.linspace(1 / 2500, 1 / 390, 1500)
THREE_LAYER_BAND = np.arange(15.0, 56.0)


def ridge(image: xr.DataArray) -> np.ndarray:
    """Where each frequency of the first shot peaks, as a velocity."""
    axis = image.dims[-1]
    peak = image.isel(shot=0).idxmax(axis).values
    return 1 / peak if axis == "slowness" else peak


def median_error(found: np.ndarray, truth: np.ndarray | xr.DataArray) -> float:
    return float(np.median(np.abs(found / np.asarray(truth) - 1)))


def s_transform_errors() -> tuple[float, float]:
    """The largest error of a round trip and against the summed integral, on double-precision noise."""
    time = 0.002 * np.arange(500)
    trace = xr.DataArray(np.random.default_rng(0).standard_normal(time.size), {"time": time})
    transform = dd.s_transform(trace)
    some = transform.isel(frequency=[1, 2, 7, 30, 111, 250])
    direct = twin.s_transform(trace.values, time, some.frequency.values)
    round_trip = abs(dd.inverse_s_transform(transform) - trace).max() / abs(trace).max()
    return float(round_trip), float(abs(some - direct).max() / np.abs(direct).max())


def adjacent_pairs_error(modes: int, mode: int, low: float, high: float) -> float:
    f = np.arange(low, high + 1)
    image = dd.rcst(synthetic_rcst.ricker_gather(modes=modes), frequency=f, slowness=SLOWNESS)
    return median_error(ridge(image), synthetic_rcst.ricker_curve(f, mode=mode))


def end_stations_error() -> float:
    """The 95 m pair wraps many times. Its branch is unwrapped upward from 3 Hz, where it has not yet."""
    f, distance = np.arange(3.0, 71.0), 95.0
    slowness = np.linspace(0, 0.003, 6001)
    image = dd.rcst(synthetic_rcst.ricker_gather(), frequency=f, slowness=slowness, pairs=[(0, 19)])
    cycles = np.unwrap(f * distance / ridge(image) % 1, period=1)
    band = f >= 15
    return median_error((f * distance / cycles)[band], synthetic_rcst.ricker_curve(f[band]))


def opposite_wave_error() -> float:
    """The search holds both signs, and is one branch wide at 90 Hz."""
    f = np.arange(70.0, 91.0)
    gather = synthetic_rcst.ricker_gather(modes=2, opposite=True)
    image = dd.rcst(gather, frequency=f, slowness=np.linspace(-0.002, 0.0002, 1500))
    return median_error(ridge(image), -synthetic_rcst.ricker_curve(f, mode=1))


def six_layer_errors(data: Path) -> dict[tuple[str, int], float]:
    """By method and mode: mode 0 from the retrograde part, mode 1 from the prograde part."""
    surveys = (dd.read(data / "simulated" / f"six_layer_{name}.sgy") for name in ("vertical", "radial"))
    velocity, errors = np.geomspace(150, 900, 600), {}
    for mode, part in enumerate(dd.polarization_filter(*surveys)):
        f = np.arange((20.0, 25.0)[mode], 51.0)
        truth = synthetic.dispersion_curve(synthetic_rcst.six_layer_earth(), f, mode=mode)
        images = {
            "RCST": dd.rcst(part, frequency=f, slowness=1 / velocity),
            "slant f-k": dd.dispersion_image(part, frequency=f, velocity=velocity),
        }
        errors |= {(name, mode): median_error(ridge(image), truth) for name, image in images.items()}
    return errors


def three_layer_velocity(frequency: np.ndarray) -> np.ndarray:
    return synthetic.dispersion_curve(synthetic.three_layer_earth(), frequency).values


def group_velocity_error() -> float:
    f, step = THREE_LAYER_BAND, 0.2
    truth = (
        2 * step / ((f + step) / three_layer_velocity(f + step) - (f - step) / three_layer_velocity(f - step))
    )
    return median_error(ridge(dd.group_velocity_image(synthetic.three_layer_gather(), frequency=f)), truth)


def trajectory_error() -> float:
    """The furthest that a trajectory strays from the ridge of P, of those started on it every 5 Hz."""
    f, unaliased = THREE_LAYER_BAND, np.linspace(0.005, 0.2, 2000)
    result = dd.slant_fk(synthetic.three_layer_gather(), frequency=f, wavenumber=unaliased)
    velocity = f / ridge(result["amplitude"])
    traced = [dd.phase_trajectory(result, frequency=f[i], velocity=velocity[i]) for i in range(0, f.size, 5)]
    return float(np.max(np.abs(np.array(traced) / velocity - 1)))


def wghs_error(data: Path, method: str) -> float:
    """Picks from one shot of each source position, stacked, against the published curve over 12-35 Hz."""
    survey = dd.read([data / "wghs" / f"{number}.dat" for number in (6, 11, 16, 26)])
    curve = dd.pick(dd.dispersion_image(survey, method))["phase_velocity"][0, 0].sel(frequency=slice(12, 35))
    published = np.loadtxt(data / "reference" / "wghs_published.csv", delimiter=",", skiprows=1)
    # A missing pick counts as wholly wrong.
    return median_error(curve.fillna(0).values, np.interp(curve.frequency, *published.T[:2]))


def rows(data: Path) -> list[tuple[str, str, str, bool]]:
    """(experiment, limit, measured, whether it holds) for each experiment."""
    round_trip, integral = s_transform_errors()
    exact = [("S-transform: round trip", round_trip), ("S-transform: against the summed integral", integral)]
    shares = [
        ("RCST, one mode, adjacent pairs (median, 15-70 Hz)", 0.5, adjacent_pairs_error(1, 0, 15, 70)),
        ("RCST, one mode, first and last stations (median, 15-70 Hz)", 0.5, end_stations_error()),
        ("RCST, two modes: mode 0 (median, 15-40 Hz)", 1, adjacent_pairs_error(2, 0, 15, 40)),
        ("RCST, two modes: mode 1 (median, 70-90 Hz)", 1.5, adjacent_pairs_error(2, 1, 70, 90)),
        ("RCST, the opposite wave at negative slowness (median, 70-90 Hz)", 1.5, opposite_wave_error()),
        ("RCST, picks from four WGHS shots (median, 12-35 Hz)", 3, wghs_error(data, "rcst")),
        *(
            (
                f"Polarization filter, six layers: mode {mode} by {name} (median, {20 + 5 * mode}-50 Hz)",
                2,
                error,
            )
            for (name, mode), error in six_layer_errors(data).items()
        ),
        ("Slant f-k, three layers: group velocity (median, 15-55 Hz)", 3, group_velocity_error()),
        ("Slant f-k, three layers: trajectories from the ridge (worst, 15-55 Hz)", 2, trajectory_error()),
    ]
    return [(name, "1e-12", f"{error:.0e}", error < 1e-12) for name, error in exact] + [
        (name, f"{percent:g}%", f"{error:.2%}", 100 * error < percent) for name, percent, error in shares
    ]


if __name__ == "__main__":
    for experiment, _, measured, _ in rows(Path(sys.argv[1])):
        print(experiment, measured, sep=" | ")
