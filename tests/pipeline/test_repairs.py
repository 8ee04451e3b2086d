"""Repairs, the check of signs, and damping, as stages of a run."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dispdask as dd
from testbed.faulty_lines import no_faults, two_component_velocity, two_components, with_faults
from tests.pipeline import rig

pytestmark = pytest.mark.filterwarnings("ignore::dispdask.DispdaskWarning")
GRID = {"method": "phase-shift", "frequency": np.arange(15, 51, 2.5), "velocity": np.geomspace(100, 500, 80)}


def stored(survey, path):
    dd.ingest(survey, path)
    return str(path)


def computed(out):
    return {stage["name"]: stage["done"] - stage["resumed"] for stage in dd.status(out)["stages"]}


@pytest.fixture(scope="module")
def faulty():
    geometry = {
        "receiver_x": 2.0 * np.arange(24),
        "source_x": np.arange(-7.0, 54, 4),
        "dt": 0.002,
        "samples": 400,
    }
    survey = dd.synthetic.layered_survey(dd.synthetic.earth([5], [160, 320]), **geometry, q=15, noise=0.02)
    faults = no_faults(survey)
    faults.flipped[:, 4], faults.late[3], faults.moved[8] = True, 0.05, -8
    return with_faults(survey, faults)


@pytest.mark.slow
def test_automatic_windows_repair_and_damp_as_the_library_does(faulty, tmp_path, threads):
    store, out = stored(faulty, tmp_path / "survey.zarr"), tmp_path / "out"
    assert rig.run(store, out, threads, window="auto") == []
    table, results = pd.read_csv(out / "repairs.csv"), dd.open_results(out).compute()
    assert table[["kind", "shot", "channel"]].fillna(0).to_numpy().tolist() == [
        ["polarity", 0, 5],
        ["trigger", 4, 0],
        ["source", 9, 0],
    ]
    assert any("1 misplaced source(s) moved" in note for note in results.attrs["notes"])
    survey = dd.open_survey(store)
    np.testing.assert_array_equal(survey.amplitude, faulty.amplitude)

    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed too soon")):
        images = dd.window_images(survey, window="auto", **GRID)
        curves = dd.pick(images)
        damping = dd.damping(dd.repair(survey), curves)
    assert results.phase_velocity.count() > 20 and results.damping_ratio.count() > 10
    for found in dask.compute(images.image, curves.phase_velocity, damping.damping_ratio):
        np.testing.assert_allclose(found, results[found.name], rtol=1e-4, atol=1e-6)
    assert len(pd.read_csv(out / "damping.csv")) == results.damping_ratio.count()

    assert rig.run(store, out, threads, window="auto") == []
    assert not any(computed(out).values())

    assert rig.run(store, out, threads, window="auto", repairs=False, damping=False) == []
    assert not (out / "repairs.csv").exists() and not (out / "damping.csv").exists()
    as_recorded = dd.open_results(out).compute()
    assert "damping_ratio" not in as_recorded
    assert as_recorded.image.max("velocity").mean() < 0.9 * results.image.max("velocity").mean()
    unmended = dd.window_images(faulty, window="auto", repairs=False, **GRID)
    np.testing.assert_allclose(unmended.image, as_recorded.image, rtol=1e-4, atol=1e-6)


def test_what_the_user_mended_or_left_out_is_not_repaired_again(faulty, tmp_path, threads):
    store, out = stored(faulty, tmp_path / "survey.zarr"), tmp_path / "out"
    mended = {"reverse_channels": [5], "exclude_shots": [4, 9], "stack_blows": True}
    assert rig.run(store, out, threads, repairs=True, preprocess=mended) == []
    assert (out / "repairs.csv").read_text() == "kind,shot,channel,file,action,change,unit,evidence\n"


def test_one_more_shot_redoes_only_the_windows_that_it_is_in(tmp_path, threads):
    field, out = rig.write_line(tmp_path / "field", shots=36, windows=6), tmp_path / "out"
    last = (field / "35.sg2").rename(tmp_path / "35.sg2")
    assert rig.run(field, out, threads, repairs=True) == []
    last.rename(field / "35.sg2")
    assert rig.run(field, out, threads, repairs=True) == []
    assert computed(out)["repairs"] == computed(out)["images"] == 1


def test_a_wrong_sign_and_a_reversed_radial_geophone_are_found_and_mode_1_is_from_the_other_part(
    tmp_path, threads
):
    vertical, radial = two_components(0, higher=1.5)
    radial["amplitude"][:, 20] *= -1
    up, along, out = (
        stored(vertical, tmp_path / "v.zarr"),
        stored(radial, tmp_path / "r.zarr"),
        tmp_path / "out",
    )
    settings = {"radial": along, "polarization": {"vertical_up": False}, "modes": 2, "repairs": True, "df": 1}
    assert rig.run(up, out, threads, **settings) == []
    results = dd.open_results(out).sel(frequency=slice(24, 46)).compute()
    assert any("the sign that the waves show is used" in note for note in results.attrs["notes"])
    assert pd.read_csv(out / "repairs.csv").channel.tolist() == [21]
    for mode in (0, 1):
        truth = xr.apply_ufunc(two_component_velocity, results.frequency, mode)
        error = abs(results.phase_velocity.sel(mode=mode) / truth - 1)
        assert error.count() > 0.8 * error.size and error.max() < 0.03


def test_the_six_layer_records_give_both_modes_with_the_wrong_sign_stated(data, tmp_path, threads):
    vertical, radial = (str(data / f"simulated/six_layer_{name}.sgy") for name in ("vertical", "radial"))
    grid = {"method": "sfk", "df": 1, "fmin": 10, "fmax": 70, "vmax": 900, "nv": 300, "modes": 2}
    assert (
        rig.run(vertical, tmp_path, threads, radial=radial, polarization={"vertical_up": False}, **grid) == []
    )
    picks = dd.open_results(tmp_path).phase_velocity.sel(frequency=slice(25, 60)).compute()
    for mode in (0, 1):
        truth = dd.synthetic.dispersion_curve(dd.synthetic.six_layer_earth(), picks.frequency, mode=mode)
        error = abs(picks.sel(mode=mode) / truth - 1)
        assert error.max() < 0.03 and error.count() >= 0.9 * error.size
