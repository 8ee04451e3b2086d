"""In the first run after installing, another core compiles the later stages' loops during the imaging."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType

import numpy as np

from dispdask.curves import chains
from dispdask.curves.peaks import StackedImage, find_peaks
from dispdask.kernels import modes, response
from dispdask.kernels.array import layout_of
from dispdask.kernels.compiled import awaits_compiling
from dispdask.line.imaging import Imaging, stack_windows
from dispdask.line.settings import WindowOptions
from dispdask.line.windows import WHOLE, Window
from dispdask.methods.table import METHODS
from dispdask.survey.schema import from_numpy


@contextmanager
def compiling_ahead(invert: bool) -> Iterator[None]:
    """Nothing waits for the helper: a stage that finds its loops missing compiles them itself."""
    helper, needed = None, SMALL_CALLS if invert else [chains]
    missing = [module.__name__ for module in needed if awaits_compiling(module)]
    if missing and (os.cpu_count() or 1) > 1:
        quiet = subprocess.DEVNULL
        # -P keeps the user's folder, which may hold anything, off the path.
        command = [sys.executable, "-P", "-m", __name__, *missing]
        try:
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        except OSError:
            helper = None
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()


def load_imaging() -> None:
    """Bring in the default method's loops, and what xarray imports on its first use."""
    x, frequency, velocity = np.arange(1.0, 9), np.arange(10.0, 14), np.linspace(100, 400, 100)
    shot = from_numpy(np.eye(x.size, 64), dt=0.01, receiver_x=x, source_x=0.0)
    imaging = Imaging(WindowOptions.of({}), "sfk", {}, frequency, velocity, ())
    stack_windows(shot, [Window(1, 0, 0, 0, (WHOLE,), shot["shot"].values)], imaging, slice(None))


def _pick() -> None:
    frequency, velocity = np.arange(10.0, 14), np.arange(100.0, 104)
    planes = np.zeros((3, frequency.size, velocity.size), np.float32)
    layout = layout_of(np.arange(12.0))
    peaks = find_peaks(
        StackedImage(
            planes=planes,
            frequency=frequency,
            velocity=velocity,
            layout=layout,
            fold=1,
            method=METHODS["sfk"],
        )
    )
    chains.chains(frequency, peaks.wavenumber, peaks.evidence, 0.1)


# Numba keeps on disk what these small calls compile.
SMALL_CALLS: dict[ModuleType, Callable[[], object]] = {
    chains: _pick,
    modes: lambda: modes.modal_velocities(
        np.ones((1, 2, 4)), np.zeros(1), np.ones(1), np.full((1, 1), np.nan)
    ),
    response: lambda: response.surface_response(np.ones((1, 2, 4)), np.ones(1), np.full(1, 0.5)),
}

if __name__ == "__main__":
    for name in sys.argv[1:]:
        SMALL_CALLS[sys.modules[name]]()
