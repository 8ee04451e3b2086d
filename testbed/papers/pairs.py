"""The experiments of the double-correction, two-station and borehole papers, measured against known truth.

Errors are shares of the true value. Run from the checkout: python -m testbed.papers.pairs DATA
"""

import sys
from functools import cache
from pathlib import Path
from time import perf_counter

import numpy as np
import xarray as xr

import dispdask as dd
from dispdask.synthetics import pairs as synthetic
from testbed.twins.double_correction import five_images

SCALES = np.geomspace(15, 120, 48)
FOUR_WAVE_BAND = slice(35, 100)
TWO_STATION_BAND = np.arange(15.0, 71.0)
PLANTED_ERROR = 0.004  # cycles/m


def median_error(found: xr.DataArray, truth: xr.DataArray) -> float:
    """A missing value counts as wholly wrong."""
    return float(abs(found / truth - 1).fillna(1).median())


def energy(traces: xr.DataArray) -> float:
    return float((traces**2).sum())


@cache
def four_wave_ridges() -> xr.Dataset:
    images = dd.double_correction(
        synthetic.four_wave_gather(), frequency=SCALES, group_velocity=(100, np.inf)
    )
    return dd.ridge_curves(images, waves=2).isel(shot=0)


def four_wave_errors() -> list[float]:
    found = four_wave_ridges().phase_velocity.sel(frequency=FOUR_WAVE_BAND)
    truth = synthetic.four_wave_curves(found.frequency).phase_velocity
    return [median_error(found[wave], truth[wave]) for wave in (0, 1)]


def subtraction(wave: int) -> tuple[float, float]:
    """The share of a dispersive wave's energy that is removed, and the change in the other's.

    Every error of the extraction counts against both figures.
    """
    _, rest = dd.extract_wave(synthetic.four_wave_gather(), four_wave_ridges().isel(wave=wave))
    target, other, backward = (
        synthetic.four_wave_gather(waves=w).amplitude for w in ([wave], [1 - wave], [2, 3])
    )
    left = rest.amplitude - backward
    return 1 - energy(left - other) / energy(target), abs(energy(left) / energy(other) - 1)


def fast_images(
    gather: xr.Dataset, frequency: np.ndarray, delays: np.ndarray, phase_step: float
) -> xr.Dataset:
    """The public call that matches `literal_images`. The delays run evenly from 0."""
    spacing = float(gather.receiver_x[0, 1] - gather.receiver_x[0, 0])
    return dd.double_correction(
        gather,
        frequency=frequency,
        group_velocity=(spacing / delays[-1], np.inf),
        delay_step=delays[1],
        phase_step=phase_step,
        balance=False,
    )


def literal_images(
    gather: xr.Dataset, frequency: np.ndarray, delays: np.ndarray, phase_step: float
) -> np.ndarray:
    half, dt = int(np.pi / phase_step), float(gather.time[1] - gather.time[0])
    return five_images(
        gather.amplitude.values[0], dt, frequency, delays, phase_step * np.arange(-half, half + 1), 1.5
    )


def agreement(fast: xr.Dataset, literal: np.ndarray, level: float = 0.1) -> float:
    """Of pixels above this `level` of the peak, the share whose magnitude is within 1% of the literal one."""
    strong = literal[0] > level * literal[0].max()
    return float(np.mean(np.abs(fast.magnitude.values[0][strong] / literal[0][strong] - 1) < 0.01))


def small_grid() -> tuple[xr.Dataset, np.ndarray]:
    experiment = synthetic.four_wave_gather(), np.geomspace(25, 100, 12), 0.0005 * np.arange(30), 0.15
    return fast_images(*experiment), literal_images(*experiment)


def paper_grid() -> tuple[float, float, float]:
    """Seconds for the literal Fig. 11 and for ours, in steps of 0.1 sample and 0.02 rad; their agreement."""
    experiment = synthetic.four_wave_gather(), SCALES, 0.0002 * np.arange(100), 0.02
    times = []
    for _ in range(6):
        start = perf_counter()
        fast = fast_images(*experiment)
        times.append(perf_counter() - start)
    start = perf_counter()
    literal = literal_images(*experiment)
    return perf_counter() - start, float(np.median(times[1:])), agreement(fast, literal)


