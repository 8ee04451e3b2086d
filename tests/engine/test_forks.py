"""The fork server belongs to a process that the command owns, so each test has one of its own."""

import subprocess
import sys

import pytest

from dispdask.engine.forks import beside
from dispdask.storage.platform import cores_to_fork_for

needs_forks = pytest.mark.skipif(cores_to_fork_for() < 2, reason="needs Linux and two cores")
PRELUDE = """
import os, psutil
from functools import partial
from dispdask.engine.forks import beside, fork_server, is_serving

def strays():
    return [p for p in psutil.Process().children(True) if "resource_tracker" not in " ".join(p.cmdline())]
"""


def passes(script):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + script], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_without_a_server_the_calls_are_made_here_and_only_on_demand():
    made = []
    with beside(lambda: made.append(1) or "one", lambda: made.append(2)) as results:
        assert next(results) == "one"
    assert made == [1]


@needs_forks
def test_a_copy_has_the_template_and_one_thread_and_the_command_is_left_as_it_was():
    passes("""
os.environ["OMP_NUM_THREADS"] = "7"
before = dict(os.environ)
imported = partial(eval, "'colorsys' in __import__('sys').modules")
with fork_server("colorsys"), beside(os.getpid, imported, partial(os.getenv, "OMP_NUM_THREADS")) as results:
    assert is_serving() and dict(os.environ) == before
    assert next(results) != os.getpid() and list(results) == [True, "1"]
assert not is_serving() and not strays()
""")


@needs_forks
def test_a_copys_error_is_raised_here():
    passes("""
with fork_server("colorsys"), beside(os.getpid, partial(int, "x")) as results:
    assert next(results) != os.getpid()
    try:
        next(results)
    except ValueError as error:
        assert "'x'" in str(error)
    else:
        raise AssertionError
""")


@needs_forks
def test_what_a_copy_dies_of_is_done_here():
    passes("""
fatal = partial(eval, f"__import__('os').getpid() == {os.getpid()} or __import__('os')._exit(1)")
with fork_server("colorsys"), beside(fatal, os.getpid) as results:
    assert list(results) == [True, os.getpid()]
""")
