"""What differs between Windows and the other systems. Nothing else in the package asks which it is on."""

import errno
import io
import os
import re
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from dispdask.errors import StoreError

Result = TypeVar("Result")

# Windows's own numbers, which Python folds into a few values of errno.
_NO_SUCH_NAME = (123, 161)  # ERROR_INVALID_NAME, ERROR_BAD_PATHNAME
_HELD_OPEN = (5, 32, 33)  # ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION, ERROR_LOCK_VIOLATION
_NOT_EMPTY = 145  # ERROR_DIR_NOT_EMPTY: a removed file stays in its folder until its last reader closes it
_DISK_FULL = (39, 112, 1295)  # ERROR_HANDLE_DISK_FULL, ERROR_DISK_FULL, ERROR_DISK_QUOTA_EXCEEDED
# ERROR_BAD_NETPATH, ERROR_UNEXP_NET_ERR, ERROR_NETNAME_DELETED, ERROR_SEM_TIMEOUT, ERROR_NETWORK_UNREACHABLE
_SHARE_AWAY = (53, 59, 64, 121, 1231)
# How network disks fail for a while elsewhere. Any other error of a disk concerns one file.
_DISK_AWAY = (
    errno.ESTALE,
    errno.ENOTCONN,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
)
# Seconds between tries. Our own readers hold a file for milliseconds, and a virus scanner for a second.
PAUSES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.5)


class HeldOpen(StoreError):
    """Windows neither replaces nor removes a file that a program has open."""


def _windows_number(error: BaseException) -> int | None:
    return getattr(error, "winerror", None)


def is_away(error: BaseException) -> bool:
    """Whether a network disk is out of reach. Windows reports that as a missing file, among other ways."""
    return _windows_number(error) in _SHARE_AWAY or getattr(error, "errno", None) in _DISK_AWAY


def is_full(error: BaseException) -> bool:
    number = getattr(error, "errno", None)
    return _windows_number(error) in _DISK_FULL or number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_missing(error: OSError) -> bool:
    """Whether nothing is at a path. For one with * or ?, Windows says that the name is invalid."""
    if is_away(error) or is_full(error):
        return False
    return (
        isinstance(error, FileNotFoundError | NotADirectoryError)
        or _windows_number(error) in _NO_SUCH_NAME
        or error.errno in (errno.EINVAL, errno.ENAMETOOLONG)
    )


def retried(action: Callable[[], Result], path: str) -> Result:
    """Windows refuses a file for as long as another process has it open, and so do its shares elsewhere."""
    for pause in PAUSES:
        try:
            return action()
        except OSError as error:
            if not isinstance(error, PermissionError) and _windows_number(error) != _NOT_EMPTY:
                raise
        time.sleep(pause)
    try:
        return action()
    except PermissionError as error:
        if _windows_number(error) in _HELD_OPEN:
            raise HeldOpen(f"{path} is open in another program, or is read-only. Close it there.") from None
        raise


def full_path(text: str) -> str:
    """Absolute and with forward slashes, which every system takes, so that joined paths compare."""
    if text.startswith("file://"):
        text = text.removeprefix("file://")
        if os.sep != "/":
            text = re.sub(r"^/(?=[A-Za-z]:)", "", text)
    return os.path.abspath(os.path.expanduser(text)).replace(os.sep, "/")


def path_key(url: str) -> str:
    """A path or URL in the form to compare: on Windows, neither case nor the kind of slash counts."""
    return url if "://" in url[2:] else os.path.normcase(url).replace(os.sep, "/")


def tolerant_console() -> None:
    """Escape what the console's code page lacks, as Python already does for errors, and not crash."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")


def machine() -> str:
    """Equal for two processes only if they see the same process numbers. Containers may share a host name."""
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id", encoding="ascii") as boot:
        return f"{socket.gethostname()} {boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def stop_signals() -> list[int]:
    """Those that ask a process to stop. Windows sends no SIGTERM, and has Ctrl-Break in its place."""
    return [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def interrupt_blocked() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. Those started here inherit a mask, if there are masks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    # Starting the tracker later would lift the mask.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def cores_to_fork_for() -> int:
    """This process's cores, or 0 where it cannot fork. On macOS the system's libraries do not survive it."""
    return (
        len(os.sched_getaffinity(0)) if sys.platform == "linux" and hasattr(signal, "pthread_sigmask") else 0
    )


def ignore_the_keyboard() -> None:
    """For a worker that could inherit no mask: the run stops it, in good order."""
    if not hasattr(signal, "pthread_sigmask"):
        for number in set(stop_signals()) - {signal.SIGTERM}:
            signal.signal(number, signal.SIG_IGN)
