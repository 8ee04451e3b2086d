from collections import Counter

import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from testbed.pick_scores import score
from testbed.plane_waves import TIME, X, band, error, fast, picked, slow, waves
from testbed.random_earths import random_site, truth


@pytest.mark.parametrize("method", ["sfk", "phase-shift"])
@pytest.mark.parametrize(("shots", "channels"), [(1, 12), (1, 24), (1, 48), (6, 24)])
def test_pure_noise_gives_no_picks(method, shots, channels):
    for seed in range(4):
        traces = np.random.default_rng(seed).standard_normal((shots, channels, 1000)) * np.exp(
            -TIME * 6 * (seed % 2)
        )
        survey = dd.from_numpy(traces, dt=0.001, receiver_x=2.0 * np.arange(channels), source_x=-10)
        curves = dd.pick(dd.dispersion_image(survey, method), modes=2)
        assert curves.phase_velocity.isnull().all()
        assert curves.verdict.item() == "unusable"


def test_mode_0_stops_where_a_stronger_higher_mode_takes_over():
    survey = waves((slow, band(6, 32)), (fast, lambda f: 2 * band(28, 70)(f)))
    lower, upper = picked(survey, 0, modes=2), picked(survey, 1, modes=2)
    assert error(lower, slow).max() < 0.04 and lower.frequency.min() < 12 and lower.frequency.max() > 25
    assert error(upper, fast).max() < 0.04 and upper.frequency.max() > 60


def test_neither_an_alias_nor_the_air_wave_is_a_mode():
    def soft(f):
        return 70 + 80 * np.exp(-f / 10)

    survey = waves((soft, band(5, 95)), (lambda f: 340 + 0 * f, band(40, 95)))
    curves = dd.pick(dd.dispersion_image(survey), modes=2).isel(position=0)
    lower = curves.isel(mode=0).dropna("frequency", subset=["phase_velocity"])
    assert error(lower, soft).max() < 0.03
    assert (lower.phase_velocity / lower.frequency).min() > 2
    assert curves.phase_velocity[1].isnull().all()


def test_long_and_near_field_waves_are_left_out():
    survey = waves((slow, band(2, 60)), source_x=-2.0)
    default, bold = picked(survey), picked(survey, near_field=0)
    assert (default.phase_velocity / default.frequency).max() <= 25
    assert 25 < (bold.phase_velocity / bold.frequency).max() <= 36


def test_scatter_between_shots_widens_the_error_bars():
    def stack(factors):
        shots = [waves((lambda f, k=k: k * slow(f), band(6, 60)), seed=n) for n, k in enumerate(factors)]
        return picked(xr.concat(shots, "shot")).sel(frequency=slice(20, 30))

    steady, scattered = stack([1, 1, 1, 1]), stack([0.96, 0.98, 1.02, 1.04])
    assert (steady.phase_velocity_std / steady.phase_velocity).min() > 0.002
    assert (scattered.phase_velocity_std > 3 * steady.phase_velocity_std).all()
    assert (scattered.quality < steady.quality).all()


def test_group_velocity_is_free_of_the_sources_delay():
    curve = picked(waves((slow, band(6, 60)))).sel(frequency=slice(12, 45))
    f = curve.frequency.values
    assert np.median(np.abs(curve.group_velocity * np.gradient(f / slow(f), f) - 1)) < 0.02


def test_a_rising_curve_is_good_but_its_label_is_uncertain():
    curve = picked(waves((lambda f: 200 + 0.8 * f, band(6, 60))))
    assert curve.verdict == "good"
    assert curve.label_uncertain[-1] and not curve.label_uncertain[0]


def test_the_side_lobes_of_a_broken_spread_are_not_modes():
    curves = dd.pick(dd.dispersion_image(waves((slow, band(6, 60)), x=np.delete(X, np.s_[7:16]))), modes=2)
    assert error(curves.isel(position=0, mode=0), slow).max() < 0.03
    assert curves.phase_velocity[0, 0].count() > 50 and curves.phase_velocity[0, 1].count() == 0


def spreads(per_position):
    """A line of overlapping spreads, 4 m apart, each with its own waves and noise."""
    shots = [
        waves(*laws, x=X + 4 * n, source_x=4.0 * n - 10, noise=noise, seed=n)
        for n, (laws, noise) in enumerate(per_position)
    ]
    return dd.dispersion_image(xr.concat(shots, "shot"))


def test_neighbours_name_a_window_that_shows_only_the_higher_mode():
    both = [(slow, band(6, 40)), (fast, band(25, 70))]
    image = spreads([(both, 0.05)] * 3 + [(both[1:], 0.05)] + [(both, 0.05)] * 3)
    assert dd.pick(image.isel(shot=3)).phase_velocity.count() > 20
    curves = dd.pick(image)
    assert (
        curves.phase_velocity[3].count() == 0
        and (curves.phase_velocity.count("frequency")[[2, 4]] > 30).all()
    )


def test_neighbours_support_a_weak_window_but_keep_a_real_change():
    usual, changed = [(slow, band(6, 50))], [(lambda f: 0.85 * slow(f), band(6, 50))]
    weak = [(slow, band(22, 25))]
    image = spreads(
        [(usual, 0.05)] * 2 + [(weak, 20.0)] + [(usual, 0.05)] * 2 + [(changed, 0.05)] + [(usual, 0.05)] * 2
    )
    curves = dd.pick(image).isel(mode=0)
    assert dd.pick(image.isel(shot=2)).phase_velocity.count() == 0
    assert curves.phase_velocity[2].count() >= 4 and error(curves.isel(position=2), slow).max() < 0.06
    assert error(curves.isel(position=5), changed[0][0]).median() < 0.005


def test_some_random_earths():
    total = Counter()
    for site in map(random_site, range(12)):
        curve = dd.pick(dd.dispersion_image(site.survey), modes=2).isel(position=0)
        total += score(curve, truth(site, curve.frequency.values))
    assert total["wrong"] <= 0.02 * total["picks"]
    assert total["resolvable and picked"] >= 0.8 * total["resolvable"]
    assert total["found"] == 12 and total["right and good"] >= 0.8 * total["right"]


def test_axes_in_any_order_give_the_same_curves():
    image = dd.dispersion_image(waves((slow, band(6, 60))))
    turned = image.isel(frequency=slice(None, None, -1), velocity=slice(None, None, -1)).transpose()
    xr.testing.assert_identical(dd.pick(turned), dd.pick(image))
    with pytest.raises(dd.InputError, match="dispersion_image"):
        dd.pick(image.reset_coords(drop=True))
