import pickle

import numpy as np
import pytest

from dispdask.io import spool
from dispdask.io.spool import Spool, packed, unpacked


@pytest.mark.parametrize(
    "values",
    [
        np.arange(6.0).reshape(2, 3).T,
        np.broadcast_to(np.float32(2), (3,)),
        np.arange(3, dtype=">i2"),
        np.array(True),
        np.empty((0, 2)),
        np.array(["a", None]),
        np.array(["2024-05-01"], "datetime64[ns]"),
    ],
)
def test_an_array_comes_back_the_same_and_writable(values):
    found = unpacked(packed(values))
    np.testing.assert_array_equal(found, values, strict=True)
    assert found.flags.writeable


def test_only_the_first_items_stay_in_memory(monkeypatch):
    monkeypatch.setattr(spool, "_READY_BYTES", 3000)
    items = [[f"{n:100}"] for n in range(100)]
    kept = Spool(items, page=10)
    assert kept == items == pickle.loads(pickle.dumps(kept))
    assert [n for n, item in enumerate(kept) if item is items[n]] == [*range(20), *range(90, 100)]
