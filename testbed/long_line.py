"""A small run to show and correct, and a run of thousands of windows made by repeating one."""

import os
import shutil
from pathlib import Path

import numpy as np

import dispdask as dd
from dispdask.pipeline import results
from dispdask.pipeline.run import How, run_survey
from dispdask.pipeline.settings import load_settings
from dispdask.storage import arrays
from dispdask.storage.folder import Folder
from dispdask.survey import store
from dispdask.survey.schema import SURVEY

SETTINGS = {"method": "phase-shift", "fmin": 14, "fmax": 60, "df": 1, "vmin": 80, "vmax": 600, "nv": 160}
SETTINGS |= {"window": 24, "step": 8}
POSITIONS = [24, 32, 40]


def short_line(scale=1.0):
    earth = dd.synthetic.earth([4], [160 * scale, 300 * scale])
    geometry = {"receiver_x": 12.0 + np.arange(41), "source_x": [2.0, 62.0]}
    return dd.synthetic.layered_survey(earth, **geometry, dt=0.002, samples=300, noise=0.1)


def run(out, survey, **settings):
    """The whole job but for the report, whose plots take longer than the rest."""
    folder = Folder.at(out)
    given = SETTINGS | {"inputs": (folder / "survey.zarr").url} | settings
    how = How(write_report=lambda folder: folder.write("report.html", ""))
    assert run_survey(load_settings(None, given), folder, how, survey) == []
    return out


def repeat_run(source, target, windows):
    """Stores as large as a real run's, with a shot for each window. Large chunks are links."""
    source, target = Path(source), Path(target)
    small, out = dd.open_results(source), Folder.at(target)
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.zarr", "*.csv", "*.html", "done"))
    step, count = float(small.position[1] - small.position[0]), small.sizes["position"]
    origin = np.arange(windows) % count
    shift = step * (np.arange(windows) - origin)
    sizes = dict(small.sizes) | {"position": windows}
    for variables in results.OWNED.values():
        for name, variable in variables.items():
            if "position" not in variable.dims:
                arrays.store_array(out / results.STORE, name, variable, small[name].values)
            elif name in results.IMAGES:
                arrays.create_array(out / results.STORE, name, variable, sizes, {"position": 1})
                _link(source / results.STORE / name, target / results.STORE / name, origin)
            else:
                values = small[name].values[origin]
                values = values + shift if name in ("position", "window_start", "window_end") else values
                chunks = {} if name == "position" else {"position": results.BLOCK}
                arrays.create_array(out / results.STORE, name, variable, sizes, chunks)
                arrays.write_rows(out / results.STORE, name, 0, values)
    arrays.write_root(out / results.STORE, "results", **small.attrs)

    survey = dd.open_survey(source / "survey.zarr")
    shots = survey.amplitude.chunks[0][0]
    origin = np.arange(windows) % shots
    headers = {name: survey[name].values[origin] for name in SURVEY if name != "amplitude"}
    shift = step * (np.arange(windows) - origin)
    headers["source_x"] += shift
    headers["receiver_x"] += shift[:, None]
    store.create_survey(out / "survey.zarr", survey.time.values, headers)
    sizes = dict(survey.sizes) | {"shot": windows}
    for name in store.BLOCK_VARIABLES:
        arrays.create_array(out / "survey.zarr", name, SURVEY[name], sizes, {"shot": shots})
        _link(source / "survey.zarr" / name, target / "survey.zarr" / name, [0] * -(-windows // shots))
    store.finish_survey(out / "survey.zarr", revision="repeated")
    return target


def _link(source, target, origins):
    for row, origin in enumerate(origins):
        shutil.copytree(source / "c" / str(origin), target / "c" / str(row), copy_function=os.link)
