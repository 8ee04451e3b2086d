import os
import pickle

import fsspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import dispdask as dd
from dispdask.io.files import find_files, table_files
from dispdask.io.settings import ReadOptions
from dispdask.io.tables.csv_text import as_text, from_text
from testbed.writers import clean, gather, save, seg2, segy


def names(*inputs, **options):
    return [file.name for file in find_files(inputs, ReadOptions(**options)).files]


@pytest.fixture
def field(tmp_path):
    folder = tmp_path / "l\u00ednea [1] x"
    for name in ("10.dat", "9.dat", "Tir \u00e9 2.DAT", ".DS_Store", "._9.dat", "g.csv", "old/1.dat"):
        save(folder / name, name)
    for name in (
        "a.zarr/zarr.json",
        "a.zarr/c/0.dat",
        "out/settings.toml",
        "out/results.zarr/x",
        "out/b.dat",
    ):
        save(folder / name, name)
    return folder


def test_a_folder_in_natural_order(field):
    listing = find_files([field], ReadOptions(geometry=field / "g.csv"))
    assert [file.name for file in listing.files] == ["9.dat", "10.dat", "Tir \u00e9 2.DAT"]
    assert [line.split(":")[0] for line in listing.skipped] == [
        "._9.dat",
        ".DS_Store",
        "a.zarr",
        "old",
        "out",
    ]
    assert pickle.loads(pickle.dumps(listing)) == listing


def test_globs_need_no_shell_and_avoid_stores_and_output(field, monkeypatch):
    assert names(f"{field}/*.dat") == ["9.dat", "10.dat"]
    assert names(f"{field}/**/*.dat") == ["9.dat", "10.dat", "old/1.dat"]
    assert (
        names(f"{field}/**")
        == names(f"{field}/*")
        == ["9.dat", "10.dat", "g.csv", "old/1.dat", "Tir \u00e9 2.DAT"]
    )
    monkeypatch.chdir(field)
    assert names("?.dat", "9.dat", f"file://{field}/9.dat") == ["9.dat"]


@pytest.mark.parametrize(("name", "cause"), [("absent.dat", "no such file"), ("*.sgy", "none matches")])
def test_what_is_missing_is_named(field, name, cause):
    with pytest.raises(dd.InputError, match=cause):
        names(f"{field}/{name}")


def test_stamps_follow_changes(field):
    options = ReadOptions(geometry=field / "g.csv")
    before = table_files(options)
    os.utime(field / "g.csv", ns=(0, 12345))
    assert table_files(options) != before


def test_control_characters_in_a_name_are_spelled_out(tmp_path):
    save(tmp_path / os.fsdecode(b"a\x1b[31m\xe9.dat"), seg2(gather()))
    assert clean(tmp_path).source_file.item() == "a\\x1b[31m\\udce9.dat"


def test_urls(tmp_path):
    root = f"memory://{tmp_path.name}"
    memory = fsspec.filesystem("memory")
    memory.pipe(
        {f"{root}/10.dat": seg2(gather(1)), f"{root}/9.sgy": segy(gather(0)), f"{root}/notes": b"Rain."}
    )
    memory.pipe(f"{root}/g.csv", b"file,source_x\n9.sgy,-1\n10.dat,-2\n")
    try:
        for url in (root, f"{root}/", f"{root}/*"):
            survey = clean(url, geometry=f"{root}/g.csv")
            assert_array_equal(survey.amplitude, [gather(0), gather(1)])
            assert survey.source_x.values.tolist() == [-1, -2]
    finally:
        memory.rm(root, recursive=True)


@given(st.text("=+-@' \t\ra1"))
def test_text_is_never_a_formula_and_comes_back_whole(value):
    cell = as_text(value)
    assert not cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    assert from_text(cell) == value
