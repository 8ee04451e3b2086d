"""Check that swprepost and swprocess read their exports back with the same values.

    python -m benchmarks.exports_read_back [--python PYTHON] [--results OUT]

Both are GPL, so they are installed into a throw-away environment and run in a process of their own.
PYTHON is an interpreter that has them already. OUT is a run to export in place of made-up curves.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np
import xarray as xr

import dispdask as dd
from dispdask.curves.schema import empty_curves
from dispdask.results.exports.formats import write_export

# The results are single precision, which holds a value to 6e-8.
TOLERANCE = 2e-7

READER = """
import json, sys
import swprepost, swprocess

def read(format, path):
    if format == "swprocess":
        (peaks,) = swprocess.PeaksSuite.from_json(path).peaks
        return [peaks.frequency.tolist(), peaks.velocity.tolist()], None
    if format == "swprepost":
        target = swprepost.ModalTarget.from_csv(path)
    else:
        version = {"dinver": "3.4.2", "dinver2": "2.10.1"}[format]
        target = swprepost.ModalTarget.from_txt_dinver(path, version=version)
    columns = [target.frequency.tolist(), target.velocity.tolist(), target.velstd.tolist()]
    return columns, target.description if format == "swprepost" else None

files = json.load(sys.stdin)
print(json.dumps({format: {path: read(format, path) for path in paths} for format, paths in files.items()}))
"""


def made_up_curves() -> xr.Dataset:
    """From peat to rock, with gaps, and errors from tiny to large."""
    rng = np.random.default_rng(0)
    curves = empty_curves(np.array([-12.5, 0, 42, 512_345.25]), 3, np.geomspace(0.5, 400, 90))
    shape = curves["phase_velocity"].shape
    velocity = np.where(rng.random(shape) < 0.3, np.nan, np.exp(rng.uniform(np.log(30), np.log(3500), shape)))
    curves["phase_velocity"].values[:] = velocity
    curves["phase_velocity_std"].values[:] = velocity * 10 ** rng.uniform(-3, -0.5, shape)
    curves["verdict"].values[:] = "good"
    return curves


def worst_difference(curves: xr.Dataset, files: dict[str, list]) -> float:
    worst, count = 0.0, 0
    for path, (columns, description) in files.items():
        position, _, rest = Path(path).name[1:].partition("_M")
        mode = int(rest.partition(".")[0])
        curve = curves.sel(position=float(position), method="nearest").sel(mode=mode)
        curve = curve.isel(frequency=np.isfinite(curve["phase_velocity"].values))
        expected = [curve[name].values for name in ("frequency", "phase_velocity", "phase_velocity_std")]
        if len(columns[0]) != len(expected[0]) or description not in (None, [["rayleigh", mode]]):
            return np.inf
        worst = np.max([worst, np.abs(np.array(columns) / expected[: len(columns)] - 1).max()])
        count += len(columns[0])
    usable = curves["phase_velocity"].where(curves["verdict"] != "unusable")
    return float(worst) if count == usable.count() else np.inf


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python")
    parser.add_argument("--results", metavar="OUT")
    arguments = parser.parse_args()
    curves = dd.open_results(arguments.results) if arguments.results else made_up_curves()
    curves = curves[["phase_velocity", "phase_velocity_std", "verdict"]].compute()
    with tempfile.TemporaryDirectory() as scratch:
        python = arguments.python
        if not python:
            venv.create(f"{scratch}/readers", with_pip=True)
            python = f"{scratch}/readers/bin/python"
            subprocess.run([python, "-m", "pip", "install", "-q", "swprepost", "swprocess"], check=True)
        formats = ("swprepost", "dinver", "dinver2", "swprocess")
        files = {format: write_export(curves, format, f"{scratch}/exports") for format in formats}
        answer = subprocess.run(
            [python, "-c", READER],
            input=json.dumps(files),
            stdout=subprocess.PIPE,
            text=True,
            check=True,
            env={**os.environ, "MPLBACKEND": "agg"},
        )
    worst = {format: worst_difference(curves, read) for format, read in json.loads(answer.stdout).items()}
    for format, difference in worst.items():
        print(f"{format:10} {len(files[format])} files, largest relative difference {difference:.1e}")
    return 0 if all(worst[format] <= TOLERANCE for format in formats) else 1


if __name__ == "__main__":
    sys.exit(main())
