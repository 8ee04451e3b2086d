import csv
import io
import json
import os
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from dispdask.curves.schema import empty_curves
from dispdask.errors import DispdaskWarning, InputError, StoreError
from dispdask.inversion.schema import empty_section
from dispdask.inversion.settings import InversionOptions
from dispdask.results.exports import tables as exports_csv
from dispdask.results.exports.formats import FORMATS, SECTION_FORMATS, write_export
from dispdask.results.exports.tables import curves_csv, vs_csv


def make_curves(position=(12.0, 16.5), frequency=(10.0, 20.0, 40.0)):
    """Mode 0 at 200 m/s with a gap at the second frequency, and one pick of mode 1 in the first window."""
    curves = empty_curves(np.array(position), 2, np.array(frequency))
    curves["phase_velocity"][:, 0] = 200
    curves["phase_velocity"][:, 0, 1] = np.nan
    curves["phase_velocity"][0, 1, -1] = 320.3
    curves["phase_velocity_std"][:] = curves["phase_velocity"] * 0 + 10
    curves["quality"][:] = 0.5
    curves["verdict"][:] = "good"
    return curves


def make_section():
    section = empty_section(make_curves(), InversionOptions(layers=4))
    section["top"][0], section["bottom"][0] = [0, 1, 3, 8], [1, 3, 8, 10]
    section["vs"][0], section["vs_std"][0] = [150, 180.5, 260, 400], 12
    section["resolved"][0, :3] = True
    section["fit_reason"][1] = "the window has no picks"
    return section


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name[0] != "."}


def test_curves_csv_has_a_line_for_each_pick():
    assert "".join(curves_csv(make_curves().assign_coords(line=1))).splitlines() == [
        "position_m,mode,frequency_hz,velocity_m_s,velocity_std_m_s,quality,"
        "group_velocity_m_s,label_uncertain,verdict,line,map_x_m,map_y_m,stretch_start_m,stretch_end_m,origin",
        "12,0,10,200,10,0.5,,0,good,1,,,,,shots",
        "12,0,40,200,10,0.5,,0,good,1,,,,,shots",
        "12,1,40,320.3,10,0.5,,0,good,1,,,,,shots",
        "16.5,0,10,200,10,0.5,,0,good,1,,,,,shots",
        "16.5,0,40,200,10,0.5,,0,good,1,,,,,shots",
    ]


def test_vs_csv_has_the_layers_of_fitted_windows_only():
    table = pd.read_csv(io.StringIO("".join(vs_csv(make_section()))))
    assert list(table)[:6] == ["position_m", "top_m", "bottom_m", "vs_m_s", "vs_std_m_s", "resolved"]
    assert table.values[:, :6].tolist() == [
        [12, 0, 1, 150, 12, 1],
        [12, 1, 3, 180.5, 12, 1],
        [12, 3, 8, 260, 12, 1],
        [12, 8, 10, 400, 12, 0],
    ]


def test_csv_reads_lazy_results_a_block_at_a_time(monkeypatch):
    curves = make_curves(position=512_345.25 + np.arange(6))
    whole = "".join(curves_csv(curves))
    monkeypatch.setattr(exports_csv, "BLOCK_VALUES", 12)
    header, *blocks = curves_csv(curves.transpose("frequency", ...).chunk(position=1))
    assert len(blocks) == 3
    assert header + "".join(blocks) == whole
    assert blocks[0].startswith("512345.25,")


def test_text_in_a_csv_stays_text():
    curves = make_curves()
    curves["verdict"][0] = '=1,"2"'
    assert list(csv.reader(io.StringIO("".join(curves_csv(curves)))))[1][8] == '\'=1,"2"'


@pytest.mark.parametrize(
    ("format", "name", "text"),
    [
        (
            "dinver",
            "x12.00_M0.dinver.txt",
            "10.0\t0.005\t1.0513157894736842\n40.0\t0.005\t1.0513157894736842\n",
        ),
        ("dinver2", "x16.50_M0.dinver2.txt", f"10.0\t0.005\t{10 / 39900}\n40.0\t0.005\t{10 / 39900}\n"),
        ("swprepost", "x12.00_M1.csv", "#love 1,,\n40.0,320.3,10.0\n"),
        ("pvc", "12.00.M0.pvc", "10.0\t200.0\t10.0\n40.0\t200.0\t10.0\n"),
        (
            "surf96",
            "x12.00.surf96",
            "SURF96 L C X 0 0.025 0.2 0.01\nSURF96 L C X 0 0.1 0.2 0.01\nSURF96 L C X 1 0.025 0.3203 0.01\n",
        ),
    ],
)
def test_text_formats(tmp_path, format, name, text):
    paths = write_export(make_curves().chunk(position=1), format, str(tmp_path), wave="love")
    assert (tmp_path / name).read_text() == text
    assert sorted(Path(path).name for path in paths) == sorted(contents(tmp_path))
    assert len(paths) == (2 if format == "surf96" else 3)


