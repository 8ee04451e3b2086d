import subprocess
import sys

SCRIPT = """
import gc, weakref
from dispdask.cli.collecting import spare_the_libraries

class Cycle:
    def __init__(self):
        self.own = self

spare_the_libraries()
import asyncio
gc.collect()
assert gc.get_freeze_count() > 1000
later = weakref.ref(Cycle())
gc.collect()
assert later() is None
"""


def test_imports_are_spared_and_later_garbage_is_still_collected():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
