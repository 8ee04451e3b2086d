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
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.speed import ROOT, WGHS, Row, ms, print_tables

RELEASE = "5e4b65c"
DANUBE, GEOMETRY = WGHS.with_name("danube-line"), WGHS.with_name("reference") / "danube-line_geometry.csv"
# A machine's speed drifts, so the two take turns, and a ratio is the median of those within a turn.
KERNEL_TURNS, RUN_TURNS = 15, 3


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


def environment_of(tree: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}


def ratio(before: Sequence[float], now: Sequence[float]) -> str:
    return f"{median(old / new for old, new in zip(before, now, strict=True)):.2f}x"


def python(tree: Path, *arguments: object, **environment: str) -> tuple[str, float]:
    """What a process with this tree's dispdask prints, and its seconds on the clock."""
    environment = environment_of(tree) | environment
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
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def seconds(timer: Any, name: str) -> float:
        print(name, file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    with ExitStack() as stack:
        timers: list[Any] = [
            stack.enter_context(subprocess.Popen([sys.executable, *task], env=environment_of(tree), **pipes))
            for tree in (release(), ROOT)
        ]
        for name in [json.loads(timer.stdout.readline()) for timer in timers][-1]:
            turns = [[seconds(timer, name) for timer in timers] for _ in range(KERNEL_TURNS)]
            before, now = zip(*turns, strict=True)
            yield name, ms(median(before)), ms(median(now)), ratio(before, now)


def imaging_rows() -> Iterator[Row]:
    yield "The Danube line, `--window 60 --step 4`", "Release", "Now", "Ratio"
    warm_up()

    def seconds(tree: Path) -> float:
        with tempfile.TemporaryDirectory() as scratch:
            task = Path(__file__).with_name("timings.py"), "imaging", DANUBE, GEOMETRY, Path(scratch, "out")
            return float(python(tree, *task)[0])

    before, now = zip(*([seconds(tree) for tree in (release(), ROOT)] for _ in range(RUN_TURNS)), strict=True)
    times = (f"{median(own):.1f} s" for own in (before, now))
    yield "Imaging, with reading, stacking and storing", *times, ratio(before, now)


def command_rows() -> Iterator[Row]:
    yield "The Danube line with `--invert`, from start to report", "Time", "Ratio"
    warm_up()
    line, fixed = (DANUBE, "--geometry", GEOMETRY, "--invert"), ("--window", 60, "--step", 4)
    runs = {
        "The release, `--window 60 --step 4`": (release(), *line, *fixed),
        "Now": (ROOT, *line, *fixed),
        "Now, `--window auto`": (ROOT, *line, "--window", "auto"),
    }
    turns = [[run_seconds(*run) for run in runs.values()] for _ in range(RUN_TURNS)]
    seconds = list(zip(*turns, strict=True))
    for name, own in zip(runs, seconds, strict=True):
        yield name, f"{median(own):.1f} s", ratio(seconds[0], own)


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
