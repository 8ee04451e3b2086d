"""The direct way to a disk's chunks agrees with Zarr's own."""

import pickle

import numpy as np
import pytest
import zarr

from dispdask.storage.arrays import ArrayLayout, DamagedChunk, StoredArray
from dispdask.storage.folder import Folder
from dispdask.storage.variable import Variable

ROWS, CHUNK = 11, 4
KEYS = [
    slice(None),
    slice(3, 9),
    slice(1, None, 3),
    slice(5, 5),
    6,
    -1,
    [9, 0, 1, 9],
    np.arange(ROWS) % 3 == 0,
    (slice(2, 7), slice(1, 3)),
    (5, slice(None), slice(1, 2)),
    ([1, 10], slice(0, 2), slice(1, None)),
    ([1, 10], [0, 2]),
]


def stored(path, dtype="float32"):
    values = np.random.default_rng(0).integers(0, 3, (ROWS, 3, 2)).astype(dtype)
    variable, sizes = Variable(("a", "b", "c"), "1", "", dtype), dict(zip("abc", values.shape, strict=True))
    ArrayLayout(Folder.at(path), "x", variable, sizes, {"a": CHUNK}).create()
    array = StoredArray(Folder.at(path), "x")
    array.write(0, values)
    return array, values


@pytest.mark.parametrize("dtype", ["float32", "float64", "int16", "bool"])
def test_it_reads_and_writes_as_zarr_does(tmp_path, dtype):
    array, values = stored(tmp_path, dtype)
    theirs = zarr.open_array(tmp_path / "x").with_config({"write_empty_chunks": True})
    for key in KEYS:
        np.testing.assert_array_equal(array[key], theirs.oindex[key], strict=True)
    ours = {path: path.read_bytes() for path in tmp_path.glob("x/c/*/0/0")}
    for path in ours:
        path.unlink()
    theirs[:] = values
    assert len(ours) == 3
    assert ours == {path: path.read_bytes() for path in tmp_path.glob("x/c/*/0/0")}


def test_it_needs_none_of_zarrs_machinery(tmp_path, monkeypatch):
    monkeypatch.delattr(zarr.Array, "oindex")
    monkeypatch.delattr(zarr.Array, "__setitem__")
    array, values = stored(tmp_path)
    np.testing.assert_array_equal(array[2:9], values[2:9])


def test_a_kept_chunk_hides_no_change_and_does_not_travel(tmp_path):
    array, values = stored(tmp_path)
    size = len(pickle.dumps(array))
    array[1][:] = -1
    np.testing.assert_array_equal(array[1], values[1])
    assert len(pickle.dumps(array)) == size
    StoredArray(Folder.at(tmp_path), "x").write(0, values + 1)
    np.testing.assert_array_equal(array[1], values[1] + 1)
    chunk = tmp_path / "x/c/0/0/0"
    for harm in (lambda: chunk.write_bytes(chunk.read_bytes()[:-1]), chunk.unlink):
        harm()
        with pytest.raises(DamagedChunk, match="x/c/0/0/0"):
            pickle.loads(pickle.dumps(array))[1]
        with pytest.raises(DamagedChunk, match="x/c/0/0/0"):
            array[1]
