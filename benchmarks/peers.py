"""Times other packages on the reference work. `speed.py` runs this in an environment of their own.

python peers.py kernels FILE | one FILE... | two FILE...
"""

import json
import statistics
import sys
import time
import warnings
from multiprocessing import Pool

import numpy as np

warnings.simplefilter("ignore")


def median_seconds(work, repeats, clock=time.process_time):
    work()
    seconds = []
    for _ in range(repeats):
        began = clock()
        work()
        seconds.append(clock() - began)
    return statistics.median(seconds)


def swprocess_image(*files):
    import swprocess

    grid = {"fmin": 5, "fmax": 100, "vmin": 80, "vmax": 800, "nvel": 400}
    settings = swprocess.Masw.create_settings_dict(
        workflow="time-domain",
        transform="phaseshift",
        trim=True,
        trim_begin=0,
        trim_end=0.999,
        pad=True,
        df=1.0,
        **grid,
    )
    image = swprocess.Masw.run(fnames=list(files), settings=settings)
    return image.find_peak_power(by="frequency-maximum")


def kernels(file):
    import dascore
    import obspy
    from maswavespy.wavefield import RecordMC
    from stockwell import st

    traces = np.array([trace.data[500:] for trace in obspy.read(file)], float)
    patch = dascore.Patch(
        traces,
        coords={
            "distance": 10 + 2.0 * np.arange(24),
            "time": dascore.to_timedelta64(0.001 * np.arange(1000)),
        },
        dims=("distance", "time"),
    )
    velocity = np.linspace(80, 800, 400)
    record = RecordMC("", "", traces.T.copy(), 24, "forward", 2.0, 10.0, 1000, 5)
    return {
        "DASCore": median_seconds(
            lambda: patch.dispersion_phase_shift(velocity, approx_resolution=1.0, approx_freq=(5, 100)), 15
        ),
        "stockwell": median_seconds(lambda: [st.st(trace, 5, 100) for trace in traces], 15),
        "MASWavesPy": median_seconds(lambda: record.dispersion_imaging_cy(80, 800, 720 / 399), 3),
        "swprocess": median_seconds(lambda: swprocess_image(file), 3),
    }


def two_processes(files):
    """Shots a second, once both processes have started and warmed up."""
    with Pool(2) as pool:
        pool.map(swprocess_image, files[:4], chunksize=1)
        began = time.perf_counter()
        pool.map(swprocess_image, files, chunksize=1)
        return len(files) / (time.perf_counter() - began)


if __name__ == "__main__":
    task, *paths = sys.argv[1:]
    if task == "one":
        print(json.dumps([len(swprocess_image(path)) for path in paths]))
    else:
        print(json.dumps(kernels(*paths) if task == "kernels" else two_processes(paths)))
