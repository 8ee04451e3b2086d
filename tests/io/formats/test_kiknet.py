import gzip
import shutil
import tarfile

import numpy as np
import pytest
import xarray as xr

from dispdask.errors import DispdaskWarning, InputError
from dispdask.io.formats.kiknet import read_pairs
from testbed.kiknet_files import write_event


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_event(tmp_path_factory.mktemp("event"))


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "event")


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))


def test_real_records_agree_with_obspy(data):
    obspy = pytest.importorskip("obspy")
    (pair,) = read_pairs([data / "kiknet"])
    for sensor, digit in (("downhole", 1), ("surface", 2)):
        for component in ("NS", "EW"):
            (trace,) = obspy.read(data / "kiknet" / f"NGNH311106302345.{component}{digit}")
            np.testing.assert_allclose(pair[sensor].sel(component=component), trace.data * trace.stats.calib)
    assert pair.time[1] == trace.stats.delta


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("Memo.", "Memo.  \u5730\u9707").encode("cp932"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_neither_names_nor_encodings_matter(original, folder, saved):
    for number, path in enumerate(sorted(folder.iterdir(), reverse=True)):
        (folder / f"{number}.txt").write_bytes(saved(path.read_text()))
        path.unlink()
    (folder / "notes.txt").write_text("Field notes")
    xr.testing.assert_identical(read_pairs([folder])[0], read_pairs([original])[0])


def test_an_archive_is_read(original, tmp_path):
    with tarfile.open(tmp_path / "event.kik.tar.gz", "w:gz") as archive:
        archive.add(original, "event")
    (pair,) = read_pairs([tmp_path / "event.kik.tar.gz"])
    assert pair.depth == 100
    xr.testing.assert_identical(pair, read_pairs([original])[0])


def test_records_are_aligned_by_their_start(original, folder):
    for name in ("TEST01.NS2", "TEST01.EW2"):
        edit(folder / name, "03:04:20", "03:04:22")
    (late,), (pair,) = read_pairs([folder]), read_pairs([original])
    np.testing.assert_array_equal(late.downhole, pair.downhole[:, 200:])
    np.testing.assert_array_equal(late.surface, pair.surface[:, :-200])


def test_a_lone_horizontal_is_left_out_aloud(folder):
    (folder / "TEST01.EW1").unlink()
    with pytest.warns(DispdaskWarning, match=r"TEST01\.EW2"):
        assert read_pairs([folder])[0].component.values.tolist() == ["NS"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(s)  40", "(s)  60", "4000 samples, but its header says 6000"),
        ("Dir.              1", "Dir.              N-S", "K-NET"),
        ("Dir.              1", "Dir.              2", "different records of one channel"),
        ("/8388608", "/0", "above 0"),
        ("-80", "deep", "Station Height"),
        ("Memo.\n", "Memo.\nx", "sample is damaged"),
        ("100Hz\nDuration Time(s)  40", "200Hz\nDuration Time(s)  20", "rates differ"),
    ],
)
def test_damage_is_named_with_its_file(folder, old, new, message):
    edit(folder / "TEST01.NS1", old, new)
    with pytest.raises(InputError, match=rf"TEST01\.NS1.*{message}"):
        read_pairs([folder])
