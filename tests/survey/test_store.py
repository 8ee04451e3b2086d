"""The survey store, against Zarr's and xarray's own readers."""

import json
import pickle

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

import dispdask as dd
from dispdask.storage import arrays
from dispdask.storage.folder import Folder
from dispdask.storage.variable import Variable
from dispdask.survey import store


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(store, "MOST_SHOTS_A_CHUNK", 3)


@pytest.fixture
def survey():
    traces = np.random.default_rng(0).normal(size=(7, 5, 40))
    traces[3:6] = 0  # a whole chunk of fill values
    made = dd.from_numpy(traces, dt=0.002, receiver_x=np.arange(5), source_x=-np.arange(1, 8), delay=-0.01)
    made.source_file[:] = [f"Žďár {'x' * shot}.sg2" for shot in range(7)]
    return made


@pytest.fixture
def path(survey, tmp_path):
    dd.ingest(survey, tmp_path / "line.zarr")
    return tmp_path / "line.zarr"


@pytest.mark.parametrize("chunk_bytes", [4 << 20, 320], ids=["by-shots", "by-channels"])
def test_a_store_opens_with_and_without_dispdask(survey, tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr(store, "CHUNK_BYTES", chunk_bytes)
    ours = dd.ingest(survey, tmp_path / "line.zarr")
    assert ours.amplitude.data.chunksize == ((3, 5, 40) if chunk_bytes > 320 else (1, 2, 40))
    xr.testing.assert_equal(ours.load(), survey)
    plain = xr.open_zarr(tmp_path / "line.zarr", consolidated=False).load()
    assert plain.attrs["format_version"] == 2 and plain.attrs["dispdask_version"] == dd.__version__
    assert set(plain.variables) == set(survey.variables)
    for name, variable in survey.variables.items():
        np.testing.assert_equal(plain[name].values.tolist(), variable.values.tolist())
        assert plain[name].attrs.get("units") == variable.attrs.get("units")


def test_opening_computes_nothing_and_reads_no_samples(path):
    (path / "amplitude/c/2/0/0").unlink()
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = pickle.loads(pickle.dumps(dd.open_survey(path)))
    assert np.isfinite(lazy.amplitude[:6].values).all()
    with pytest.raises(dd.StoreError, match="amplitude/c/2/0/0 is missing or damaged"):
        lazy.amplitude.load()


@pytest.mark.parametrize("name", ["amplitude", "live", "source_file"])
def test_no_flipped_bit_and_no_cut_is_read_as_data(path, name):
    array = arrays.StoredArray(Folder.at(path), name)
    chunk, truth = path.joinpath(name, "c", *"0" * array.ndim), array[:3]
    good = chunk.read_bytes()
    bits = sorted({*range(8 * 12), *range(0, 8 * len(good), 37), *range(8 * len(good) - 32, 8 * len(good))})
    flipped = [(int.from_bytes(good, "little") ^ 1 << bit).to_bytes(len(good), "little") for bit in bits]
    caught = 0
    for content in [*flipped, b"", good[:4], good[:-1], good[:-4], bytes(len(good))]:
        chunk.write_bytes(content)
        try:
            # A few bits of a frame's header mean nothing.
            np.testing.assert_array_equal(array[:3], truth)
        except arrays.DamagedChunk as damage:
            assert damage.path == str(chunk)
            caught += 1
    assert caught > 0.9 * len(flipped)


def test_zarr_itself_checks_the_sums(path):
    chunk = path / "amplitude/c/0/0/0"
    content = bytearray(chunk.read_bytes())
    content[-9] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(RuntimeError, match=r"checksum|orrupt"):
        zarr.open_array(path / "amplitude")[:]


@given(st.data())
def test_any_selection_reads_as_in_numpy(tmp_path_factory, data):
    values = np.arange(7 * 5 * 4, dtype="int32").reshape(7, 5, 4)
    sizes = dict(zip("abc", values.shape, strict=True))
    chunks = {dim: data.draw(st.integers(1, n)) for dim, n in sizes.items()}
    folder = Folder.at(tmp_path_factory.mktemp("array"))
    arrays.ArrayLayout(folder, "v", Variable(tuple(sizes), "1", "", "int32"), sizes, chunks).create()
    array = arrays.StoredArray(folder, "v")
    array.write(0, values)
    np.testing.assert_array_equal(zarr.open_array(f"{folder}/v")[:], values)
    for key in (slice(data.draw(st.integers(0, 6)), 7), data.draw(st.lists(st.integers(0, 6), min_size=1))):
        np.testing.assert_array_equal(array[key], values[key], strict=True)


@pytest.mark.parametrize(("first", "rows"), [(1, 2), (0, 2), (6, 3)])
def test_a_write_must_own_whole_chunks(path, first, rows):
    with pytest.raises(ValueError, match="not whole chunks"):
        arrays.StoredArray(Folder.at(path), "amplitude").write(first, np.ones((rows, 5, 40)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 3}, "format version 3.*Upgrade"),
        ({"complete": False}, "only partly written"),
        ({"dispdask_store": "results"}, "no dispdask survey store"),
    ],
)
def test_a_store_that_cannot_be_trusted_is_refused(path, change, cause):
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"] |= change
    (path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(dd.InputError, match=cause):
        dd.open_survey(path)


def test_a_newer_store_is_not_overwritten(survey, path):
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["format_version"] = 3
    (path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(dd.InputError, match="format version 3"):
        dd.ingest(survey, path)


def test_a_store_is_not_written_over_from_itself(survey, path):
    with pytest.raises(dd.InputError, match="read from this very store"):
        dd.ingest(dd.open_survey(path).isel(shot=slice(2)), path)
    xr.testing.assert_equal(dd.open_survey(path).load(), survey)


def test_a_smaller_survey_leaves_nothing_of_the_larger(survey, path):
    xr.testing.assert_equal(dd.ingest(survey.isel(shot=slice(2)), path).load(), survey.isel(shot=slice(2)))
    assert not (path / "amplitude/c/1").exists()


def test_headers_read_on_workers_share_their_arrays_and_give_the_same_survey(tmp_path, monkeypatch):
    from dispdask.pipeline.stages import ingest
    from testbed.writers import seg2

    traces = np.random.default_rng(0).integers(-99, 99, (12, 6, 40))
    for number, shot in enumerate(traces):
        (tmp_path / f"{number}.sg2").write_bytes(seg2(shot, x=np.arange(6.0) + number // 6, source=-2.0))
    (tmp_path / "sources.csv").write_text(
        "file,source_x\n" + "".join(f"{n}.sg2,{-1 - n}\n" for n in range(12))
    )
    monkeypatch.setattr(ingest, "_FILES_A_ROUND", 5)
    monkeypatch.setattr(ingest, "_FEW_FILES", 0)
    given = {"inputs": tmp_path / "*.sg2", "geometry": tmp_path / "sources.csv"}
    stored = dd.ingest(store=tmp_path / "survey.zarr", **given)
    np.testing.assert_array_equal(stored.source_x, -1 - np.arange(12))
    xr.testing.assert_equal(stored.compute(), dd.read(given["inputs"], geometry=given["geometry"]))
