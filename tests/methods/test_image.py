import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import dispdask as dd
from dispdask.kernels import lattice
from dispdask.kernels.gather import Gather
from dispdask.kernels.steering import mirror_of
from dispdask.kernels.wavenumbers import nodes_of
from dispdask.methods import grid
from dispdask.methods.shots import shots_of
from dispdask.methods.table import METHODS
from testbed.papers.slant_fk import noise_test
from testbed.twins import slant_fk as twin

F, V = np.arange(8, 60, 3.0), np.linspace(100, 500, 201)
GRID = {"frequency": F, "velocity": V}


def plane_waves(receiver_x, source_x, speed=220.0, dt=0.001, samples=600, late=0.04, **more):
    lag = (
        dt * np.arange(samples) - late - np.abs(np.subtract.outer(receiver_x, source_x)).T[..., None] / speed
    )
    traces = (1 - 2 * (np.pi * 30 * lag) ** 2) * np.exp(-((np.pi * 30 * lag) ** 2))
    return dd.from_numpy(traces, dt=dt, receiver_x=receiver_x, source_x=source_x, **more)


@pytest.fixture(scope="module")
def survey():
    made = plane_waves(2.0 * np.arange(24), np.array([-8.0, 55.0, 21.0, -8.0, -12.0]))
    made["amplitude"] += 0.05 * np.random.default_rng(0).standard_normal(made.amplitude.shape, np.float32)
    made["live"][3, [2, 9]] = False
    return made


@pytest.mark.parametrize("name", ["wghs/11.dat", "finite-element/model1_uneven.su", "refrapy-line/1.dat"])
def test_the_papers_settings_give_the_literal_image(data, name):
    shot = dd.read(data / name).sel(time=slice(-1e-9, 0.8))
    frequency, offset = (
        np.array([6.0, 13.3, 27.0, 50.0, 71.0]),
        abs(shot.receiver_x - shot.source_x).values[0],
    )
    fast = dd.dispersion_image(shot, frequency=frequency, velocity=V, gamma=1, whiten=False, normalize=False)
    literal = twin.slant_fk(
        shot.amplitude.values[0].astype(float), float(shot.time.diff("time")[0]), offset, frequency, V
    )
    assert (np.abs(fast.values[0] - literal).max(axis=1) < 0.01 * literal.max(axis=1)).all()


@pytest.mark.parametrize("name", ["wghs/11.dat", "finite-element/model1_uneven.su"])
def test_the_default_form_gives_the_literal_ridge(data, name):
    shot = dd.read(data / name).sel(time=slice(-1e-9, 0.8))
    frequency, velocity = np.array([13.3, 20.0, 27.0, 50.0]), np.geomspace(80, 800, 1500)
    (gather,) = shots_of(shot).gathers(0)
    fast = dd.dispersion_image(shot, frequency=frequency, velocity=velocity)[0]
    literal, slowness = twin.whitened_slant_fk(gather.traces, gather.dt, gather.offset, frequency, velocity)
    peak = np.arange(frequency.size), literal.argmax(axis=1)
    assert np.abs(fast - literal).max() < 0.04
    assert np.abs(fast - literal).mean() < 0.01
    beside = np.take_along_axis(fast.values, peak[1][:, None] + np.arange(-10, 11), axis=1)
    assert np.abs(beside.argmax(axis=1) - 10).max() <= 1
    np.testing.assert_allclose(1 / fast.group_velocity.values[peak], slowness[peak], rtol=0.01)


@pytest.mark.parametrize("moved", [0.0, 0.3])
def test_nodes_give_the_image_that_each_velocity_would(survey, moved):
    survey = survey.isel(shot=[3])
    survey["receiver_x"] = survey.receiver_x + np.random.default_rng(0).uniform(-moved, moved, 24)
    velocity = np.geomspace(40, 2000, 800)
    at_nodes = dd.dispersion_image(survey, frequency=F, velocity=velocity).values
    # Under nine velocities are fewer than any nodes.
    for first in range(0, 100, 20):
        few = slice(first, None, 100)
        each = dd.dispersion_image(survey, frequency=F, velocity=velocity[few]).values
        error = np.abs(at_nodes[..., few] ** 2 - each**2)
        assert error.max() < 0.02 and error.mean() < 1e-3


