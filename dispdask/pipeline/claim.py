"""One run at a time on one output. The claim also carries the run's heartbeat and its progress.

Claims are numbered files, each created only if absent, and the highest number holds. Two runs that take
over from a dead one therefore cannot both win, on a disk or in object storage.
"""

import os
import socket
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from dispdask.errors import DispdaskError, InputError
from dispdask.pipeline.progress import Progress
from dispdask.survey.folder import Folder

HEARTBEAT = 1.0  # s
# A run on another machine is taken for dead after this much silence, which allows for clocks that differ.
TIMEOUT = 60.0  # s


class ClaimLost(DispdaskError):
    def __str__(self) -> str:
        return "Another run has taken this output over, so this one has stopped. See `dispdask status`."


def newest_number(work: Folder) -> int:
    return max((int(name) for name in (work / "claims").names() if name.isdigit()), default=0)


def newest_claim(work: Folder) -> tuple[int, dict[str, Any] | None]:
    number = newest_number(work)
    return number, (work / "claims").read_json(str(number)) if number else None


def is_alive(claim: dict[str, Any]) -> bool:
    if claim["state"] != "running":
        return False
    if claim["machine"] != _machine():
        return bool(time.time() - claim["updated"] < TIMEOUT)
    try:
        process = psutil.Process(claim["pid"])
        # Process numbers are used again, and a killed child lingers until its parent collects it.
        return (
            abs(process.create_time() - claim["pid_started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
        )
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _machine() -> str:
    """Equal for two processes only if they see the same process numbers. Containers may share a host name."""
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        return f"{socket.gethostname()} {boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


class Claim:
    """Holds an output from construction until `release`."""

    def __init__(self, work: Folder, out: Folder, progress: Progress) -> None:
        self.work, self.progress, self.lost = work, progress, False
        self._owner = {
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "pid_started": psutil.Process().create_time(),
        }
        number, held = newest_claim(work)
        advice = f"Wait for it or stop it; one that died on another machine lets go after {TIMEOUT:g} s."
        if held and is_alive(held):
            raise InputError(f"{out} is in use by a run on {held['host']} (process {held['pid']}). {advice}")
        self.number = number + 1
        try:
            self._write(exclusive=True)
        except FileExistsError:
            self.lost = True
        if self.lost or newest_number(work) != self.number:
            raise InputError(f"{out} is in use by a run that has just begun. {advice}")
        for name in (work / "claims").names():
            if name.isdigit() and int(name) < self.number:
                (work / "claims").delete(name)
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="dispdask-heartbeat", daemon=True)
        self._heart.start()

    def _write(self, exclusive: bool = False) -> None:
        content = self.progress.snapshot() | self._owner | {"updated": time.time()}
        (self.work / "claims").write_json(str(self.number), content, exclusive=exclusive)

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT) and not self.lost:
            # Storage that is full or out of reach is for the work itself to report.
            with suppress(Exception):
                self.lost = newest_number(self.work) > self.number
                if not self.lost:
                    self._write()

    def check(self) -> None:
        if self.lost:
            raise ClaimLost

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        if not self.lost:
            try:
                self._write()
            except Exception:
                # With no space left to say that the run is over, having no claim says it too.
                with suppress(Exception):
                    (self.work / "claims").delete(str(self.number))
