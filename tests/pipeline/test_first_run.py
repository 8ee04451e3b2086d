import subprocess
import sys

import pytest

from dispdask.curves import chains
from dispdask.kernels.compiled import awaits_compiling
from dispdask.pipeline import first_run

LOOP = "from dispdask.kernels.compiled import compiled\n\n\n@compiled\ndef double(x):\n    return 2 * x\n"


def test_a_module_awaits_compiling_until_a_loop_is_kept(tmp_path, monkeypatch):
    (tmp_path / "one_loop.py").write_text(LOOP)
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("one_loop")
    assert awaits_compiling(module)
    assert module.double(2) == 4
    assert not awaits_compiling(module)


def test_a_helper_starts_only_for_what_is_missing_and_ends_with_the_run(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    monkeypatch.setattr(first_run, "awaits_compiling", lambda module: module is not chains)
    with first_run.compiling_ahead(invert=False):
        assert not started
    with first_run.compiling_ahead(invert=True):
        assert started[0].poll() is None
    assert started[0].returncode is not None
    assert started[0].args[-2:] == ["dispdask.kernels.modes", "dispdask.kernels.response"]


@pytest.mark.slow
def test_the_helper_compiles_the_loops_in_the_form_that_a_run_calls():
    script = """
import numpy as np
import dispdask as dd
from dispdask.curves import chains, peaks
from dispdask.kernels import modes, response, spread
from dispdask.pipeline.first_run import SMALL_CALLS

loops = peaks._peaks, chains._pieces, chains._trim, chains._bridges, modes._modes, response._respond
for call in SMALL_CALLS.values():
    call()
assert [len(loop.signatures) for loop in loops] == [1] * 6
assert dd.invert(dd.pick(dd.window_images(dd.synthetic.ricker_gather()))).vs.count()
pairs = spread.Spread.of(10.0, 100.0, np.array([20.0]), 4.0, np.ones(1))
spread.spread_wavenumbers(np.array([[[5, 400, 200, 2], [0, 900, 500, 2]]]), pairs)
assert [len(loop.signatures) for loop in loops] == [1] * 6
"""
    subprocess.run([sys.executable, "-c", script], check=True)
