"""The folder that follows -o, the claim on it, and its status."""

import json
import os
import shutil
import threading
import time

import pytest

import dispdask as dd
from dispdask.cli.main import main
from dispdask.engine import liveness
from dispdask.pipeline.stages import images as imaging
from testbed.writers import save
from tests.pipeline.rig import FLAGS, PATIENCE, WINDOWS, assert_same, computed, contents, run, until


def refused(capsys, *arguments):
    assert main(list(map(str, arguments))) == 2
    (line,) = (line for line in capsys.readouterr().err.splitlines() if ", done" not in line)
    return line


@pytest.mark.parametrize("command", ["run", "ingest"])
@pytest.mark.parametrize(
    "name", ["curves.csv", "work/claims/1", "work/thesis.txt", "work", "results.zarr/zarr.json", "zarr.json"]
)
def test_a_folder_with_anyone_elses_files_is_refused(field, tmp_path, capsys, command, name):
    save(tmp_path / name, '{"attributes": {}}')
    before = contents(tmp_path)
    assert "did not write" in refused(capsys, command, field, "-o", tmp_path)
    assert contents(tmp_path) == before


def test_inputs_and_the_other_commands_output_are_refused(field, quiet, capsys):
    before = contents(field.parent)
    store = quiet / "survey.zarr"
    assert "did not write" in refused(capsys, "run", field, "-o", field)
    assert "is a file" in refused(capsys, "run", field, "-o", field / "0.sg2")
    assert "cannot be written" in refused(capsys, "run", field, "-o", field / "0.sg2" / "out")
    assert "did not write" in refused(capsys, "run", field, "-o", store)
    assert "lies in the input" in refused(capsys, "run", store, "-o", store / "out")
    assert "did not write" in refused(capsys, "ingest", field, "-o", quiet)
    assert "did not write" in refused(capsys, "ingest", field, "-o", quiet / "results.zarr")
    assert contents(field.parent) == before


def test_a_foreign_store_in_our_output_is_kept(field, quiet, tmp_path, capsys):
    out = shutil.copytree(quiet, tmp_path / "out")
    save(out / "survey.zarr/zarr.json", '{"zarr_format": 3, "node_type": "group"}')
    assert "survey.zarr is a store that dispdask did not write" in refused(capsys, "run", field, "-o", out)


def test_a_store_may_be_ingested_into_the_output_first(quiet, tmp_path, threads):
    store = shutil.copytree(quiet / "survey.zarr", tmp_path / "survey.zarr")
    before = contents(store)
    with pytest.raises(dd.InputError, match="Nyquist"):
        run(store, tmp_path, threads, fmax=900)
    assert os.listdir(tmp_path) == ["survey.zarr"]
    run(store, tmp_path, threads)
    assert_same(tmp_path, quiet)
    assert contents(store) == before


@pytest.mark.parametrize("pattern", ["", "*", "**"])
def test_an_output_among_the_inputs_is_never_read(field, quiet, tmp_path, threads, pattern):
    inputs = shutil.copytree(field, tmp_path / "field")
    before = contents(inputs)
    save(inputs / "out/work/claims/1", "")  # as a run leaves it that found the disk full
    run(inputs / pattern, inputs / "out", threads)
    run(inputs / pattern, inputs / "out", threads)
    assert computed(inputs / "out") == {}
    assert dd.open_results(inputs / "out").attrs["notes"] == dd.open_results(quiet).attrs["notes"]
    assert_same(inputs / "out", quiet)
    assert {path: state for path, state in contents(inputs).items() if path.parent == inputs} == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--fmax=900"], "Nyquist"),
        (["--window=500"], "longer than the spread"),
        (["--geometry=nowhere.csv"], "no such file"),
        (["--scheduler=nonsense://{}"], "No scheduler answers at nonsense://127.0.0.1:"),
        (["--scheduler=tls://{}"], "TLS"),
        (["--scheduler=tcp://{}", "--workers=2"], "only one of workers and scheduler"),
    ],
)
def test_wrong_input_leaves_nothing_behind(field, tmp_path, capsys, deaf, flags, cause):
    flags = [flag.format(deaf) for flag in flags]
    assert cause in refused(capsys, "run", field, "-o", tmp_path / "new/deep/out", *flags)
    assert cause in refused(capsys, "run", field, "-o", tmp_path, *flags)
    assert os.listdir(tmp_path) == []


