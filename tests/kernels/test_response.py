"""The surface's response and what a spread reads of it, against plane waves summed in plain NumPy."""

import numpy as np
import pytest
from scipy.special import j0

from dispdask.kernels.response import surface_response
from dispdask.kernels.spread import Spread, spread_wavenumbers
from testbed import wavefield
from testbed.profiles import earth_of

ON_ROCK = earth_of([3, 7], [160, 230, 700], density=np.array([1800.0, 1900, 2200]))
MIDDLE, LAG = np.linspace(10, 50, 9), 5.0


def stack_of(earth):
    return np.c_[earth.thickness, earth.vp, earth.vs, earth.density][None]


def read(stack, frequency, middle=MIDDLE):
    return spread_wavenumbers(stack, Spread.of(frequency, 150, middle, LAG, np.ones(middle.size)))


@pytest.mark.parametrize("earth", [ON_ROCK, earth_of([2, 5], [380, 150, 400])])
def test_the_flexibility_is_that_of_each_layers_plane_waves(earth):
    k, damped = np.linspace(0.02, 1.5, 37), 1 + 1j * wavefield.DAMPING
    found, _ = surface_response(stack_of(earth), k, 2 * np.pi * 18 / (k * damped))
    modulus = earth.density[0] * (earth.vs[0] * damped) ** 2
    np.testing.assert_allclose(found[0] / (modulus * k), wavefield.surface_response(earth, 18, k), rtol=1e-8)


@pytest.mark.parametrize("frequency", [8, 10, 12, 15])
def test_a_spread_reads_the_phase_slope_of_the_whole_wavefield(frequency):
    k = np.linspace(0, 3, 30_000)[1:]
    load = k * np.exp(-((k / 2) ** 8)) * wavefield.surface_response(ON_ROCK, frequency, k)
    near, far = (j0(np.outer(MIDDLE + side * LAG / 2, k)) @ load for side in (-1, 1))
    turn = np.angle(np.sum(near * far.conj() / np.abs(near * far)))
    assert read(stack_of(ON_ROCK), frequency)[0].item() == pytest.approx(turn / (2 * np.pi * LAG), rel=0.015)


def test_far_from_a_blow_on_a_half_space_it_reads_the_rayleigh_wave():
    stack = np.array([[[5, 200 * np.sqrt(3), 200, 1900], [0, 200 * np.sqrt(3), 200, 1900]]])
    assert 15 / read(stack, 15, MIDDLE + 40)[0].item() == pytest.approx(0.9194 * 200, rel=0.004)


def test_the_slopes_are_those_of_finite_differences():
    stack, nudge = stack_of(ON_ROCK), 1e-5
    nudges = nudge * np.eye(stack.size).reshape(-1, *stack.shape[1:])
    more, less = (read(stack * np.exp(sign * nudges), 11)[0] for sign in (1, -1))
    slope = read(stack, 11)[1].ravel()
    np.testing.assert_allclose(slope, (more - less) / (2 * nudge), atol=1e-4 * np.abs(slope).max())
