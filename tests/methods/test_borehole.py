import dask
import numpy as np
import pytest
import xarray as xr

import dispdask as dd
from dispdask.kernels.borehole.dispersion import emd_average, fit_logistic
from dispdask.kernels.borehole.travel_time import wavelet_bands
from dispdask.synthetics.pairs import borehole_layer
from testbed.papers import pairs as paper


@pytest.fixture(scope="module")
def soil():
    return borehole_layer(depth=100, vs=400, band=(1, 15), noise=0.05).isel(time=slice(6000))


def test_the_papers_layer():
    assert paper.layer_error() < 0.01


@pytest.mark.parametrize(
    "layer",
    [
        {"depth": 100, "vs": 1500, "band": (1, 20)},
        {"depth": 2000, "vs": 900, "band": (0.3, 5)},
        {"depth": 381, "vs": 1400, "q": 8, "noise": 0.5},
    ],
)
def test_other_layers_have_no_false_dispersion(layer):
    found = dd.borehole(borehole_layer(**layer).isel(component=0), window=20)
    assert found.site_vs.item() == pytest.approx(layer["vs"], rel=0.01)
    assert abs(found.band_vs / layer["vs"] - 1).median() < 0.02


def test_true_dispersion_is_followed():
    found = dd.borehole(borehole_layer(band=(0.5, 15), dispersion=0.03, noise=0.1))
    assert found.band_vs.count() == 12
    np.testing.assert_allclose(found.band_vs, 1400 * found.band_frequency**0.03, rtol=0.02)
    np.testing.assert_allclose(found.fit_vs, 1400 * found.fit_frequency**0.03, rtol=0.015)


def test_ngnh31(data):
    found = dd.borehole(data / "kiknet")
    assert found.depth == 217.5
    assert ((found.travel_time > 0.23) & (found.travel_time < 0.28)).all()
    assert found.site_vs.item() == pytest.approx(217.5 / found.travel_time.mean().item())


def test_unrelated_noise_has_no_arrival():
    found = paper.unrelated_noise(20)
    assert found.vs.isnull().all() and found.band_vs.isnull().all()
    assert all(reason.startswith("no clear arrival") for reason in found.reason.values.flat)


def test_a_mislabelled_or_broken_pair_has_no_arrival(soil):
    gap = soil.surface.where(soil.time != soil.time[100])
    cases = {
        "above vmax": soil.assign(surface=soil.downhole),
        "swapped": soil.assign(surface=soil.surface.shift(time=-30, fill_value=0), downhole=soil.surface),
        "turned round": soil.assign(surface=-soil.surface),
        "gaps": soil.assign(surface=gap),
    }
    for words, records in cases.items():
        found = dd.borehole(records)
        assert np.isnan(found.site_vs)
        assert all(words in reason for reason in found.reason.values), found.reason.values


def test_horizontals_that_disagree_are_not_averaged(soil):
    faster = borehole_layer(depth=100, vs=700, band=(1, 15)).isel(time=slice(6000))
    found = dd.borehole(
        xr.concat([soil.isel(component=[0]), faster.isel(component=[1])], "component", "minimal")
    )
    np.testing.assert_allclose(found.vs, [400, 700], rtol=0.01)
    assert np.isnan(found.site_vs) and found.site_reason == "the horizontals disagree"


def test_the_energy_filter_drops_a_weak_hum():
    records = borehole_layer(band=(1, 3)).isel(component=0)
    hum = 0.2 * records.surface.std() * np.sin(2 * np.pi * 13 * records.time)
    found = dd.borehole(records.assign(surface=records.surface + hum), band=(0.6, 16), bands=5).squeeze()
    assert not found.kept[-1] and found.energy_share[-1] > 0.01
    assert abs((found.filtered * hum).sum()) < 0.01 * (hum**2).sum()
    assert xr.corr(found.filtered, records.surface) > 0.95


def test_wavelet_bands_add_up_to_the_record():
    np.testing.assert_allclose(wavelet_bands(np.linspace(1.3, 12, 500), 1, 16, 6).sum(axis=0), 1)


def test_the_emd_average_ignores_an_unfinished_swing():
    series = 800 + 150 * np.sin(2 * np.pi * np.arange(45) / 10)
    assert abs(emd_average(np.append(series, np.nan)) - 800) < abs(series.mean() - 800) / 2


def test_the_fit_recovers_the_papers_parameters():
    f = np.geomspace(1, 40, 12)
    velocity = 1596 + (424.5 - 1596) / (1 + (f / 8.027) ** 2.727)
    np.testing.assert_allclose(fit_logistic(f, velocity), [424.5, 2.727, 8.027, 1596], rtol=1e-3)


def test_lazy_results_do_not_depend_on_blocks(soil):
    records = xr.concat([soil, soil.assign(depth=200.0)], "event")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = dd.borehole(records.chunk(event=1, component=1, time=1000))
    found = lazy.compute(scheduler="sync")
    xr.testing.assert_allclose(found, dd.borehole(records))
    np.testing.assert_allclose(found.site_vs, [400, 800], rtol=0.01)
    assert all("units" in variable.attrs for variable in found.variables.values())


@pytest.mark.parametrize(
    "options",
    [
        {"band": (5, 1)},
        {"band": (1, 80)},
        {"bands": 0},
        {"depth": -3},
        {"skip": 500},
        {"vmax": 0},
        {"window": 0},
    ],
)
def test_bad_options_are_named(soil, options):
    with pytest.raises(dd.InputError, match=next(iter(options))):
        dd.borehole(soil, **options)