def test_a_long_lattice_gives_the_image_that_the_matrix_would(monkeypatch):
    x = np.delete(np.arange(150.0), [5, 70, 71])
    traces = plane_waves(x, -8.0, samples=900).amplitude.values[0]
    traces += np.random.default_rng(0).standard_normal(traces.shape, np.float32)
    shot = dd.from_numpy(traces, dt=0.001, receiver_x=x, source_x=-8.0)
    grid = {"frequency": [25.0, 40.0], "velocity": np.geomspace(20, 900, 300)}
    by_fft = dd.dispersion_image(shot, **grid)
    monkeypatch.setattr(lattice, "FEWEST_CHANNELS", 1000)
    assert 0 < np.abs(by_fft - dd.dispersion_image(shot, **grid)).max() < 0.004


@pytest.mark.parametrize("channels", [2, 3, 4, 5, 7, 16, 29])
def test_nodes_of_any_count_hold_the_beams_power(channels):
    x, rng = 10 + 1.5 * np.arange(channels), np.random.default_rng(channels)
    slices = rng.standard_normal((channels, 10), np.float32).view(np.complex64)
    nodes = nodes_of(x, 400)
    for highest in (0.01, 0.2, 0.3, 0.4, 5.0):
        power = nodes.powers(mirror_of(x).fold(slices)[0], nodes.count(highest))
        k = nodes.step * (np.arange(power.shape[1]) - 4)
        assert k[-4] >= min(highest, 1 / 1.5) - 1e-9
        expected = np.abs(slices.T @ np.exp(2j * np.pi * np.outer(x, k))) ** 2
        np.testing.assert_allclose(power, expected, atol=1e-5 * expected.max())


def test_a_weak_ridge_beside_a_strong_one_stays_visible():
    x, velocity = 2.0 * np.arange(48), np.geomspace(120, 900, 600)
    both = plane_waves(x, -30.0, speed=200.0, samples=1000)
    both["amplitude"] += 0.1 * plane_waves(x, -30.0, speed=420.0, samples=1000).amplitude
    (gather,) = shots_of(both).gathers(0)
    frequency = np.array([30.0, 40.0, 50.0])
    for image in METHODS["sfk"].window_images(gather, [slice(0, 48), slice(20, 44)], frequency, velocity, {}):
        fast = image.amplitude[:, velocity > 360]
        np.testing.assert_allclose(velocity[velocity > 360][fast.argmax(axis=1)], 420, rtol=0.02)
        np.testing.assert_allclose(fast.max(axis=1), 0.1, rtol=0.2)


def test_a_far_window_is_whitened_by_its_own_faded_spectrum():
    """The source fires late, so any slope that whitening leaves in a voice moves its ridge."""
    x, f = 4 + 2.0 * np.arange(96), np.fft.rfftfreq(1500, 0.001)
    spectra = f**2 * np.exp(
        -((f / 40) ** 2) - np.outer(x, f) * (np.pi / 15 + 2j * np.pi) / 220 - 0.2j * np.pi * f
    )
    gather = Gather(np.fft.irfft(spectra).astype(np.float32), x, 0.001, np.zeros(x.size))
    parts, velocity = [slice(0, 24), slice(70, 94)], np.linspace(200, 240, 801)
    for image in METHODS["sfk"].window_images(gather, parts, np.array([20.0, 30.0, 40.0]), velocity, {}):
        np.testing.assert_allclose(velocity[image.amplitude.argmax(axis=1)], 220, rtol=0.01)


def test_phase_shift_is_the_literal_one():
    offset = np.sort(np.random.default_rng(1).uniform(5, 60, 17))
    traces = np.random.default_rng(2).standard_normal((17, 2500))
    image = dd.dispersion_image(
        dd.from_numpy(traces, dt=0.001, receiver_x=offset, source_x=0), "phase-shift", **GRID
    )
    np.testing.assert_allclose(image[0], twin.phase_shift(traces, 0.001, offset, F, V), atol=2e-4)


@pytest.mark.parametrize("method", METHODS)
def test_forward_reverse_and_split_shots_and_dead_traces_give_the_speed(survey, method):
    peak = dd.dispersion_image(survey, method, **GRID).sel(frequency=slice(20, 45)).idxmax("velocity")
    assert np.abs(peak / 220 - 1).median("frequency").max() < 0.02


@pytest.mark.parametrize("method", ["sfk", "phase-shift"])
def test_pre_trigger_start_times_and_scale_change_nothing(method):
    x, start = np.array([0, 1, 3, 4, 7, 9, 12, 13, 17, 20, 24, 25.0]), np.tile([0, 0.0035, -0.002], 4)
    plain = plane_waves(x, -6.0)
    shifted = np.array(
        [
            plane_waves(x[i : i + 1], -6.0, late=0.14 - s, samples=700).amplitude[0, 0]
            for i, s in enumerate(start)
        ]
    )
    other = dd.from_numpy(1e-25 * shifted, dt=0.001, receiver_x=x, source_x=-6, delay=-0.1, start_time=start)
    a, b = (dd.dispersion_image(s, method, **GRID).sel(frequency=slice(14, 50)) for s in (plain, other))
    np.testing.assert_allclose(a, b, atol=0.02)


