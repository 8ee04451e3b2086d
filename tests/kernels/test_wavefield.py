import numpy as np
import pytest

import dispdask as dd
from dispdask.kernels.array import layout_of
from dispdask.kernels.wavefield import rayleigh_modes


def test_a_poisson_solid_has_rayleighs_speed_and_lambs_amplitude():
    earth = dd.synthetic.earth([10], [200, 200.01], 200 * np.sqrt(3))
    frequency = np.array([10.0, 40.0])
    velocity, excitation = rayleigh_modes(earth, frequency, 1)
    assert velocity[0] == pytest.approx(0.9194 * 200, rel=2e-4)
    assert excitation[0] * velocity[0] / (2 * np.pi * frequency) == pytest.approx(0.1835, rel=5e-3)


def test_a_soft_layer_hands_the_energy_to_mode_1_where_finite_elements_do():
    earth = dd.synthetic.earth([2, 4, 8], [180, 120, 180, 360], [360, 1000, 1400, 1400])
    _, excitation = rayleigh_modes(earth, np.array([24.0, 33.0]), 3)
    assert excitation.argmax(axis=0).tolist() == [0, 1]


def test_an_even_array_aliases_at_one_over_its_spacing_even_with_gaps():
    offset = 10 + 2.0 * np.arange(24)
    assert layout_of(offset) == pytest.approx((24, 48, 0.5, 33), rel=1e-3)
    assert layout_of(np.delete(offset, [3, 4, 11])).alias_wavenumber == pytest.approx(0.5, rel=0.01)
    assert layout_of(offset[::2]).alias_wavenumber == pytest.approx(0.25)
