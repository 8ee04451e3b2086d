"""Runs on `dask scheduler` and `dask worker` processes that die, lack things, or run out of space."""

import multiprocessing
import os
import random
import resource
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager

import psutil
import pytest
import xarray as xr
from distributed import Client, Security

import dispdask as dd
from dispdask.cli.main import main
from tests.pipeline.rig import (
    FLAGS,
    PATIENCE,
    WINDOWS,
    Rig,
    assert_same,
    computed,
    position_of,
    results,
    run,
    skip_the_plots,
    until,
)

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and prlimit")]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("cluster")) as rig:
        rig.address = rig.scheduler().address
        rig.worker(rig.address, "--nworkers=2")
        with Client(rig.address, set_as_default=False, timeout=PATIENCE) as rig.client:
            yield rig
    assert rig.outside() == ""


@pytest.fixture
def cluster(shared):
    """Two workers under nannies, with Dask's default settings."""
    shared.client.wait_for_workers(2, timeout=PATIENCE)
    shared.reset()
    yield shared
    shared.order()


def recorded(out):
    """The units that have a record, by the saboteur's names."""
    places = {
        "survey.zarr/amplitude/ingested": ("chunk", 32),
        "work/done/images": ("image", 1),
        "work/done/storing": ("picks", 64),
    }
    return {
        f"{word}-{size * int(path.name.partition('-')[0])}"
        for place, (word, size) in places.items()
        for path in out.glob(f"{place}/[0-9]*")
    }


def test_a_task_that_kills_its_worker_fails_only_its_window(
    field, quiet, tmp_path, cluster, monkeypatch, capsys
):
    out = tmp_path / "out"
    skip_the_plots(monkeypatch)
    cluster.order(kill="image-3")
    assert main(["run", str(field), "-o", str(out), *FLAGS, "--scheduler", cluster.address]) == 3
    assert f"failed: window at {position_of(3)} m (images): Its worker died" in capsys.readouterr().err
    assert dd.status(out)["failed"] == 1
    assert Counter(name for name, _ in cluster.log())["image-3"] == 3
    xr.testing.assert_equal(results(out).drop_isel(position=3), results(quiet).drop_isel(position=3))
    cluster.order()
    assert run(field, out, cluster.client) == []
    assert computed(out)["images"] == 1
    assert_same(out, quiet)
    assert cluster.client.submit(abs, -2).result(PATIENCE) == 2


def test_a_worker_is_killed(field, quiet, tmp_path, cluster, background):
    cluster.order(hold="image-5")
    running = background(run, field, tmp_path / "out", scheduler=cluster.address)
    os.kill(cluster.begun("image-5"), signal.SIGKILL)
    cluster.order()
    assert running.result(PATIENCE) == []
    assert_same(tmp_path / "out", quiet)
    # The unit that it was at, and perhaps a batch whose report it still held.
    assert 1 <= len(cluster.log()) - (3 + WINDOWS + 1) <= 3


def test_the_client_is_killed_at_random_moments(field, quiet, tmp_path, cluster):
    # Forked from a server that has done the imports, so that the moments fall in the run.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["tests.pipeline.rig", "distributed", "zarr", "dask.array"])
    out, chance, kills = tmp_path / "out", random.Random(1), 0
    cluster.order(delay=0.1)
    for moments in range(1, 100):
        kept, begun = recorded(out), len(cluster.log())
        client = processes.Process(target=run, args=(field, out), kwargs={"scheduler": cluster.address})
        client.start()
        client.join(chance.uniform(0.05, 0.1 * moments**1.2))
        client.kill()
        client.join()
        assert not kept & {name for name, _ in cluster.log()[begun:]}
        if client.exitcode != -signal.SIGKILL:
            break
        kills += 1
    assert client.exitcode == 0 and kills >= 2
    assert_same(out, quiet)
    # Each kill loses no more than what the two workers were at.
    assert len(cluster.log()) <= 3 + WINDOWS + 1 + 2 * kills


