from dataclasses import asdict

from dispdask.cli.flags import Inverting, Running, exit_status, print_summary


def invert(out: str, /, *, inverting: Inverting | None = None, running: Running | None = None) -> int:
    """Invert a run's curves for a shear-velocity section, and redo nothing else.

    The settings are the [inversion] table of OUT/settings.toml, or of the file given with --config.

    Parameters
    ----------
    out
        The output folder of a run.
    """
    from dispdask.api import run_options
    from dispdask.pipeline.run import invert_run
    from dispdask.pipeline.settings import load_settings
    from dispdask.results.output import Output
    from dispdask.results.store import picked_attributes

    running, folder = running or Running(), Output.at(out)
    picked_attributes(folder)
    own = folder.settings.url
    asked = load_settings(running.config or own, running.given() | asdict(inverting or Inverting()))
    settings = load_settings(own, {}).model_copy(
        update={"inversion": asked.inversion, "cluster": asked.cluster}
    )
    failures = invert_run(settings, folder, run_options(None, True, running.verify))
    print_summary(out)
    return exit_status(failures)
