"""How a recording is processed: as a line or as an array."""

import numpy as np

from dispdask.errors import InputError
from dispdask.methods.shots import FEWEST_CHANNELS
from dispdask.noise.arrays import Array
from dispdask.noise.layout import is_line
from dispdask.noise.settings import NoiseOptions
from dispdask.noise.virtual import Line
from dispdask.reading.continuous.recording import Recording
from dispdask.survey.noise import Setting


def plan_of(recording: Recording, options: NoiseOptions) -> Line | Array:
    names, x, y, z = recording.channels
    timing = recording.start, recording.dt, recording.samples
    setting = Setting(
        names, np.column_stack([x, y, z]), timing, recording.usual_run(), recording.fibre, recording.origin
    )
    if not is_line(x, y, recording.fibre):
        return Array.of(setting, options)
    if len(names) < FEWEST_CHANNELS:
        raise InputError(
            f"{len(names)} stations along a line are too few for an image. "
            f"Give at least {FEWEST_CHANNELS} in a line, or 3 that are not in one."
        )
    return Line.of(setting, options)


def described(plan: Line | Array) -> str:
    """The layout, and the wavelengths that it resolves."""
    grid = plan.segments
    segments = f"{len(grid.numbers)} segment(s) of {grid.seconds:g} s at {1 / grid.dt:g} Hz"
    if isinstance(plan, Array):
        limits = plan.limits
        return (
            f"A 2D array of {len(plan.order)} stations, {limits.aperture:.0f} m across; {segments}. "
            f"It resolves wavelengths of {1 / limits.greatest:.1f} to {1 / limits.least:.0f} m."
        )
    return (
        f"A line of {len(plan.order)} channels, {np.ptp(plan.position):.0f} m long; {segments}. Pairs reach "
        f"{plan.reach:.0f} m, and resolve wavelengths of {plan.spacing:.1f} to about {plan.reach / 2:.0f} m."
    )
