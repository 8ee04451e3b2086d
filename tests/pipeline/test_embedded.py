"""The embedded cluster, as real commands and scripts start it."""

import os
import signal
import sys

import psutil
import pytest

import dispdask as dd
from dispdask.storage.platform import cores_to_fork_for
from tests.pipeline.rig import (
    FLAGS,
    PATIENCE,
    SABOTAGED,
    SETTINGS,
    assert_same,
    computed,
    is_gone,
    run,
    until,
)

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")]


def family_of(command):
    parent = psutil.Process(command.pid)
    return [parent, *parent.children(recursive=True)]


def assert_all_end(family):
    until(lambda: all(map(is_gone, family)), "the run's processes to end")


def assert_on_loopback(family):
    sockets = [each for process in family for each in process.net_connections("inet")]
    assert sum(each.status == psutil.CONN_LISTEN for each in sockets) >= 2
    assert {address.ip for each in sockets for address in (each.laddr, each.raddr) if address} == {
        "127.0.0.1"
    }


def assert_stopped_cleanly(command, out):
    assert command.wait(PATIENCE) == 1
    lines = [line for line in command.log.read_text().splitlines() if not line[0].islower() or "rror" in line]
    assert lines == ["error: Interrupted. Repeat the command to go on from here."], command.log.read_text()
    assert dd.status(out)["state"] == "stopped"


@pytest.mark.parametrize(
    ("flags", "stop"),
    [
        (["--workers=1"], lambda pid: os.killpg(pid, signal.SIGINT)),
        ([], lambda pid: os.kill(pid, signal.SIGTERM)),
    ],
    ids=["ctrl-c", "sigterm-in-brief-work"],
)
def test_a_signal_stops_a_run_that_listens_only_on_loopback(field, quiet, tmp_path, rig, flags, stop):
    out = tmp_path / "out"
    rig.order(hold="image-5")
    command = rig.dispdask("run", field, "-o", out, *FLAGS, *flags)
    assert (rig.begun("image-5") == command.pid) == (not flags and cores_to_fork_for() < 2)
    family = family_of(command)
    assert_on_loopback(family)
    stop(command.pid)
    until(lambda: dd.status(out)["message"].startswith("Stopped"))
    rig.order()
    assert_stopped_cleanly(command, out)
    assert_all_end(family)
    assert run(field, out) == []
    assert "ingest" not in computed(out)
    assert_same(out, quiet)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_all_while_the_workers_start(field, tmp_path, rig, number):
    command = rig.dispdask("run", field, "-o", tmp_path / "out", *FLAGS, "--workers=1")
    # With its tracker of resources, its first worker and any fork server.
    size = 3 + (cores_to_fork_for() > 1)
    until((tmp_path / "out/work/claims").exists, "the claim")
    family = until(lambda: len(found := family_of(command)) >= size and found)
    os.killpg(command.pid, number)
    assert_stopped_cleanly(command, tmp_path / "out")
    assert_all_end(family)


def test_a_killed_run_leaves_no_orphan_and_is_taken_over_at_once(field, quiet, tmp_path, rig):
    out = tmp_path / "out"
    rig.order(hold="image-5")
    command = rig.dispdask("run", field, "-o", out, *FLAGS, "--workers=1")
    rig.begun("image-5")
    family = family_of(command)
    with pytest.raises(dd.InputError, match=f"in use by a run on .*process {command.pid}"):
        run(field, out)
    command.kill()
    assert_all_end(family)
    assert dd.status(out)["state"] == "died"
    finished = sum(name.startswith("image") for name, _ in rig.log()) - 1
    assert run(field, out) == []
    assert computed(out) == {"images": 10 - finished, "curves": 10, "storing": 1, "outputs": 1}
    assert_same(out, quiet)


SCRIPT = """
import os, signal, sys, psutil, dask
import dispdask as dd
import dispdask.api

def state():
    variables = [os.environ.get(name) for name in ("MALLOC_TRIM_THRESHOLD_", "PYTHONHASHSEED")]
    return variables, signal.getsignal(signal.SIGINT), signal.pthread_sigmask(signal.SIG_BLOCK, []), __spec__

print("began")
dispdask.api._write_report = lambda out: None
before = state()
result = dd.run({field!r}, "out", workers=2, **{settings!r})
assert state() == before and dask.config.get("scheduler", None) is None
assert not [p for p in psutil.Process().children() if "resource_tracker" not in " ".join(p.cmdline())]
print("windows:", result.sizes["position"], len(result.attrs["failures"]))
"""


def test_a_script_needs_no_main_guard_even_when_a_worker_is_replaced(field, quiet, tmp_path, rig):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT.format(field=str(field), settings=SETTINGS))
    rig.order(hold="image-5")
    process = rig.start(script, **SABOTAGED)
    os.kill(rig.begun("image-5"), signal.SIGKILL)
    rig.order()
    assert process.wait(PATIENCE) == 0, process.log.read_text()
    log = process.log.read_text()
    assert log.count("began") == 1 and "windows: 10 0" in log and "Traceback" not in log
    assert_same(process.log.with_name("out"), quiet)
