"""Outputs that earlier releases wrote, each archived with the values that its release read from it."""

import shutil
from pathlib import Path

import numpy as np


def unpacked_output(name, folder):
    shutil.unpack_archive(Path(__file__).with_name(name) / "output.zip", folder)
    return folder / "out"


def assert_as_released(found, out, more_than):
    with np.load(out.with_name("opened.npz")) as expected:
        assert len(expected) > more_than
        for name, values in expected.items():
            np.testing.assert_array_equal(found[name].values.astype(values.dtype), values, err_msg=name)
