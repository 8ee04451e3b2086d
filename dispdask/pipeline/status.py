"""The state of a run, for anyone who can read its output."""

import os
from typing import Any

from dispdask.errors import InputError
from dispdask.pipeline.claim import is_alive, newest_claim
from dispdask.pipeline.progress import Progress
from dispdask.survey.folder import Folder


def status(out: str | os.PathLike[str]) -> dict[str, Any]:
    """Where the run in `out` stands. Nothing is written.

    `state` is running, finished, stopped, failed or died, and `alive` says whether it is the first.
    `stage`, `done`, `total`, `rate` (a second) and `remaining_s` describe the present stage, and `stages`
    lists all so far. `failures` has the `stage`, `item` and `cause` of what was set aside.
    """
    folder = Folder.at(out)
    _, claim = newest_claim(folder / "work")
    if claim is None:
        if "work" not in folder.names():
            raise InputError(f"{folder}: no run is here. Give the folder that followed -o.")
        claim = Progress(state="stopped").snapshot() | {"host": None, "pid": None, "updated": None}
    alive = is_alive(claim)
    if claim["state"] == "running" and not alive:
        claim |= {"state": "died", "message": "The run has died. Repeat its command to resume it."}
    if not alive:
        claim |= {
            "workers": [],
            "dask_dashboard": None,
            "remaining_s": 0.0 if claim["state"] == "finished" else None,
        }
    return {"alive": alive} | {
        key: value for key, value in claim.items() if key not in ("machine", "pid_started")
    }
