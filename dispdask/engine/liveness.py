"""Whether the run that holds a claim is alive.

Machines' clocks differ, so two are never compared. On its own machine, a run's process tells.
From another, its silence is timed by one clock: the storage's, or else that of whoever listens.
"""

import math
import os
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil

from dispdask.errors import DispdaskWarning
from dispdask.storage.folder import Folder
from dispdask.storage.platform import machine

DISK_HEARTBEAT = 1.0  # s
# Google Cloud Storage and R2 allow one write a second to one key, and every write has its fee.
BUCKET_HEARTBEAT = 5.0  # s
# A run on another machine is taken for dead after this much silence.
TIMEOUT = 60.0  # s
# Nobody is called dead by a listener before two heartbeats and this much more, for a busy machine.
GRACE = 5.0  # s
_LOOKS_A_BEAT = 5
# Systems give a process's start to within a second.
_SAME_START = 2.0  # s

# The tokens of this process's runs. A notebook outlives a run that could not write that it had ended.
held_here: set[str] = set()


class Holder(NamedTuple):
    number: int
    claim: dict[str, Any] | None
    alive: bool


class _Heard(NamedTuple):
    """This process's last look at a claim, by its monotonic clock."""

    claim: dict[str, Any] | None
    when: float
    alive_until: float


_heard: dict[Folder, _Heard] = {}


def heartbeat(work: Folder) -> float:
    return DISK_HEARTBEAT if work.is_local else BUCKET_HEARTBEAT


def claims_in(work: Folder) -> Folder:
    return work / "claims"


def newest_number(work: Folder) -> int:
    return max((int(name) for name in claims_in(work).names() if name.isdigit()), default=0)


def newest_claim(work: Folder) -> tuple[int, dict[str, Any] | None]:
    """The highest number, and its claim if that can be read."""
    while number := newest_number(work):
        claim = claims_in(work).read_json(str(number))
        if isinstance(claim, dict) and "pid_started" in claim:
            return number, claim
        # Otherwise a run took over between the two looks.
        if newest_number(work) == number:
            break
    return number, None


def at_a_glance(work: Folder) -> Holder:
    """For a status. It writes nothing, and only a first look may wait, for a heartbeat."""
    number, claim = newest_claim(work)
    if (alive := _evident(claim)) is not None:
        return Holder(number, claim, alive)
    if (age := claims_in(work).age(str(number))) is not None:
        return Holder(number, claim, age < TIMEOUT)
    last, now = _heard.get(work), time.monotonic()
    if last and last.claim == claim:
        until = last.alive_until
    elif last and now - last.when < _least_wait(work):
        until = now + TIMEOUT
    else:
        number, claim, alive = _listen(work, number, claim, _least_wait(work), lambda: None)
        until = time.monotonic() + TIMEOUT if alive else -math.inf
    _heard[work] = _Heard(claim, time.monotonic(), until)
    return Holder(number, claim, time.monotonic() < until)


def settled(work: Folder, check: Callable[[], None]) -> Holder:
    """For a take-over. It waits until a run on another machine shows life, or has been silent too long."""
    number, claim = newest_claim(work)
    if (alive := _evident(claim)) is not None or claim is None:
        return Holder(number, claim, bool(alive))
    # Even an old claim is listened to: storage may just be back, and some disks take their clients' times.
    least = _least_wait(work)
    holder = _listen(work, number, claim, least, check)
    if holder.claim != claim:
        return holder
    rest = TIMEOUT - max(least, claims_in(work).age(str(number), may_write=True) or 0.0)
    if rest > 0:
        note = f"The run on {claim['host']} is silent. This one takes over if it stays so for {rest:.0f} s."
        warnings.warn(note, DispdaskWarning, stacklevel=2)
    return _listen(work, number, claim, rest, check)


def _least_wait(work: Folder) -> float:
    return 2 * heartbeat(work) + GRACE


def _listen(
    work: Folder, number: int, claim: dict[str, Any] | None, seconds: float, check: Callable[[], None]
) -> Holder:
    """The claim once it changes, or as it was after this long."""
    deadline = time.monotonic() + seconds
    while True:
        over = time.monotonic() >= deadline
        if (found := newest_claim(work)) != (number, claim):
            return Holder(*found, _evident(found[1]) is not False)
        if over:
            return Holder(number, claim, False)
        check()
        time.sleep(heartbeat(work) / _LOOKS_A_BEAT)


def _evident(claim: dict[str, Any] | None) -> bool | None:
    """Whether it is alive, where the claim or its process says. None if only its heartbeat can."""
    if claim is None or claim["state"] != "running":
        return False
    if claim["machine"] != machine():
        return None
    if claim["pid"] == os.getpid():
        return claim.get("token") in held_here
    try:
        process = psutil.Process(claim["pid"])
        # A killed child lingers until its parent collects it.
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Process numbers are used again.
        if abs(process.create_time() - claim["pid_started"]) > _SAME_START:
            return None
        # One that was suspended with Ctrl-Z will go on where it was. Another may have outlived its run.
        is_recent = abs(time.time() - claim["updated"]) < TIMEOUT
        return is_recent or process.status() == psutil.STATUS_STOPPED or None
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None
