"""One run at a time on one output. The claim also carries the run's heartbeat and its progress.

Claims are numbered files, each created only if absent, and the highest number holds. Two runs that take
over from a dead one therefore cannot both win, on a disk or in object storage.
"""

import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import psutil

from dispdask.engine.progress import Progress
from dispdask.errors import DispdaskError, InputError
from dispdask.storage.folder import Folder

HEARTBEAT = 1.0  # s
# A run on another machine is taken for dead after this much silence, which allows for clocks that differ.
TIMEOUT = 60.0  # s
# The tokens of this process's runs. A notebook outlives a run that could not write that it had ended.
_held: set[str] = set()


class ClaimLost(DispdaskError):
    def __str__(self) -> str:
        return "The output was removed, or taken over by another run, so this one stopped."


def newest_number(work: Folder) -> int:
    return max((int(name) for name in (work / "claims").names() if name.isdigit()), default=0)


def holds(work: Folder, number: int) -> bool:
    # A listing can miss a file that a heartbeat is replacing, so a no is asked again.
    return any(newest_number(work) == number for _ in range(2))


def newest_claim(work: Folder) -> tuple[int, dict[str, Any] | None]:
    """The highest number, and its claim if that can be read."""
    while number := newest_number(work):
        claim = (work / "claims").read_json(str(number))
        if isinstance(claim, dict) and "pid_started" in claim:
            return number, claim
        # Otherwise a run took over between the two looks.
        if newest_number(work) == number:
            break
    return number, None


def is_alive(claim: dict[str, Any]) -> bool:
    if claim["state"] != "running":
        return False
    beating = bool(time.time() - claim["updated"] < TIMEOUT)
    if claim["machine"] != _machine():
        return beating
    if claim["pid"] == os.getpid():
        return claim.get("token") in _held
    try:
        process = psutil.Process(claim["pid"])
        # Process numbers are used again, and a killed child lingers until its parent collects it.
        if abs(process.create_time() - claim["pid_started"]) > 2 or process.status() == psutil.STATUS_ZOMBIE:
            return False
        # One that was suspended with Ctrl-Z will go on where it was.
        return beating or process.status() == psutil.STATUS_STOPPED
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return beating


def _machine() -> str:
    """Equal for two processes only if they see the same process numbers. Containers may share a host name."""
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        return f"{socket.gethostname()} {boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


class Claim:
    """Holds an output from construction until `release`."""

    def __init__(self, work: Folder, out: Folder, progress: Progress) -> None:
        self.work, self.progress, self.lost = work, progress, False
        self.token = uuid.uuid4().hex
        self._owner = {
            "token": self.token,
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "pid_started": psutil.Process().create_time(),
        }
        number, held = newest_claim(work)
        advice = f"Wait for it or stop it; one that died on another machine lets go after {TIMEOUT:g} s."
        if held and is_alive(held):
            raise InputError(f"{out} is in use by a run on {held['host']} (process {held['pid']}). {advice}")
        self.number, self.follows_a_death = number + 1, bool(held and held["state"] == "running")
        self.url = f"{work}/claims/{self.number}"
        _held.add(self.token)
        try:
            self._write(exclusive=True)
            if newest_number(work) != self.number:
                raise FileExistsError
            for name in (work / "claims").names():
                if name.isdigit() and int(name) < self.number:
                    (work / "claims").delete(name)
        except BaseException as error:
            _held.discard(self.token)
            if isinstance(error, FileExistsError):
                raise InputError(f"{out} is in use by a run that has just begun. {advice}") from None
            raise
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="dispdask-heartbeat", daemon=True)
        self._heart.start()

    def _write(self, exclusive: bool = False) -> None:
        content = self.progress.snapshot() | self._owner | {"updated": time.time()}
        # Until the claim is let go, the run is still stopping its workers.
        if self.token in _held:
            content["state"] = "running"
        (self.work / "claims").write_json(str(self.number), content, exclusive=exclusive)

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT) and not self.lost:
            # Storage that is full or out of reach is for the work itself to report.
            with suppress(Exception):
                self.check(now=True)
                self._write()

    def check(self, now: bool = False) -> None:
        """Raise if another run has taken over, or the output has been removed."""
        if now and not holds(self.work, self.number):
            self.lost = True
        if self.lost:
            raise ClaimLost

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        _held.discard(self.token)
        if not self.lost:
            try:
                self._write()
            except Exception:
                # With no space left to say that the run is over, an empty claim says it too.
                with suppress(Exception):
                    if self.work.is_local:
                        os.truncate(self.url, 0)