def two_station_errors(pair: tuple[int, int] | None) -> dict[str, float]:
    found = dd.two_station(synthetic.attenuated_gather(), pair=pair, frequency=TWO_STATION_BAND)
    truth = synthetic.attenuated_curves(TWO_STATION_BAND)
    return {name: median_error(found[name], truth[name]) for name in truth.data_vars}


def planted_error() -> float:
    gather = synthetic.attenuated_gather(wavenumber_error=PLANTED_ERROR, noise=0.05)
    found = dd.two_station(gather, pair=(0, 6), frequency=TWO_STATION_BAND).wavenumber_error
    return abs(found.item() / PLANTED_ERROR - 1)


def layer_error() -> float:
    return abs(dd.borehole(synthetic.borehole_layer(), band=(0.5, 2)).site_vs.item() / 1400 - 1)


def unrelated_noise(pairs: int) -> xr.Dataset:
    """Independent noise at both sensors, from steady to a burst of half a second."""
    time = 0.01 * np.arange(4000)
    envelope = np.exp(-(((time - 20) / np.geomspace(100, 0.25, pairs)[:, None]) ** 2)) + 1e-3
    surface, downhole = np.random.default_rng(0).standard_normal((2, *envelope.shape)) * envelope
    dims = ("event", "time")
    return dd.borehole(
        xr.Dataset({"surface": (dims, surface), "downhole": (dims, downhole)}, {"time": time}), depth=200
    )


def rows(data: Path) -> list[tuple[str, str, str, bool]]:
    """(experiment, limit, measured, whether it holds)."""

    def within(experiment: str, error: float, target: float) -> tuple[str, str, str, bool]:
        return experiment, f"within {target * 100:g}%", f"{error:.2%}", error <= target

    table = [
        within(
            f"Double correction, four waves: phase velocity of wave {wave} (median, 35-100 Hz)", error, 0.01
        )
        for wave, error in enumerate(four_wave_errors())
    ]
    for wave in (0, 1):
        removed, changed = subtraction(wave)
        name = f"Double correction, wave {wave} subtracted"
        table.append((f"{name}: its energy removed", "at least 90%", f"{removed:.1%}", removed >= 0.9))
        table.append(within(f"{name}: change in the other's energy", changed, 0.1))
    both = small_grid()
    for level, target in ((0.5, 0.98), (0.1, 0.9)):
        share = agreement(*both, level)
        name = f"Double correction against the literal Fig. 11: pixels over {level:.0%} of the peak"
        table.append((name, f"{target:.0%} of them within 1%", f"{share:.1%}", share >= target))
    for name, pair in (("30 m apart", (0, 6)), ("whole gather", None)):
        errors = two_station_errors(pair)
        for quantity, target in (("phase_velocity", 0.003), ("group_velocity", 0.01), ("attenuation", 0.03)):
            experiment = f"Two-station, {name}: {quantity.replace('_', ' ')} (median, 15-70 Hz)"
            table.append(within(experiment, errors[quantity], target))
    table.append(within("Two-station: a planted wavenumber error, in 5% noise", planted_error(), 0.05))
    table.append(within("Borehole: 381 m of 1400 m/s, at 0.5-2 Hz", layer_error(), 0.01))
    for time in dd.borehole(data / "kiknet").travel_time:
        name = f"Borehole, NGNH31: {time.component.item()} travel time"
        table.append((name, "0.23-0.28 s", f"{time.item():.3f} s", 0.23 <= time.item() <= 0.28))
    refused = int((unrelated_noise(100).site_reason == "no clear arrival").sum())
    table.append(
        (
            "Borehole: unrelated noise gives no clear arrival",
            "always",
            f"in {refused} of 100 pairs",
            refused == 100,
        )
    )
    return table


if __name__ == "__main__":
    for experiment, _, measured, _ in rows(Path(sys.argv[1])):
        print(experiment, measured, sep=" | ")
    literal, ours, share = paper_grid()
    print(
        f"Paper's grid: {literal:.1f} s against {ours:.3f} s, {literal / ours:.0f} times; {share:.1%} agree"
    )