def test_the_scheduler_is_killed(field, quiet, tmp_path, rig, cluster):
    out, scheduler = tmp_path / "out", rig.scheduler()
    rig.order(hold="image-6")
    rig.worker(scheduler.address, "--no-nanny")
    command = rig.dispdask("run", field, "-o", out, *FLAGS, "--scheduler", scheduler.address)
    rig.begun("image-6")
    scheduler.kill()
    assert command.wait(PATIENCE) == 1
    assert command.log.read_text().splitlines()[-1].startswith("error: The Dask scheduler no longer answers.")
    assert "Traceback" not in command.log.read_text()
    assert dd.status(out)["state"] == "failed"
    left = {f"image-{window}" for window in range(WINDOWS)} - recorded(out)
    assert run(field, out, scheduler=cluster.address) == []
    assert sorted(name for name, _ in cluster.log()) == [*sorted(left), "picks-0"]
    assert_same(out, quiet)


@contextmanager
def files_limited(pids, size):
    for pid in pids:
        psutil.Process(pid).rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    try:
        yield
    finally:
        for pid in pids:
            psutil.Process(pid).rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


def test_a_worker_finds_no_space(field, quiet, tmp_path, cluster):
    out, pids = tmp_path / "out", cluster.client.run(os.getpid).values()
    with files_limited(pids, 50_000), pytest.raises(dd.StoreError, match=r"lack of space.*amplitude/c/"):
        run(field, out, cluster.client)
    assert dd.status(out)["failures"] == []
    assert run(field, out, cluster.client) == []
    assert_same(out, quiet)


def test_the_disk_fills_up(field, quiet, tmp_path, cluster, background):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=4m", "none", disk], capture_output=True
    ).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        cluster.order(hold="image-6")
        running = background(run, field, disk / "out", cluster.client)
        cluster.begun("image-6")
        with pytest.raises(OSError, match="No space"):
            (disk / "filler").write_bytes(bytes(5 << 20))
        cluster.order()
        with pytest.raises(dd.StoreError, match="lack of space"):
            running.result(PATIENCE)
        # Asked from another process, since this one lives on.
        asked = cluster.client.submit(dd.status, disk / "out", pure=False).result(PATIENCE)
        assert not asked["alive"]
        with pytest.raises(dd.StoreError, match="lack of space"):
            run(field, disk / "out", cluster.client)
        (disk / "filler").unlink()
        assert run(field, disk / "out", cluster.client) == []
        assert "ingest" not in computed(disk / "out")
        assert_same(disk / "out", quiet)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("hidden", ["field", "quiet/survey.zarr", "out"])
def test_a_worker_that_cannot_see_the_files_is_named(field, quiet, tmp_path, cluster, monkeypatch, hidden):
    # One path, and another folder in each process.
    monkeypatch.chdir(field.parent)
    place = f"/proc/self/cwd/{hidden}"
    inputs, out = (field, place) if hidden == "out" else (place, tmp_path / "out")
    with pytest.raises(dd.InputError, match=rf"Worker tcp://127.0.0.1:\d+ cannot read {place}/"):
        run(inputs, out, cluster.client)
    assert not os.path.exists(out)
    assert not list(cluster.folder.glob("process-*/out"))


def test_a_record_that_vanishes_is_a_bad_shot_and_no_workers_fault(field, tmp_path, cluster, background):
    inputs = tmp_path / "field"
    inputs.mkdir()
    for path in field.iterdir():
        (inputs / path.name).symlink_to(path)
    cluster.order(hold="chunk-64")
    running = background(run, inputs, tmp_path / "out", cluster.client)
    cluster.begun("chunk-64")
    (inputs / "69.sg2").unlink()
    # This is the file by which workers show that they see the inputs, as the chunk's second try must.
    cluster.order(fail="chunk-64")
    assert [failure["item"] for failure in running.result(PATIENCE)] == ["69.sg2"]


