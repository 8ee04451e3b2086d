from dispdask.cli.flags import Out, exit_status, print_summary


def demo(*, out: Out = "demo-out") -> int:
    """Synthesise a line over a buried valley, and process it into a section, drawn with the true layers.

    Parameters
    ----------
    out
        The output folder.
    """
    from dispdask.api import run_options
    from dispdask.pipeline.first_run import compiling_ahead
    from dispdask.pipeline.run import run_survey
    from dispdask.pipeline.settings import load_settings
    from dispdask.results.output import Output
    from dispdask.synthetics.layered import demo_site

    folder = Output.at(out)
    given = {"inputs": folder.survey.url, "window": "auto", "invert": True}
    print("Synthesising a line of shots over a buried valley.", flush=True)
    with compiling_ahead(invert=True):
        failures = run_survey(load_settings(None, given), folder, run_options(None, True, False), demo_site())
    print_summary(out)
    return exit_status(failures)