def test_wrong_input_leaves_earlier_work_as_it_was(field, quiet, tmp_path, capsys):
    out = shutil.copytree(quiet, tmp_path / "out")
    before = contents(out)
    refused(capsys, "run", field, "-o", out, "--fmax=900")
    refused(capsys, "ingest", save(tmp_path / "cut.sg2", b"U:\1"), "-o", out / "survey.zarr")
    assert {path.parent.name for path, _ in contents(out).items() ^ before.items()} == {"claims"}
    assert not (out / "survey.zarr/work").exists()


def test_a_client_is_not_given_beside_another_cluster(field, tmp_path, threads):
    for rival in ({"workers": 2}, {"scheduler": threads.scheduler.address}, {"cluster": {"queue": "slurm"}}):
        for command in (dd.run, dd.ingest):
            with pytest.raises(dd.InputError, match="only one of client and"):
                command(field, tmp_path / "out", client=threads, **rival)
    with pytest.raises(dd.InputError, match="client is a LocalCluster"):
        dd.run(field, tmp_path / "out", client=threads.cluster)
    assert os.listdir(tmp_path) == []


def test_a_live_run_shows_its_status_and_keeps_a_second_out(
    field, quiet, tmp_path, threads, background, monkeypatch, capsys
):
    out, go, compute = tmp_path / "out", threading.Event(), imaging.ImageJob.compute
    held = lambda job, whole: (whole.number < 9 or go.wait(PATIENCE)) and compute(job, whole)  # noqa: E731
    monkeypatch.setattr(imaging.ImageJob, "compute", held)
    first = background(run, field, out, threads)
    try:
        until(lambda: (out / "results.zarr").exists())
        until(lambda: (s := dd.status(out))["stage"] == "images" and s["done"])
        assert f"in use by a run on {os.uname().nodename} (process {os.getpid()})" in refused(
            capsys, "run", field, "-o", out, *FLAGS
        )
        assert main(["status", str(out), "--json"]) == 0
        status = json.loads(capsys.readouterr().out)
        assert (status["alive"], status["state"], status["total"]) == (True, "running", WINDOWS)
        assert status["remaining_s"] == pytest.approx((WINDOWS - status["done"]) / status["rate"], abs=0.1)
        main(["status", str(out)])
        assert "remaining" in capsys.readouterr().out
    finally:
        go.set()
    assert first.result(PATIENCE) == []
    assert (dd.status(out)["alive"], dd.status(out)["state"]) == (False, "finished")
    assert_same(out, quiet)
    assert "no run is here" in refused(capsys, "status", field)


def test_a_dead_run_on_another_machine_is_taken_over_and_its_drafts_go(field, quiet, tmp_path, monkeypatch):
    monkeypatch.setattr(liveness, "DISK_HEARTBEAT", 0.05)
    monkeypatch.setattr(liveness, "GRACE", 0.0)
    out = shutil.copytree(quiet, tmp_path / "out")
    (path,) = (out / "work/claims").iterdir()
    path.write_text(json.dumps(json.loads(path.read_text()) | {"state": "running", "machine": "far"}))
    os.utime(path, (time.time() - liveness.TIMEOUT - 1,) * 2)
    draft = save(out / "results.zarr" / f".{'0' * 32}.partial", "half")
    assert dd.status(out)["state"] == "died"
    assert run(field, out) == []
    assert not draft.exists()


def test_a_run_that_was_taken_over_stores_nothing_more(field, tmp_path, threads, monkeypatch):
    out, compute = tmp_path / "out", imaging.ImageJob.compute

    def usurped(job, whole):
        save(out / "work/claims/2", "")
        return compute(job, whole)

    monkeypatch.setattr(imaging.ImageJob, "compute", usurped)
    with pytest.raises(dd.DispdaskError, match="taken over"):
        run(field, out, threads)
    assert not (out / "results.zarr/image/c").exists()
