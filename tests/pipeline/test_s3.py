"""Runs against a real S3 server, which is taken away at the worst moments."""

import os
import re
import shutil
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr
import zarr

import dispdask as dd
from dispdask.cli.main import main
from dispdask.engine import work
from dispdask.engine.progress import Progress
from dispdask.pipeline.stages.ingest import ScanJob
from dispdask.storage.folder import Folder
from testbed.browser import Tab, dashboard
from testbed.s3 import KEY, SECRET
from tests.pipeline.rig import FLAGS, PATIENCE, assert_same, computed, results, run, until, write_line

s3fs = pytest.importorskip("s3fs")

FIELD = "s3://bucket/field"
STAGES = ("scan", "ingest", "changes", "images", "curves", "storing", "inversion", "section", "outputs")


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """A shorter line, since each request costs the server some milliseconds."""
    return write_line(tmp_path_factory.mktemp("short") / "field", 6, 3)


@pytest.fixture(scope="module")
def quiet(field):
    assert run(field, field.parent / "quiet") == []
    return field.parent / "quiet"


@pytest.fixture(scope="module")
def cloud(s3, field):
    upload(field, FIELD)
    return s3


def upload(folder, url):
    for path in folder.rglob("*"):
        if path.is_file():
            Folder(url).write(path.relative_to(folder).as_posix(), path.read_bytes())


@pytest.mark.slow
def test_workers_that_share_no_folder_give_the_local_result_and_keep_no_secret(quiet, cloud, rig):
    out = "s3://bucket/out"
    rig.environment |= cloud.environment
    address = rig.scheduler().address
    rig.worker(address, "--no-nanny")
    command = rig.dispdask("run", FIELD, "-o", out, *FLAGS, "--scheduler", address)
    assert command.wait(PATIENCE) == 0, command.log.read_text()
    assert_same(out, quiet)
    assert dd.status(out)["state"] == "finished"
    assert {path.name for path in rig.folder.glob("process-*/*")} == {"log"}
    written = [*Folder(out).read_each(Folder(out).stamps())]
    written += [process.log.read_bytes() for process in rig.processes]
    assert len(written) > 50
    assert not any(word.encode() in content for content in written for word in (KEY, SECRET))
    assert run(FIELD, out, scheduler=address) == []
    assert computed(out) == {}


@pytest.mark.slow
def test_going_back_to_a_method_under_a_key_with_brackets(field, tmp_path, cloud, threads):
    inputs, out = "s3://bucket/site [2]/day*1", "s3://bucket/site [2]/out[a]"
    upload(field, inputs)
    tables = []
    for method in ("sfk", "phase-shift", "sfk"):
        assert run(f"{inputs}/*.sg2", out, threads, method=method) == []
        tables.append(Folder(out).read("curves.csv"))
    assert tables[0] == tables[2] != tables[1]
    run(field, tmp_path, threads, method="sfk")
    assert_same(out, tmp_path)


class Outages:
    """Takes storage away, once for each name, until some requests have failed and a moment has passed."""

    def __init__(self, relay):
        self.relay, self.names, self._lock, self._ending = relay, [], threading.Lock(), None

    def begin(self, name):
        with self._lock:
            if name not in self.names:
                self.wait()
                self.names.append(name)
                self._ending = threading.Thread(target=self._end, args=(self.relay.refused,))
                (self.relay.cut if len(self.names) % 2 else self.relay.overload)()
                self._ending.start()

    def _end(self, refused):
        until(lambda: self.relay.refused > refused)
        time.sleep(0.2)
        self.relay.is_cut = False

    def wait(self):
        if self._ending:
            self._ending.join()


@pytest.mark.slow
def test_an_outage_in_each_stage_changes_nothing(field, tmp_path, cloud, threads, monkeypatch):
    out, outages, begin, outcomes = "s3://bucket/outages", Outages(cloud), Progress.begin, work._outcomes
    assert run(field, tmp_path, threads, invert=True) == []
    stages = []

    def begun(progress, name, *counts):
        stages.append(name)
        if name == "outputs":
            outages.begin(name)
        return begin(progress, name, *counts)

    def at_work(*arguments):
        outages.begin(stages[-1])
        return outcomes(*arguments)

    monkeypatch.setattr(Progress, "begin", begun)
    monkeypatch.setattr(work, "_outcomes", at_work)
    # Were a record blamed, this would leave it out. Were a window, it would get no second try.
    settings = {"skip_bad": True, "cluster": {"retries": 0}}
    assert run(FIELD, out, threads, invert=True, **settings) == []
    outages.wait()
    assert set(outages.names) >= set(STAGES)
    assert_same(out, tmp_path)
    assert Folder(out).read("vs.csv") == (tmp_path / "vs.csv").read_bytes()


