"""The state of a run, for anyone who can read its output."""

import os
from typing import Any

from dispdask.engine.claim import PRIVATE
from dispdask.engine.faults import storage_errors_worded
from dispdask.engine.liveness import at_a_glance
from dispdask.engine.progress import Progress
from dispdask.errors import InputError
from dispdask.results.output import Output
from dispdask.storage.root import root_attributes


def status(out: str | os.PathLike[str]) -> dict[str, Any]:
    """Where the run in `out` stands. Nothing is written.

    For a run on another machine, the first call may wait some seconds for its heartbeat.

    Parameters
    ----------
    out
        The run's output folder, local or by URL.

    Returns
    -------
    dict
        `state` is running, finished, stopped, failed or died, and `alive` says whether it is the first.
        `stage`, `done`, `total`, `rate` (a second) and `remaining_s` describe the present stage, and `stages`
        lists all so far. `failures` has the `stage`, `item` and `cause` of what was set aside.

    Examples
    --------
    >>> _ = dd.ingest(dd.synthetic.three_layer_gather(), "gather.zarr")
    >>> dd.status("gather.zarr")["state"]
    'finished'
    """
    folder = Output.at(out)
    with storage_errors_worded():
        _, found, alive = at_a_glance(folder.work)
        claim = dict(found or _unclaimed(folder))
    if claim["state"] == "running" and not alive:
        claim |= {"state": "died", "message": "The run has died. Repeat its command to resume it."}
    if not alive:
        claim |= {
            "worker_count": 0,
            "workers": [],
            "dask_dashboard": None,
            "remaining_s": 0.0 if claim["state"] == "finished" else None,
        }
    return {"alive": alive} | {key: value for key, value in claim.items() if key not in PRIVATE}


def _unclaimed(folder: Output) -> dict[str, Any]:
    """A finished ingest keeps no claim, and a run that found the disk full could write none."""
    known = root_attributes(folder)
    if known.get("dispdask_store") == "survey" and known.get("complete"):
        progress = Progress(state="finished")
        progress.begin("ingest", known.get("chunks", 1), known.get("chunks", 1))
        for _, name, cause in known.get("failures", []):
            progress.fail("ingest", name, cause.removeprefix(f"{name}: "))
    elif "claims" in (folder.work).names():
        progress = Progress("stopped", "The run could not write how it ended, as on a full disk.")
    else:
        raise InputError(f"{folder}: no run is here. Give the folder that followed -o.")
    return progress.snapshot() | {"host": None, "pid": None, "started": None, "updated": None}
