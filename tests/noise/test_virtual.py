import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.methods.table import METHODS
from testbed.noise import GROUND, RING, errors, read_noise
from testbed.twins.noise import folded_correlation

X = 2.0 * np.arange(48)
AXES = {"frequency": np.arange(5, 30.0), "velocity": np.geomspace(80, 900, 200)}


def curve(noise, method="sfk", every=8):
    return dd.pick(dd.dispersion_image(dd.correlate(noise, every=every), method, **AXES))


def test_it_agrees_with_the_literal_twin_and_leaves_bad_segments_out():
    noise = dd.synthetic.ambient_noise(GROUND, x=X[:6], duration=12).astype("f4") + 1000
    noise[1, 250], noise[2, 470], noise[3, 600:800], noise[5] = np.nan, 9000, 3, 0
    virtual = dd.correlate(noise, segment=2, neighbours=3)
    for shot, channel in np.ndindex(6, 6):
        paired = 0 < abs(shot - channel) <= 3 and 5 not in (shot, channel)
        expected = folded_correlation(noise.values[shot], noise.values[channel], 200) * paired
        np.testing.assert_allclose(virtual.amplitude[shot, channel], expected, atol=2e-5)
        assert virtual.live[shot, channel] == paired


def test_blocks_of_time_channels_and_frequency_change_nothing(monkeypatch):
    x = np.random.default_rng(0).permutation(300) * 2.0
    noise = dd.synthetic.ambient_noise(GROUND, x=x, duration=12, dt=0.02, incoherent=np.inf)[:, 7:]
    whole = dd.correlate(noise, segment=1, neighbours=5)
    for name, value in (
        ("segments.BLOCK_SECONDS", 4),
        ("segments.BATCH_VALUES", 30_000),
        ("virtual._BLOCK_VALUES", 20_000),
    ):
        monkeypatch.setattr(f"dispdask.noise.{name}", value)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = dd.correlate(noise.copy(data=da.from_array(noise.data, (77, 130))), segment=1, neighbours=5)
    xr.testing.assert_allclose(lazy.compute(), whole, atol=1e-6)
    # A pair that straddles two blocks of channels, from the first whole second on.
    a, b = (noise.values[x == at, 43:][0] for at in (2 * 257, 2 * 254))
    np.testing.assert_allclose(whole.amplitude[257, 2], folded_correlation(a, b, 50), atol=1e-5)


def test_later_records_add_to_the_stack():
    noise = dd.synthetic.ambient_noise(GROUND, x=X[:4], duration=40)
    whole, early, late = (
        dd.correlate(noise[:, part]) for part in (slice(150, None), slice(90, 1700), slice(1550, None))
    )
    np.testing.assert_allclose(9 * whole.amplitude, 3 * early.amplitude + 6 * late.amplitude, atol=1e-5)


@pytest.mark.parametrize("sources", [{}, {"road": 10}], ids=str)
def test_noise_from_all_around_or_a_road_gives_the_grounds_curve(sources):
    wrong = abs(errors(curve(dd.synthetic.ambient_noise(GROUND, x=X, duration=240, **sources))))
    assert wrong.size >= 20 and wrong.median() < 0.015 and wrong.max() < 0.03


def test_incoherent_noise_gives_no_picks():
    found = curve(dd.synthetic.ambient_noise(GROUND, x=X, duration=120, incoherent=np.inf))
    assert found.phase_velocity.isnull().all() and found.verdict == "unusable"


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_virtual_shots(method):
    wrong = abs(
        errors(curve(dd.synthetic.ambient_noise(GROUND, x=X[:24], duration=240, azimuth=90), method, 23))
    )
    assert wrong.size >= 10 and wrong.median() < 0.02


def test_pairs_round_a_bend_are_not_used():
    places = np.append(2.0 * np.arange(20), 38 + 2j * np.arange(1, 21))
    noise = dd.synthetic.ambient_noise(GROUND, x=places.real, y=places.imag, duration=8)
    virtual = dd.correlate(noise)
    np.testing.assert_allclose(virtual.source_x, 2 * np.arange(40))
    assert np.flatnonzero(virtual.live[5]).tolist() == [*range(5), *range(6, 20)]


def test_real_fibre(data):
    pytest.importorskip("dascore")
    virtual = dd.correlate(read_noise(data / "fibre/brady-noise.h5")[0], every=8)
    found = dd.pick(dd.dispersion_image(virtual, frequency=np.arange(5, 25, 0.5))).phase_velocity[0, 0]
    picks = found.dropna("frequency").sel(frequency=[10, 12, 15], method="nearest", tolerance=0.5)
    np.testing.assert_allclose(picks, [268, 250, 218], rtol=0.06)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda noise: noise[:1], {}, "1 channel"),
        (lambda noise: noise.values, {}, "read_noise"),
        (lambda noise: noise[:, [0, 1, 5, 6]], {}, "even steps"),
        (lambda noise: noise, {"segment": 60}, "no whole segment of 60 s"),
        (lambda noise: noise, {"every": 0}, "every is 0"),
        (lambda noise: noise.assign_coords(x=noise.x.where(noise.x < 3)), {}, "S3 has no position"),
        (
            lambda noise: noise.assign_coords(x=("channel", RING.real), y=("channel", RING.imag)),
            {},
            "array_image",
        ),
    ],
)
def test_bad_input(change, options, cause):
    with pytest.raises(dd.InputError, match=cause):
        dd.correlate(change(dd.synthetic.ambient_noise(GROUND, x=X[:9], duration=8)), **options)
