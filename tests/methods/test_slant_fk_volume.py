import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.synthetics.ricker import ricker_curve, ricker_gather
from testbed.papers import transforms as paper
from testbed.twins import stransform as twin

F = np.arange(15.0, 61.0)
K = np.linspace(0.002, 0.198, 300)


@pytest.fixture(scope="module")
def gather():
    return ricker_gather().isel(time=slice(None, None, 8))


@pytest.fixture(scope="module")
def result(gather):
    return dd.slant_fk(gather, frequency=F, wavenumber=K)


def test_the_volume_is_the_papers_equation_7(gather):
    f, u, k = np.array([22.5, 47.0]), np.array([250.0, 330.0, 900.0]), np.array([-0.05, 0.03, 0.1])
    uneven = gather.isel(channel=[3, 4, 7, 8, 13, 19])
    options = {"gamma": 1, "whiten": False, "source_delay": 0}
    volume = dd.slant_fk_volume(uneven, frequency=f, group_velocity=u, wavenumber=k, **options)
    x, time = uneven.receiver_x.values[0], uneven.time.values
    traces = zip(uneven.amplitude.values[0], x, strict=True)
    sliced = np.array([twin.s_transform(trace, time, f, at=offset / u) for trace, offset in traces])
    expected = np.abs(np.einsum("xfu,xk->ufk", sliced, np.exp(2j * np.pi * np.outer(x, k))))
    assert volume.chunks
    np.testing.assert_allclose(volume[0], expected, atol=3e-3 * expected.max())


def test_p_and_u_and_the_group_image_are_the_volumes_projections(gather):
    f, u = F[::15], 1 / np.linspace(1e-4, 0.005, 500)
    volume = dd.slant_fk_volume(gather, frequency=f, wavenumber=K, group_velocity=u).compute()
    both = dd.slant_fk(gather, frequency=f, wavenumber=K, normalize=False)
    ridge = both.amplitude > 0.5 * both.amplitude.max("wavenumber")
    for found, expected in (("amplitude", volume.max), ("group_velocity", volume.idxmax)):
        assert abs(both[found] / expected("group_velocity") - 1).where(ridge).max() < 0.015
    image, projection = (
        dd.group_velocity_image(gather, frequency=f, group_velocity=u),
        volume.max("wavenumber"),
    )
    assert abs(image - projection / projection.max("group_velocity")).max() < 0.03


def test_two_sides_give_what_the_default_image_gives(gather):
    x, traces = gather.receiver_x.values[0], gather.amplitude.values[0]
    split = dd.from_numpy(
        [*traces, *traces[:8]], dt=float(gather.time[1]), receiver_x=[*x, *(-0.7 * x[:8])], source_x=0
    )
    image = dd.dispersion_image(split, frequency=[30], velocity=30 / K, source_delay=0.03)
    both = dd.slant_fk(split, frequency=[30], wavenumber=K, source_delay=0.03)
    np.testing.assert_allclose(both.amplitude, image, atol=1e-4)
    np.testing.assert_allclose(both.group_velocity, image.group_velocity, rtol=1e-3)


def test_the_three_layer_models_group_velocity_and_trajectories():
    assert paper.group_velocity_error() < 0.03
    assert paper.trajectory_error() < 0.02


@pytest.mark.parametrize("late", [-0.03, 0.0, 0.2])
def test_the_sources_peak_is_found(gather, late):
    found = dd.slant_fk(gather.assign(start_time=gather.start_time + late), frequency=[30]).source_delay
    np.testing.assert_allclose(found, 1 / 30 + late, atol=0.003)


def test_the_source_of_a_finite_element_record_is_found(data):
    survey = dd.read(data / "finite-element" / "model1_uneven.su")
    np.testing.assert_allclose(dd.slant_fk(survey, frequency=[20]).source_delay, 0.125, atol=0.004)


