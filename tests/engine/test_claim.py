"""Claims, between runs that share neither a machine nor a clock."""

import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import dispdask as dd
from dispdask.engine import claim, liveness
from dispdask.engine.progress import Progress
from dispdask.storage.folder import Folder

DAY = 86400


@pytest.fixture(params=["disk", "memory", "s3"])
def out(request, tmp_path, monkeypatch):
    """On a disk, in a store that does not tell its time, and in one that does."""
    for name, seconds in {"DISK_HEARTBEAT": 0.1, "BUCKET_HEARTBEAT": 0.1, "GRACE": 0.5}.items():
        monkeypatch.setattr(liveness, name, seconds)
    if request.param == "s3":
        request.getfixturevalue("s3")
    return Folder.at(tmp_path if request.param == "disk" else f"{request.param}://bucket/{tmp_path.name}")


def take(out, **options):
    return claim.Claim(out / "work", out, Progress(), **options)


def far_away(out, monkeypatch, ahead):
    """A live claim of another machine, whose clock is `ahead`."""
    monkeypatch.setattr(claim, "time", SimpleNamespace(time=lambda: time.time() + ahead))
    with monkeypatch.context() as patch:
        patch.setattr(claim, "machine", lambda: "far")
        return take(out)


def kill(held):
    held._released.set()
    held._heart.join()


def test_a_live_run_whose_clock_is_behind_is_left_alone(out, monkeypatch):
    held = far_away(out, monkeypatch, -DAY)
    try:
        assert dd.status(out.url)["alive"]
        with pytest.raises(dd.InputError, match="in use by a run on"):
            take(out)
    finally:
        held.release()


def test_a_dead_run_whose_clock_is_ahead_is_taken_over_after_its_silence(out, monkeypatch):
    monkeypatch.setattr(liveness, "TIMEOUT", 3.0)
    kill(far_away(out, monkeypatch, DAY))
    died, before = time.monotonic(), out.stamps()
    while dd.status(out.url)["alive"]:
        assert time.monotonic() - died < 60
    assert dd.status(out.url)["state"] == "died" and out.stamps() == before
    taken = take(out)
    # S3 gives whole seconds.
    assert time.monotonic() - died > 1.8 and taken.follows_a_death
    taken.release()


def test_a_wait_for_a_silent_run_is_announced_and_can_be_interrupted(out, monkeypatch, recwarn):
    def check():
        if any("is silent. This one takes over" in str(each.message) for each in recwarn):
            raise KeyboardInterrupt

    kill(far_away(out, monkeypatch, 0))
    with pytest.raises(KeyboardInterrupt):
        take(out, check=check)
    assert (out / "work/claims").names() == ["1"]


@pytest.mark.parametrize("out", ["disk"], indirect=True)
def test_a_run_that_was_heard_may_miss_some_heartbeats(out, monkeypatch):
    held = far_away(out, monkeypatch, 0)
    assert dd.status(out.url)["alive"]
    kill(held)
    for _ in range(10):
        assert dd.status(out.url)["alive"]
        time.sleep(0.1)


@pytest.mark.parametrize("out", ["disk"], indirect=True)
def test_a_disk_that_stamps_files_with_its_clients_time_does_not_kill_a_run(out, monkeypatch):
    monkeypatch.setattr(Folder, "age", lambda *_, **__: DAY)
    held = far_away(out, monkeypatch, -DAY)
    with pytest.raises(dd.InputError, match="in use"):
        take(out)
    held.release()


def test_a_claim_that_a_slow_rival_wrote_over_is_lost_and_left_to_it(out, monkeypatch):
    held = take(out)
    kill(held)
    claims = out / "work/claims"
    claims.write_json("1", claims.read_json("1") | {"token": "rival"})
    with pytest.raises(claim.ClaimLost):
        held.check(now=True)
    held.release()
    assert claims.read_json("1")["token"] == "rival"


def test_a_bucket_is_written_to_far_less_than_once_a_second(tmp_path):
    out = Folder(f"memory://{tmp_path.name}")
    held = take(out)
    time.sleep(2.2)
    assert (out / "work/claims").read_json("1")["beat"] == 1
    held.release()


@pytest.mark.parametrize("out", ["disk"], indirect=True)
def test_a_process_number_that_is_used_again_is_no_sign_of_life(out):
    take(out).release()
    claims = out / "work/claims"
    again = {"state": "running", "pid": os.getppid(), "pid_started": 0}
    claims.write("1", json.dumps(claims.read_json("1") | again))
    assert dd.status(out.url)["state"] == "died"


def test_of_runs_that_begin_together_one_wins(tmp_path):
    out, line = Folder.at(tmp_path), threading.Barrier(8)

    def contend(_):
        line.wait()
        try:
            return take(out)
        except dd.InputError:
            return None

    with ThreadPoolExecutor(8) as pool:
        for _ in range(20):
            (winner,) = filter(None, pool.map(contend, range(8)))
            winner.release()
