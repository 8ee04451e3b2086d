import numpy as np
import pytest
from scipy.special import hankel2

import dispdask as dd
from dispdask.kernels import wavefield
from testbed.papers import transforms as paper
from testbed.twins import classical as twin

DT, SAMPLES = 0.001, 500
X = 2.0 * np.arange(1, 13)
BINS = np.array([6, 15, 27])
F, V = BINS / (SAMPLES * DT), np.geomspace(120, 900, 25)
METHODS = ["fk", "slant-stack", "fdbf"]


def waves(x, velocity=250.0, cylindrical=False, start=0.0):
    f = wavefield.synthesis_frequencies(SAMPLES, DT) + 1e-9
    kr = 2 * np.pi * np.outer(x, f) / velocity
    spectra = (hankel2(0, kr) if cylindrical else np.exp(-1j * kr)) * np.exp(2j * np.pi * np.outer(start, f))
    traces = wavefield.to_traces(spectra * wavefield.ricker_spectrum(f, 25, 0.1), SAMPLES, DT)
    return traces - traces.mean(axis=1, keepdims=True)


def image(traces, method, x=X, frequency=F, velocity=V, start=0.0, **options):
    survey = dd.from_numpy(traces, dt=DT, receiver_x=x, source_x=0, start_time=start)
    return dd.dispersion_image(survey, method, frequency=frequency, velocity=velocity, **options)


def assert_same_shape(found, expected, tolerance):
    found, expected = (each / each.max(axis=1, keepdims=True) for each in (found.values[0], expected))
    np.testing.assert_allclose(found, expected, atol=tolerance)


@pytest.fixture(scope="module")
def traces():
    return waves(X, cylindrical=True) + 0.1 * waves(X, 480.0)


def test_fk_is_the_two_dimensional_fft(traces):
    expected, k = twin.fk(traces * X[:, None], 2.0, BINS[1:2], 64)
    assert_same_shape(image(traces, "fk", X, F[1:2], F[1] / k, balance=False, gain=1), expected, 1e-4)


def test_slant_stack_is_the_transform_of_the_tau_p_panel(traces):
    assert_same_shape(
        image(traces, "slant-stack", balance=False), twin.slant_stack(traces, DT, X, F, V), 0.015
    )


@pytest.mark.parametrize("cylindrical", [False, True])
def test_beamforming_is_the_steered_cross_spectral_matrix(traces, cylindrical):
    expected = twin.beamform(traces / np.abs(traces).max(axis=1, keepdims=True), DT, X, BINS, V, cylindrical)
    assert_same_shape(image(traces, "fdbf", cylindrical=cylindrical), expected, 1e-4)


def test_cylindrical_steering_removes_the_near_field_error():
    near, v = waves(X, cylindrical=True), np.linspace(200, 300, 401)
    found = [paper.ridge(image(near, "fdbf", X, [6.0], v, cylindrical=c)).item() for c in (True, False)]
    assert found[0] == pytest.approx(250, rel=0.005)
    assert found[1] < 0.98 * 250


@pytest.mark.parametrize("method", METHODS)
def test_uneven_spacing_start_times_and_any_scale(method):
    rng = np.random.default_rng(0)
    x, start = 20 + np.cumsum(rng.uniform(1.5, 2.5, 12)), rng.uniform(-0.02, 0.02, 12)
    for scale in (1e-25, 1e30):
        found = image(
            scale * waves(x, start=start), method, x, F, np.linspace(200, 300, 101), start, balance=False
        )
        np.testing.assert_allclose(paper.ridge(found), 250, atol=1)
        np.testing.assert_allclose(found.max("velocity"), 1, atol=0.02)


@pytest.mark.parametrize("method", [*METHODS, "rcst"])
def test_noise_stays_at_the_level_that_the_picker_expects(method):
    noise = np.random.default_rng(0).standard_normal((X.size, SAMPLES))
    found = image(noise, method, frequency=np.arange(6.0, 100, 2), velocity=np.geomspace(80, 2000, 200))
    assert X.size * (found**2).mean() < 1.2
    assert dd.pick(found, modes=2).phase_velocity.isnull().all()


def test_picks_from_field_data(data):
    assert paper.wghs_error(data, "fk") < 0.03
