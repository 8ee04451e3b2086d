"""What an exception means for a run, in one line that holds no secret."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from dispdask.errors import DispdaskError, InputError, StoreError

_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# How network disks fail for a while. Any other error of a local disk concerns one file.
_PASSING = (
    errno.ESTALE,
    errno.ENOTCONN,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.EHOSTDOWN,
    errno.EHOSTUNREACH,
)
_STORAGE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "fsspec", "gcsfs", "azure")
_NO_CREDENTIALS = ("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound")
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_RESUME = "then repeat the command to resume."


@dataclass(frozen=True)
class Fault:
    """Why a unit failed: through its own fault, storage that may come back, or a reason to stop the run."""

    kind: Literal["unit", "storage", "fatal"]
    cause: str
    damage: StoreError | None = None  # a DamagedChunk


def fault_of(error: BaseException) -> Fault:
    if isinstance(error, DispdaskError):
        from dispdask.engine.claim import ClaimLost
        from dispdask.storage.arrays import DamagedChunk

        kind: Literal["unit", "fatal"] = "fatal" if isinstance(error, ClaimLost) else "unit"
        return Fault(kind, _line(str(error)), error if isinstance(error, DamagedChunk) else None)
    text, name, number = _line(str(error)), type(error).__name__, getattr(error, "errno", None)
    if number in _NO_SPACE:
        return Fault("fatal", f"A write failed for lack of space ({text}). Free some, {_RESUME}")
    if name in _NO_CREDENTIALS:
        advice = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, here and on every worker."
        return Fault("fatal", f"Object storage needs credentials ({text}). {advice}")
    if name == "ParamValidationError":
        return Fault("fatal", f"Object storage does not take this address ({text[:100]}). Check it.")
    if isinstance(error, PermissionError) or number == errno.EROFS:
        return Fault("fatal", f"Storage refused access ({text}). Check the permissions and the credentials.")
    # s3fs turns a server's errors into OSError, with the original as its cause.
    remote = any(type(e).__module__.startswith(_STORAGE_LIBRARIES) for e in (error, error.__cause__))
    passing = remote or isinstance(error, ConnectionError | TimeoutError) or number in _PASSING
    return Fault(
        "storage" if passing and not isinstance(error, FileNotFoundError) else "unit", f"{name}: {text}"
    )


@contextmanager
def storage_errors_worded() -> Iterator[None]:
    """Raise storage's many kinds of error as dispdask's own."""
    try:
        yield
    except DispdaskError:
        raise
    except Exception as error:
        fault = fault_of(error)
        # A pipe breaks when whoever reads the command's output stops reading.
        if fault.kind == "unit" or isinstance(error, BrokenPipeError):
            raise
        if fault.kind == "storage":
            raise StoreError(
                f"Storage does not answer ({fault.cause}). Check its address and the network."
            ) from None
        full = getattr(error, "errno", None) in _NO_SPACE
        raise (StoreError if full else InputError)(fault.cause) from None


def _line(text: str) -> str:
    text = re.sub(r"(://)[^/\s@]*@", r"\1", text)
    text = re.sub(r"(://[^\s?\"']*)\?[^\s\"']*", r"\1", text)
    for name in _SECRET_VARIABLES:
        # A short value is a stand-in, and would be found inside ordinary words.
        if len(secret := os.environ.get(name, "")) >= 12:
            text = text.replace(secret, "***")
    return " ".join(text.split())[:1000]
