import dask
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.kernels import wavefield
from dispdask.synthetics.pairs import (
    attenuated_curves,
    attenuated_gather,
    four_wave_curves,
    four_wave_gather,
)
from testbed.papers import pairs as paper

F = np.geomspace(25, 100, 20)
BOUNDS = {"frequency": F, "group_velocity": (150, 2000)}
TRUTH = four_wave_curves(F).isel(wave=0, drop=True)


def refuse(*_, **__):
    raise AssertionError("computed too early")


def ricker_gather(x, delay, source_x=0.0, **options):
    """A 45 Hz pulse that reaches each receiver after `delay` (s), which may depend on frequency."""
    f = wavefield.synthesis_frequencies(256, 0.002)
    spectra = wavefield.ricker_spectrum(f, 45, 0.05) * np.exp(-2j * np.pi * f * delay(f))
    return dd.from_numpy(
        wavefield.to_traces(spectra, 256, 0.002), dt=0.002, receiver_x=x, source_x=source_x, **options
    )


def curves_of(survey, **options):
    return dd.ridge_curves(dd.double_correction(survey, **{**BOUNDS, **options})).isel(shot=0, wave=0)


def spread_of(survey):
    """How far the traces are from their mean, as a share of their energy."""
    return paper.energy(survey.amplitude - survey.amplitude.mean("channel")) / paper.energy(survey.amplitude)


def test_all_five_images_agree_with_the_literal_algorithm():
    fast, literal = paper.small_grid()
    assert paper.agreement(fast, literal, 0.5) > 0.98
    assert paper.agreement(fast, literal, 0.1) > 0.9
    strong = literal[0] > 0.3 * literal[0].max()
    delay, shift, frequency, phase = (
        fast[name].values[0][strong] - plane[strong]
        for name, plane in zip(
            ("delay", "phase_shift", "instantaneous_frequency", "dispersion_phase"), literal[1:], strict=True
        )
    )
    same = (np.abs(delay) < 1e-6) & (np.abs(shift) < 1e-4)
    assert same.mean() > 0.9
    assert np.abs(frequency[same]).max() < 0.1
    assert np.abs(np.sin(phase[same] / 2)).max() < 0.005


def test_both_overlapping_waves_are_measured():
    assert max(paper.four_wave_errors()) < 0.01


def test_the_two_waves_are_one_lobe_in_f_k():
    gap = four_wave_curves(paper.SCALES).wavenumber.diff("wave").sel(frequency=slice(None, 80))
    assert gap.max() < 1 / 20  # the resolution of ten traces 2 m apart


@pytest.mark.parametrize("wave", [0, 1])
def test_subtracting_a_wave_spares_the_other(wave):
    removed, changed = paper.subtraction(wave)
    assert removed > 0.9
    assert changed < 0.1


def test_a_plain_phase_velocity_extracts_a_wave_that_decays():
    gather = attenuated_gather()
    wave, rest = dd.extract_wave(gather, attenuated_curves(np.arange(4.0, 90)).phase_velocity)
    assert paper.energy(rest.amplitude) < 0.03 * paper.energy(gather.amplitude)
    np.testing.assert_allclose(wave.amplitude + rest.amplitude, gather.amplitude, atol=1e-7)


def test_two_sensors_are_enough():
    found = curves_of(four_wave_gather(waves=[0]), window=2, step=4)
    assert found.position.values.tolist() == [43, 51, 59]
    assert paper.median_error(found.phase_velocity, TRUTH.phase_velocity) < 0.01
    assert paper.median_error(found.group_velocity, TRUTH.group_velocity) < 0.03


def test_sliding_windows_follow_and_undo_a_change_of_ground():
    x = 2.0 * np.arange(5, 17)
    gather = ricker_gather(x, lambda f: (np.minimum(x, 20) / 400 + np.maximum(x - 20, 0) / 250)[:, None])
    found = curves_of(gather, window=2)
    np.testing.assert_allclose(found.phase_velocity.median("frequency"), [400] * 5 + [250] * 6, rtol=0.01)
    assert spread_of(dd.compensate_dispersion(gather, found)) < 0.02
    assert spread_of(dd.compensate_dispersion(gather, curves_of(gather))) > 0.1


@pytest.mark.parametrize(("to", "channel"), [("first", 0), ("last", -1)])
def test_compensation_gives_every_trace_the_reference_waveform(to, channel):
    gather = four_wave_gather(waves=[0])
    flat = dd.compensate_dispersion(gather, curves_of(gather), to=to).amplitude
    assert paper.energy(flat - gather.amplitude.isel(channel=channel)) < 0.01 * paper.energy(flat)


def test_uneven_reversed_and_late_starting_traces():
    x = 100 - np.array([10, 12, 13.5, 16, 18, 21, 23, 24.5])
    start = 0.003 * np.arange(8) % 0.011
    gather = ricker_gather(x, lambda f: ((100 - x) / 320 - start)[:, None], 100.0, start_time=start)
    found = curves_of(gather)
    assert paper.median_error(found.phase_velocity, 320) < 0.005
    assert paper.median_error(found.arrival_time, 0.05 + 24.5 / 320) < 0.02
    image = dd.dispersion_image(
        gather, "double-correction", frequency=F, velocity=np.geomspace(200, 500, 300)
    )
    np.testing.assert_allclose(image.idxmax("velocity"), 320, rtol=0.01)


