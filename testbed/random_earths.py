"""Shots over random layered earths of six kinds, with the noise of a real site, and their true curves."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

import dispdask as dd
from dispdask.kernels import wavefield
from dispdask.kernels.layered import Earth

KINDS = ("layered", "weak fundamental", "stiff crust", "shallow rock", "air wave", "mains hum")
MODES = 4
DT, SAMPLES = 0.001, 1000
SPREADS = ((24, 1.0), (24, 2.0), (48, 1.0), (48, 1.5))  # channels, and their spacing in m
_NODES = np.geomspace(1, 160, 110)  # Hz; modes are solved here and interpolated


class Site(NamedTuple):
    kind: str
    earth: Earth
    survey: xr.Dataset
    peak_frequency: float
    gain: np.ndarray | None  # each mode's amplitude, where it is imposed and not the earth's own
    # The amplitude spectra in mid-spread, as (wave, frequency): the modes, the refraction, the air
    # wave, noise.
    spectra: np.ndarray
    sound: float  # m/s


class Truth(NamedTuple):
    velocity: np.ndarray  # (mode, frequency)
    excited: np.ndarray  # (frequency,): where the source makes a mode 0 that fits the array
    resolvable: np.ndarray  # (frequency,): where, besides, no other wave or noise hides it


def random_site(seed: int) -> Site:
    """One to five shots off the end of a spread. The kinds take turns."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    earth = _earth(kind, rng)
    while np.isnan(dd.synthetic.dispersion_curve(earth, _NODES)).any():  # the solver lost the root
        earth = _earth(kind, rng)
    channels, spacing = SPREADS[rng.integers(len(SPREADS))]
    x, sources = spacing * np.arange(channels), -rng.uniform(4, 20, rng.integers(1, 6))
    peak = rng.uniform(20, 40)
    gain = np.array([1, rng.uniform(1.5, 3), 0, 0]) if kind == "weak fundamental" else None
    # Geophones stand a little off their pegs, and each has its own gain and coupling.
    offset = x + rng.normal(0, 0.02, channels) - sources[:, None]
    f = wavefield.synthesis_frequencies(SAMPLES, DT)
    modes = _surface_waves(earth, offset, f, peak, rng.uniform(15, 50), gain)
    level, sound = np.abs(modes.sum(axis=0)).max(axis=-1, keepdims=True), rng.uniform(325, 350)

    def pulse(size: float, frequency: float, arrival: np.ndarray) -> np.ndarray:
        wavelet = wavefield.ricker_spectrum(f, frequency, arrival[..., None])
        return size * level * wavelet / np.abs(wavelet).max()

    refraction = pulse(rng.uniform(0, 0.1), 2 * peak, 1 / peak + offset / earth.vp[1])
    air = pulse(rng.uniform(0.1, 1) * (kind == "air wave"), rng.uniform(50, 110), offset / sound)
    coupling = rng.normal(0, 0.15, (channels, 1)) + 2j * np.pi * f * rng.normal(0, 2e-4, (channels, 1))
    traces = wavefield.to_traces((modes.sum(axis=0) + refraction + air) * np.exp(coupling), SAMPLES, DT)
    noise = traces.std() * _noise(earth, x, len(sources), kind == "mains hum", rng)
    waves = np.abs([wave[:, channels // 2] for wave in (*modes, refraction, air)]).mean(axis=1)
    hiss = DT * np.abs(np.fft.rfft(noise, 4 * SAMPLES)).mean(axis=(0, 1))
    survey = dd.from_numpy(traces + noise, dt=DT, receiver_x=x, source_x=sources)
    return Site(kind, earth, survey, peak, gain, np.vstack([waves, hiss]), sound)


def _earth(kind: str, rng: np.random.Generator) -> Earth:
    """Two to five layers that stiffen with depth. A third are wet."""
    layers = int(rng.integers(2, 6))
    vs = np.exp(rng.uniform(np.log(100), np.log(400))) * np.cumprod([1, *rng.uniform(1.1, 1.8, layers)])
    thickness = rng.uniform(1.5, 4, layers) * 1.4 ** np.arange(layers)
    if kind == "stiff crust":
        vs = np.append(vs[0] * rng.uniform(1.2, 1.8), vs)
        thickness = np.append(rng.uniform(0.5, 2), thickness)
        vs[-1] = max(vs[-1], 1.1 * vs[0])
    elif kind == "shallow rock":
        soil = rng.uniform(120, 280)
        vs = np.array([soil, soil * rng.uniform(1, 1.3), rng.uniform(700, 1800)])
        thickness = rng.uniform(1, 4, 2)
    elif kind != "weak fundamental" and rng.random() < 1 / 3:
        soft = int(rng.integers(1, layers))
        vs[soft] = vs[soft - 1] * rng.uniform(0.65, 0.9)
    vp = vs * rng.uniform(1.7, 2.6, vs.size)
    if rng.random() < 1 / 3:
        vp[1:] = np.maximum(vp[1:], 1500)
    return dd.synthetic.earth(thickness, vs, vp, np.linspace(1750, 2100, vs.size))


def _modes(earth: Earth, frequency: np.ndarray, gain: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's velocity (NaN below its cut-off) and excitation."""
    velocity, excitation = wavefield.rayleigh_modes(earth, frequency, MODES)
    if gain is not None:
        # A mode's amplitude goes as its excitation over the root of its wavenumber.
        excitation = np.nan_to_num(gain[:, None] * excitation[0] * np.sqrt(velocity[0] / velocity))
    return velocity, excitation


def _surface_waves(
    earth: Earth, offset: np.ndarray, f: np.ndarray, peak: float, q: float, gain: np.ndarray | None
) -> np.ndarray:
    """(mode, shot, channel, frequency) spectra of modes that spread cylindrically and decay."""
    velocity, excitation = _modes(earth, _NODES, gain)
    band = (f >= _NODES[0]) & (f <= _NODES[-1])
    slowness = PchipInterpolator(_NODES, 1 / np.nan_to_num(velocity, nan=earth.vs[-1]), axis=1)(f[band])
    strength = np.maximum(PchipInterpolator(_NODES, excitation, axis=1)(f[band]), 0)
    angle = 2 * np.pi * f[band] * slowness * offset[..., None, None]
    # Imposed amplitudes hold at every offset, so there all modes decay as mode 0 does.
    loss = 0.5 / q * (angle if gain is None else angle[..., :1, :])
    waves = np.moveaxis(strength * np.exp(-1j * angle - loss) / np.sqrt(np.maximum(angle, 1)), -2, 0)
    spectra = np.zeros((MODES, *offset.shape, f.size), complex)
    spectra[..., band] = wavefield.ricker_spectrum(f[band], peak, 1 / peak) * waves
    return spectra


def _noise(earth: Earth, x: np.ndarray, shots: int, hum: bool, rng: np.random.Generator) -> np.ndarray:
    """In units of the signal's RMS: wind at each geophone, traffic that crosses them all, and hum."""
    f, shape = np.fft.rfftfreq(SAMPLES, DT), (shots, x.size, SAMPLES // 2 + 1)

    def draw(size: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(size) + 1j * rng.standard_normal(size)

    def unit(spectra: np.ndarray) -> np.ndarray:
        traces = np.fft.irfft(spectra, SAMPLES)
        return traces / traces.std()

    local = unit(draw(shape) * (0.15 + 1 / (1 + (f / rng.uniform(10, 40)) ** 2)))
    noise = np.exp(rng.uniform(np.log(0.03), np.log(0.5)) + rng.normal(0, 0.4, (x.size, 1))) * local
    slowness = np.interp(f, _NODES, 1 / dd.synthetic.dispersion_curve(earth, _NODES))
    bearing = np.cos(rng.uniform(0, 2 * np.pi, (8, shots, 1, 1)))
    passing = draw((8, shots, 1, f.size)) * np.exp(-2j * np.pi * f * slowness * bearing * x[:, None])
    noise += rng.uniform(0, 0.15) * unit(passing.sum(axis=0) * f**2 * np.exp(-f / 5))
    if hum:
        mains, size = rng.choice([50.0, 60.0]), rng.uniform(0.2, 2) * rng.lognormal(0, 0.5, (x.size, 1))
        phase = rng.uniform(0, 2 * np.pi, (shots, 1, 1)) + rng.normal(0, rng.uniform(0, 1), (x.size, 1))
        angle = 2 * np.pi * mains * DT * np.arange(SAMPLES) + phase
        noise += size * (np.sin(angle) + 0.2 * np.sin(2 * angle) + 0.3 * np.sin(3 * angle))
    return noise


def truth(site: Site, frequency: np.ndarray) -> Truth:
    """The modes' velocities, and where mode 0 can be seen. The picker has no part in this.

    Mode 0 is excited where its wavelength lies between two spacings and the spread's length, the source has a
    tenth of its peak amplitude, and the mode has a third of the strongest one's excitation. It is resolvable
    where it also reaches mid-spread with a third of the amplitude of any other wave and of the noise, and
    lies beyond the main lobe and the first side lobe of every stronger wave.
    """
    velocity, excitation = _modes(site.earth, frequency, site.gain)
    x, wavelength = site.survey.receiver_x.values[0], velocity[0] / frequency
    source = np.abs(wavefield.ricker_spectrum(frequency, site.peak_frequency, 0))
    excited = (
        (wavelength >= 2 * (x[1] - x[0]))
        & (wavelength <= x[-1] - x[0])
        & (source >= 0.1 * source.max())
        & (excitation[0] >= excitation.max(axis=0) / 3)
    )
    size = site.spectra[:, np.searchsorted(wavefield.synthesis_frequencies(SAMPLES, DT), frequency)]
    speeds = np.vstack([velocity, np.outer([site.earth.vp[1], site.sound], np.ones(frequency.size))])
    near = np.abs(frequency / speeds - 1 / wavelength) * (x[-1] - x[0]) < 1.5
    hidden = (size > 3 * size[0]).any(axis=0) | (near & (size[:-1] > size[0])).any(axis=0)
    return Truth(velocity, excited, excited & ~hidden)
