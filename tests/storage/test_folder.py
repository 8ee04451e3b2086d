"""A folder behaves alike on a disk and in a real bucket, whatever its name, and however lax the store."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import dispdask as dd
from dispdask.engine.faults import fault_of
from dispdask.io.files import find_files
from dispdask.io.settings import ReadOptions
from dispdask.storage import bucket
from dispdask.storage.folder import Folder
from dispdask.storage.records import Records


@pytest.fixture(params=["disk", "s3"])
def root(request, tmp_path):
    if request.param == "disk":
        return Folder.at(tmp_path)
    request.getfixturevalue("s3")
    return Folder(f"s3://bucket/{tmp_path.name}")


def test_the_server_talks_only_to_itself(s3):
    sockets = psutil.Process(s3.server.pid).net_connections("inet")
    assert {address.ip for each in sockets for address in (each.laddr, each.raddr) if address} == {
        "127.0.0.1"
    }


@pytest.mark.parametrize("name", ["line[1]", "line*", "line?", "line[", "line #1 50%+ż"])
def test_a_name_is_no_pattern(root, name):
    folder, neighbour = root / name, root / "line1"
    for each in (folder, neighbour):
        for file in ("done/a", "done/b[0]", "done/b0", "1.sg2"):
            each.write(file, each.url)
    folder.write("table", iter(["in ", "parts"]))
    before = neighbour.stamps()
    assert sorted(folder.names()) == ["1.sg2", "done", "table"]
    assert (folder.read("table"), folder.read("done/a")) == (b"in parts", folder.url.encode())
    for given in ("", "/1.sg2", "/*.sg2", "/**/[0-9].sg2"):
        found = [file.url for file in find_files([folder.url + given], ReadOptions.of({})).files]
        assert [url for url in found if url.endswith(".sg2")] == [f"{folder}/1.sg2"]
    Records(folder / "done").keep_only({"b0"})
    assert (folder / "done").names() == ["b0"]
    Records(folder / "done").keep_only(())
    (folder / "table").remove()
    assert list(folder.stamps()) == ["1.sg2"]
    folder.remove()
    assert root.stamps() == {f"line1/{file}": stamp for file, stamp in before.items()}


def test_a_failed_write_leaves_the_old_file(root):
    def parts():
        yield "new"
        raise OSError(28, "No space left on device")

    root.write("table", "old")
    with pytest.raises(OSError, match="No space"):
        root.write("table", parts())
    assert (list(root.stamps()), root.read("table")) == (["table"], b"old")


def test_a_removal_that_the_store_only_pretends_is_an_error(s3, monkeypatch):
    folder, call = Folder("s3://bucket/locked"), type(s3.filesystem)._call_s3
    for name in "abc":
        folder.write(name, "")

    async def pretending(self, method, *arguments, **options):
        return {} if method.startswith("delete") else await call(self, method, *arguments, **options)

    monkeypatch.setattr(type(s3.filesystem), "_call_s3", pretending)
    monkeypatch.setattr(bucket, "_PAUSE", 0)
    for removal in (folder.remove, (folder / "a").remove, lambda: Records(folder).keep_only({"c"})):
        with pytest.raises(dd.StoreError, match="locked/a is still there") as caught:
            removal()
        assert fault_of(caught.value).kind == "fatal"


def winners(folder, count=4):
    line = threading.Barrier(count)

    def contend(number):
        line.wait()
        try:
            folder.create("claim", str(number))
        except FileExistsError:
            return None
        return str(number).encode()

    with ThreadPoolExecutor(count) as pool:
        return list(filter(None, pool.map(contend, range(count))))


def test_of_those_who_create_a_file_one_succeeds(root):
    assert winners(root) == [root.read("claim")]
    assert winners(root) == []


@pytest.mark.parametrize("condition", ["ignored", "refused"])
def test_so_it_is_in_a_store_without_conditional_writes(s3, monkeypatch, condition):
    folder, call = Folder(f"s3://bucket/{condition}"), type(s3.filesystem)._call_s3

    async def lax(self, method, *arguments, **options):
        if options.pop("IfNoneMatch", None) and condition == "refused":
            raise OSError(38, "A header you provided implies functionality that is not implemented")
        return await call(self, method, *arguments, **options)

    monkeypatch.setattr(type(s3.filesystem), "_call_s3", lax)
    assert winners(folder) == [folder.read("claim")]
    assert winners(folder) == [] and list(folder.stamps()) == ["claim"]


def test_one_who_died_before_creating_a_file_does_not_block_it(tmp_path, monkeypatch):
    monkeypatch.setattr(bucket, "PATIENCE", 0.1)
    folder = Folder(f"memory://{tmp_path.name}")
    for name in ("0", "f"):
        folder.write(f".claim.{name * 32}.partial", "")
    assert folder.names() == []
    folder.create("claim", "ours")
    assert list(folder.stamps()) == ["claim"]


def test_an_age_is_by_the_storages_clock(root, monkeypatch):
    root.write("claim", "")
    time.sleep(1.1)
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() + 600)
    assert 1 <= root.age("claim", may_write=True) < 60
    assert root.names() == ["claim"] and root.age("absent", may_write=True) is None


@pytest.mark.parametrize("outage", ["cut", "overload"])
def test_no_answer_is_never_taken_for_no_file(s3, outage):
    folder, options = Folder("s3://bucket/away"), ReadOptions.of({})
    folder.write("a", "")
    calls = [folder.names, folder.stamps, folder.remove, (folder / "a").is_file]
    calls += [
        lambda call=call: call("a") for call in (folder.read, folder.read_json, folder.delete, folder.age)
    ]
    calls += [lambda end=end: find_files([folder.url + end], options) for end in ("", "/a", "/*")]
    getattr(s3, outage)()
    try:
        for call in calls:
            with pytest.raises(Exception) as caught:
                call()
            assert fault_of(caught.value).kind == "storage", caught.value
    finally:
        s3.is_cut = False
