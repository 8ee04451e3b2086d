import numpy as np
import pytest

from dispdask.kernels.layered import phase_velocity
from dispdask.kernels.modes import THICKNESS, modal_velocities
from dispdask.kernels.recorded import recorded_velocities
from testbed.profiles import KINDS, earth_of, random_case
from testbed.wavefield import apparent_velocity

FREQUENCY = np.geomspace(5, 80, 12)
SOIL = earth_of([3, 6], [150, 230, 400])


def stack_of(earth):
    return np.c_[earth.thickness, earth.vp, earth.vs, earth.density][None]


def modes_of(stack, mode, frequency=FREQUENCY, love=False, guess=200.0):
    found = modal_velocities(
        stack, np.full(len(frequency), mode), frequency, np.full((1, len(frequency)), guess), love
    )
    return found[0][0], found[1][0]


def test_a_half_space_has_rayleighs_velocity_and_no_other_wave():
    stack = stack_of(earth_of([5], [300, 300], poisson=0.25))
    np.testing.assert_allclose(modes_of(stack, 0)[0], 300 * np.sqrt(2 - 2 / np.sqrt(3)), rtol=1e-6)
    assert np.isnan(modes_of(stack, 1)[0]).all() and np.isnan(modes_of(stack, 0, love=True)[0]).all()


@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_modes_agree_with_disba_from_any_guess(wave):
    rng, compared = np.random.default_rng(3), 0
    for kind in KINDS:
        earth, _ = random_case(kind, rng)
        for mode in range(3):
            found, _ = modes_of(stack_of(earth), mode, love=wave == "love", guess=rng.uniform(30, 3000))
            expected = phase_velocity(earth, FREQUENCY, mode, wave)
            if mode:  # disba now and then finds the mode below a second time
                twice = np.isclose(expected, phase_velocity(earth, FREQUENCY, mode - 1, wave), rtol=1e-5)
                expected[twice] = found[twice]
            guided = expected < 0.999 * earth.vs[-1]
            np.testing.assert_allclose(found[guided], expected[guided], rtol=1e-4)
            assert not (found[~guided] < 0.998 * earth.vs[-1]).any()
            compared += guided.sum()
    assert compared > 100


def test_modes_that_nearly_touch_are_both_found():
    stack, frequency = stack_of(earth_of([8], [200, 600])), np.arange(8, 20, 0.01)
    lower, upper = (modes_of(stack, mode, frequency)[0] for mode in (0, 1))
    assert np.isfinite(lower).all() and (np.diff(lower) < 0).all()
    assert 0 < np.nanmin(upper / lower - 1) < 0.02


@pytest.mark.parametrize("love", [False, True])
def test_derivatives_obey_the_laws_of_scale(love):
    """Velocities scale with all speeds and thicknesses together, and not with all densities."""
    velocity, slope = modes_of(stack_of(SOIL), 0, love=love)
    np.testing.assert_allclose(
        slope.sum(axis=1) @ np.transpose([[1, 1, 1, 0], [0, 0, 0, 1]]), [[1, 0]] * 12, atol=1e-4
    )
    by_frequency = np.log(modes_of(stack_of(SOIL), 0, 1.001 * FREQUENCY, love)[0] / velocity) / np.log(1.001)
    np.testing.assert_allclose(slope[..., THICKNESS].sum(axis=1), by_frequency, atol=0.005)


def test_the_recorded_wave_is_the_fundamental_where_that_dominates():
    velocity, slope = modes_of(stack_of(SOIL), 0)
    (found,), (own,) = recorded_velocities(stack_of(SOIL), FREQUENCY, 1.1 * velocity[None])
    np.testing.assert_allclose(found, velocity, rtol=0.004)
    np.testing.assert_allclose(own, slope, atol=0.03)


@pytest.mark.parametrize(
    "earth", [earth_of([3, 10], [420, 220, 300]), earth_of([2, 4, 8], [180, 120, 180, 360])]
)
def test_the_recorded_wave_follows_the_full_wavefield_over_soft_ground(earth):
    frequency = np.array([15.0, 40, 50, 70])
    expected = apparent_velocity(earth, frequency, np.arange(6, 54, 1.5))
    (found,), _ = recorded_velocities(stack_of(earth), frequency, 0.9 * expected[None])
    np.testing.assert_allclose(found, expected, rtol=0.04)
    assert expected[-1] > 1.25 * phase_velocity(earth, frequency)[-1]
