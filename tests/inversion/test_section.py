import re

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dispdask as dd
from dispdask.curves.schema import CURVES
from dispdask.inversion.each_window import invert_curves, smooth_section
from dispdask.inversion.schema import SECTION, empty_section
from dispdask.inversion.section import section_on_grid
from dispdask.inversion.settings import InversionOptions
from dispdask.kernels.layered import Earth, phase_velocity
from testbed import profiles as cases
from testbed.profiles import curves_of, earth_of, true_average
from testbed.wavefield import apparent_velocity

SOIL = earth_of([3, 6], [150, 230, 400])


def window_of(curves, **options):
    return dd.invert(curves, **options).isel(position=0)


def average_error(window, earth, depth=10):
    return abs(dd.time_averaged_vs(window, depth)["vs"].item() / true_average(earth, depth) - 1)


@pytest.fixture(scope="module")
def line():
    """Four windows of one soil, one that is unusable, and two of a much stiffer soil."""
    stiff = earth_of([3, 6], [240, 370, 640])
    curves = curves_of([SOIL] * 5 + [stiff] * 2, error=0.02, rng=np.random.default_rng(0))
    curves["verdict"][4], curves["reason"][4] = "unusable", "no ridge"
    curves["elevation"] = ("position", 100.0 + np.arange(7), {"units": "m"})
    return curves, invert_curves(curves, InversionOptions())


def test_the_valley_of_line_a_is_recovered(data):
    truth = pd.read_csv(data / "reference/line-a_truth.csv")
    earths = [cases.line_a_earth(truth, x) for x in (30, 54, 66, 78, 90)]
    curves = curves_of(
        earths, wavelengths=(2, 24), rng=np.random.default_rng(0), frequency=np.arange(12.0, 71)
    )
    found = dd.time_averaged_vs(dd.invert(curves), 10)["vs"].values
    error = np.abs(found / [true_average(earth, 10) for earth in earths] - 1)
    assert np.median(error) < 0.03 and error.max() < 0.07
    assert found[-1] < 0.92 * found[0]


def test_deviations_and_resolved_depths_are_honest_on_random_earths():
    rng, layers = np.random.default_rng(0), []
    for kind in cases.KINDS * 3:
        earth, curves = cases.random_case(kind, rng)
        window = window_of(curves)
        if window["fitted"]:
            layers.append(np.c_[*cases.layer_errors(earth, window), window["resolved"]])
            assert average_error(window, earth, window["resolved_depth"].item()) < 0.12
    assert len(layers) >= 17
    error, stated, resolved = np.concatenate(layers).T
    error, kept = np.abs(error), resolved == 1
    assert np.mean(error[kept] < 2 * stated[kept]) > 0.88
    assert np.mean(error[kept] < stated[kept] / 2) < 0.7  # and not by being too wide
    assert np.median(error[~kept]) > 2 * np.median(error[kept])


def test_love_waves():
    curves = curves_of([SOIL], wave="love", modes=2)
    assert average_error(window_of(curves, wave="love"), SOIL) < 0.02
    assert window_of(curves, wave="love")["fit_reason"] == "" != window_of(curves)["fit_reason"]


def test_a_water_table_is_an_interface_and_removes_the_bias_of_saturated_ground():
    wet = Earth(SOIL.thickness, SOIL.vs, np.array([312.0, 1500, 1500]), SOIL.density)
    window = window_of(curves_of([wet]), water_table=3)
    assert 3 in window["top"].values
    assert average_error(window, wet) < 0.02 < average_error(window_of(curves_of([wet])), wet)


def test_a_stiff_crust_is_found_from_the_curve_that_a_spread_records():
    earth, frequency = earth_of([4, 12], [380, 260, 400]), np.geomspace(8, 70, 14)
    curves = curves_of([earth] * 2, frequency=frequency)
    curves["phase_velocity"][:, 0] = np.outer(
        [1, 1.02], apparent_velocity(earth, frequency, np.arange(6, 54, 1.5))
    )
    window = window_of(curves, smoothing=10)
    assert window["leaky"] and window["misfit"] < 1
    assert average_error(window, earth) < 0.04
    np.testing.assert_allclose(section_on_grid(window, [1, 8])["vs"], [380, 260], rtol=0.1)


