"""What an exception means for a run, in one line that holds no secret."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from dispdask.errors import DispdaskError, InputError, StoreError
from dispdask.storage.address import Unreachable
from dispdask.storage.bucket import NotRemoved
from dispdask.storage.platform import HeldOpen, is_away, is_full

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


def own_error(error: BaseException) -> BaseException:
    """The storage library's, where dispdask has only put it in words."""
    return (error.__cause__ if isinstance(error, Unreachable) else None) or error


def fault_of(error: BaseException) -> Fault:
    error = own_error(error)
    if isinstance(error, HeldOpen):
        return Fault("storage", _line(str(error)))
    if isinstance(error, DispdaskError):
        from dispdask.engine.claim import ClaimLost
        from dispdask.storage.arrays import DamagedChunk

        kind: Literal["unit", "fatal"] = "fatal" if isinstance(error, ClaimLost | NotRemoved) else "unit"
        return Fault(kind, _line(str(error)), error if isinstance(error, DamagedChunk) else None)
    text, name, number = _line(str(error)), type(error).__name__, getattr(error, "errno", None)
    if is_full(error):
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
    passing = remote or isinstance(error, ConnectionError | TimeoutError)
    is_outage = is_away(error) or (passing and not isinstance(error, FileNotFoundError))
    return Fault("storage" if is_outage else "unit", f"{name}: {text}")


@contextmanager
def storage_errors_worded() -> Iterator[None]:
    """Raise storage's many kinds of error as dispdask's own."""
    try:
        yield
    except Exception as error:
        if isinstance(own_error(error), DispdaskError):
            raise
        fault = fault_of(error)
        # A pipe breaks when whoever reads the command's output stops reading.
        if fault.kind == "unit" or isinstance(error, BrokenPipeError):
            raise
        if fault.kind == "storage":
            raise StoreError(
                f"Storage does not answer ({fault.cause}). Check its address and the network."
            ) from None
        raise (StoreError if is_full(error) else InputError)(fault.cause) from None


def _line(text: str) -> str:
    # Before the @ of an Azure address stands its container.
    text = re.sub(r"(://)[^/\s@]*@(?![^/\s]*\.core\.windows\.net)", r"\1", text)
    text = re.sub(r"(://[^\s?\"']*)\?[^\s\"'/]*=[^\s\"']*", r"\1", text)
    for name in _SECRET_VARIABLES:
        # A short value is a stand-in, and would be found inside ordinary words.
        if len(secret := os.environ.get(name, "")) >= 12:
            text = text.replace(secret, "***")
    return " ".join(text.split())[:1000]
