"""Random lines with field-like noise, faults put into any survey, and the score of their repair."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

import dispdask as dd

LAYOUTS = ("fixed", "end-on", "split", "few")
DT, SAMPLES = 0.002, 512


def geometry(layout: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Sources and receivers: a fixed spread, two kinds of roll-along, or one spread with a few shots."""
    dx, channels = rng.choice([1.0, 1.5, 2.0]), rng.choice([24, 48])
    spread, shots = dx * np.arange(channels), np.arange(16)
    if layout == "fixed":
        sources = dx * (np.arange(-4, channels + 4, channels // 12) + 0.5)
    elif layout == "few":
        sources = np.repeat([-5 * dx, -10 * dx, spread[-1] + 5 * dx], rng.integers(1, 4))
    else:
        roll = dx * rng.integers(1, 5) * shots
        lead = -rng.integers(3, 9) * dx if layout == "end-on" else spread.mean()
        return roll + lead, roll[:, None] + spread
    return sources, np.broadcast_to(spread, (sources.size, channels))


def random_line(layout: str, seed: int, noise: float | None = None, delay: float = 0.03) -> xr.Dataset:
    """Two damped modes over ground that varies by 15%, with uneven blows and geophones, air waves and hum."""
    rng = np.random.default_rng(seed)
    sources, receivers = geometry(layout, rng)
    f = fft.rfftfreq(2 * SAMPLES, DT)[:220]
    slow, ratio, bend, q = (
        rng.uniform(130, 280),
        rng.uniform(1.4, 2.6),
        rng.uniform(10, 28),
        rng.uniform(10, 40),
    )
    modes = [(slow * (1 + (ratio - 1) / (1 + (f / corner) ** 3))) for corner in (bend, 2.8 * bend)]
    strengths = [1.0, rng.uniform(0, 0.8) / (1 + (2 * bend / (f + 1)) ** 6)]
    scale, turn, peak = rng.uniform(10, 30), rng.uniform(0, 6), rng.uniform(20, 45)

    def path(x: np.ndarray) -> np.ndarray:
        return x + 0.15 * scale * np.sin(x / scale + turn)

    distance = np.abs(path(receivers) - path(sources)[:, None])[..., None]
    offset = np.abs(receivers - sources[:, None])[..., None]
    waves = rng.uniform(0, 0.3) * (f / 60) ** 2 * np.exp(-2j * np.pi * f * offset / 340) / (1 + offset)
    for velocity, strength in zip(modes, strengths, strict=True):
        angle = 2 * np.pi * f * distance / velocity
        waves = waves + strength * np.exp(-angle * (1j + 0.5 / q)) / np.sqrt(1 + angle)
    blow = (f / (peak * rng.normal(1, 0.08, (sources.size, 1, 1)))) ** 2
    jitter = rng.normal(0, 0.001, (sources.size, 1, 1)) + rng.normal(0, 0.0004, (receivers.shape[1], 1))
    gain = rng.lognormal(0, 0.15, (receivers.shape[1], 1))
    spectra = gain * waves * blow * np.exp(-blow - 2j * np.pi * f * (delay + jitter))
    traces = fft.irfft(spectra.astype(np.complex64), 2 * SAMPLES)[..., :SAMPLES]
    level = np.median(traces.std(axis=-1)) * (rng.uniform(0.05, 0.8) if noise is None else noise)
    hum = rng.uniform(0, 1, (receivers.shape[1], 1)) * np.sin(2 * np.pi * 50 * DT * np.arange(SAMPLES))
    traces = traces + level * (rng.standard_normal(traces.shape, np.float32) + hum)
    return dd.from_numpy(traces, dt=DT, receiver_x=receivers, source_x=sources)


class Faults(NamedTuple):
    flipped: np.ndarray  # (shot, channel)
    late: np.ndarray  # s
    moved: np.ndarray  # m, from the log to the truth


def no_faults(survey: xr.Dataset) -> Faults:
    return Faults(np.zeros(survey.live.shape, bool), *np.zeros((2, survey.sizes["shot"])))


def random_faults(survey: xr.Dataset, seed: int) -> Faults:
    """A reversed channel and a reversed station; triggers off by 20-100 ms; a source off by 2-8 stations."""
    rng, (flipped, late, moved) = np.random.default_rng(seed), no_faults(survey)
    x = survey.receiver_x.values
    flipped[:, rng.integers(x.shape[1])] = True
    flipped |= x == rng.choice(x[np.isfinite(x)])
    shots = rng.permutation(late.size)[: 3 if late.size > 9 else 2 if late.size > 5 else 1]
    late[shots[::2]] = rng.choice([-1, 1], shots[::2].size) * rng.uniform(0.02, 0.1, shots[::2].size)
    moved[shots[1:2]] = rng.choice([-1, 1]) * rng.integers(2, 9) * abs(np.nanmedian(np.diff(x[0])))
    return Faults(flipped & survey.live.values, late, moved)


def with_faults(survey: xr.Dataset, faults: Faults) -> xr.Dataset:
    """The records of a crew that made these slips. What comes before an early record's start is lost."""
    traces = survey.amplitude.values * np.where(faults.flipped, -1, 1).astype(np.float32)[..., None]
    for shot in np.flatnonzero(faults.late):
        samples = round(faults.late[shot] / float(survey.time[1] - survey.time[0]))
        quiet = traces[shot, :, -abs(samples) :]
        pieces = [quiet, traces[shot, :, :-samples]] if samples > 0 else [traces[shot, :, -samples:], quiet]
        traces[shot] = np.concatenate(pieces, axis=1)
    source_x = survey.source_x.copy(data=survey.source_x.values - faults.moved)
    return survey.assign(amplitude=survey.amplitude.copy(data=traces), source_x=source_x)


def score(survey: xr.Dataset, faults: Faults, found: xr.Dataset) -> Counter:
    """Counts of what was put in, mended (to 6 ms, or a spacing), wrongly mended, and mended needlessly."""
    spacing = abs(np.nanmedian(np.diff(survey.receiver_x.values[0])))
    late, moved, aside = (found[name].values for name in ("trigger_error", "source_error", "set_aside"))
    touched, sound = (late != 0) | (moved != 0) | (aside > 0), (faults.late == 0) & (faults.moved == 0)
    right = (np.abs(late - faults.late) <= 0.006) & (np.abs(moved - faults.moved) <= spacing)
    used = survey.live.values & (aside == 0)[:, None]
    counts = {
        "reversed": faults.flipped & used,
        "reversed, mended": faults.flipped & found.flipped.values,
        "sound traces": ~faults.flipped & used,
        "sound traces, flipped": ~faults.flipped & found.flipped.values,
        "sound shots": sound,
        "sound shots, changed": sound & touched,
    }
    for name, faulty in (("mistimed", faults.late != 0), ("misplaced", faults.moved != 0)):
        counts |= {
            name: faulty,
            f"{name}, mended": faulty & right,
            f"{name}, set aside": faulty & (aside > 0),
        }
        same_kind = ((late != 0) == (faults.late != 0)) & ((moved != 0) == (faults.moved != 0))
        counts[f"{name}, mended roughly"] = faulty & same_kind & ~right
        counts[f"{name}, taken for the other"] = faulty & touched & ~same_kind & (aside == 0)
    return Counter({name: int(np.sum(which)) for name, which in counts.items()})


def two_components(seed: int, higher: float = 1.0, noise: float = 0.2) -> tuple[xr.Dataset, xr.Dataset]:
    """Upward and +x records of three shots: mode 0 retrograde, and mode 1 prograde and `higher` as strong."""
    rng = np.random.default_rng(seed)
    x, sources, f = 1.5 * np.arange(36), np.array([-6.0, 26.0, 59.0]), fft.rfftfreq(2 * SAMPLES, DT)
    offset = (x - sources[:, None])[..., None]
    blow = (f / 25) ** 2 * np.exp(-((f / 25) ** 2) - 2j * np.pi * f * 0.04)
    slow, fast = (
        blow
        * np.exp(-2j * np.pi * f * abs(offset) / two_component_velocity(f, mode))
        / np.sqrt(1 + abs(offset))
        for mode in (0, 1)
    )
    fast = fast * higher / (1 + (16 / (f + 1)) ** 8)
    traces = fft.irfft([slow + fast, 0.7j * np.sign(offset) * (slow - fast)])[..., :SAMPLES]
    traces += noise * traces.std() * rng.standard_normal(traces.shape)
    up, along = (dd.from_numpy(each, dt=DT, receiver_x=x, source_x=sources) for each in traces)
    return up, along


def two_component_velocity(frequency: np.ndarray, mode: int) -> np.ndarray:
    least, corner = ((160, 12), (240, 25))[mode]
    return least + (380 - least) / (1 + (frequency / corner) ** 3)
