"""A worker's preload script. It logs each unit that is computed, and does to it what `orders.json` says."""

import json
import os
import signal
import time
from pathlib import Path

from dispdask.pipeline import imaging, ingest, picking

DESK = Path(os.environ["SABOTEUR"])


def _orders():
    return json.loads((DESK / "orders.json").read_text())


def _watch(job, name_of):
    compute = job.compute
    # `dask worker` loads a script more than once.
    if compute.__name__ == "watched":
        return

    def watched(self, payload):
        name = name_of(payload)
        with (DESK / "computed").open("a") as log:
            log.write(f"{name} {os.getpid()}\n")
        if name == _orders().get("kill"):
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(_orders().get("delay", 0))
        held = False
        while name == _orders().get("hold"):
            held = True
            time.sleep(0.02)
        if held and name == _orders().get("fail"):
            raise RuntimeError("failed on release")
        return compute(self, payload)

    job.compute = watched


_watch(ingest.IngestJob, lambda chunk: f"chunk-{chunk.first}")
_watch(imaging.ImageJob, lambda whole: f"image-{whole.number}")
_watch(picking.PickJob, lambda payload: f"picks-{payload[0].start}")
