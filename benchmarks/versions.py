"""The main command on the lowest versions that pyproject.toml allows, and on the newest Python.

    python -m benchmarks.versions [--newest 3.14] [--folder build/versions]

Each gets an environment of its own, and the two must agree. Then a client of one meets workers of the other.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import dispdask as dd
from testbed import s3
from testbed.writers import seg2

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = {
    name: needs for name, needs in PROJECT["optional-dependencies"].items() if name not in ("dev", "docs")
}
OTHER_IMPORTS = "dascore, dask_jobqueue, h5netcdf, PyEMD, dispdask.viz.dashboard.server"
# Rounding differs between releases of the libraries, and a fit may then stop a step sooner.
TOLERANCE = 0.01
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if name != "PYTHONPATH" and not name.startswith(("AWS_", "DASK_", "FSSPEC_"))
}


def call(*command, **environment):
    done = subprocess.run(list(map(str, command)), env=ENVIRONMENT | environment, cwd=tempfile.gettempdir())
    if done.returncode:
        sys.exit(f"Status {done.returncode} from: {' '.join(map(str, command))}")


def interpreter(version, folder):
    if found := shutil.which(version) or shutil.which(f"python{version}"):
        return found
    if not shutil.which("micromamba"):
        return version  # uv fetches it
    prefix = folder / f"python-{version}"
    if not prefix.exists():
        call(
            "micromamba",
            "create",
            "-yq",
            "-p",
            prefix,
            "--override-channels",
            "-c",
            "conda-forge",
            f"python={version}",
        )
    return prefix


def environment(folder, python, requirements):
    uv = sys.executable, "-m", "uv"
    call(*uv, "venv", "--quiet", "--allow-existing", "--python", python, folder)
    install = *uv, "pip", "install", "--quiet", "--python", folder
    call(*install, "--upgrade", *requirements)
    call(*install, "--no-deps", "--editable", ROOT)
    return folder / ("Scripts" if os.name == "nt" else "bin") / "python"


def write_records(folder):
    line = dd.synthetic.demo_line(shots=3).compute()
    folder.mkdir()
    for number in range(line.sizes["shot"]):
        shot = line.isel(shot=number)
        traces, dt = shot.amplitude.values, float(shot.time[1] - shot.time[0])
        content = seg2(traces, x=shot.receiver_x.values, source=float(shot.source_x), SAMPLE_INTERVAL=dt)
        (folder / f"{number}.sg2").write_bytes(content)


def process(python, field, out, storage):
    """The picks and Vs30."""
    command = python, "-m", "dispdask"
    call(*command, "run", field, "-o", out, "--window", "auto", "--invert", "--workers", 1)
    if storage:
        call(*command, "ingest", field, "-o", f"s3://bucket/{out.name} [1].zarr", **storage)
    results = dd.open_results(out)
    return results.phase_velocity.sel(mode=0).values, results.vs30.values


def check_refusal(client, other, field, scratch):
    loopback = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    file = scratch / "scheduler.json"
    with ExitStack() as stack:

        def start(python, *arguments):
            command = [python, "-m", "dask", *arguments, *loopback, f"--scheduler-file={file}"]
            started = subprocess.Popen(command, env=ENVIRONMENT, cwd=scratch, stderr=subprocess.DEVNULL)
            stack.callback(started.wait)
            stack.callback(started.kill)
            return started

        scheduler, worker = start(client, "scheduler", "--port=0"), start(other, "worker", "--no-nanny")
        while scheduler.poll() is None and not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        command = [client, "-m", "dispdask", "run", field, "-o", scratch / "refused", "--scheduler", address]
        done = subprocess.run(
            command, env=ENVIRONMENT, cwd=scratch, capture_output=True, text=True, timeout=300
        )
        print(refusal := done.stderr.splitlines()[-1])
        if done.returncode != 2 or "has Python" not in refusal or worker.poll() is not None:
            sys.exit("A worker of another Python was not refused unharmed.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--newest", default="3.14")
    parser.add_argument("--folder", type=Path, default=ROOT / "build" / "versions")
    arguments = parser.parse_args()
    folder, oldest = arguments.folder.resolve(), PROJECT["requires-python"].removeprefix(">=")
    needs = [*PROJECT["dependencies"], *(need for extra in EXTRAS.values() for need in extra)]
    floors = [need.partition(",")[0].replace(">=", "==") for need in needs]
    this = "{}.{}".format(*sys.version_info)
    pythons = {
        "lowest": environment(
            folder / "lowest", sys.executable if this == oldest else interpreter(oldest, folder), floors
        ),
        "newest": environment(folder / "newest", interpreter(arguments.newest, folder), needs),
    }
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        scratch, storage = Path(stack.enter_context(tempfile.TemporaryDirectory())), None
        write_records(field := scratch / "field")
        if s3.program("weed"):
            (scratch / "s3").mkdir()
            server = stack.enter_context(s3.server(scratch / "s3"))
            storage = s3.client_environment(f"http://127.0.0.1:{server.port}")
            call(pythons["lowest"], "-c", s3.MAKE_BUCKET, "bucket", **storage)
        else:
            print("S3 is left out, for want of a server: run `make tools`.")
        runs = [
            pool.submit(process, python, field, scratch / name, storage) for name, python in pythons.items()
        ]
        for python in pythons.values():
            call(python, "-c", f"import {OTHER_IMPORTS}")
        check_refusal(pythons["lowest"], pythons["newest"], field, scratch)
        for name, *pair in zip(("picks", "Vs30"), *(run.result() for run in runs), strict=True):
            difference = np.nanmax(np.abs(pair[0] / pair[1] - 1))
            print(f"{name}: {np.isfinite(pair[0]).sum()} values, which differ by {difference:.1e} at most")
            if not difference < TOLERANCE:
                sys.exit("The two environments disagree.")


if __name__ == "__main__":
    main()
