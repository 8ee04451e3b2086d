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
from dispdask.engine.forks import beside, fork_server, is_serving, start_spare

def strays():
    return [p for p in psutil.Process().children(True) if "resource_tracker" not in " ".join(p.cmdline())]
"""


def passes(script):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + script], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_without_a_server_the_call_is_made_here_and_only_on_demand():
    made = []
    with beside(lambda: made.append(1) or "one") as result:
        assert not made
        assert result() == "one"


@needs_forks
def test_a_spare_has_its_modules_and_one_thread_and_the_command_is_left_as_it_was():
    passes("""
os.environ["OMP_NUM_THREADS"] = "7"
before = dict(os.environ)
imported = "{'colorsys', 'wave'} <= {*__import__('sys').modules}"
look = partial(eval, imported + ", __import__('os').getenv('OMP_NUM_THREADS')")
with fork_server("colorsys", "wave"):
    assert is_serving() and dict(os.environ) == before
    for _ in range(2):
        with beside(look) as result:
            assert result() == (True, "1")
    start_spare()
    assert len(strays()) == 2
assert not is_serving() and not strays()
""")


@needs_forks
def test_a_spares_error_is_raised_here():
    passes("""
import pytest
with fork_server("colorsys", "wave"), beside(partial(int, "x")) as result:
    pytest.raises(ValueError, result).match("'x'")
""")


@needs_forks
def test_the_work_of_a_spare_that_died_is_done_here():
    passes("""
with fork_server("colorsys", "wave"):
    start_spare()
    strays()[-1].kill()
    with beside(os.getpid) as result:
        assert result() == os.getpid()
""")