def test_a_true_higher_mode_is_used_and_narrows_the_profile():
    curves = curves_of([SOIL], modes=2)
    both, alone = window_of(curves), window_of(curves.isel(mode=[0]))
    assert both["fit_reason"] == ""
    xr.testing.assert_allclose(both["fitted_velocity"], curves["phase_velocity"].isel(position=0), rtol=0.03)
    assert both["vs_std"][:7].mean() < 0.9 * alone["vs_std"][:7].mean()


def test_a_mislabelled_mode_is_left_out_and_named():
    window = window_of(curves_of([SOIL], modes=3).isel(mode=[0, 2]).assign_coords(mode=[0, 1]))
    assert re.match("mode 1 [^;]* is left out", window["fit_reason"].item())
    assert window["fitted_velocity"].sel(mode=1).isnull().all()
    xr.testing.assert_equal(window["vs"], window_of(curves_of([SOIL]))["vs"])


@pytest.mark.parametrize("flagged", [True, False])
def test_picks_that_jump_to_the_next_mode_are_left_out(flagged):
    curves = curves_of([SOIL])
    above = curves["frequency"].values >= 45
    curves["phase_velocity"][0, 0, above] = phase_velocity(SOIL, curves["frequency"].values[above], 1)
    curves["label_uncertain"][0, 0, above] = flagged
    window = window_of(curves)
    assert "left out" in window["fit_reason"].item()
    assert window["fitted_velocity"].sel(frequency=slice(50, None)).isnull().all()
    assert average_error(window, SOIL) < 0.03


def test_denser_picks_do_not_shrink_the_deviation():
    sparse, dense = (window_of(curves_of([SOIL], frequency=np.arange(10, 70.1, df))) for df in (1, 0.2))
    np.testing.assert_allclose(dense["vs_std"], sparse["vs_std"], rtol=0.1)


def test_picks_count_by_their_errors():
    curves = curves_of([SOIL])
    band = (curves["frequency"].values > 24) & (curves["frequency"].values < 34)
    true = curves["phase_velocity"].values[0, 0, band].copy()
    curves["phase_velocity"][0, 0, band] = 1.04 * true
    tight = window_of(curves)["fitted_velocity"].values[0, band]
    curves["phase_velocity_std"][0, 0, band] = 0.1 * true
    loose = window_of(curves)["fitted_velocity"].values[0, band]
    assert np.mean(loose / true) < 1.01 < 1.02 < np.mean(tight / true)


def test_windows_that_cannot_be_fitted_are_empty_and_say_why():
    curves = curves_of([SOIL] * 6, modes=2)
    velocity, frequency = curves["phase_velocity"].values, curves["frequency"].values
    velocity[0] = np.nan
    velocity[1, 0] = np.nan
    velocity[2, 0, (frequency < 30) | (frequency > 33)] = np.nan
    velocity[3, 0] *= np.where(np.sin(9 * np.log(frequency)) > 0, 1.3, 0.8)
    velocity[4] /= 1000
    curves["phase_velocity_std"][4] /= 1000
    curves["verdict"][5] = "unusable"
    section = dd.invert(curves)
    causes = ["no picks", "fundamental mode has no", "too few", "no layered model", "m/s", "unusable"]
    for reason, cause in zip(section["fit_reason"].values, causes, strict=True):
        assert cause in reason
    empty = empty_section(curves, InversionOptions())
    xr.testing.assert_identical(section.drop_vars("fit_reason"), empty.drop_vars("fit_reason"))


def test_the_section_follows_its_schema(line):
    curves, section = line
    assert not set(SECTION) & {*CURVES, "image", "fold", "velocity"}
    assert all("units" in variable.attrs for variable in section.variables.values())
    xr.testing.assert_identical(section["elevation"], curves["elevation"])
    np.testing.assert_array_equal(section["top"][:, 1:], section["bottom"][:, :-1])
    assert not section["resolved"][:, -1].any()
    longest = (curves["phase_velocity"] / curves["frequency"]).max(["mode", "frequency"])
    assert not (section["resolved_depth"] > 0.501 * longest).any()


