"""Times whichever dispdask is on the path. `release.py` runs this for the release and for this tree.

python timings.py kernels FILE | imaging FOLDER GEOMETRY OUT

`kernels` prints their names, and then times the one that each line of its input names.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
from distributed import Client

import dispdask as dd

try:
    from dispdask.engine.progress import Progress
except ImportError:
    from dispdask.pipeline.progress import Progress  # type: ignore[no-redef, import-not-found]

F, V = np.arange(5, 101.0), np.linspace(80, 800, 400)


def processor_seconds(work: Callable[[], object], repeats: int) -> float:
    work()
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return median(seconds)


def kernels(file: str) -> None:
    shot = dd.read(file).sel(time=slice(-1e-9, None))

    def image(method: str) -> Callable[[], object]:
        return lambda: dd.dispersion_image(shot, method, frequency=F, velocity=V)

    work = {
        "Slant f-k": (image("sfk"), 5),
        "`rcst`": (lambda: dd.rcst(shot, frequency=F, slowness=1 / V), 3),
        "RCST's image": (image("rcst"), 1),
        "`double_correction`, every eighth frequency": (
            lambda: dd.double_correction(shot, frequency=F[7::8]),
            1,
        ),
        "The double correction's image": (image("double-correction"), 3),
    }
    print(json.dumps(list(work)), flush=True)
    for name in sys.stdin:
        print(processor_seconds(*work[name.strip()]), flush=True)


def imaging(folder: str, geometry: str, out: str) -> float:
    """Processor seconds of a run's imaging, with its reading, stacking and storing, in one thread."""
    began: dict[str, float] = {}
    begin = Progress.begin

    def noting(progress: Progress, stage: str, *counts: int) -> Any:
        began.setdefault(stage, time.process_time())
        return begin(progress, stage, *counts)

    Progress.begin = noting  # type: ignore[method-assign, assignment]
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client:
        dd.dispersion_image(dd.from_numpy(np.eye(8, 64), dt=0.001, receiver_x=np.arange(8), source_x=-1))
        dd.run(folder, out, geometry=geometry, window=60, step=4, client=client)
    return began["curves"] - began.get("pieces", began["images"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task, *paths = sys.argv[1:]
    if task == "kernels":
        kernels(*paths)
    else:
        print(imaging(*paths))
