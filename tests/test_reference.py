"""Every public function has a numpydoc docstring that fits its signature, and an example that runs."""

import doctest
import inspect
import re

import numpy as np
import pytest
import xarray as xr

import dispdask as dd

FUNCTIONS = {
    f"{prefix}{name}": getattr(module, name)
    for prefix, module in (("", dd), ("plot.", dd.plot), ("synthetic.", dd.synthetic))
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}


def sections(function):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_describes_every_argument_and_the_result(name):
    function = FUNCTIONS[name]
    found, signature = sections(function), inspect.signature(function)
    entries = re.findall(r"^(\S[^:\n]*).*\n +\S", found.get("Parameters", ""), re.MULTILINE)
    described = [word.strip(" *\\") for entry in entries for word in entry.split(",")]
    assert sorted(described) == sorted(signature.parameters)
    assert "Returns" in found or signature.return_annotation is None
    assert f"{name}(" in found["Examples"]
    if function.__module__.startswith("dispdask.methods"):
        assert {"References", "Notes"} & set(found), "a method cites its paper, or gives its equation"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dispdask.DispdaskWarning")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"dd": dd, "np": np, "xr": xr}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(FUNCTIONS[name]), names, name, None, None)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert result.attempted and not result.failed
