"""How many faults are mended, and how many sound records are changed.

    python -m benchmarks.repairs [--lines 50]

Each random line is repaired as it is, and again with random faults. Then faults are put into real lines.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd
import xarray as xr

import dispdask as dd
from testbed.faulty_lines import LAYOUTS, no_faults, random_faults, random_line, score, with_faults

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RECORDED = {
    "simulated/line-a.sgy": {},
    "wghs": {},
    "refrapy-line": {},
    "danube-line": {"geometry": DATA / "reference/danube-line_geometry.csv"},
    "field-cuts/danube-far.sgy": {},
    "field-cuts/crossing-lines.sgy": {},
}
FIRST_SEED = 1000  # the tests use lower ones
# The shares of sound shots and of sound traces that may be changed.
MOST_FALSE = 0.002


def trial(survey: xr.Dataset, seeds: list[int]) -> Counter:
    counts: Counter = Counter()
    for faults in [no_faults(survey), *(random_faults(survey, seed) for seed in seeds)]:
        faulty, started = with_faults(survey, faults), time.process_time()
        found = dd.repair(faulty)
        counts.update(seconds=time.process_time() - started, shots=survey.sizes["shot"])
        counts += score(survey, faults, found)
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=50, help="of each layout")
    seeds = list(range(FIRST_SEED, FIRST_SEED + parser.parse_args().lines))
    warnings.simplefilter("ignore", dd.DispdaskWarning)
    counts = {
        layout: sum((trial(random_line(layout, seed), [seed]) for seed in seeds), Counter())
        for layout in LAYOUTS
    }
    for name, options in RECORDED.items() if DATA.is_dir() else ():
        counts[Path(name).stem] = trial(dd.read(DATA / name, **options).compute(), seeds[:8])
    table = pd.DataFrame(counts).fillna(0).sort_index()
    table.loc["ms a shot"] = 1e3 * table.loc["seconds"] / table.loc["shots"]
    print(table.drop(["seconds", "shots"]).round().astype(int).to_string())
    total = sum(counts.values(), Counter())
    shots, traces = (
        total["sound shots, changed"] / total["sound shots"],
        total["sound traces, flipped"] / total["sound traces"],
    )
    return int(max(shots, traces) > MOST_FALSE)


if __name__ == "__main__":
    sys.exit(main())
