"""Map coordinates, their reference system and clock times reach the survey and its store."""

import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dispdask as dd
from dispdask.io.clock import written_time
from testbed.writers import X, clean, gather, save, seg2, segy, stream

EAST, NORTH = 500_000 + 0.6 * X, 5_300_000 + 0.8 * X


@pytest.fixture
def mapped(tmp_path):
    fields = {"gx": EAST * 100, "gy": NORTH * 100, "sx": 500_000_00, "sy": 5_300_000_00, "scalco": -100}
    clock = {"year": 2024, "day": 61, "hour": 13, "minute": 5, "sec": 9}
    save(tmp_path / "field/1.sgy", segy(gather(), **fields, **clock))
    save(tmp_path / "field/2.sgy", segy(gather(1), **fields))
    return clean(tmp_path / "field", crs=32633)


def test_headers_give_map_coordinates_and_clock_times(mapped):
    assert_allclose(mapped.receiver_map_x, [EAST, EAST], rtol=0, atol=1e-6)
    assert_allclose(mapped.receiver_map_y, [NORTH, NORTH], rtol=0, atol=1e-6)
    assert (mapped.source_map_x[0], mapped.source_map_y[0]) == (500_000, 5_300_000)
    assert mapped.attrs == {"crs": "EPSG:32633", "map_units": "m"}
    assert_array_equal(mapped.shot_time, np.array(["2024-03-01T13:05:09", "NaT"], "datetime64[ns]"))


def test_the_store_keeps_them_for_xarray_too(mapped, tmp_path):
    dd.ingest(mapped, tmp_path / "s.zarr")
    xr.testing.assert_equal(dd.open_survey(tmp_path / "s.zarr").shot_time, mapped.shot_time)
    assert dd.open_survey(tmp_path / "s.zarr").attrs == mapped.attrs
    foreign = xr.open_zarr(tmp_path / "s.zarr", consolidated=False)
    assert_array_equal(foreign.shot_time, mapped.shot_time)
    assert_array_equal(foreign.receiver_map_y, mapped.receiver_map_y)


def test_a_store_without_them_opens(mapped, tmp_path):
    dd.ingest(mapped, tmp_path / "s.zarr")
    for pattern in ("*_map_*", "receiver_line", "offset_correction", "shot_time"):
        for folder in (tmp_path / "s.zarr").glob(pattern):
            shutil.rmtree(folder)
    survey = dd.open_survey(tmp_path / "s.zarr")
    assert survey.shot_time.isnull().all() and (survey.receiver_line == 1).all()
    assert_array_equal(survey.receiver_x, mapped.receiver_x)


def test_positions_along_a_tape_are_no_map(tmp_path):
    head = {"ACQUISITION_DATE": "5/SEP/1996", "ACQUISITION_TIME": " 3:12:45"}
    survey = clean(save(tmp_path / "1.sg2", seg2(gather(), head=head)))
    assert survey.receiver_map_x.isnull().all() and not survey.attrs
    assert survey.shot_time[0] == np.datetime64("1996-09-05T03:12:45")


def test_a_stream_gives_its_start():
    survey = clean(stream(gather(), start=1.5), dx=2, x1=10)
    assert survey.shot_time[0] == np.datetime64("2024-05-01T00:00:01.5")


@pytest.mark.parametrize(
    ("date", "time", "expected"),
    [
        ("07/06/2021", "10:46:34", "2021-06-07T10:46:34"),
        ("10/17/21", "2:03 PM", "2021-10-17T14:03"),
        ("2021-03-04", "00:00:01,25", "2021-03-04T00:00:01.25"),
        ("Mar 22 2022", "13:58:30", "2022-03-22T13:58:30"),
        ("31/02/2021", "10:00:00", "NaT"),
        ("01/Jan/1970", "00:10:00", "NaT"),
        ("", "10:00:00", "NaT"),
    ],
)
def test_written_times(date, time, expected):
    assert_array_equal(np.datetime64(written_time(date, time), "ns"), np.datetime64(expected, "ns"))