def test_wrong_workers_are_named_and_cost_no_work(field, quiet, tmp_path, cluster, background):
    out, (first, _) = tmp_path / "out", cluster.client.nthreads()

    def install(version, workers=None):
        cluster.client.run(lambda: setattr(sys.modules["dispdask"], "__version__", version), workers=workers)

    try:
        install("0.0.1", [first])
        with pytest.raises(dd.InputError, match=f"Worker {first} has dispdask 0.0.1. Install"):
            run(field, out, cluster.client)
        assert not out.exists() and not cluster.log()
        install(dd.__version__)
        # As if they had joined during the run.
        cluster.order(hold="image-9")
        running = background(run, field, out, cluster.client)
        cluster.begun("image-9")
        install("0.0.2")
        cluster.order()
        with pytest.raises(dd.InputError, match=r"has dispdask 0\.0\.2"):
            running.result(PATIENCE)
    finally:
        install(dd.__version__)
    assert run(field, out, cluster.client) == []
    assert "ingest" not in computed(out)
    assert_same(out, quiet)


def test_a_worker_without_dispdask_is_named_whenever_it_joins(field, tmp_path, rig, background):
    out, bare = tmp_path / "out", tmp_path / "bare.py"
    bare.write_text("import sys\nsys.modules['dispdask'] = None\n")
    address = rig.scheduler(f"--preload={bare}").address
    running = background(run, field, out, scheduler=address)
    until(lambda: (out / "survey.zarr").exists() and dd.status(out)["message"] == "Waiting for workers.")
    rig.worker(address, "--no-nanny", preload=bare)
    for attempt in (lambda: running.result(PATIENCE), lambda: run(field, out, scheduler=address)):
        with pytest.raises(dd.InputError, match=r"Worker tcp://127.0.0.1:\d+ has no dispdask"):
            attempt()
        assert not out.exists()


def test_workers_without_nannies_are_spared_and_not_awaited_for_ever(field, quiet, tmp_path, rig):
    address = rig.scheduler().address
    workers = [rig.worker(address, "--no-nanny") for _ in range(3)]
    with Client(address, set_as_default=False, timeout=PATIENCE) as client:
        client.wait_for_workers(3, timeout=PATIENCE)
        rig.order(kill="image-3")
        (failure,) = run(field, tmp_path / "out", client)
        assert failure["item"] == f"window at {position_of(3)} m"
        assert sum(worker.poll() is None for worker in workers) == 1
        began = time.monotonic()
        with pytest.raises(dd.DispdaskError, match=r"Every worker has died.*no nanny"):
            run(field, tmp_path / "out", client, cluster={"storage_timeout": 1})
        assert time.monotonic() - began > 1


def test_tls_comes_from_dasks_settings(field, quiet, tmp_path, rig):
    import dask

    made = Security.temporary()
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    key.write_text(made.tls_client_key)
    certificate.write_text(made.tls_client_cert)
    settings = {"require-encryption": True, "tls.ca-file": str(certificate)}
    for role in ("scheduler", "worker", "client"):
        settings |= {f"tls.{role}.key": str(key), f"tls.{role}.cert": str(certificate)}
    for name, value in settings.items():
        rig.environment[f"DASK_DISTRIBUTED__COMM__{name.upper().replace('.', '__').replace('-', '_')}"] = str(
            value
        )
    address = rig.scheduler("--protocol=tls").address
    rig.worker(address, "--no-nanny", "--protocol=tls")
    assert address.startswith("tls://")
    with pytest.raises(dd.InputError, match="TLS"):
        run(field, tmp_path / "out", scheduler=address)
    with dask.config.set({f"distributed.comm.{name}": value for name, value in settings.items()}):
        assert run(field, tmp_path / "out", scheduler=address) == []
        assert run(field, tmp_path / "out", modes=2) == []  # the embedded cluster obeys them too
    xr.testing.assert_equal(results(tmp_path / "out").image, results(quiet).image)
