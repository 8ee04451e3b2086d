"""What is required is used, what is used is required, and a missing extra is named with its command."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import numpy as np
import pytest

import dispdask as dd
from dispdask.curves.schema import empty_curves
from dispdask.results.exports.formats import write_export

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def names(requirements):
    return {re.match(r"[\w.-]+", each)[0].lower().replace("_", "-") for each in requirements}


@pytest.fixture(scope="module")
def nodes():
    return [
        node for path in (ROOT / "dispdask").rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    ]


def test_the_required_packages_are_those_that_are_imported(nodes):
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    tops = {module.partition(".")[0] for module in modules} - {"dispdask", *sys.stdlib_module_names}
    providers = packages_distributions()
    imported = names(providers.get(top, [top])[0] for top in tops)
    optional = names(
        each
        for extra, listed in PROJECT["optional-dependencies"].items()
        if extra != "dev"
        for each in listed
    )
    assert imported - optional == names(PROJECT["dependencies"])


def test_every_extra_that_a_message_names_exists(nodes):
    calls = [
        node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "require"
    ]
    named = {word.value.value for call in calls for word in call.keywords if word.arg == "extra"}
    assert {"borehole", "netcdf"} <= named <= set(PROJECT["optional-dependencies"])


def test_a_missing_extra_is_named_before_any_work(monkeypatch, tmp_path):
    for module in ("PyEMD", "h5netcdf"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(dd.InputError, match=re.escape('pip install "dispdask[borehole]"')):
        dd.borehole(dd.synthetic.borehole_layer().chunk())
    with pytest.raises(dd.InputError, match=re.escape('pip install "dispdask[netcdf]"')):
        write_export(empty_curves(np.zeros(1), 1, np.ones(1)), "netcdf", tmp_path / "export")
    assert not (tmp_path / "export").exists()
