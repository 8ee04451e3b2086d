from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

from dispdask.cli.flags import Inverting, Running, exit_status, print_summary


def invert(
    out: str,
    /,
    *,
    into: Annotated[str | None, Parameter(name=["-o", "--out"])] = None,
    inverting: Inverting | None = None,
    running: Running | None = None,
) -> int:
    """Invert a run's curves, or a table of curves, for a section, the depth to bedrock and Vs30.

    Nothing else is redone. Edits in the run's curves.csv are used. The settings are the [inversion] table of
    OUT/settings.toml, or of the file given with --config, and the flags.

    Parameters
    ----------
    out
        The output folder of a run, or a table with a row for each pick.
    into
        For a table, the output folder.
    """
    from dispdask.api import run_options
    from dispdask.errors import InputError
    from dispdask.pipeline.run import invert_run
    from dispdask.pipeline.settings import load_settings
    from dispdask.results.output import CURVES_CSV, Output
    from dispdask.results.store import picked_attributes

    running, source, table = running or Running(), Output.at(out), None
    parent = Output.at(source.url.rpartition("/")[0] or "/")
    is_own_table = source.url == (parent / CURVES_CSV).url and parent.holds(parent.results)
    if is_own_table and (into is None or Output.at(into) == parent):
        source, out = parent, parent.url
    if into is not None and Output.at(into) != source:
        if not source.is_file() and source.holds(source.results):
            raise InputError(
                f"{out} is a run, which is inverted in place. Remove -o, or give its {CURVES_CSV}."
            )
        table = source.url
    elif source.is_file():
        raise InputError(f"{out} is not the output folder of a run. For a table of curves, give -o OUT.")
    folder = Output.at(into or out)
    if table is None:
        picked_attributes(folder)
    own = folder.settings.url if table is None or folder.settings.is_file() else None
    asked = load_settings(running.config or own, running.given() | asdict(inverting or Inverting()))
    settings, inversion = load_settings(own, {}), asked.inversion
    if "wave" not in inversion.model_fields_set:
        inversion = inversion.model_copy(update={"wave": settings.inversion.wave})  # as the records decided
    settings = settings.model_copy(update={"inversion": inversion, "cluster": asked.cluster})
    failures = invert_run(settings, folder, run_options(None, True, running.verify), table)
    print_summary(into or out)
    return exit_status(failures)
