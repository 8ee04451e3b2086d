"""A small line of field files, and real processes on loopback to run it with."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import dispdask as dd
from dispdask.pipeline.run import RunOptions, run_survey
from dispdask.pipeline.settings import load_settings
from dispdask.results.output import Output
from dispdask.storage.folder import Folder
from testbed.writers import seg2

HERE = Path(__file__).parent
PATIENCE = 100  # s; reached only when something is broken
SHOTS, WINDOWS = 70, 10  # three chunks of the survey
SETTINGS = {"method": "phase-shift", "fmin": 15, "fmax": 50, "df": 2.5, "vmin": 100, "vmax": 500, "nv": 80}
FLAGS = [f"--{name}={value}" for name, value in SETTINGS.items()]
SABOTAGED = {"DASK_DISTRIBUTED__WORKER__PRELOAD": json.dumps([str(HERE / "saboteur.py")])}


def velocity_of(window):
    return 200 + 8 * (window % 10)


def position_of(window):
    return 30 * window + 21


def write_line(folder, shots=SHOTS, windows=WINDOWS):
    """Each spread has a velocity of its own, so a window in the wrong place shows."""
    folder.mkdir(parents=True, exist_ok=True)
    for shot in range(shots):
        window = shot * windows // shots
        x, source = 30.0 * window + 10 + 2 * np.arange(12), 30.0 * window - shot % 3
        write_shot(folder / f"{shot}.sg2", x, source, velocity_of(window), shot)
    return folder


def write_shot(path, x, source, velocity, seed=None):
    offset = (x - source)[:, None]
    phase = (np.pi * 30 * (0.001 * np.arange(300) - 0.04 - offset / velocity)) ** 2
    noise = np.random.default_rng(int(abs(source)) if seed is None else seed).normal(0, 10, phase.shape)
    traces = 3e4 / (1 + offset) * (1 - 2 * phase) * np.exp(-phase) + noise
    path.write_bytes(seg2(traces, x=x, source=source))


def run(inputs, out, client=None, verify=False, **settings):
    """The whole job but for the report's plots, which take longer than the rest. Returns the failures."""
    how = RunOptions(client, None, verify, lambda folder: folder.write("report.html", ""))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This line is")
        return run_survey(load_settings(None, SETTINGS | {"inputs": inputs} | settings), Output.at(out), how)


def skip_the_plots(monkeypatch):
    monkeypatch.setattr("dispdask.api._write_report", lambda out: out.write("report.html", ""))


def results(out):
    return dd.open_results(out).compute(scheduler="synchronous")


def assert_same(out, reference):
    """To the bit."""
    found, expected = results(out), results(reference)
    xr.testing.assert_equal(found, expected)
    assert found.attrs["failures"] == []
    assert Folder.at(out).read("curves.csv") == Folder.at(reference).read("curves.csv")


def computed(out):
    """RunOptions many units each stage of the latest run did itself."""
    counts = {stage["name"]: stage["done"] - stage["resumed"] for stage in dd.status(out)["stages"]}
    return {name: count for name, count in counts.items() if count}


def contents(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }


def until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Rig:
    """Starts processes, each in a folder and a process group of its own, and ends them all when closed."""

    def __init__(self, folder, **environment):
        self.folder, self.processes = folder, []
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.upper().startswith(("AWS_", "DASK_", "FSSPEC_")) and "proxy" not in name.lower()
        }
        self.environment = inherited | environment
        self.environment |= {
            "PYTHONPATH": os.pathsep.join(map(str, (HERE / "guard", HERE.parents[1]))),
            "OUTSIDE_LOG": str(folder / "outside"),
            "SABOTEUR": str(folder),
            "DASK_TEMPORARY_DIRECTORY": str(folder),
        }
        self.reset()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def start(self, *arguments, program=sys.executable, **environment):
        home = self.folder / f"process-{len(self.processes)}"
        home.mkdir()
        with (home / "log").open("w") as log:
            process = subprocess.Popen(
                [program, *map(str, arguments)],
                cwd=home,
                env=self.environment | environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        process.log = home / "log"
        self.processes.append(process)
        return process

    def dispdask(self, *arguments, **environment):
        """The command line. Its embedded workers obey the saboteur."""
        return self.start("-m", "dispdask", *arguments, **SABOTAGED, **environment)

    def scheduler(self, *flags):
        file = self.folder / f"scheduler-{len(self.processes)}.json"
        loopback = "--host=127.0.0.1", "--port=0", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
        process = self.start("-m", "dask", "scheduler", *loopback, f"--scheduler-file={file}", *flags)
        until(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler")
        process.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, address, *flags, preload=HERE / "saboteur.py"):
        loopback = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
        return self.start(
            "-m", "dask", "worker", address, "--nthreads=1", *loopback, f"--preload={preload}", *flags
        )

    def order(self, **orders):
        Folder(str(self.folder)).write_json("orders.json", orders)

    def reset(self):
        self.order()
        (self.folder / "computed").write_text("")

    def log(self):
        """Each unit that a worker has begun, with the worker's process."""
        lines = (self.folder / "computed").read_text().splitlines()
        return [(name, int(pid)) for name, pid in map(str.split, lines)]

    def begun(self, name):
        """Wait until a worker is at this unit, and return its process."""
        return until(lambda: dict(self.log()).get(name), name)

    def outside(self):
        log = self.folder / "outside"
        return log.read_text() if log.exists() else ""
