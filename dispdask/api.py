"""The commands as functions: `run`, `ingest` and `export`."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

import xarray as xr

from dispdask.engine.faults import storage_errors_worded
from dispdask.errors import DispdaskWarning, InputError
from dispdask.pipeline.results import open_results
from dispdask.pipeline.run import Failures, How, ingest_only, run_survey
from dispdask.pipeline.settings import load_settings
from dispdask.storage.folder import Folder
from dispdask.survey.store import open_survey

Location = str | os.PathLike[str]


@storage_errors_worded()
def run(
    inputs: Location | Iterable[Location] | xr.Dataset | None,
    out: Location,
    *,
    config: Location | None = None,
    client: Any = None,
    progress: bool = False,
    verify: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Process a survey into the folder `out`, as `dispdask run` does, and return `open_results(out)`.

    `inputs` is files, folders, globs or a survey store, local or by URL, or a survey in memory; None takes
    those of the settings file `config`. `settings` override that file. Each is a flag's name (`window=24`,
    `invert=True`) or a table of the file (`picking={"min_quality": 0.3}`). The work runs on `client`, a
    Dask client, or else on an embedded cluster. Repeating a call resumes it. Whatever fails is set aside,
    with a warning, and listed in the result's `attrs["failures"]`.
    """
    _check_client(client, settings)
    folder = Folder.at(out)
    how = how_to(client, progress, verify)
    if isinstance(inputs, xr.Dataset):
        chosen = load_settings(config, settings | {"inputs": (folder / "survey.zarr").url})
        _warn_of(run_survey(chosen, folder, how, survey=inputs))
    else:
        _warn_of(run_survey(load_settings(config, settings | {"inputs": inputs}), folder, how))
    return open_results(folder.url)


@storage_errors_worded()
def ingest(
    inputs: Location | Iterable[Location] | xr.Dataset,
    store: Location,
    *,
    client: Any = None,
    progress: bool = False,
    verify: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Write field files, or a survey in memory, to a survey store, and return it opened.

    `settings` are the options of `read`, and `workers` or `scheduler`. Repeating a call resumes it.
    """
    _check_client(client, settings)
    survey = inputs if isinstance(inputs, xr.Dataset) else None
    chosen = load_settings(None, settings | {"inputs": inputs if survey is None else None})
    _warn_of(ingest_only(chosen, Folder.at(store), how_to(client, progress, verify), survey))
    return open_survey(store)


@storage_errors_worded()
def export(out: Location, format: str, folder: Location) -> list[str]:
    """Write a run's curves or its section for other programs, and return the paths.

    `format` is dinver, dinver2, swprepost, swprocess, surf96, pvc or netcdf.
    """
    from dispdask.inversion.section import section_on_grid
    from dispdask.results.exports.formats import write_export

    results = open_results(out).drop_dims("velocity")
    wave = results.attrs.get("wave", "rayleigh")
    if format == "netcdf":
        if "vs" not in results:
            raise InputError(
                f"{os.fspath(out)}: the run has no section to export. Make it with `dispdask invert`."
            )
        gridded = section_on_grid(results)
        layered = results.rename(
            {name: f"layer_{name}" for name in ("top", "bottom", "vs", "vs_std", "resolved")}
        )
        results = layered.assign({name: gridded[name] for name in ("vs", "vs_std", "resolved")})
    return write_export(results, format, Folder.at(folder).url, wave=wave)


def how_to(client: Any, progress: bool, verify: bool) -> How:
    from dispdask.viz.terminal import show_progress

    return How(client, show_progress if progress else None, verify, _write_report)


def _check_client(client: Any, settings: dict[str, Any]) -> None:
    """A client takes the place of a settings file's cluster, but not of one named in the same call."""
    if client is None:
        return
    from distributed import Client

    if not isinstance(client, Client) or client.asynchronous:
        raise InputError(f"client is a {type(client).__name__}. Give a synchronous distributed.Client.")
    if client.status != "running":
        raise InputError(f"The client is {client.status}. Connect a new one.")
    table = settings.get("cluster")
    for name in ("workers", "scheduler", "queue"):
        if settings.get(name) is not None or (isinstance(table, dict) and table.get(name) is not None):
            raise InputError(f"Give only one of client and {name}.")


def _write_report(out: Folder) -> None:
    from dispdask.viz.report.page import write_report

    write_report(out)


def _warn_of(failures: Failures) -> None:
    if failures:
        first = failures[0]
        message = (
            f"{len(failures)} shot(s) or window(s) were set aside. First, {first['item']}: {first['cause']}"
        )
        warnings.warn(message, DispdaskWarning, stacklevel=4)
