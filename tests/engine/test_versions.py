"""Workers of another Python. `make versions` tries a real one."""

import types
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import dask
import pytest
from distributed import Client

import dispdask as dd
from dispdask.engine.cluster import Cluster
from dispdask.engine.settings import ClusterOptions
from dispdask.engine.signals import Signals
from dispdask.engine.versions import own_versions
from tests.pipeline.rig import PATIENCE, Rig, run, until, write_line

PRETENDER = """
import collections, sys
Version = collections.namedtuple("Version", "major minor micro releaselevel serial")
sys.version_info = Version(3, 99, 0, "final", 0)
"""


@pytest.fixture
def no_bytecode(monkeypatch):
    sent = []
    table = cloudpickle.Pickler._dispatch_table
    reduce = table[types.CodeType]
    monkeypatch.setitem(table, types.CodeType, lambda code: sent.append(code) or reduce(code))
    cloudpickle.dumps(lambda: None)
    assert sent.pop()
    yield
    assert sent == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Mismatched versions")
def test_another_python_is_named_whenever_it_joins_and_gets_no_bytecode(tmp_path, no_bytecode):
    field, out, pretender = write_line(tmp_path / "field", 2, 1), tmp_path / "out", tmp_path / "pretender.py"
    pretender.write_text(PRETENDER)
    refusal = rf"Worker tcp://127.0.0.1:\d+ has Python 3.99. This process has Python {own_versions()[0]}\."
    with ThreadPoolExecutor(2) as pool, Rig(tmp_path) as rig:
        address = rig.scheduler().address
        with Client(address, set_as_default=False, timeout=PATIENCE) as client:
            graph = [dask.delayed(lambda: 1)()]
            waiting = [
                pool.submit(run, field, out, client),
                pool.submit(Cluster(ClusterOptions.of({}), Signals(), client).compute, graph),
            ]
            until(lambda: len(client.futures) == 2)
            worker = rig.worker(address, "--no-nanny", preload=pretender)
            for attempt in (*(each.result for each in waiting), lambda _: run(field, out, client)):
                with pytest.raises(dd.InputError, match=refusal):
                    attempt(PATIENCE)
            assert worker.poll() is None and not out.exists()
        with pytest.raises(dd.InputError, match=r"The scheduler has Python 3\.99"):
            run(field, out, scheduler=rig.scheduler(f"--preload={pretender}").address)
