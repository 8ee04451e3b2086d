"""Runs against moto's S3 server, with workers that share no folder."""

import os
import re
import time

import fsspec
import pytest
from distributed import Client

import dispdask as dd
from dispdask.cli.main import main
from dispdask.storage.folder import Folder
from testbed.browser import Tab, dashboard
from tests.pipeline.relay import Relay
from tests.pipeline.rig import FLAGS, PATIENCE, Rig, assert_same, computed, run, until, write_line

s3fs = pytest.importorskip("s3fs")
pytest.importorskip("moto")

KEY, SECRET = "dummy-key-of-the-tests", "dummy/secret-of-the-tests"


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """A shorter line, since each request costs the server some milliseconds."""
    return write_line(tmp_path_factory.mktemp("short") / "field", 6, 3)


@pytest.fixture(scope="module")
def quiet(field):
    assert run(field, field.parent / "quiet") == []
    return field.parent / "quiet"


@pytest.fixture(scope="module")
def cloud(tmp_path_factory, field):
    folder = tmp_path_factory.mktemp("cloud")
    with Rig(folder) as rig, pytest.MonkeyPatch.context() as patch:
        # Without its look-up of the machine's own name.
        serve = "import socket, sys; socket.getfqdn = str; from moto.server import main; main(sys.argv[1:])"
        moto = rig.start("-c", serve, "--host=127.0.0.1", "--port=0")
        port = until(lambda: re.search(r"http://127.0.0.1:(\d+)", moto.log.read_text()), "moto")[1]
        rig.relay = Relay(int(port))
        variables = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{rig.relay.port}",
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "BOTO_CONFIG": os.devnull,
            # The libraries' own retries would hide a short outage from the run.
            "AWS_MAX_ATTEMPTS": "1",
        }
        rig.environment |= variables
        for name in os.environ.keys() - rig.environment.keys():
            patch.delenv(name)
        for name, value in variables.items():
            patch.setenv(name, value)
        patch.setattr(fsspec.config, "conf", {})
        patch.setattr(s3fs.S3FileSystem, "retries", 1)
        s3fs.S3FileSystem.clear_instance_cache()
        rig.address = rig.scheduler().address
        for _ in range(2):
            rig.worker(rig.address, "--no-nanny")
        rig.s3 = fsspec.filesystem("s3", use_listings_cache=False)
        rig.s3.mkdir("bucket")
        rig.s3.pipe({f"bucket/field/{path.name}": path.read_bytes() for path in field.iterdir()})
        with Client(rig.address, set_as_default=False, timeout=PATIENCE) as rig.client:
            rig.client.wait_for_workers(2, timeout=PATIENCE)
            rig.client.run(lambda: setattr(__import__("s3fs").S3FileSystem, "retries", 1))
            yield rig
        rig.relay.close()
        s3fs.S3FileSystem.clear_instance_cache()
    assert rig.outside() == ""


def test_s3_to_s3_equals_the_local_run_and_keeps_no_secret(quiet, cloud):
    out = "s3://bucket/out"
    command = cloud.dispdask("run", "s3://bucket/field", "-o", out, *FLAGS, "--scheduler", cloud.address)
    assert command.wait(PATIENCE) == 0, command.log.read_text()
    assert_same(out, quiet)
    assert dd.status(out)["state"] == "finished"
    assert {path.name for path in cloud.folder.glob("process-*/*")} == {"log"}
    written = [*cloud.s3.cat(cloud.s3.find("bucket/out")).values()]
    written += [process.log.read_bytes() for process in cloud.processes]
    assert len(written) > 50
    assert not any(word.encode() in content for content in written for word in (KEY, SECRET))
    assert run("s3://bucket/field", out, cloud.client) == []
    assert computed(out) == {}


def test_the_dashboard_shows_and_corrects_a_run_in_s3(quiet, cloud, browser):
    out = "s3://bucket/watched"
    cloud.s3.put(str(quiet), "bucket/watched", recursive=True)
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
    before, after = (quiet / "curves.csv").read_bytes(), cloud.s3.cat("bucket/watched/curves.csv")
    assert len(before.splitlines()) - len(after.splitlines()) == 1


def test_s3_is_out_of_reach_for_a_few_seconds(quiet, cloud, background):
    survey, out = "s3://bucket/line.zarr", "s3://bucket/outage"

    def outage(unit, command):
        cloud.begun(unit)
        cloud.relay.cut()
        refused = cloud.relay.refused
        cloud.order()
        time.sleep(2)
        until(lambda: cloud.relay.refused > refused + 5)
        cloud.relay.is_cut = False
        return command.result(PATIENCE)

    cloud.reset()
    cloud.order(hold="chunk-0")
    outage("chunk-0", background(dd.ingest, "s3://bucket/field/*.sg2", survey, client=cloud.client))
    cloud.order(hold="image-1")
    assert outage("image-1", background(run, survey, out, cloud.client)) == []
    assert sum(name == "image-1" for name, _ in cloud.log()) > 1
    assert_same(out, quiet)
    assert not cloud.s3.exists("bucket/line.zarr/work")


def test_a_long_outage_stops_the_run_and_leaves_no_claim_in_the_way(quiet, cloud, background):
    cloud.reset()
    cloud.order(hold="image-1")
    arguments = quiet / "survey.zarr", "s3://bucket/long", cloud.client
    running = background(run, *arguments, cluster={"storage_timeout": 1})
    cloud.begun("image-1")
    with pytest.raises(dd.InputError, match="in use"):
        run(*arguments)
    cloud.relay.cut()
    cloud.order()
    try:
        with pytest.raises(dd.StoreError, match="repeat the command to resume"):
            running.result(PATIENCE)
    finally:
        cloud.relay.is_cut = False
    assert run(*arguments) == []
    assert_same("s3://bucket/long", quiet)


def test_a_file_is_created_only_once(cloud):
    folder = Folder("s3://bucket/once")
    folder.write("claim", "first", exclusive=True)
    with pytest.raises(FileExistsError):
        folder.write("claim", "second", exclusive=True)
    assert folder.read("claim") == b"first"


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