@pytest.mark.parametrize("method", ["sfk", "phase-shift"])
def test_a_windows_image_does_not_depend_on_the_other_windows(survey, method):
    (gather,) = shots_of(survey).gathers(3)
    parts = [slice(0, 12), slice(4, 16), slice(3, 22), slice(0, 22), slice(10, 22)]
    together = METHODS[method].window_images(gather, parts, F, V, {})
    for part, image in zip(parts, together, strict=True):
        (alone,) = METHODS[method].window_images(gather, [part], F, V, {})
        np.testing.assert_array_equal(image.amplitude, alone.amplitude)
        np.testing.assert_array_equal(image.group_slowness, alone.group_slowness)
        assert np.median(V[image.amplitude.argmax(axis=1)]) == pytest.approx(220, rel=0.02)


def test_a_stated_source_delay_gives_the_group_velocity():
    image = dd.dispersion_image(plane_waves(2.0 * np.arange(24), -8.0, late=0.1), source_delay=0.1, **GRID)
    assert image.group_velocity.sel(velocity=220, frequency=slice(17, 50)).values == pytest.approx(
        220, rel=0.02
    )


@pytest.mark.parametrize("method", ["sfk", "phase-shift", "cmpcc"])
def test_lazy_images_compute_nothing_until_asked_and_then_agree(survey, method):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = dd.dispersion_image(
            survey.chunk(shot=2, channel=7, time=250), method, frequency_chunk=5, **GRID
        )
    assert lazy.chunks == ((2, 2, 1), (5, 5, 5, 3), (201,))
    eager = dd.dispersion_image(survey, method, **GRID)
    xr.testing.assert_allclose(
        lazy.compute().drop_vars("group_velocity", errors="ignore"),
        eager.drop_vars("group_velocity", errors="ignore"),
        atol=2e-5,
    )
    xr.testing.assert_allclose(dd.pick(lazy), dd.pick(eager), rtol=1e-3)


def test_a_cluster_gives_the_eager_image(survey):
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(processes=False, n_workers=2, protocol="tcp://", **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        found = client.compute(dd.dispersion_image(survey.chunk(shot=1), frequency_chunk=7, **GRID)).result()
    np.testing.assert_allclose(found, dd.dispersion_image(survey, **GRID), atol=2e-5)


def test_the_papers_noise_test():
    shares = noise_test(realisations=12)
    assert shares["sfk"] >= 0.93
    assert shares["sfk"] > shares["phase-shift"] + 0.2


def test_a_shot_with_no_live_trace_gives_zeros_and_no_picks(survey):
    image = dd.dispersion_image(survey.isel(shot=0).assign(live=survey.live[0] & False), **GRID)
    assert not image.values.any()
    assert dd.pick(image).verdict.item() == "unusable"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "fancy"}, "Unknown method"),
        ({"frequency": [10, 600]}, "Nyquist"),
        ({"velocity": [0, 100]}, "above 0"),
        ({"gama": 2}, "no option 'gama'"),
        ({"gamma": -1.0}, "width in periods"),
        ({"velocity": np.arange(1, 1e5)}, "too large"),
    ],
)
def test_wrong_arguments_are_named(survey, arguments, cause):
    with pytest.raises(dd.InputError, match=cause):
        dd.dispersion_image(survey, **arguments)


@pytest.mark.parametrize(
    ("vs", "spacing", "peak", "dt"), [([45, 70, 150], 1, 12, 1e-3), ([900, 1400, 2200], 1, 200, 2.5e-4)]
)
def test_default_ranges_cover_peat_and_rock(vs, spacing, peak, dt):
    earth = dd.synthetic.earth([2, 5], vs)
    made = dd.synthetic.layered_survey(
        earth,
        receiver_x=spacing * np.arange(24.0),
        source_x=-8,
        dt=dt,
        samples=2000,
        peak_frequency=peak,
        noise=0.2,
    )
    # The longest wave is at the array's limit, where a pick's quality is low.
    band = grid.frequency_range(dt, 2000 * dt, shots_of(made).gathers(0))
    picked = (
        dd.pick(dd.dispersion_image(made, frequency=grid.frequency_axis(*band)), min_quality=0.1)
        .phase_velocity[0, 0]
        .dropna("frequency")
    )
    wavelength = picked / picked.frequency
    assert wavelength.min() < 3 and wavelength.max() > 15
    assert abs(picked / dd.synthetic.dispersion_curve(earth, picked.frequency) - 1).median() < 0.01
