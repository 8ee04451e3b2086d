"""How a run scales with shots, workers and channels, and what a task costs.

    python -m benchmarks.scale [--shots 1000] [--large-only]

Each run is the command `dispdask run`, with default settings, from SEG-2 files to the report. It needs
about 3 GB in the temporary folder, and a quiet machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import dispdask as dd
from dispdask.engine.session import open_session
from dispdask.engine.settings import ClusterOptions
from dispdask.engine.work import Job, Unit
from dispdask.storage.folder import Folder
from testbed.writers import seg2

CHANNELS, SAMPLES, SHOTS_A_SPREAD = 48, 512, 10
FIBRE_CHANNELS, FIBRE_SAMPLES, FIBRE_SPACING = 2000, 4000, 0.25
EMPTY_TASKS = 500


@dataclass
class Measured:
    name: str
    seconds: float
    client_bytes: int  # with the scheduler, which lives in the client's process
    worker_bytes: int
    stages: dict[str, dict]
    objects: int
    stored_bytes: int
    error: float  # median, of the picks against theory


def gather(x: np.ndarray, samples: int, q: float = 30.0) -> np.ndarray:
    earth = dd.synthetic.three_layer_earth()
    survey = dd.synthetic.layered_survey(earth, receiver_x=x, source_x=0.0, samples=samples, q=q)
    traces = survey.amplitude.values[0]
    return traces * (2e4 / np.abs(traces).max())


def write_lines(small: Path, large: Path, shots: int) -> None:
    """A roll-along line of ten times `shots`, and its first tenth. Each shot has noise of its own."""
    offset, random = 5.0 + np.arange(CHANNELS), np.random.default_rng(0)
    traces = gather(offset, SAMPLES)
    for shot in range(10 * shots):
        source = 4.0 * (shot // SHOTS_A_SPREAD)
        noisy = traces + random.integers(-200, 200, traces.shape)
        (large / f"{shot}.sg2").write_bytes(seg2(noisy, x=source + offset, source=source, code=1))
        if shot < shots:
            os.link(large / f"{shot}.sg2", small / f"{shot}.sg2")


def peak_bytes(process: psutil.Process) -> int:
    """The kernel's own high-water mark where it keeps one, since a peak can fall between two looks."""
    with suppress(OSError):
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return 1024 * int(line.split()[1])
    return process.memory_info().rss


def measure(name: str, field: Path, workers: int) -> Measured:
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as log:
        out, began = Path(scratch, "out"), time.perf_counter()
        command = [sys.executable, "-m", "dispdask", "run", field, "-o", out, f"--workers={workers}"]
        client = psutil.Popen(command, stdout=log, stderr=log)
        peaks: dict[int, int] = {}
        while client.poll() is None:
            with suppress(psutil.Error):
                peaks |= {
                    each.pid: peak_bytes(each) or peaks[each.pid] for each in (client, *client.children(True))
                }
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                client.wait(0.5)
        seconds = time.perf_counter() - began
        if client.returncode:
            log.seek(0)
            sys.exit(log.read())
        picks = dd.open_results(out).phase_velocity.sel(mode=0).compute(scheduler="synchronous")
        theory = dd.synthetic.dispersion_curve(dd.synthetic.three_layer_earth(), picks.frequency.values)
        sizes = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
        stages = {stage["name"]: stage for stage in dd.status(out)["stages"]}
        own, error = peaks.pop(client.pid), float(abs(picks / theory - 1).median())
        return Measured(name, seconds, own, max(peaks.values()), stages, len(sizes), sum(sizes), error)


def cost_of_a_task(out: Path) -> tuple[float, float, float]:
    """An empty task's seconds: of the client with its scheduler, of a worker, and on the clock."""

    def used() -> np.ndarray:
        me = psutil.Process()
        workers = sum(sum(child.cpu_times()[:2]) for child in me.children())
        return np.array([sum(me.cpu_times()[:2]), workers, time.perf_counter()])

    with open_session(
        Folder.at(out), Folder.at(out) / "work", ClusterOptions.of({"workers": 2}), None, None
    ) as session:
        job = empty_job()
        for count in (20, EMPTY_TASKS):  # the first pays for the imports
            before, units = used(), [Unit(str(number), (), 1.0, "") for number in range(count)]
            session.execute("empty", job, units.copy, None)
        return tuple((used() - before) / EMPTY_TASKS)


