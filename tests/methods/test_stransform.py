import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import dispdask as dd
from testbed.twins import stransform as twin

DT = 0.002


def trace(values, start=0.0):
    return xr.DataArray(values, {"time": start + DT * np.arange(len(values))}, "time")


def noise(samples, seed=0):
    return np.random.default_rng(seed).standard_normal(samples)


def pulse(at, samples=400):
    beta = (np.pi * 30 * (DT * np.arange(samples) - at)) ** 2
    return trace((1 - 2 * beta) * np.exp(-beta))


@given(st.integers(2, 90), st.sampled_from([0.1, 0.5, 1.0, 3.0, 10.0]), st.floats(-1, 1))
def test_round_trip_is_exact(samples, gamma, start):
    original = trace(noise(samples) + 2, start)
    back = dd.inverse_s_transform(dd.s_transform(original, gamma=gamma))
    np.testing.assert_allclose(back, original, atol=1e-11)


@pytest.mark.parametrize("gamma", [0.5, 1.0, 3.0])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-12), ("float32", 1e-5)])
def test_agrees_with_the_integral_to_the_records_ends(gamma, dtype, tolerance):
    original, f = trace(noise(300).astype(dtype), -0.11), np.array([1.3, 40.0, 7.77, 250.0])
    result = dd.s_transform(original, frequency=f, gamma=gamma)
    assert result.real.dtype == dtype
    expected = twin.s_transform(original.values, original.time.values, f, gamma)
    np.testing.assert_allclose(result, expected, atol=tolerance)


def test_survey_keeps_its_clock_and_comes_back():
    time, starts = DT * np.arange(200), np.array([0.0, 0.0137])
    traces = np.cos(2 * np.pi * 40 * (time + starts[:, None]) + 0.3)
    survey = dd.from_numpy(traces, dt=DT, receiver_x=[1, 2], source_x=0, start_time=starts)
    middle = dd.s_transform(survey, frequency=[40]).isel(time=100)
    np.testing.assert_allclose(middle, 0.5 * np.exp(0.3j), atol=1e-5)
    np.testing.assert_allclose(dd.inverse_s_transform(dd.s_transform(survey)), survey.amplitude, atol=1e-5)
    one = dd.s_transform(survey.isel(shot=0, channel=1), frequency=[40])
    np.testing.assert_allclose(one.isel(time=100), 0.5 * np.exp(0.3j), atol=1e-5)


def test_masks_filter_in_time_and_in_frequency():
    both = dd.s_transform(pulse(0.2) + pulse(0.6))
    np.testing.assert_allclose(dd.inverse_s_transform(both.where(both.time < 0.4)), pulse(0.2), atol=0.01)
    low, high = (np.sin(2 * np.pi * f * DT * np.arange(400)) * np.hanning(400) for f in (15, 120))
    band = dd.s_transform(trace(low + high)).sel(frequency=slice(0, 50))
    np.testing.assert_allclose(dd.inverse_s_transform(band), low, atol=1e-3)


@pytest.mark.parametrize("gamma", [1.0, 2.5])
def test_delay_of_an_impulse_and_frequency_of_a_tone(gamma):
    impulse = trace(np.eye(1, 400, 150)[0], start=2.0)
    delay = dd.time_delay(impulse, frequency=[20, 50], gamma=gamma)
    np.testing.assert_allclose(delay.sel(time=slice(2.25, 2.35)), 2.3, atol=1e-9)
    assert delay.sel(frequency=50).isel(time=-1).isnull()
    tone = trace(np.cos(2 * np.pi * 52.3 * DT * np.arange(400)))
    seen = dd.instantaneous_frequency(tone, frequency=[48, 56], gamma=gamma)
    np.testing.assert_allclose(seen.isel(time=200), 52.3, rtol=1e-6)


def test_reassignment_gathers_a_pulse_at_its_arrival():
    arrival, f = pulse(0.4).assign_coords(time=lambda p: p.time + 0.013), [20.0, 30.0, 45.0]
    sharp, plain = dd.reassigned_s_transform(arrival, frequency=f), dd.s_transform(arrival, frequency=f)
    near = {"time": slice(0.402, 0.424)}
    assert (abs(sharp).sel(near).sum("time") > 0.9 * abs(sharp).sum("time")).all()
    assert (abs(plain).sel(near).sum("time") < 0.5 * abs(plain).sum("time")).all()
    np.testing.assert_allclose(sharp.sum("time"), plain.sum("time"), rtol=1e-6)


def test_cross_transform_gives_the_delay_and_aligns_distant_arrivals():
    f = np.array([21.3, 40.0])
    first, second = pulse(0.1), 3 * pulse(0.6513)
    one, two = (dd.s_transform(each, frequency=f) for each in (first, second))
    np.testing.assert_allclose(dd.cross_s_transform(first, second, frequency=f), one * two.conj())
    aligned = dd.cross_s_transform(first, second, frequency=f, align=True)
    expected = 3 * abs(one) ** 2 * np.exp(2j * np.pi * f * 0.5513)[:, None]
    np.testing.assert_allclose(aligned, expected, atol=1e-4 * float(abs(expected).max()))


def test_cross_transform_broadcasts_one_channel_against_all():
    traces = dd.from_numpy(noise((3, 64)), dt=DT, receiver_x=[1, 2, 3], source_x=0).amplitude
    result = dd.cross_s_transform(traces.isel(channel=0), traces, frequency=[50])
    each = dd.s_transform(traces, frequency=[50])
    np.testing.assert_allclose(result, each.isel(channel=[0]).values * each.conj(), atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: dd.s_transform(x.values), "DataArray"),
        (lambda x: dd.s_transform(x.rename(time="t")), "dimension `time`"),
        (lambda x: dd.s_transform(x * 1j), "real samples"),
        (lambda x: dd.s_transform(x.where(x > 0)), "NaN"),
        (lambda x: dd.s_transform(x, frequency=[400]), "Nyquist"),
        (lambda x: dd.s_transform(x, gamma=0), "gamma"),
        (lambda x: dd.s_transform(x, frequency_chunk=0), "frequency_chunk"),
        (lambda x: dd.s_transform(trace(np.zeros(100_000))), "GB"),
        (lambda x: dd.time_delay(x, frequency=[0]), "above 0"),
        (lambda x: dd.inverse_s_transform(abs(dd.s_transform(x))), "modulus"),
        (lambda x: dd.inverse_s_transform(dd.s_transform(x, frequency=[10, 20])), "Fourier frequencies"),
        (lambda x: dd.cross_s_transform(x, x[1:]), "different times"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(dd.InputError, match=message):
        call(trace(noise(32)))
