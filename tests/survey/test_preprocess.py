import dask
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import dispdask as dd

X = 2.0 * np.arange(24)


@pytest.fixture
def survey():
    traces = np.random.default_rng(0).standard_normal((4, 24, 1000))
    made = dd.from_numpy(
        traces - traces.mean(axis=-1, keepdims=True), dt=0.001, receiver_x=X, source_x=[-10, -5, -10, -10]
    )
    return made.assign(source_file=("shot", np.array(["a/1.dat", "2.dat", "3.dat", "4.dat"], object)))


@pytest.mark.parametrize("f", [5, 15, 30, 60, 150])
def test_the_band_pass_has_butterworths_gain_and_no_phase(f):
    wave = np.sin(2 * np.pi * f * 0.001 * np.arange(4000) + 1)
    found = dd.preprocess(
        dd.from_numpy([wave], dt=0.001, receiver_x=[0], source_x=-1), low_cut=15, high_cut=60
    )
    gain = np.prod(
        [
            abs(signal.freqs(*signal.butter(4, w, kind, analog=True), [f])[1])
            for w, kind in ((15, "high"), (60, "low"))
        ]
    )
    np.testing.assert_allclose(found.amplitude[0, 0, 1500:2500], gain * wave[1500:2500], atol=1e-3)


def test_mutes_keep_what_lies_between_their_limits(survey):
    before = survey.copy(deep=True)
    muted = dd.preprocess(survey, fastest=400, slowest=100, end=0.4, taper=0.01)
    offset, time = survey.receiver_x - survey.source_x, survey.time
    inside = (time >= offset / 400) & (time <= offset / 100) & (time <= 0.4)
    outside = (time < offset / 400 - 0.0101) | (time > offset / 100 + 0.0101) | (time > 0.4101)
    assert abs(muted.amplitude - survey.amplitude).where(inside).max() < 1e-5
    assert abs(muted.amplitude).where(outside).max() == 0
    xr.testing.assert_identical(survey, before)


def test_exclusions_and_reversals_count_from_one(survey):
    found = dd.preprocess(survey, exclude_shots=["1.dat", 4], exclude_channels=[24], reverse_channels=[1])
    assert found.live.sum("channel").values.tolist() == [0, 23, 23, 0] and not found.live[:, 23].any()
    np.testing.assert_array_equal(found.amplitude[:, :2], survey.amplitude[:, :2] * np.array([[-1], [1]]))


def test_repeated_blows_are_averaged_over_their_live_traces(survey):
    survey["live"][2, 5] = False
    stacked = dd.stack_blows(survey)
    assert stacked.blows.values.tolist() == [3, 1] and stacked.source_x.values.tolist() == [-10, -5]
    np.testing.assert_allclose(
        stacked.amplitude[0, 4], survey.amplitude[[0, 2, 3], 4].mean("shot"), atol=1e-6
    )
    np.testing.assert_allclose(stacked.amplitude[0, 5], survey.amplitude[[0, 3], 5].mean("shot"), atol=1e-6)


def test_a_lazy_survey_stays_lazy_and_agrees(survey):
    def steps(given):
        return dd.stack_blows(dd.preprocess(given, low_cut=10, slowest=80, exclude_channels=[3]))

    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = steps(survey.assign(amplitude=survey.amplitude.chunk(shot=1, time=300)))
        flags = dd.check_channels(lazy)
    xr.testing.assert_allclose(lazy.compute(), steps(survey), atol=1e-6)
    xr.testing.assert_identical(flags.compute(), dd.check_channels(steps(survey)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"exclude_shots": ["9.dat"]}, "9.dat"),
        ({"exclude_channels": [0]}, "count from 1"),
        ({"low_cut": 50, "high_cut": 20}, "below high_cut"),
        ({"start": 3}, "records end"),
    ],
)
def test_wrong_settings_are_named(survey, options, cause):
    with pytest.raises(dd.InputError, match=cause):
        dd.preprocess(survey, **options)


def test_planted_faults_are_found_in_field_records_and_nothing_else(data):
    survey = dd.read([data / "wghs" / name for name in ("11.dat", "26.dat")])
    assert not dd.check_channels(survey).to_dataarray().any()
    traces = survey.amplitude.values
    traces[:, [6, 15, 16]] *= -1
    limit = 0.4 * np.abs(traces[:, 2]).max(axis=1, keepdims=True)
    traces[:, 2] = np.clip(traces[:, 2], -limit, limit)
    survey["live"][:, 20] = False
    flags = dd.check_channels(survey)
    for fault, channels in (("dead", [20]), ("clipped", [2]), ("reversed", [6, 15, 16])):
        assert [np.flatnonzero(row).tolist() for row in flags[fault].values] == [channels] * 2


def test_a_weak_trace_of_few_counts_is_not_clipped():
    time = np.linspace(-1, 1, 1000)
    wave = np.exp(-9 * time**2) * np.cos(60 * time)
    traces = [np.round(5 * wave) + 0.3, np.round(np.clip(50 * wave, -20, 20)), np.sign(wave)]
    survey = dd.from_numpy(traces, dt=0.001, receiver_x=[1, 2, 3], source_x=0)
    assert dd.check_channels(survey).clipped.values.tolist() == [[False, True, True]]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"receiver_x": X[:5]}, "not \\(time, channel\\)"),
        ({"dt": 0}, "sample interval"),
        ({"receiver_x": 0 * X}, "one position"),
    ],
)
def test_from_numpy_names_what_is_wrong(change, cause):
    with pytest.raises(dd.InputError, match=cause):
        dd.from_numpy(np.ones((24, 100)), **{"dt": 0.001, "receiver_x": X, "source_x": -1} | change)