def empty_job() -> Job:
    from benchmarks.scale import EmptyJob  # by the name under which workers find it

    return EmptyJob()


class EmptyJob(Job):
    def compute(self, payload: tuple) -> None:
        return None


def table(header: str, rows: list[list[str]]) -> None:
    print(f"\n| {header} |\n|{'---|' * len(rows[0])}")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def run_table(*runs: Measured) -> None:
    table(
        "Run | Time (s) | Client and scheduler (MB) | Worker (MB) | Objects | Stored (MB) | Pick error",
        [
            [
                run.name,
                f"{run.seconds:.1f}",
                *(f"{size / 1e6:.0f}" for size in (run.client_bytes, run.worker_bytes)),
                f"{run.objects:,}",
                f"{run.stored_bytes / 1e6:,.0f}",
                f"{run.error:.2%}",
            ]
            for run in runs
        ],
    )


def report(small: Measured, large: Measured, single: Measured, fibre: Measured) -> None:
    runs = small, large, single, fibre
    run_table(*runs)
    table(
        "Run | Stage | Units | Tasks | Elapsed (s) | Workers busy (s) | In kernels (s)",
        [
            [
                run.name,
                name,
                *(
                    f"{stage[key]:,.{int('_s' in key)}f}"
                    for key in ("total", "tasks", "elapsed_s", "busy_s", "kernel_s")
                ),
            ]
            for run in (large, fibre)
            for name, stage in run.stages.items()
            if stage["tasks"]
        ],
    )
    peak = max(max(run.client_bytes, run.worker_bytes) for run in runs) / 1e9
    kernels = sum(stage["kernel_s"] for stage in large.stages.values())
    figures = {
        "Time for ten times the shots": large.seconds / small.seconds,
        "Client's peak memory for ten times the shots": large.client_bytes / small.client_bytes,
        "Workers' peak memory for ten times the shots": large.worker_bytes / small.worker_bytes,
        "Speed of two workers over one": single.seconds / large.seconds,
        "Kernels' share of two cores, over the whole process": kernels / (2 * large.seconds),
        "Largest process of any run (GB)": peak,
        "Blocks of the fibre gather": fibre.stages.get("pieces", {"total": 1})["total"],
    }
    slowed = large.stages["images"]["kernel_s"] / single.stages["images"]["kernel_s"]
    print(f"\nThe same kernels took {slowed:.2f} times as long with two workers as with one.")
    table("Figure | Measured", [[name, f"{value:.3g}"] for name, value in figures.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--shots", type=int, default=1000, help="of the small line; the large has ten times more"
    )
    parser.add_argument("--large-only", action="store_true", help="run only the large line, on two workers")
    given = parser.parse_args()
    shots = given.shots
    with tempfile.TemporaryDirectory() as scratch:
        small, large, fibre = (Path(scratch, name) for name in ("small", "large", "fibre"))
        for folder in (small, large, fibre):
            folder.mkdir()
        write_lines(small, large, shots)
        x = 5 + FIBRE_SPACING * np.arange(FIBRE_CHANNELS)
        (fibre / "fibre.sg2").write_bytes(seg2(gather(x, FIBRE_SAMPLES, q=200), x=x))
        # Compiles the kernels, if they are not yet cached, before anything is timed.
        dd.run(small / "0.sg2", Path(scratch, "warm"))
        if given.large_only:
            return run_table(measure(f"{10 * shots:,} shots, 2 workers", large, 2))
        runs = [
            measure(f"{shots:,} shots, 2 workers", small, 2),
            measure(f"{10 * shots:,} shots, 2 workers", large, 2),
            measure(f"{10 * shots:,} shots, 1 worker", large, 1),
            measure(f"{FIBRE_CHANNELS:,} channels, 2 workers", fibre, 2),
        ]
        costs = cost_of_a_task(Path(scratch, "empty"))
    print(f"Shots of {CHANNELS} channels and {SAMPLES} samples, {SHOTS_A_SPREAD} to a spread.")
    print(f"One fibre gather of {FIBRE_SAMPLES} samples. {os.cpu_count()} cores.")
    report(*runs)
    table(
        "An empty task | Client and scheduler | Worker | Wall time, 2 workers",
        [["Time (ms)", *(f"{1e3 * seconds:.1f}" for seconds in costs)]],
    )


if __name__ == "__main__":
    main()