def test_swprocess_json(tmp_path):
    write_export(make_curves(), "swprocess", str(tmp_path))
    assert json.loads((tmp_path / "x12.00_M1.json").read_text()) == {
        "x12.00_M1": {"frequency": [40], "velocity": [320.3], "valid": [True], "velocity_std": [10]}
    }


def test_surf96_keeps_the_whole_band_within_its_limit_of_periods(tmp_path):
    (path,) = write_export(make_curves([0], np.linspace(5, 100, 900)), "surf96", str(tmp_path))
    period = np.unique(np.loadtxt(path, usecols=5))
    assert (len(period), period[0], period[-1]) == (512, 0.01, 0.2)


@pytest.mark.filterwarnings("ignore:.*Zarr")
def test_netcdf_reads_back_from_a_store(tmp_path):
    results = xr.merge([make_section(), make_curves()], compat="no_conflicts", join="exact")
    results.assign_attrs(settings={"nested": None}).to_zarr(tmp_path / "results.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "results.zarr", consolidated=False)
    (path,) = write_export(stored, "netcdf", str(tmp_path / "out"))
    with xr.open_dataset(path, engine="h5netcdf") as back:
        xr.testing.assert_identical(back.drop_attrs(deep=False), results.drop_attrs(deep=False))


def test_an_export_replaces_its_own_format_and_nothing_else(tmp_path):
    (tmp_path / "99.00.M0.pvc").write_text("picked in another program")
    for format in ("netcdf", *(name for name in FORMATS if name not in SECTION_FORMATS)):
        write_export(make_curves(), format, str(tmp_path))
    before = contents(tmp_path)
    write_export(make_curves(position=[12.0]), "pvc", str(tmp_path))
    del before["16.50.M0.pvc"]
    assert contents(tmp_path) == before


@pytest.mark.parametrize("exported_before", [False, True])
def test_a_users_file_is_never_overwritten(tmp_path, exported_before):
    if exported_before:
        write_export(make_curves(), "pvc", str(tmp_path))
    (tmp_path / "16.50.M0.pvc").write_text("10.0\t199.0\t10.0\n")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"16\.50\.M0\.pvc was not written"):
        write_export(make_curves(frequency=(5, 6, 7)), "pvc", str(tmp_path))
    assert contents(tmp_path) == before


def test_an_interrupted_export_leaves_nothing_stale_after_the_next(tmp_path, monkeypatch):
    replace = os.replace

    def fill_up(source, target):
        if target.endswith("2.00.M0.pvc"):
            raise OSError("no space left")
        replace(source, target)

    write_export(make_curves(), "pvc", str(tmp_path))
    with monkeypatch.context() as patch, pytest.raises(StoreError, match="no space left"):
        patch.setattr(os, "replace", fill_up)
        write_export(make_curves(position=[1, 2]), "pvc", str(tmp_path))
    write_export(make_curves(position=[7]), "pvc", str(tmp_path))
    assert sorted(contents(tmp_path)) == ["7.00.M0.pvc", "7.00.M1.pvc"]


def test_a_url_is_a_folder_too(tmp_path):
    url = f"memory://{tmp_path.name}/out"
    write_export(make_curves(), "surf96", url)
    assert write_export(make_curves(position=[3]), "surf96", url) == [f"{url}/x3.00.surf96"]
    assert len(fsspec.filesystem("memory").glob(f"{url}/*.surf96")) == 1


def test_close_positions_get_distinct_names(tmp_path):
    write_export(make_curves(position=[-0.001, 0.001, 0.002]), "surf96", str(tmp_path))
    assert sorted(contents(tmp_path)) == ["x-0.001.surf96", "x0.001.surf96", "x0.002.surf96"]
    with pytest.raises(InputError, match="Several windows lie at 4 m"):
        write_export(make_curves(position=[4, 4]), "surf96", str(tmp_path))


def test_what_a_format_cannot_carry_is_said(tmp_path):
    curves = make_curves()
    curves["verdict"][1] = "unusable"
    curves["phase_velocity_std"][0, 0, 0] = np.nan
    curves["label_uncertain"][0, 1] = True
    with pytest.warns(DispdaskWarning) as caught:
        write_export(curves, "pvc", str(tmp_path))
    assert [str(warning.message)[:16] for warning in caught] == ["3 picks were not", "1 exported picks"]
    assert contents(tmp_path) == {
        "12.00.M0.pvc": b"40.0\t200.0\t10.0\n",
        "12.00.M1.pvc": b"40.0\t320.3\t10.0\n",
    }


def test_mistakes_write_nothing(tmp_path):
    (tmp_path / "file").write_text("mine")
    for curves, format, folder, message in [
        (make_curves(), "geopsy", tmp_path / "out", "Choose one of dinver"),
        (make_curves(), "pvc", tmp_path / "file", "is a file"),
        (make_curves(), "pvc", "nosuch://out", "supported URL"),
        (make_section(), "pvc", tmp_path / "out", "hold no phase_velocity"),
        (empty_curves([0], 1, [10]), "pvc", tmp_path / "out", "nothing to export"),
    ]:
        with pytest.raises(InputError, match=message):
            write_export(curves, format, str(folder))
    assert contents(tmp_path) == {"file": b"mine"}
