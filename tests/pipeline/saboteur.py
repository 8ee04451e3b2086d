"""A worker's preload script. It logs each unit that is computed, and does to it what `orders.json` says."""

import json
import os
import signal
import time
from pathlib import Path

from dispdask.pipeline import rows
from dispdask.pipeline.stages import images, ingest

DESK = Path(os.environ["SABOTEUR"])


def _orders():
    return json.loads((DESK / "orders.json").read_text())


def _watch(job, method, name_of):
    compute = getattr(job, method)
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

    setattr(job, method, watched)


_watch(ingest.IngestJob, "compute", lambda chunk: f"chunk-{chunk.first}")
_watch(images.ImageJob, "compute_block", lambda block: f"image-{block[0].number}")
_watch(rows.GatherJob, "compute", lambda payload: f"picks-{payload[0]}")