def test_trajectories_follow_theory_from_either_kind_of_image(gather, result):
    image = dd.dispersion_image(gather, frequency=F, source_delay=1 / 30)
    starts = xr.DataArray([ricker_curve(20.5).item(), np.nan], dims="start")
    for each in (result, image):
        traced = dd.phase_trajectory(each, frequency=20.5, velocity=starts).isel(shot=0)
        np.testing.assert_allclose(traced.isel(start=0), ricker_curve(F), rtol=0.015)
        assert traced.isel(start=1).isnull().all()


def test_a_trajectory_ends_where_it_leaves_the_image(result):
    traced = dd.phase_trajectory(result.sel(wavenumber=slice(0, 0.08)), frequency=20, velocity=848)[0]
    assert traced.sel(frequency=slice(15, 38)).notnull().all()
    assert traced.sel(frequency=slice(43, 60)).isnull().all()


def test_agreement_tells_a_mode_from_a_wrong_curve_and_finds_a_jump(result):
    truth = ricker_curve(F)
    curves = [truth, 1.3 * truth, truth.where(F < 50, ricker_curve(F, mode=1)), truth * np.nan]
    judged = dd.trajectory_agreement(result, xr.concat(curves, "mode")).isel(shot=0)
    np.testing.assert_allclose(judged.agreement[[0, 1, 3]], [1, 0, np.nan])
    assert judged.misfit.isel(mode=2).sel(frequency=slice(15, 34)).max() < 0.03
    assert judged.misfit.isel(mode=2).sel(frequency=slice(45, 55)).min() > 0.1


def test_each_shot_is_judged_by_the_curve_of_its_own_spread(gather):
    x = gather.receiver_x.values[0]
    traces = np.repeat(gather.amplitude.values, 2, axis=0)
    line = dd.from_numpy(traces, dt=float(gather.time[1]), receiver_x=[x, x + 300], source_x=[0, 300])
    curves = xr.concat([ricker_curve(F), 1.3 * ricker_curve(F)], "position").assign_coords(position=[350, 50])
    judged = dd.trajectory_agreement(dd.slant_fk(line.chunk(shot=1), frequency=F, wavenumber=K), curves)
    assert judged.agreement.values.tolist() == [0, 1]


def test_field_picks_agree_with_their_trajectories(data):
    survey = dd.read(data / "wghs" / "11.dat")
    curves, result = dd.pick(dd.dispersion_image(survey)), dd.slant_fk(survey)
    assert dd.trajectory_agreement(result, curves).agreement.item() > 0.8
    assert dd.trajectory_agreement(result, 1.3 * curves.phase_velocity).agreement.item() < 0.3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g, r: dd.slant_fk(g.isel(shot=[])), "no shots"),
        (lambda g, r: dd.slant_fk(g, source_delay=33), "records end"),
        (lambda g, r: dd.slant_fk(g, wavenumber=[0.1, np.nan]), "wavenumber"),
        (lambda g, r: dd.group_velocity_image(g, group_velocity=[0, 100]), "above 0"),
        (lambda g, r: dd.slant_fk_volume(g, group_velocity_chunk=-1), "group_velocity_chunk"),
        (lambda g, r: dd.phase_trajectory(r, frequency=5, velocity=500), "15 to 60 Hz"),
        (lambda g, r: dd.phase_trajectory(r, frequency=20, velocity=0.8), "off the image"),
        (lambda g, r: dd.phase_trajectory(r, frequency=20, velocity=[500, 600]), "one value"),
        (lambda g, r: dd.phase_trajectory(r.amplitude, frequency=20, velocity=800), "no group velocity"),
        (lambda g, r: dd.trajectory_agreement(r, F), "result of pick"),
        (lambda g, r: dd.trajectory_agreement(r, ricker_curve(F), tolerance=3), "tolerance"),
    ],
)
def test_bad_input_is_named(gather, result, call, message):
    with pytest.raises(dd.InputError, match=message):
        call(gather, result)
