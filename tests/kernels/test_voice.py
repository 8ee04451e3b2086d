import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dispdask.kernels import voice
from testbed.twins.slant_fk import voice_by_integral

DT, SAMPLES = 0.002, 300
TRACES = np.random.default_rng(0).standard_normal((2, SAMPLES))


@given(f=st.floats(3, 240), gamma=st.floats(0.7, 4))
def test_a_voice_is_the_integral_at_any_frequency(f, gamma):
    length = voice.padded_length(SAMPLES, DT, f, gamma)
    found = voice.voices(voice.spectrum_of(TRACES, DT, length), np.array([f]), gamma, length)[0, :SAMPLES].T
    expected = voice_by_integral(TRACES, DT, f, gamma)
    assert np.abs(found - expected).max() < 3e-3 * np.abs(expected).max()


def test_band_limited_voices_are_samples_of_the_integral():
    frequency, t = np.array([4.0, 11.3, 30.0, 31.0, 90.0]), DT * np.arange(SAMPLES)
    spectrum = voice.spectrum_of(TRACES, DT, voice.padded_length(SAMPLES, DT, 4, 2))
    seen = []
    for rows, voices, step, _ in voice.bands(spectrum, frequency, 2.0):
        for f, found in zip(frequency[rows], voices, strict=True):
            at = np.arange(0, t[-1], step)
            expected = voice_by_integral(TRACES[0], DT, f, 2.0)
            assert (
                np.abs(found[0, : at.size] - np.interp(at, t, expected)).max() < 5e-3 * np.abs(expected).max()
            )
            assert 1 / step < 4 * f
            seen.append(f)
    assert seen == frequency.tolist()


def test_the_end_of_a_record_does_not_wrap_onto_its_start():
    spike = np.zeros((1, SAMPLES))
    spike[0, -1] = 1
    length = voice.padded_length(SAMPLES, DT, 8, 1)
    found = np.abs(voice.voices(voice.spectrum_of(spike, DT, length), np.array([8.0]), 1.0, length)[0, :, 0])
    assert found[0] < 3e-3 * found.max()


def test_whitening_levels_a_sloping_spectrum():
    red = np.cumsum(np.random.default_rng(1).standard_normal((40, 2000)), axis=1)
    spectrum = voice.whitened(voice.spectrum_of(red, DT, voice.padded_length(2000, DT, 100, 1)))
    power = np.mean(np.abs(spectrum.values) ** 2, axis=1)
    assert power[50:100].mean() == pytest.approx(power[800:900].mean(), rel=0.1)
