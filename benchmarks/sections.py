"""How near the whole job comes to the depth to rock and Vs30, and how the line inversion scales.

    python -m benchmarks.sections [--data ../shared/data] [--seeds 6] [--first 18] [--cache FOLDER]

The random lines are simulated by finite differences, about 3 s each, and kept in the cache.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import dispdask as dd
from testbed import profiles, sections
from testbed.field import process

LEAST_COVERED, MOST_FALSE_ROCK = 0.85, 0.05


def summary(errors: pd.DataFrame) -> dict[str, float]:
    """In percent. A position where no rock is seen counts as not covered."""
    row = {f"{n} {how}": errors[n].agg(how) for n in ("bedrock", "vs30", "vs10") for how in ("median", "max")}
    row |= errors[["seen", "bedrock covered", "vs30 covered"]].mean().to_dict()
    return {name: 100 * value for name, value in (row | {"deviation": errors["deviation"].median()}).items()}


def simulated_lines(data: Path, work: Path) -> pd.DataFrame:
    c, a = (process(data / f"simulated/line-{name}.sgy", work / name, window="auto") for name in "ca")
    rows = {}
    for name, water_table in (("line-c, water table given", 5), ("line-c", None)):
        section = dd.invert(c, water_table=water_table).sel(position=slice(30, 118))
        rows[name] = summary(
            sections.errors_of(section, sections.line_c_truth(data, section["position"].values))
        )
    section = dd.invert(a)
    rows["line-a"] = summary(
        sections.errors_of(section, sections.line_a_truth(data, section["position"].values))
    )
    return pd.DataFrame(rows)


def random_line(kind: str, seed: int, cache: Path) -> dict[str, float]:
    ground, kept = sections.RandomGround(kind, seed), cache / f"{kind}-{seed}.npy"
    if not kept.exists():
        np.save(kept, ground.records())
    section = sections.section_of(ground, np.load(kept))
    return summary(sections.errors_of(section, ground.truth(section["position"].values)))


def scaling(positions: int = 48) -> None:
    """One stretch of curves, and ten of it end to end."""

    def earth_at(x: float) -> profiles.Earth:
        return profiles.earth_of([10 + 3 * np.sin(np.pi * x / (2 * positions))], [200, 650])

    short = profiles.line_curves(earth_at, 4.0 * np.arange(positions), np.geomspace(6, 60, 24))
    moved = ("position", "stretch_start", "stretch_end")
    long = xr.concat(
        [short.assign({n: short[n] + 4 * positions * i for n in moved}) for i in range(10)], "position"
    )
    dd.invert(short.isel(position=[0]))  # compiles
    for curves in (short, long):
        started = time.process_time()
        dd.invert(curves)
        seconds, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        count = curves.sizes["position"]
        print(f"{count} positions: {seconds / count:.3f} s each, {peak / 1024:.0f} MiB at most")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--seeds", type=int, default=6, help="lines of each kind")
    parser.add_argument("--first", type=int, default=18, help="seed; the constants were chosen on 0 to 17")
    parser.add_argument("--cache", type=Path)
    arguments = parser.parse_args()
    scaling()  # first, as the process's peak memory only grows
    with tempfile.TemporaryDirectory() as work:
        if arguments.data.is_dir():
            print(simulated_lines(arguments.data, Path(work)).round(1).to_string())
        cache = arguments.cache or Path(work)
        cache.mkdir(parents=True, exist_ok=True)
        seeds = range(arguments.first, arguments.first + arguments.seeds)
        rock, soil = (
            pd.DataFrame([random_line(kind, seed, cache) for kind in kinds for seed in seeds])
            for kinds in (sections.WITH_ROCK, sections.WITHOUT_ROCK)
        )
    print(pd.DataFrame({"median line": rock.median(), "mean": rock.mean(), "no rock": soil.mean()}).round(1))
    honest = rock[["bedrock covered", "vs30 covered"]].median().min() >= 100 * LEAST_COVERED
    return 0 if honest and soil["seen"].mean() < 100 * MOST_FALSE_ROCK else 1


if __name__ == "__main__":
    sys.exit(main())