@pytest.mark.slow
def test_a_long_outage_stops_the_run_blames_no_record_and_leaves_no_claim(quiet, cloud, threads, monkeypatch):
    out, compute = "s3://bucket/long", ScanJob.compute
    with monkeypatch.context() as patch, pytest.raises(dd.StoreError, match="repeat the command to resume"):
        patch.setattr(ScanJob, "compute", lambda *arguments: cloud.cut() or compute(*arguments))
        try:
            run(FIELD, out, threads, skip_bad=True, cluster={"storage_timeout": 0.5, "retries": 0})
        finally:
            patch.undo()
            cloud.is_cut = False
    assert run(FIELD, out, threads, skip_bad=True) == []
    assert_same(out, quiet)


def test_wrong_input_leaves_nothing_in_the_way_of_the_next_command(field, cloud, threads):
    out = "s3://bucket/again"
    with pytest.raises(dd.InputError, match="longer than the spread"):
        run(field, out, threads, window=500)
    Folder(out).write("notes/thesis.txt", "")
    with pytest.raises(dd.InputError, match="did not write"):
        dd.ingest(field, out, client=threads)
    Folder(out).remove()
    assert dd.ingest(field, out, client=threads).sizes["shot"] == 6


@pytest.mark.slow
def test_a_watch_follows_a_bucket_through_an_outage(field, quiet, cloud, rig):
    inputs, out = Folder("s3://bucket/arriving"), Folder("s3://bucket/watch")
    rig.environment |= cloud.environment
    for shot in range(4):
        inputs.write(f"{shot}.sg2", (field / f"{shot}.sg2").read_bytes())
    command = rig.dispdask("run", inputs, "-o", out, *FLAGS, "--watch")
    until(lambda: out.read("report.html") or command.poll() is not None)
    assert results(out.url).sizes["position"] == 2, command.log.read_text()
    cloud.cut()
    try:
        until(lambda: "The watch goes on" in command.log.read_text() or command.poll() is not None)
    finally:
        cloud.is_cut = False
    for shot in (4, 5):
        inputs.write(f"{shot}.sg2", (field / f"{shot}.sg2").read_bytes())
    command.send_signal(signal.SIGINT)
    assert command.wait(PATIENCE) == 0, command.log.read_text()
    assert_same(out.url, quiet)


@pytest.mark.slow
def test_a_survey_that_is_edited_in_its_bucket_redoes_the_window_that_it_touches(
    quiet, tmp_path, cloud, threads
):
    survey, out = "s3://bucket/edited.zarr", "s3://bucket/edited"
    local = shutil.copytree(quiet / "survey.zarr", tmp_path / "survey.zarr")
    upload(local, survey)
    assert run(survey, out, threads) == []
    for store in (survey, local):
        amplitude = zarr.open_array(f"{store}/amplitude", mode="r+")
        amplitude[2] = amplitude[2] + np.roll(amplitude[2], 7, axis=-1)
    assert run(survey, out, threads) == []
    assert computed(out)["images"] == 1
    run(local, tmp_path / "out", threads)
    assert_same(out, tmp_path / "out")
    xr.testing.assert_equal(results(out).image[[0, 2]], results(quiet).image[[0, 2]])
    assert not results(out).image[1].equals(results(quiet).image[1])


@pytest.mark.slow
def test_the_dashboard_shows_and_corrects_a_run_in_s3(quiet, cloud, browser):
    out = "s3://bucket/watched"
    upload(quiet, out)
    picks = dd.open_results(quiet).phase_velocity.compute().isel(mode=0)
    picks = picks[picks.position.size // 2].dropna("frequency")
    with dashboard(out) as (url, _):
        tab = Tab(browser, url)
        tab.drawn("dispersion", "gather")
        tab.press("Correct")
        tab.says("This window has no corrections.")
        tab.drawn("dispersion")
        tab.click("dispersion", float(picks.frequency[3]), float(picks[3]))
        tab.selects("dispersion")
        tab.press("Delete")
        tab.says("Saved: deleted 1 pick(s).")
        tab.close()
    before, after = (quiet / "curves.csv").read_bytes(), Folder(out).read("curves.csv")
    assert len(before.splitlines()) - len(after.splitlines()) == 1


@pytest.mark.parametrize("command", ["input", "output", "status"])
@pytest.mark.parametrize("fault", ["credentials", "bucket", "name", "endpoint", "password"])
def test_a_mistake_is_one_line_with_no_secret(
    field, tmp_path, cloud, deaf, monkeypatch, capsys, command, fault
):
    url, status, words = {
        "credentials": ("s3://bucket/x", 2, "needs credentials"),
        "bucket": ("s3://absent/x", 2, "s3://absent/x"),
        "name": ("s3://my bucket/x", 2, "does not take this address"),
        "endpoint": ("s3://bucket/x", 1, f"does not answer .*http://{deaf}"),
        "password": (f"s3://{KEY}:{SECRET}@bucket/x", 2, "holds a password"),
    }[fault]
    if fault == "credentials":
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    if fault == "endpoint":
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{deaf}")
    arguments = {
        "input": ["run", url, "-o", str(tmp_path / "out")],
        "output": ["run", str(field), "-o", url],
        "status": ["status", url],
    }
    s3fs.S3FileSystem.clear_instance_cache()
    try:
        assert main(arguments[command]) == status
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(words, line) and KEY not in line and SECRET not in line
    assert os.listdir(tmp_path) == []
