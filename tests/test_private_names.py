"""A private name of another library is used only where a guard here notices that it has changed."""

import ast
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from dispdask.methods.labelled import labelled_array

SOURCE = Path(__file__).resolve().parents[1] / "dispdask"
# Public, for all their underscores.
NAMED_TUPLES = {"_asdict", "_fields", "_field_defaults", "_make", "_replace"}


def xarray_builds_the_same_array_by_its_fast_path():
    values = xr.Variable(("shot", "frequency"), np.arange(6.0).reshape(2, 3), {"units": "1"})
    coords = {
        "shot": xr.Variable("shot", ["a", "b"]),
        "frequency": xr.Variable("frequency", [5.0, 6.0, 7.0], {"units": "Hz"}),
        "source_x": xr.Variable("shot", [-2.0, 48.0]),
    }
    quick = labelled_array("image", values, coords)
    xr.testing.assert_identical(quick, xr.DataArray(values, coords, name="image"))
    assert quick.sel(shot="b", frequency=6.0) == 4


def holoviews_says_whether_it_is_loaded():
    assert import_module("holoviews").extension._loaded in (True, False)


GUARDS = {
    "_fastpath": xarray_builds_the_same_array_by_its_fast_path,
    "_loaded": holoviews_says_whether_it_is_loaded,
}


def foreign_private_names():
    used, ours = set(), set(NAMED_TUPLES)
    for node in (n for path in SOURCE.rglob("*.py") for n in ast.walk(ast.parse(path.read_text("utf-8")))):
        match node:
            case ast.Attribute(value=ast.Name("self" | "cls"), attr=name) | ast.FunctionDef(name=name):
                ours.add(name)
            case ast.Attribute(attr=name):
                used.add(name)
            case ast.Import(names=names):
                used.update(part for alias in names for part in alias.name.split("."))
            case ast.ImportFrom(module=module, names=names) if not module.startswith("dispdask"):
                used.update(module.split("."), (alias.name for alias in names))
            case ast.Call(func=ast.Name("import_module" | "getattr"), args=given):
                texts = (n.value for each in given for n in ast.walk(each) if isinstance(n, ast.Constant))
                used.update(part for text in texts for part in str(text).split("."))
            case ast.keyword(arg="fastpath"):
                used.add("_fastpath")
    return {name for name in used - ours if re.match("_[a-z]", name)}


@pytest.mark.slow
def test_every_private_name_of_another_library_has_a_guard():
    assert foreign_private_names() == set(GUARDS)


@pytest.mark.parametrize("name", GUARDS)
def test_it_is_still_there(name):
    GUARDS[name]()
