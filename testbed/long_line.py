"""A small run to show and correct, and a run of thousands of windows made by repeating one."""

import os
import shutil
from pathlib import Path

import numpy as np

import dispdask as dd
from dispdask.line.schema import ENDS
from dispdask.pipeline.run import RunOptions, run_survey
from dispdask.pipeline.settings import load_settings
from dispdask.results.output import Output
from dispdask.results.store import CHUNK_ROWS, OWNED, PLANES
from dispdask.storage.arrays import ArrayLayout, StoredArray, store_array
from dispdask.storage.root import write_root
from dispdask.survey import store
from dispdask.survey.stored import HEADERS

SETTINGS = {"method": "phase-shift", "fmin": 14, "fmax": 60, "df": 1, "vmin": 80, "vmax": 600, "nv": 160}
SETTINGS |= {"window": 24, "step": 8}
POSITIONS = [24, 32, 40]


def short_line(scale=1.0):
    earth = dd.synthetic.earth([4], [160 * scale, 300 * scale])
    geometry = {"receiver_x": 12.0 + np.arange(41), "source_x": [2.0, 62.0]}
    return dd.synthetic.layered_survey(earth, **geometry, dt=0.002, samples=300, noise=0.1)


def run(out, survey, **settings):
    """The whole job but for the report, whose plots take longer than the rest."""
    folder = Output.at(out)
    given = SETTINGS | {"inputs": folder.survey.url} | settings
    how = RunOptions(write_report=lambda folder: folder.write("report.html", ""))
    assert run_survey(load_settings(None, given), folder, how, survey) == []
    return out


def repeat_run(source, target, windows):
    """Stores as large as a real run's, with a shot for each window. Large chunks are links."""
    source, target = Path(source), Path(target)
    small, out = dd.open_results(source), Output.at(target)
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.zarr", "*.csv", "*.html", "done"))
    step, count = float(small.position[1] - small.position[0]), small.sizes["position"]
    origin = np.arange(windows) % count
    shift = step * (np.arange(windows) - origin)
    sizes = dict(small.sizes) | {"position": windows}
    for name, variable in (pair for variables in OWNED.values() for pair in variables.items()):
        if name not in small.variables:
            continue
        if "position" not in variable.dims:
            store_array(out.results, name, variable, small[name].values)
        elif name in PLANES:
            ArrayLayout(out.results, name, variable, sizes, {"position": 1}).create()
            _link(source / "results.zarr" / name, target / "results.zarr" / name, origin)
        else:
            values = small[name].values[origin]
            values = values + shift if name in ("position", *ENDS) else values
            rows = windows if name in OWNED["images"] else CHUNK_ROWS
            ArrayLayout(out.results, name, variable, sizes, {"position": rows}).create()
            StoredArray(out.results, name).write(0, values)
    write_root(out.results, "results", **small.attrs)

    survey = dd.open_survey(source / "survey.zarr")
    origin = np.arange(windows) % survey.sizes["shot"]
    headers = {name: survey[name].values[origin] for name in HEADERS}
    shift = step * (np.arange(windows) - origin)
    headers["source_x"] += shift
    headers["receiver_x"] += shift[:, None]
    store.begin_survey(out.survey, windows, survey.sizes["channel"], survey.time.values)
    samples = StoredArray(out.survey, "amplitude")
    samples.write(0, survey.amplitude.values[origin[: samples.chunks[0]]])
    chunks = target / "survey.zarr" / "amplitude" / "c"
    for row in range(1, -(-windows // samples.chunks[0])):
        shutil.copytree(chunks / "0", chunks / str(row), copy_function=os.link)
    store.write_headers(out.survey, lambda rows: {name: values[rows] for name, values in headers.items()})
    store.finish_survey(out.survey)
    return target


def _link(source, target, origins):
    for row, origin in enumerate(origins):
        shutil.copytree(source / "c" / str(origin), target / "c" / str(row), copy_function=os.link)
