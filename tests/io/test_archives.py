import shutil
import zipfile

import pytest
from numpy.testing import assert_array_equal

import dispdask as dd
from testbed.writers import clean, gather, save, seg2


@pytest.fixture
def archives(tmp_path, monkeypatch):
    for name, seed in (("line [1]/9.sg2", 0), ("line [1]/10.sg2", 1), ("tests/1.sg2", 2)):
        save(tmp_path / "field" / name, seg2(gather(seed)))
    for kind in ("zip", "gztar"):
        shutil.make_archive(tmp_path / "a", kind, tmp_path, "field")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "given", ["a.zip", "*.zip", "a.tar.gz", "zip://field/line*/*.sg2::a.zip", "zip://field/line [1]::a.zip"]
)
def test_records_are_read_in_place(archives, given):
    survey = clean(given)
    assert survey.source_file.values.tolist() == ["9.sg2", "10.sg2"]
    assert_array_equal(survey.amplitude, [gather(0), gather(1)])


def test_one_member_or_all(archives):
    assert_array_equal(clean("zip://field/tests/1.sg2::a.zip").amplitude, [gather(2)])
    assert clean("zip://**::a.zip").sizes["shot"] == 3


def test_faults_are_those_of_the_archive(archives):
    with pytest.raises(dd.InputError, match=r"a\.zip: it holds no \*\.sgy"):
        dd.read("zip://*.sgy::a.zip")
    content = bytearray((archives / "a.zip").read_bytes())
    with pytest.raises(dd.InputError, match=r"cut\.zip: the archive is truncated"):
        dd.read(save(archives / "cut.zip", content[:5000]))
    with zipfile.ZipFile("a.zip") as archive:
        content[archive.getinfo("field/line [1]/9.sg2").header_offset + 900] ^= 0xFF
    with pytest.raises(dd.InputError, match=r"9\.sg2: the archive is truncated or damaged"):
        dd.read(save(archives / "flipped.zip", content))


def test_ingest_takes_them_too(archives):
    assert_array_equal(dd.ingest("zip://field/tests/*::a.zip", archives / "s.zarr").amplitude, [gather(2)])
