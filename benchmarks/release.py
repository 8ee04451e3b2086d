"""This tree beside the first release, which is taken from the repository's history into `build/`.

python -m benchmarks.release [kernels] [imaging] [commands] [first]

The first two tables are in processor time. The others are on the clock, and need a quiet machine.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import median

from benchmarks.speed import ROOT, WGHS, Row, ms, print_tables

RELEASE = "5e4b65c"
DANUBE, GEOMETRY = WGHS.with_name("danube-line"), WGHS.with_name("reference") / "danube-line_geometry.csv"
ROUNDS = 3


@cache
def release() -> Path:
    tree = ROOT / "build" / f"release-{RELEASE}"
    if not tree.exists():
        archive = subprocess.run(
            ["git", "archive", RELEASE, "dispdask"], cwd=ROOT, check=True, capture_output=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(tree, filter="data")
    return tree


def python(tree: Path, *arguments: object, **environment: str) -> tuple[str, float]:
    """What a process with this tree's dispdask prints, and its seconds on the clock."""
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""} | environment
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=tree, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout, time.perf_counter() - began


def run_seconds(tree: Path, *arguments: object, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        return python(tree, "-m", "dispdask", "run", *arguments, "-o", Path(scratch, "out"), **environment)[1]


def warm_up() -> None:
    for tree in (release(), ROOT):
        run_seconds(tree, WGHS, "--invert")


def kernel_rows() -> Iterator[Row]:
    yield "On the reference gather", "Release", "Now", "Ratio"
    task = Path(__file__).with_name("timings.py"), "kernels", WGHS / "11.dat"
    rounds = [[json.loads(python(tree, *task)[0]) for tree in (release(), ROOT)] for _ in range(ROUNDS)]
    for name in rounds[0][0]:
        before, now = (median(both[side][name] for both in rounds) for side in (0, 1))
        yield name, ms(before), ms(now), f"{before / now:.1f}x"


def imaging_rows() -> Iterator[Row]:
    yield "The Danube line, `--window 60 --step 4`", "Release", "Now", "Ratio"
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        task = Path(__file__).with_name("timings.py"), "imaging", DANUBE, GEOMETRY
        before, now = (
            json.loads(python(tree, *task, Path(scratch, tree.name))[0]) for tree in (release(), ROOT)
        )
    yield (
        "Imaging, with reading, stacking and storing",
        f"{before:.1f} s",
        f"{now:.1f} s",
        f"{before / now:.1f}x",
    )


def command_rows() -> Iterator[Row]:
    yield "The Danube line with `--invert`, from start to report", "Time", "Ratio"
    warm_up()
    line, fixed = (DANUBE, "--geometry", GEOMETRY, "--invert"), ("--window", 60, "--step", 4)
    runs = {
        "The release, `--window 60 --step 4`": (release(), *line, *fixed),
        "Now": (ROOT, *line, *fixed),
        "Now, `--window auto`": (ROOT, *line, "--window", "auto"),
    }
    seconds = {name: run_seconds(*run) for name, run in runs.items()}
    for name, own in seconds.items():
        yield name, f"{own:.1f} s", f"{next(iter(seconds.values())) / own:.1f}x"


def first_rows() -> Iterator[Row]:
    yield "With nothing compiled", "First run", "Second", "Difference"
    runs = {
        "WGHS, `--invert`": (WGHS, "--invert"),
        "The Danube line, `--window auto --invert`": (
            DANUBE,
            "--geometry",
            GEOMETRY,
            "--window",
            "auto",
            "--invert",
        ),
    }
    # An installer leaves Python's own bytecode compiled.
    python(ROOT, "-m", "compileall", "-q", "dispdask")
    for name, arguments in runs.items():
        with tempfile.TemporaryDirectory() as empty:
            first, second = (run_seconds(ROOT, *arguments, NUMBA_CACHE_DIR=empty) for _ in range(2))
        yield name, f"{first:.1f} s", f"{second:.1f} s", f"{first - second:.1f} s"


if __name__ == "__main__":
    tables = {"kernels": kernel_rows, "imaging": imaging_rows, "commands": command_rows, "first": first_rows}
    print_tables(tables, sys.argv[1:])