def test_bounds_choose_the_wave():
    backward = curves_of(four_wave_gather(), group_velocity=(-2000, -150))
    assert backward.phase_velocity.count() > 5
    np.testing.assert_allclose(backward.phase_velocity.dropna("frequency"), -400, rtol=0.03)
    x = 4.0 * np.arange(3, 15)
    gather = ricker_gather(x, lambda f: x[:, None] / 500)
    gather["amplitude"] += 0.5 * ricker_gather(x, lambda f: x[:, None] / 250).amplitude
    assert paper.median_error(curves_of(gather).phase_velocity, 500) < 0.02
    assert paper.median_error(curves_of(gather, phase_velocity=(200, 300)).phase_velocity, 250) < 0.02


def test_an_aliased_ridge_needs_bounds():
    x = 30.0 + 15 * np.arange(3)
    gather = ricker_gather(x, lambda f: x[:, None] / 200)
    unknown = curves_of(gather)
    assert unknown.phase_velocity.isnull().all()
    assert "aliased" in unknown.reason.item()
    assert paper.median_error(curves_of(gather, phase_velocity=(180, 230)).phase_velocity, 200) < 0.01


def test_noise_and_dead_shots_give_no_curve():
    traces = np.random.default_rng(0).standard_normal((5, 10, 500))
    traces[0] = 0
    survey = dd.from_numpy(traces, dt=0.002, receiver_x=2.0 * np.arange(1, 11), source_x=0)
    found = dd.ridge_curves(dd.double_correction(survey, **BOUNDS))
    assert found.phase_velocity.isnull().all()
    assert (found.reason == "no ridge stands above the noise").all()
    assert dd.trace_group_velocity(survey, frequency=F).notnull().mean() < 0.01
    with pytest.raises(dd.InputError, match="no wave to follow"):
        dd.extract_wave(survey, found)


def test_one_trace_gives_group_velocity_and_compresses_the_wave():
    f, gather = np.arange(6.0, 80), attenuated_gather()
    found = dd.trace_group_velocity(gather, frequency=f, source_delay=0.2)
    assert paper.median_error(found, attenuated_curves(f).group_velocity) < 0.01
    peaks = abs(dd.compensate_dispersion(gather, found, to="source").amplitude).idxmax("time")
    np.testing.assert_allclose(peaks, 0.2, atol=0.01)


def test_lazy_results_do_not_depend_on_blocks():
    survey = xr.concat([four_wave_gather(noise=0.1, seed=seed) for seed in (0, 1)], "shot").assign_coords(
        shot=("shot", [4, 7], {"units": "1"})
    )

    def chain(survey, chunk=None, **blocks):
        images = dd.double_correction(survey, **BOUNDS, window=8, step=2, frequency_chunk=chunk, **blocks)
        curves = dd.ridge_curves(images)
        alone = dd.trace_group_velocity(survey, frequency=F, frequency_chunk=chunk).to_dataset()
        return (
            images,
            curves,
            alone,
            dd.compensate_dispersion(survey, curves),
            dd.extract_wave(survey, curves)[1],
        )

    with dask.config.set(scheduler=refuse):
        lazy = chain(survey.chunk(shot=1, channel=4), 7, correction_blocks=3)
    assert lazy[0].magnitude.chunksizes["frequency"] == (7, 7, 6)
    for found, expected in zip(lazy, chain(survey), strict=True):
        xr.testing.assert_allclose(found.compute(scheduler="sync"), expected, atol=1e-6)
        assert all("units" in v.attrs for v in found.variables.values() if v.dtype.kind != "M")


def test_the_image_is_a_coherence_whatever_the_source_time():
    options = {"frequency": F, "velocity": np.geomspace(200, 800, 400)}
    gather = four_wave_gather(waves=[1])  # fires 0.13 s late
    image = dd.dispersion_image(gather, "double-correction", **options).isel(shot=0)
    truth = four_wave_curves(F).isel(wave=1)
    top = image.isel(velocity=image.argmax("velocity"))
    np.testing.assert_allclose(top, 1, atol=0.02)
    assert paper.median_error(top.velocity, truth.phase_velocity) < 0.005
    assert paper.median_error(top.group_velocity, truth.group_velocity) < 0.03
    blocked = dd.dispersion_image(gather.chunk(), "double-correction", frequency_chunk=3, **options)
    np.testing.assert_allclose(blocked[0], image, atol=1e-4)


def test_wghs_matches_the_published_curve(data):
    survey = dd.read([data / "wghs" / f"{shot}.dat" for shot in (6, 11, 16)])
    picked = dd.pick(dd.dispersion_image(survey, "double-correction")).sel(mode=0, frequency=slice(12, 35))
    published = np.loadtxt(data / "reference" / "wghs_published.csv", delimiter=",", skiprows=1)
    assert paper.median_error(picked.phase_velocity, np.interp(picked.frequency, *published.T)) < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 1}, "2 or more"),
        ({"window": 11}, "10 channel"),
        ({"group_velocity": (-100, 100)}, "includes 0"),
        ({"phase_velocity": 300}, "two numbers"),
        ({"phase_step": 0}, "phase_step"),
        ({"frequency": [40, 30]}, "rising"),
        ({"frequency": [400]}, "Nyquist"),
        ({"correction_blocks": 0}, "whole number"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(dd.InputError, match=message):
        dd.double_correction(four_wave_gather(), **options)


def test_the_wrong_kind_of_result_is_refused():
    gather = four_wave_gather()
    with pytest.raises(dd.InputError, match="double_correction returns"):
        dd.ridge_curves(gather)
    with pytest.raises(dd.InputError, match=r"isel\(wave=0\)"):
        dd.extract_wave(gather, paper.four_wave_ridges())
    with pytest.raises(dd.InputError, match="first, last, source"):
        dd.compensate_dispersion(gather, TRUTH, to="middle")
