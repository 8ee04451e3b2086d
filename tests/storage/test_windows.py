"""Windows's errors, separators and missing calls, injected. None of this has run on Windows itself."""

import builtins
import errno
import ntpath
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import dispdask as dd
from dispdask.engine.faults import fault_of
from dispdask.storage import disk, platform
from dispdask.storage.folder import Folder
from tests.pipeline.rig import FLAGS, PATIENCE, Rig, assert_same, is_gone, run, until, write_line

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="imitates Windows")


def windows_error(number, code=errno.EACCES):
    error = OSError(code, f"Windows error {number}")
    error.winerror = number
    return error


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    return write_line(tmp_path_factory.mktemp("windows") / "field", 4, 2)


@pytest.fixture(scope="module")
def quiet(field):
    assert run(field, field.parent / "quiet") == []
    return field.parent / "quiet"


@pytest.mark.slow
def test_every_replacement_removal_and_read_is_refused_at_first(field, quiet, tmp_path, monkeypatch):
    out, tries, refused = tmp_path / "out", Counter(), Counter()

    def flaky(name, call):
        def wrapped(path, *arguments, **options):
            if str(path).startswith(str(out)) or "dir_fd" in options:
                tries[name, path] += 1
                if tries[name, path] % 3 and "w" not in arguments[:1] and "wb" not in arguments[:1]:
                    refused[name] += 1
                    raise windows_error(32)
            return call(path, *arguments, **options)

        return wrapped

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, flaky(name, getattr(os, name)))
    monkeypatch.setattr(disk, "open", flaky("open", builtins.open), raising=False)
    assert run(field, out, nv=60) == run(field, out) == []
    monkeypatch.undo()
    assert min(refused[name] for name in ("replace", "unlink", "open")) > 10
    assert_same(out, quiet)
    names = [path.name for path in out.rglob("*")]
    assert not [name for name in names if re.search(r'[<>:"|?*\\]|[. ]$|\.partial$', name)]


@pytest.mark.slow
def test_a_table_that_is_open_in_a_spreadsheet_is_named_and_waited_for(field, quiet, tmp_path, monkeypatch):
    out, unlink, patience = shutil.copytree(quiet, tmp_path / "out"), os.unlink, [10**6]

    def locked(path, **options):
        if str(path).endswith("curves.csv") and patience[0]:
            patience[0] -= 1
            raise windows_error(32)
        return unlink(path, **options)

    monkeypatch.setattr(platform, "PAUSES", (0,))
    monkeypatch.setattr(os, "unlink", locked)
    with pytest.warns(dd.DispdaskWarning, match=r"curves\.csv is open in another program.*waits"):
        with pytest.raises(dd.StoreError, match=r"curves\.csv is open in another program"):
            run(field, out, modes=2, cluster={"storage_timeout": 0})
        patience[0] = 2
        assert run(field, out, modes=2) == []
    assert patience == [0]


@pytest.mark.parametrize(("number", "code"), [(53, errno.ENOENT), (64, errno.EINVAL)])
def test_a_share_that_is_away_has_not_lost_its_files(tmp_path, monkeypatch, number, code):
    def away(*_, **__):
        raise windows_error(number, code)

    folder = Folder.at(tmp_path)
    for call in (folder.names, folder.stamps, folder.is_file, lambda: folder.read("a"), folder.remove):
        with monkeypatch.context() as patch, pytest.raises(OSError) as caught:
            for name in ("stat", "listdir", "scandir"):
                patch.setattr(os, name, away)
            call()
        assert fault_of(caught.value).kind == "storage"


def test_a_folder_whose_files_are_slow_to_go_is_removed(tmp_path, monkeypatch):
    folder, rmdir, refusals = Folder.at(tmp_path / "done"), os.rmdir, [145] * 5

    def lagging(path, **options):
        if refusals:
            raise windows_error(refusals.pop(), errno.ENOTEMPTY)
        rmdir(path, **options)

    folder.write("a", "")
    monkeypatch.setattr(os, "rmdir", lagging)
    folder.remove()
    assert not refusals and os.listdir(tmp_path) == []


