"""How often automatic picks are wrong, and how many are made, over random layered earths."""

from typing import NamedTuple

import numpy as np
import xarray as xr

import dispdask as dd
from dispdask.kernels.layered import Earth
from dispdask.kernels.wavefield import rayleigh_modes, ricker_spectrum

MODES = 4


class Site(NamedTuple):
    earth: Earth
    survey: xr.Dataset
    peak_frequency: float


class Score(NamedTuple):
    picks: int
    wrong: int  # off by over 5%
    within_two_std: int
    resolvable: int
    covered: int


def random_site(seed: int) -> Site:
    """Two to five layers, one to five shots. A third have a buried soft layer, and a third are wet."""
    rng = np.random.default_rng(seed)
    layers = int(rng.integers(2, 6))
    vs = np.exp(rng.uniform(np.log(100), np.log(400))) * np.cumprod([1, *rng.uniform(1.1, 1.8, layers)])
    if rng.random() < 1 / 3:
        soft = int(rng.integers(1, layers))
        vs[soft] = vs[soft - 1] * rng.uniform(0.65, 0.9)
    vp = vs * rng.uniform(1.7, 2.6, vs.size)
    if rng.random() < 1 / 3:
        vp[1:] = np.maximum(vp[1:], 1500)
    earth = dd.synthetic.earth(
        rng.uniform(1.5, 4, layers) * 1.4 ** np.arange(layers), vs, vp, np.linspace(1750, 2100, vs.size)
    )
    channels, spacing = [(24, 1.0), (24, 2.0), (48, 1.0), (48, 1.5)][rng.integers(4)]
    peak = rng.uniform(20, 40)
    survey = dd.synthetic.layered_survey(
        earth,
        receiver_x=spacing * np.arange(channels),
        source_x=-rng.uniform(4, 20, rng.integers(1, 6)),
        peak_frequency=peak,
        modes=MODES,
        q=rng.uniform(15, 50),
        noise=rng.uniform(0.1, 1.0),
        seed=seed,
    )
    return Site(earth, survey, peak)


def resolvable_band(site: Site, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mode 0's true velocity, and where it can be seen. The picker has no part in this.

    There the wavelength lies between two spacings and the spread's length, the source has a tenth of its
    peak amplitude, and mode 0 has a third of the strongest mode's.
    """
    velocity, excitation = rayleigh_modes(site.earth, frequency, MODES)
    x, wavelength = site.survey.receiver_x.values[0], velocity[0] / frequency
    source = np.abs(ricker_spectrum(frequency, site.peak_frequency, 0))
    return velocity[0], (
        (wavelength >= 2 * (x[1] - x[0]))
        & (wavelength <= x[-1] - x[0])
        & (source >= 0.1 * source.max())
        & (excitation[0] >= excitation.max(axis=0) / 3)
    )


def score(site: Site) -> Score:
    curve = dd.pick(dd.dispersion_image(site.survey)).isel(position=0, mode=0)
    truth, band = resolvable_band(site, curve.frequency.values)
    picked, error = np.isfinite(curve.phase_velocity.values), np.abs(curve.phase_velocity.values - truth)
    wrong, near = picked & ~(error <= 0.05 * truth), error <= 2 * curve.phase_velocity_std.values
    return Score(*(int(flags.sum()) for flags in (picked, wrong, near, band, band & picked)))


def total_score(seeds: range = range(2000, 2200)) -> Score:
    """The picker's constants were chosen on seeds under 2000."""
    return Score(*np.sum([score(random_site(seed)) for seed in seeds], axis=0).tolist())
