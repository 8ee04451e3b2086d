from contextlib import nullcontext
from dataclasses import asdict, dataclass, replace
from typing import Annotated

from cyclopts import Parameter

from dispdask.cli.dashboard import dashboard_beside
from dispdask.cli.flags import Inverting, Out, Running, Switch, exit_status, print_summary
from dispdask.cli.reading import Reading


@Parameter(name="*", group="Processing")
@dataclass(kw_only=True)
class Processing:
    method: str | None = None
    """sfk (the default), rcst, double-correction, phase-shift, fk, slant-stack, fdbf or cmpcc."""
    fmin: float | None = None
    """Lowest frequency (Hz). The band follows from the records by default."""
    fmax: float | None = None
    """Highest frequency (Hz)."""
    df: float | None = None
    """Frequency step (Hz). By default 0.5, doubling at each octave from 32 Hz."""
    vmin: float | None = None
    """Lowest phase velocity (m/s); 40 by default."""
    vmax: float | None = None
    """Highest phase velocity (m/s); 3500 by default."""
    nv: int | None = None
    """Number of velocities, in even ratios."""
    window: str | None = None
    """auto, or the length (m) of the windows along the line. Without it, each spread gives one curve."""
    step: float | None = None
    """Distance (m) between windows; a quarter of their length by default."""
    modes: int | None = None
    """How many modes to pick; 1 by default."""
    repairs: bool | None = None
    """Mend reversed channels, mistimed triggers and misplaced sources. By default only with --window auto."""
    damping: bool | None = None
    """Measure each window's damping ratio, into damping.csv. By default only with --window auto."""
    radial: list[str] | None = None
    """The radial records (a file, folder or glob; may be repeated). Mode 0 is then from retrograde motion."""
    noise: Annotated[list[str] | None, Parameter(negative=())] = None
    """Ambient noise from one line, fibre or array (a file, folder or quoted glob; may be repeated)."""
    stations: Annotated[list[str] | None, Parameter(negative=(), allow_leading_hyphen=True)] = None
    """The positions for each --noise, in step: station (or file), x, y; or station, lon, lat."""


def run(
    *inputs: str,
    out: Out,
    invert: Switch = False,
    watch: Switch = False,
    dashboard: Switch = False,
    port: int | None = None,
    processing: Processing | None = None,
    inverting: Inverting | None = None,
    reading: Reading | None = None,
    running: Running | None = None,
) -> int:
    """Turn field records into dispersion curves and a report. Repeating the command resumes it.

    Parameters
    ----------
    inputs
        Files, folders, globs or a survey store; local paths or URLs. With --noise, there may be none.
    out
        The output folder, or a URL.
    invert
        Also invert the curves for a shear-velocity section, the depth to bedrock and Vs30.
    watch
        Go on as records arrive, and update the outputs each time. Ctrl-C ends it with complete outputs.
    dashboard
        Also serve the dashboard on this machine. At a terminal it stays open after the run, until Ctrl-C.
    port
        The dashboard's port: 5006 by default, or any other if that is taken.
    """
    from dispdask.api import run_options
    from dispdask.pipeline.first_run import compiling_ahead
    from dispdask.pipeline.run import run_survey
    from dispdask.pipeline.settings import load_settings
    from dispdask.results.output import Output

    running = running or Running()
    given = asdict(processing or Processing()) | (reading or Reading()).given() | running.given()
    given |= asdict(inverting or Inverting())
    settings = load_settings(running.config, given | {"inputs": inputs or None, "invert": invert or None})
    folder = Output.at(out)
    with compiling_ahead(settings.invert), dashboard_beside(folder.url, port) if dashboard else nullcontext():
        options = replace(run_options(None, True, running.verify, watch), updated=lambda: print_summary(out))
        failures = run_survey(settings, folder, options)
        if not watch:
            print_summary(out)
        status = exit_status(failures)
    return status
