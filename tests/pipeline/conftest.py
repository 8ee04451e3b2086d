import logging
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.pipeline import rig as rigging


@pytest.fixture(scope="session")
def field(tmp_path_factory):
    return rigging.write_line(tmp_path_factory.mktemp("line") / "field")


@pytest.fixture(scope="session")
def quiet(field):
    """The output of an undisturbed run, on the embedded cluster."""
    assert rigging.run(field, field.parent / "quiet") == []
    return field.parent / "quiet"


@pytest.fixture(scope="module")
def threads():
    """A user's client whose workers are threads of the test, so that `monkeypatch` reaches them."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.ERROR}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, processes=False, memory_limit=None, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "rig").mkdir()
    with rigging.Rig(tmp_path / "rig") as rig:
        yield rig
    assert rig.outside() == ""


@pytest.fixture
def deaf():
    """An address that is the test's own, and where nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def background():
    """Runs a call while the test interferes with it."""
    pool = ThreadPoolExecutor(1)
    yield pool.submit
    pool.shutdown(wait=False)
