"""Workers must have the client's Python and dispdask, and are asked in a way that works where they do not.

Dask sends a function that a worker cannot import as bytecode, which kills a Python of another version.
So what workers are sent is source text for `eval`, and bytes that only the right ones unpack.
"""

import sys
from collections.abc import Mapping
from typing import Any

from dispdask import __version__
from dispdask.errors import InputError

Versions = tuple[str, str | None]  # of Python, and of dispdask if it is installed
_MOST_NAMED = 10

PYTHON = """"%d.%d" % __import__("sys").version_info[:2]"""
INSTALLED = f"""(
    {PYTHON},
    __import__("importlib.util").util.find_spec("dispdask")
    and getattr(__import__("dispdask"), "__version__", None),
)"""
_TASK = f"""(
    __import__("distributed").get_worker().address,
    found := {INSTALLED},
    __import__("dispdask.engine.work").engine.work.run_batch(*arguments)
    if arguments and found == tuple(wanted)
    else None,
)"""


def own_versions() -> Versions:
    return f"{sys.version_info[0]}.{sys.version_info[1]}", __version__


def submit(client: Any, key: str, *arguments: Any) -> Any:
    """A future of the worker's address, its versions and, if they are right, what `run_batch` returns."""
    return client.submit(eval, _TASK, {"wanted": own_versions(), "arguments": arguments}, key=key)


def check_versions(found: Mapping[str, Versions]) -> None:
    """Name each worker, or the scheduler, that differs from this process."""
    python, version = own_versions()
    wrong = [f"{name} has Python {theirs}" for name, (theirs, _) in found.items() if theirs != python]
    remedy = f"This process has Python {python}. Use one version of Python for all."
    if not wrong:
        wrong = [
            f"{name} has {f'dispdask {theirs}' if theirs else 'no dispdask'}"
            for name, (_, theirs) in found.items()
            if theirs != version
        ]
        remedy = f"Install dispdask {version} there."
    if wrong:
        more = f", and {len(wrong) - _MOST_NAMED} more are wrong" if len(wrong) > _MOST_NAMED else ""
        named = "; ".join(wrong[:_MOST_NAMED])
        raise InputError(f"{named[0].upper()}{named[1:]}{more}. {remedy}")