def test_time_averages_and_the_grid(line):
    section = empty_section(line[0].isel(position=[0, 1]), InversionOptions(layers=4))
    section["top"][0], section["bottom"][0] = [0, 2, 6, 12], [2, 6, 12, 15]
    section["vs"][0], section["resolved"][0, :2] = [100, 200, 300, 600], True
    section["resolved_depth"][0] = 8
    average = dd.time_averaged_vs(section, [1, 6, 30])
    np.testing.assert_allclose(average["vs"], [[100, 150, 30 / 0.09], [np.nan] * 3])
    assert average["extrapolated"].values.tolist() == [[False, False, True], [False] * 3]
    grid = section_on_grid(section, [0, 2, 7, 9, 14, 16])
    np.testing.assert_array_equal(grid["vs"][0], [100, 200, 300, 300, 600, np.nan])
    assert grid["resolved"].values.tolist() == [[True] * 3 + [False] * 3, [False] * 6]
    assert section_on_grid(section.chunk())["vs"][0].notnull().all().compute()
    with pytest.raises(dd.InputError, match="above 0"):
        dd.time_averaged_vs(section, 0)


def test_smoothing_calms_noise_and_keeps_a_real_step_and_a_gap(line):
    curves, rough = line
    smooth = smooth_section(rough, curves, InversionOptions(smoothing=14))
    before, after = (dd.time_averaged_vs(section, 10)["vs"].values for section in (rough, smooth))
    scatter = [section_on_grid(s, np.arange(12))["vs"][:3].std("position").mean() for s in (rough, smooth)]
    assert scatter[1] < 0.6 * scatter[0]
    np.testing.assert_allclose(after[[3, 5]], before[[3, 5]], rtol=0.04)
    xr.testing.assert_identical(smooth.isel(position=4), rough.isel(position=4))

    window = smooth.isel(position=1)
    earth = earth_of(np.diff(window["top"]), window["vs"])
    used = window["fitted_velocity"][0].dropna("frequency")
    np.testing.assert_allclose(used, phase_velocity(earth, used["frequency"].values), rtol=1e-4)
    np.testing.assert_allclose(window["vs30"], true_average(earth, 30), rtol=1e-3)
    assert window["vs30_extrapolated"] and window["misfit"] != rough["misfit"][1]


def test_smoothing_a_block_with_its_halo_equals_smoothing_the_line(line):
    curves, rough = line
    options = InversionOptions(smoothing=9)
    near = {"position": slice(None, 4 + options.smoothing)}
    block = smooth_section(rough.sel(near), curves.sel(near), options)
    whole = smooth_section(rough, curves, options)
    xr.testing.assert_identical(block.sel(position=[0, 4]), whole.sel(position=[0, 4]))


@pytest.mark.parametrize("smoothing", [0, 9, 500])
def test_lazy_curves_give_the_same_section_lazily(line, smoothing):
    curves, rough = (part.isel(position=[4, 0, 3, 1]) for part in line)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
        lazy = dd.invert(curves.chunk(position=3, frequency=20), smoothing=smoothing)
        dd.time_averaged_vs(lazy, 10)
    xr.testing.assert_identical(
        lazy.compute(), smooth_section(rough, curves, InversionOptions(smoothing=smoothing))
    )


def test_a_bare_curve_from_elsewhere_is_enough():
    curve = curves_of([SOIL]).isel(position=0, mode=0, drop=True)[["phase_velocity"]]
    assert average_error(window_of(curve.isel(frequency=slice(None, None, -1))), SOIL) < 0.04
    with pytest.raises(dd.InputError, match="Expected curves"):
        dd.invert(curve["phase_velocity"])


@pytest.mark.parametrize(
    "options",
    [
        {"density": 1.9},
        {"poisson_ratio": 0.5},
        {"poisson_ratio": [(2, 0.3)]},
        {"density": "x"},
        {"layers": 1},
    ],
)
def test_wrong_settings_are_named(options):
    with pytest.raises(dd.InputError, match=next(iter(options))):
        dd.invert(curves_of([SOIL]), **options)