def test_a_name_that_windows_cannot_have_is_missing(tmp_path, monkeypatch):
    def invalid(*_):
        raise windows_error(123, errno.EINVAL)

    folder = Folder(f"{tmp_path}/*.sg2")
    with monkeypatch.context() as patch:
        for name in ("stat", "listdir"):
            patch.setattr(os, name, invalid)
        patch.setattr(disk, "open", invalid, raising=False)
        found = folder.is_file(), folder.names(), folder.read("zarr.json")
    assert found == (False, [], None)


def test_a_place_is_the_same_however_it_is_typed(monkeypatch):
    monkeypatch.setattr(platform, "os", SimpleNamespace(path=ntpath, sep="\\"))
    store = Folder.at("C:\\Field\\out") / "survey.zarr"
    assert store.url == "C:/Field/out/survey.zarr"
    for typed in ("c:\\field/OUT\\survey.zarr\\", "C://Field//out/survey.zarr", f"file:///{store}"):
        assert Folder.at(typed).is_local and {Folder.at(typed)} == {store}
    assert Folder.at("\\\\server\\share\\out").url == "//server/share/out"
    assert Folder.at("s3://bucket/Out") != Folder.at("s3://bucket/out")


# Every process loses what Windows lacks, has its Ctrl-Break, and dies if dispdask reads standard input.
WINDOWS = """
import os, signal, sys
import multiprocessing.resource_tracker
multiprocessing.resource_tracker._HAVE_SIGMASK = False
for name in ("fork", "killpg", "setsid", "getpgid", "pread", "sched_getaffinity"):
    delattr(os, name)
for name in ("pthread_sigmask", "pthread_kill"):
    delattr(signal, name)
signal.SIGBREAK = signal.SIGUSR2
read = os.read
os.read = lambda handle, size: read(handle, size) if handle else os._exit(99)
"""


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        guard, _, rest = rig.environment["PYTHONPATH"].partition(os.pathsep)
        (tmp_path / "sitecustomize.py").write_text(Path(guard, "sitecustomize.py").read_text() + WINDOWS)
        rig.environment |= {"PYTHONPATH": f"{tmp_path}{os.pathsep}{rest}", "TMPDIR": str(tmp_path)}
        yield rig


@pytest.mark.slow
def test_ctrl_break_stops_a_run_its_workers_and_its_dashboard(field, quiet, tmp_path, rig):
    out = tmp_path / "out"
    rig.order(hold="image-1")
    command = rig.dispdask("run", field, "-o", out, *FLAGS, "--workers=1", "--dashboard", "--port=0")
    worker = psutil.Process(rig.begun("image-1"))
    until(lambda: "Dashboard:" in command.log.read_text())
    family = psutil.Process(command.pid).children(recursive=True)
    for number in (signal.SIGINT, signal.SIGUSR2):
        worker.send_signal(number)
    with pytest.raises(psutil.TimeoutExpired):
        worker.wait(1)
    command.send_signal(signal.SIGUSR2)
    until(lambda: dd.status(out)["message"].startswith("Stopped"))
    rig.order()
    assert command.wait(PATIENCE) == 1 and "Traceback" not in command.log.read_text()
    until(lambda: all(map(is_gone, family)))
    assert not list(tmp_path.glob("dispdask-dashboard-*"))
    assert run(field, out) == []
    assert_same(out, quiet)


def test_a_dashboard_is_not_wanted_once_its_run_is_killed():
    from dispdask.cli.dashboard import _tied_to

    handle, file = tempfile.mkstemp()
    os.close(handle)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:
        wanted = _tied_to(f"{process.pid} {file}")
        assert wanted()
        process.kill()
        until(lambda: not wanted())
    assert not os.path.exists(file)
