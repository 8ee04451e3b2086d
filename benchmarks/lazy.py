"""The lazy S-transform, RCST and slant f-k volume on a cluster of one worker and of two.

    python -m benchmarks.lazy [--shots 24]

Each is reduced to its peaks, so that the time is the transform's and not a disk's. It needs a quiet machine.
"""

import argparse
import time
from collections.abc import Callable
from statistics import median

import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import dispdask as dd

TURNS = 3
F = np.arange(5, 100, 0.5)
TRANSFORMS: dict[str, Callable[[xr.Dataset], xr.DataArray]] = {
    "S-transform": lambda survey: dd.s_transform(survey),
    "RCST, pairs up to 4 apart": lambda survey: dd.rcst(survey, frequency=F, pairs=4),
    "Slant f-k volume": lambda survey: dd.slant_fk_volume(survey, frequency=F, source_delay=0.04),
}


def seconds(result: xr.DataArray) -> float:
    began = time.perf_counter()
    abs(result).max([dim for dim in result.dims if dim != "frequency"]).compute()
    return time.perf_counter() - began


def on_workers(count: int, survey: xr.Dataset) -> dict[str, float]:
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=count, threads_per_worker=1, **local) as cluster, Client(cluster):
        for transform in TRANSFORMS.values():  # pays for each worker's imports and compilation
            seconds(transform(survey.isel(shot=slice(2 * count))))
        return {
            name: median(seconds(transform(survey)) for _ in range(TURNS))
            for name, transform in TRANSFORMS.items()
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=24)
    survey = dd.synthetic.demo_line(shots=parser.parse_args().shots).chunk(shot=1)
    one, two = on_workers(1, survey), on_workers(2, survey)
    print(f"| {survey.sizes['shot']} shots, lazily | Result (MB) | 1 worker (s) | 2 workers (s) | Ratio |")
    print("|---" * 5 + "|")
    for name, transform in TRANSFORMS.items():
        size = transform(survey).nbytes / 1e6
        print(f"| {name} | {size:,.0f} | {one[name]:.1f} | {two[name]:.1f} | {one[name] / two[name]:.2f} |")


if __name__ == "__main__":
    main()
