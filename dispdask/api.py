"""The commands as functions: `run`, `ingest` and `export`."""

import os
import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import xarray as xr

from dispdask.engine.faults import storage_errors_worded
from dispdask.errors import DispdaskWarning, InputError
from dispdask.pipeline.run import Failures, RunOptions, ingest_only, run_survey
from dispdask.pipeline.settings import load_settings
from dispdask.results.output import Output
from dispdask.results.stored import open_results
from dispdask.storage.folder import Folder
from dispdask.survey.stored import open_survey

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
    watch: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Process a survey into a folder, as `dispdask run` does. Repeating a call redoes only what has changed.

    Parameters
    ----------
    inputs
        Files, folders, globs or a survey store, local or by URL; or a survey, in memory or lazy. None takes
        those of `config`.
    out
        The output folder, or a URL.
    config
        A settings file.
    client
        The Dask client to work on. By default an embedded cluster.
    progress
        Show the stages on the console.
    verify
        First read every stored chunk, and recompute the damaged ones.
    watch
        Go on as records arrive, until Ctrl-C.
    **settings
        They override the file. Each is a flag's name (`window="auto"`, `invert=True`) or a table of the file
        (`picking={"min_quality": 0.3}`).

    Returns
    -------
    xarray.Dataset
        `open_results(out)`. Whatever failed was set aside, with a warning, and is in `attrs["failures"]`.

    Examples
    --------
    >>> results = dd.run(dd.synthetic.three_layer_gather(), "out", method="phase-shift")
    >>> results.attrs["failures"]
    []
    """
    _check_client(client, settings)
    folder = Output.at(out)
    options = run_options(client, progress, verify, watch)
    if isinstance(inputs, xr.Dataset):
        chosen = load_settings(config, settings | {"inputs": folder.survey.url})
        _warn_of(run_survey(chosen, folder, options, survey=inputs))
    else:
        _warn_of(run_survey(load_settings(config, settings | {"inputs": inputs}), folder, options))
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
    """Write field files, or a survey, to a survey store. Repeating a call redoes only what has changed.

    Parameters
    ----------
    inputs
        Files, folders or globs, local or by URL; or a survey, which keeps the variables and attributes that
        were added to it. A lazy one is written by Dask's workers.
    store
        The store's folder, or a URL.
    client
        The Dask client to work on.
    progress
        Show the stages on the console.
    verify
        First read every stored chunk, and rewrite the damaged ones.
    **settings
        The options of `read`, and `workers` or `scheduler`.

    Returns
    -------
    xarray.Dataset
        `open_survey(store)`.

    Examples
    --------
    >>> dd.ingest(dd.synthetic.three_layer_gather(), "gather.zarr").sizes["shot"]
    1
    """
    _check_client(client, settings)
    survey = inputs if isinstance(inputs, xr.Dataset) else None
    chosen = load_settings(None, settings | {"inputs": inputs if survey is None else None})
    _warn_of(ingest_only(chosen, Folder.at(store), run_options(client, progress, verify), survey))
    return open_survey(store)


@storage_errors_worded()
def export(out: Location, format: str, folder: Location) -> list[str]:
    """Write a run's curves, section, site table or figures for other programs.

    Parameters
    ----------
    out
        The output folder of a run.
    format
        For curves: "dinver", "dinver2", "swprepost", "swprocess", "surf96" or "pvc". For the section:
        "netcdf", "vtk" or "grid". For the site table: "gpkg" or "geojson". For figures: "svg" or "pdf".
    folder
        Where to write, local or by URL. An earlier export of this format is replaced.

    Returns
    -------
    list of str
        The paths that were written.

    Examples
    --------
    >>> _ = dd.run(dd.synthetic.three_layer_gather(), "out", fmax=60)
    >>> len(dd.export("out", "surf96", "curves"))
    1
    """
    from dispdask.inversion.depth import section_on_grid
    from dispdask.results.exports import formats

    results, url = open_results(out).drop_dims("velocity"), Folder.at(folder).url
    if format in formats.SECTION_FORMATS and "vs" not in results:
        raise InputError(
            f"{os.fspath(out)}: the run has no section to export. Make it with `dispdask invert`."
        )
    if format in formats.SECTION_FORMATS and format != "netcdf" and not results["fitted"].values.any():
        raise InputError(f"{os.fspath(out)}: no position has a profile to export. The report says why.")
    if format in formats.FIGURE_FORMATS:
        from dispdask.viz.site.export import write_figures

        return formats.exported(partial(write_figures, Output.holding(out), format), format, url)
    if format == "netcdf":
        gridded = section_on_grid(results)
        layered = results.rename(
            {name: f"layer_{name}" for name in ("top", "bottom", "vs", "vs_std", "resolved")}
        )
        results = layered.assign({name: gridded[name] for name in ("vs", "vs_std", "resolved")})
    return formats.write_export(results, format, url, wave=results.attrs.get("wave", "rayleigh"))


def run_options(client: Any, progress: bool, verify: bool, watch: bool = False) -> RunOptions:
    from dispdask.viz.terminal import show_progress

    return RunOptions(client, show_progress if progress else None, verify, _write_report, watch)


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


def _write_report(out: Output) -> None:
    from dispdask.viz.report.page import write_report

    write_report(out)


def _warn_of(failures: Failures) -> None:
    if failures:
        first = failures[0]
        message = (
            f"{len(failures)} shot(s) or window(s) were set aside. First, {first['item']}: {first['cause']}"
        )
        warnings.warn(message, DispdaskWarning, stacklevel=4)
