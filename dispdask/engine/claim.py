"""One run at a time on one output. The claim also carries the run's heartbeat and its progress.

Claims are numbered files, each created only if absent, and the highest number holds. Two runs that take
over from a dead one therefore cannot both win, on a disk or in object storage.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from dispdask.engine import liveness
from dispdask.engine.liveness import claims_in, newest_number
from dispdask.engine.progress import Progress
from dispdask.errors import DispdaskError, InputError
from dispdask.storage.folder import Folder
from dispdask.storage.platform import machine

# What a claim holds for other runs, and a status leaves out.
PRIVATE = ("machine", "pid_started", "token", "beat")


class ClaimLost(DispdaskError):
    def __str__(self) -> str:
        return "The output was removed, or taken over by another run, so this one stopped."


def holds(work: Folder, number: int) -> bool:
    # A listing can miss a file that a heartbeat is replacing, so a no is asked again.
    return any(newest_number(work) == number for _ in range(2))


class Claim:
    """Holds an output from construction until `release`. `check` may end a wait for another run's end."""

    def __init__(
        self, work: Folder, out: Folder, progress: Progress, check: Callable[[], None] = lambda: None
    ) -> None:
        self.work, self.progress, self.lost = work, progress, False
        self.token, self._claims, self._beats = uuid.uuid4().hex, claims_in(work), 0
        self._owner = {
            "token": self.token,
            "host": socket.gethostname(),
            "machine": machine(),
            "pid": os.getpid(),
            "pid_started": psutil.Process().create_time(),
        }
        number, held, alive = liveness.settled(work, check)
        advice = "Wait for it, or stop it."
        if held and alive:
            raise InputError(f"{out} is in use by a run on {held['host']} (process {held['pid']}). {advice}")
        self.number, self.follows_a_death = number + 1, bool(held and held["state"] == "running")
        self.url = f"{self._claims}/{self.number}"
        liveness.held_here.add(self.token)
        try:
            self._claims.create(str(self.number), json.dumps(self._content()))
            if newest_number(work) != self.number:
                raise FileExistsError
            older = [name for name in self._claims.names() if name.isdigit() and int(name) < self.number]
            self._claims.delete(*older, checked=False)
        except BaseException as error:
            liveness.held_here.discard(self.token)
            if isinstance(error, FileExistsError):
                raise InputError(f"{out} is in use by a run that has just begun. {advice}") from None
            raise
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="dispdask-heartbeat", daemon=True)
        self._heart.start()

    def _content(self) -> dict[str, Any]:
        self._beats += 1
        content = self.progress.snapshot() | self._owner | {"updated": time.time(), "beat": self._beats}
        # Until the claim is let go, the run is still stopping its workers.
        if self.token in liveness.held_here:
            content["state"] = "running"
        return content

    def _renew(self) -> None:
        self.check(now=True)
        self._claims.write_json(str(self.number), self._content())

    def _beat(self) -> None:
        while not self._released.wait(liveness.heartbeat(self.work)) and not self.lost:
            # Storage that is full or out of reach is for the work itself to report.
            with suppress(Exception):
                self._renew()

    def check(self, now: bool = False) -> None:
        """Raise if another run has taken over, or the output has been removed."""
        if now and not (holds(self.work, self.number) and self._is_ours()):
            self.lost = True
        if self.lost:
            raise ClaimLost

    def _is_ours(self) -> bool:
        """Where a store ignores conditional writes, a slow rival may yet have written over it."""
        found = self._claims.read_json(str(self.number))
        return not isinstance(found, dict) or found.get("token") == self.token

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        liveness.held_here.discard(self.token)
        try:
            self._renew()
        except ClaimLost:
            return
        except Exception:
            # With no space left to say that the run is over, an empty claim says it too.
            with suppress(Exception):
                if self.work.is_local:
                    os.truncate(self.url, 0)
